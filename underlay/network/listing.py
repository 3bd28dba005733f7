"""One of a network's three lists (cells, cellular users, D2D pairs), held as columns.

Columns never change, so the versions of a live network share those that a change leaves alone,
together with the indexes that were built on them.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any, Self

import numpy as np

from underlay.fault_messages import show, suggest
from underlay.model.system import Indices, Mask, Vector
from underlay.network.gain_blocks import Positions, with_nulls

Label = int | str
Ids = Mapping[str, Mapping[str, int]]  # a list's name → an id as text → its place in the list

NOUN = {"cells": "cell", "cellular_users": "cellular user", "d2d_pairs": "pair"}
KIND = {"cellular_users": "cellular_user", "d2d_pairs": "d2d_pair"}  # as a result names a link
LINK_LISTS = ("cellular_users", "d2d_pairs")
LABEL_FIELDS = ("id", "cell", "pilot")
# Each part of an object has a column of its own, such as `baseline.alpha`.
_OBJECT_FIELDS = {"baseline": ("p0_dbm", "alpha")}
_WHOLE_FIELDS = ("antennas", "layers")  # every other field is a real number


def places(ids: Iterable[str], index: Mapping[str, int]) -> Positions:
    """Where each id is in a list, or -1."""
    return np.fromiter(map(index.get, ids, itertools.repeat(-1)), np.int32)


def unknown_id(text: str, name: str, ids: Ids) -> str:
    """The message for an id that is not in the list `name`."""
    fix = suggest(text, ids[name]) or f" Use an id from `{name}`."
    return f"No {NOUN[name]} has the id {show(text)}.{fix}"


@dataclass(frozen=True)
class Labels:
    """A column of ids or pilot labels, which are compared as text but returned as given."""

    values: tuple[Any, ...]  # each a label, or None

    @cached_property
    def texts(self) -> tuple[str, ...]:
        is_text = set(map(type, self.values)) == {str}  # quicker to see than to convert
        return self.values if is_text else tuple(map(str, self.values))

    @cached_property
    def index(self) -> dict[str, int]:
        """For unique labels: each as text, and its place."""
        return dict(zip(self.texts, itertools.count()))

    @cached_property
    def longest(self) -> int:
        return max(map(len, self.texts), default=0)

    @cached_property
    def _spellings(self) -> dict[Any, None]:
        """Each value once, in order of first use. 7 and "7" are two spellings of one label."""
        return dict.fromkeys(self.values)

    @cached_property
    def distinct(self) -> dict[str, Label]:
        """For recurring labels: each as text and as given, in order of first use."""
        return {str(label): label for label in self._spellings if label is not None}

    @cached_property
    def codes(self) -> Indices:
        """Where each item's label is in `distinct`, or -1 if it has none."""
        order = dict(zip(self.distinct, itertools.count()))
        code = {label: -1 if label is None else order[str(label)] for label in self._spellings}
        return np.fromiter(map(code.__getitem__, self.values), np.int64, len(self.values))

    def places_in(self, other: "Labels") -> Indices:
        """For unique labels: where each is among the others, or -1."""
        shared = min(len(self.values), len(other.values))
        if self.values[:shared] == other.values[:shared]:  # as in most versions of a live network
            place = np.arange(len(self.values))
            place[shared:] = -1
            return place
        return places(self.texts, other.index).astype(np.int64)

    def looked_up(self, index: Mapping[str, int]) -> Indices:
        """Where each item's label is in an index, or -1."""
        return np.append(places(self.distinct, index), -1).astype(np.int64)[self.codes]


@dataclass(frozen=True, eq=False)
class Listing:
    """Items that lack a field have None or NaN in its column, or there is no such column.

    Fields whose names begin with an underscore are the service's own notes on a link. They are
    stored with a live network, but are no part of its request.
    """

    size: int
    labels: Mapping[str, Labels]
    numbers: Mapping[str, Vector]

    @classmethod
    def of_columns(cls, size: int, columns: Mapping[str, Sequence[Any] | Vector]) -> Self:
        labels = {f: Labels(tuple(c)) for f, c in columns.items() if f in LABEL_FIELDS}
        numbers = {f: c for f, c in columns.items() if f not in labels}
        for field in _OBJECT_FIELDS.keys() & numbers.keys():
            objects = numbers.pop(field)
            for part in _OBJECT_FIELDS[field]:
                numbers[f"{field}.{part}"] = [getattr(item, part, None) for item in objects]
        return cls(size, labels, {f: np.asarray(c, np.float64) for f, c in numbers.items()})

    @classmethod
    def of_rows(cls, rows: Sequence[Mapping[str, Any]]) -> Self:
        """From items that all have the same fields, with None for those that are not set."""
        size = len(rows)
        columns = {
            field: tuple(map(itemgetter(field), rows)) for field in (rows[0] if size else ())
        }
        return cls.of_columns(size, {f: c for f, c in columns.items() if c.count(None) < size})

    def __len__(self) -> int:
        return self.size

    @property
    def ids(self) -> Labels:
        return self.label("id")

    def label(self, field: str) -> Labels:
        return self.labels.get(field) or Labels((None,) * self.size)

    def number(self, field: str, default: float = np.nan) -> Vector:
        """A new array, with the default wherever an item sets no value."""
        if (given := self.numbers.get(field)) is None:
            return np.full(self.size, default, np.float64)
        return np.where(np.isnan(given), default, given)

    def sets(self, place: int, field: str) -> bool:
        return field in self.numbers and not np.isnan(self.numbers[field][place])

    def columns(self) -> dict[str, Sequence[Any]]:
        """The items as a request has them in columns, with None where a field is not set."""
        columns: dict[str, Sequence[Any]] = {
            "id": (),
            **{f: c.values for f, c in self.labels.items()},
        }
        for field, column in self.numbers.items():
            if field in _WHOLE_FIELDS:
                columns[field] = [value and int(value) for value in with_nulls(column)]
            elif not field.startswith("_"):
                columns[field] = with_nulls(column)
        for field, parts in _OBJECT_FIELDS.items():
            if f"{field}.{parts[0]}" in columns:
                rows = zip(*(columns.pop(f"{field}.{part}") for part in parts), strict=True)
                columns[field] = [
                    None if None in row else dict(zip(parts, row, strict=True)) for row in rows
                ]
        return columns

    def rows(self) -> list[dict[str, Any]]:
        """The items as a request has them in a list."""
        columns = self.columns()
        return [
            {field: value for field, value in zip(columns, row, strict=True) if value is not None}
            for row in zip(*columns.values(), strict=True)
        ]

    def keeping(self, kept: Mask) -> "Listing":
        chosen = kept.tolist()
        return Listing(
            sum(chosen),
            {f: Labels((*itertools.compress(c.values, chosen),)) for f, c in self.labels.items()},
            {f: column[kept] for f, column in self.numbers.items()},
        )

    def followed_by(self, more: "Listing") -> "Listing":
        labels, numbers = {**self.labels, **more.labels}, {**self.numbers, **more.numbers}
        return Listing(
            self.size + more.size,
            {f: Labels(self.label(f).values + more.label(f).values) for f in labels},
            {f: np.concatenate((self.number(f), more.number(f))) for f in numbers},
        )

    def overwritten(self, at: Positions, new: "Listing") -> "Listing":
        """With the fields of `new` set for the items `at` these places."""
        labels, numbers = dict(self.labels), dict(self.numbers)
        for field, column in new.labels.items():
            values = list(self.label(field).values)
            for place, label in zip(at.tolist(), column.values, strict=True):
                values[place] = label
            labels[field] = Labels(tuple(values))
        for field, given in new.numbers.items():
            numbers[field] = self.number(field)
            numbers[field][at] = given
            if np.isnan(numbers[field]).all():
                del numbers[field]
        return Listing(self.size, labels, numbers)
