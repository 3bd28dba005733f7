"""Reading one block of gains, a matrix or a map, from JSON values or Python objects.

Released pickles name `GainMatrix` and `GainMap` in this module, so it must keep importing them.
"""

import itertools
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from itertools import chain
from operator import iadd
from types import NoneType
from typing import Any

import numpy as np

from underlay.errors import Fault, InvalidRequest
from underlay.faults import count, pointer, refuse, show
from underlay.model.system import Vector
from underlay.network.gain_blocks import EMPTY, Block, GainMap, GainMatrix
from underlay.schema.fields import is_blank, plain, read_label

_NAN = "is NaN: for no coupling write null (None in Python)."


def read_block(value: object) -> Block:
    """A matrix or a map in any accepted form. Raises `InvalidRequest`."""
    if isinstance(value, Block):
        return replace(value)  # read-only again, after a deep copy or a pickle
    if type(value) is np.ndarray and value.dtype.kind in "fiu" and value.ndim in (1, 2):
        matrix = GainMatrix(np.array(value, np.float64, order="C"))
        nans = np.flatnonzero(np.isnan(matrix.values))
        refuse(Fault(pointer(*matrix.path(int(entry))), _NAN) for entry in nans)
        return matrix if len(value) else EMPTY
    value = plain(value)
    if is_blank(value):
        return EMPTY
    if isinstance(value, Mapping):
        return _read_map(value)
    if isinstance(value, list | tuple):
        return _read_matrix(value) if value else EMPTY
    if problem := _number_fault(value):
        fix = (
            problem
            if isinstance(value, int | float)
            else f"is {show(value)}: write a matrix or a map."
        )
        raise InvalidRequest([Fault("", fix)])
    return GainMatrix(np.array([value], np.float64))


def _read_matrix(given: Sequence[object]) -> GainMatrix:
    if not isinstance(plain(given[0]), list | tuple):
        return GainMatrix(_numbers(list(given), zip(range(len(given)))))
    rows: list[Any] = list(map(plain, given))
    refuse(_ragged_rows(rows))
    shape = len(rows), len(rows[0])
    paths = ((r, c) for r in range(shape[0]) for c in range(shape[1]))
    return GainMatrix(_numbers(reduce(iadd, rows, []), paths).reshape(shape))


def _ragged_rows(rows: list[Any]) -> Iterator[Fault]:
    for index, row in enumerate(rows):
        if not isinstance(row, (list, tuple)):
            yield Fault(f"/{index}", f"is {show(row)}: write a row, with a gain per transmitter.")
        elif len(row) != len(rows[0]):
            yield Fault(
                f"/{index}",
                f"has {count(len(row), 'gain')}, but the first row has {len(rows[0]):,}: "
                "give every row a gain per transmitter, with null for no coupling.",
            )


def _read_map(given: Mapping[Any, Any]) -> GainMap:
    rows = _keyed_by_text(given)
    if not set(map(type, rows.values())) <= {dict}:
        rows = {receiver: {} if is_blank(row) else row for receiver, row in rows.items()}
        refuse(
            Fault(pointer(receiver), f"is {show(row)}: write an object, {{transmitter id: gain}}.")
            for receiver, row in rows.items()
            if not isinstance(row, Mapping)
        )
    keys = list(chain.from_iterable(rows.values()))
    if not set(map(type, keys)) <= {str}:
        rows = {receiver: _keyed_by_text(row, receiver) for receiver, row in rows.items()}
        keys = list(chain.from_iterable(rows.values()))
    columns: defaultdict[str, int] = defaultdict(itertools.count().__next__)
    column = np.fromiter(map(columns.__getitem__, keys), np.int32, len(keys))
    sizes = np.fromiter(map(len, rows.values()), np.int64, len(rows))
    gains = list(chain.from_iterable(row.values() for row in rows.values()))
    values = _numbers(gains, ((receiver, key) for receiver, row in rows.items() for key in row))
    row = np.repeat(np.arange(len(rows), dtype=np.int32), sizes)
    return GainMap(tuple(rows), tuple(columns), row, column, values)


def _keyed_by_text(given: Mapping[Any, Any], *path: str) -> dict[str, Any]:
    """Python's dicts, unlike JSON's objects, may have numbers for keys."""
    keyed = {}
    for key, value in given.items():
        try:
            text = key if type(key) is str else str(read_label(key))
        except ValueError as error:
            raise InvalidRequest([Fault(pointer(*path, key), f"The key {error}")]) from None
        if text in keyed:
            raise InvalidRequest([Fault(pointer(*path, text), "is given twice: keep one.")])
        keyed[text] = value
    return keyed


def _numbers(gains: list[Any], paths: Iterable[tuple[object, ...]]) -> Vector:
    """Convert all at once, and look at them one by one only when one is unusual."""
    if gains and isinstance(gains[0], int | float):
        with suppress(struct.error, OverflowError):
            values = np.frombuffer(struct.Struct(f"{len(gains)}d").pack(*gains))
            if not (
                np.isnan(values) | (values == 0) | (values == 1)
            ).any():  # True and False pack as 1 and 0
                return values
    if set(map(type, gains)) <= {float, int, NoneType, np.float64}:
        with suppress(OverflowError):
            values = np.fromiter(gains, np.float64, len(gains))
            if not any(gains[k] is not None for k in np.flatnonzero(np.isnan(values)).tolist()):
                return values
    gains = list(map(plain, gains))
    faults = zip(paths, map(_number_fault, gains), strict=True)
    refuse(Fault(pointer(*path), detail) for path, detail in faults if detail)
    return np.array(gains, np.float64)


def _number_fault(gain: object) -> str | None:
    if isinstance(gain, float):
        return _NAN if gain != gain else None
    if gain is None or (type(gain) is int and gain.bit_length() < 1000):
        return None
    return f"is {show(gain)}: write a gain as a number without quotes, or null for no coupling."
