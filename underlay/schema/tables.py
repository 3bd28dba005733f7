"""A network's lists by columns, which are several times faster to read than model by model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import count
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from underlay.model.system import Indices, Vector
from underlay.schema.base import derived
from underlay.schema.gains import NOUN, Ids, places

if TYPE_CHECKING:
    from underlay.schema.request import Network

T = TypeVar("T")

LINK_LISTS = ("cellular_users", "d2d_pairs")


class Labels(NamedTuple):
    """A column in which few values recur."""

    distinct: dict[str, int | str]  # as text → as given, in order of first use
    number: Indices  # [items], into `distinct`; -1 where there is none

    def placed(self, index: Mapping[str, int]) -> Indices:
        """Where each item's label is in an index, or -1."""
        return np.append(places(self.distinct, index), -1).astype(np.int64)[self.number]


class _ByField(dict[str, T], Generic[T]):
    def __init__(self, compute: Callable[[str], T]) -> None:
        self._compute = compute

    def __missing__(self, field: str) -> T:
        return self.setdefault(field, self._compute(field))


class Table:
    """One list. Each view is computed once, for all the versions of a network that share it."""

    def __init__(self, items: Sequence[Any]) -> None:
        self.columns = columns = _ByField(lambda field: tuple(map(attrgetter(field), items)))
        self.numbers = _ByField(lambda field: _numbers(columns[field]))
        self.labels = _ByField(lambda field: _labels(columns[field]))

    @cached_property
    def places(self) -> dict[str, int]:
        """Each id as text, and where it is."""
        return dict(zip(map(str, self.columns["id"]), count()))

    @cached_property
    def longest_id(self) -> int:
        return max(map(len, self.places), default=0)


def _numbers(column: tuple[float | None, ...]) -> Vector | None:
    """NaN where an item has none, or None if no item has one."""
    return None if column.count(None) == len(column) else np.array(column, np.float64)


def _labels(column: tuple[int | str | None, ...]) -> Labels:
    given = dict.fromkeys(column)
    distinct = {str(label): label for label in given if label is not None}
    index = dict(zip(distinct, count()))
    number = {label: -1 if label is None else index[str(label)] for label in given}
    return Labels(distinct, np.fromiter(map(number.__getitem__, column), np.int64, len(column)))


@derived
def tables_of(network: Network) -> dict[str, Table]:
    return {name: Table(getattr(network, name)) for name in NOUN}


@derived
def ids_of(network: Network) -> Ids:
    return {name: table.places for name, table in tables_of(network).items()}


def relisted(network: Network, lists: Mapping[str, Sequence[Any]]) -> dict[str, Table]:
    """The tables of a network in which some lists are replaced."""
    return tables_of(network) | {name: Table(items) for name, items in lists.items()}
