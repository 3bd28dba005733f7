"""Reading one block of gains, a matrix or a map, from JSON values or Python objects.

Released pickles name `GainMatrix` and `GainMap` in this module, so it must keep importing them.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, product
from typing import Any

import numpy as np

from underlay.errors import Fault, InvalidRequest
from underlay.fault_messages import count, pointer, refuse, show
from underlay.network.gain_alignment import FrameBlock, SparseBlock, numbered
from underlay.network.gain_blocks import EMPTY, Block, Entries, GainMap, GainMatrix
from underlay.schema.array_libraries import (
    SparseArray,
    as_sparse,
    is_data_frame,
    is_series,
    plain,
    tensor_as_numpy,
)
from underlay.schema.fields import as_number, is_blank, read_label
from underlay.schema.gain_values import read_gain_array, read_gains

_NAN_IN_FRAME = (
    "is NaN, which a pivot leaves where nothing was measured. For no coupling use fillna(-np.inf) "
    "in 'db', fillna(np.inf) in 'path_loss_db', or fillna(0) in 'linear'."
)


def read_block(value: Any) -> Block:
    """A matrix or a map in any accepted form. Raises `InvalidRequest`."""
    if type(value) is not list and type(value) is not dict:
        if isinstance(value, Block):
            return replace(value)  # read-only again, after a deep copy or a pickle
        if is_data_frame(value):
            return _read_frame(value)
        if (sparse := as_sparse(value)) is not None:
            return _read_sparse(sparse)
        value = tensor_as_numpy(value)
        if type(value) is np.ndarray and value.dtype.kind in "fiu" and value.ndim in (1, 2):
            values = read_gain_array(value, _places(value.shape))
            return GainMatrix(values.reshape(value.shape)) if len(value) else EMPTY
        value = plain(value)
    if is_blank(value):
        return EMPTY
    if isinstance(value, Mapping):
        return _read_map(value)
    if isinstance(value, list | tuple):
        return _read_matrix(value) if value else EMPTY
    if not isinstance(as_number(value), int | float | complex):
        raise InvalidRequest([Fault("", f"is {show(value)}: write a matrix or a map.")])
    return GainMatrix(read_gains([[value]], [()]))


def _places(shape: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """Every index of an array in turn, at no cost until one is asked for."""
    yield from np.ndindex(shape)


def _read_matrix(given: Sequence[object]) -> GainMatrix:
    if not isinstance(plain(given[0]), list | tuple):
        return GainMatrix(read_gains([given], _places((len(given),))))
    rows: Sequence[Any] = given
    if set(map(type, rows)) != {list} or len(set(map(len, rows))) > 1:
        rows = list(map(plain, given))
        refuse(_ragged_rows(rows))
    shape = len(rows), len(rows[0])
    return GainMatrix(read_gains(rows, _places(shape)).reshape(shape))


def _ragged_rows(rows: Sequence[Any]) -> Iterator[Fault]:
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
        rows = {receiver: _as_mapping(row, receiver) for receiver, row in rows.items()}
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
    paths = ((receiver, key) for receiver, row in rows.items() for key in row)
    values = read_gains([gains], paths)
    row = np.repeat(np.arange(len(rows), dtype=np.int32), sizes)
    return GainMap(tuple(rows), tuple(columns), row, column, values)


def _as_mapping(row: Any, receiver: str) -> Any:
    if is_series(row):
        return dict(zip(_as_ids(row.index, receiver), row.tolist(), strict=True))
    return {} if is_blank(row) else row


def _keyed_by_text(given: Mapping[Any, Any], *path: str) -> dict[str, Any]:
    """Python's dicts, unlike JSON's objects, may have numbers for keys."""
    if set(map(type, given)) <= {str}:
        return dict(given)
    return dict(zip(_as_ids(given, *path), given.values(), strict=True))


def _as_ids(keys: Iterable[object], *path: str) -> tuple[str, ...]:
    """A map's keys or a DataFrame's labels, as text and each only once."""
    ids: dict[str, None] = {}
    for key in keys:
        try:
            text = key if type(key) is str else str(read_label(key))
        except ValueError as error:
            raise InvalidRequest([Fault(pointer(*path, key), f"The key {error}")]) from None
        if text in ids:
            raise InvalidRequest([Fault(pointer(*path, text), "is given twice: keep one.")])
        ids[text] = None
    return tuple(ids)


def _read_frame(frame: Any) -> FrameBlock:
    receivers, transmitters = _as_ids(frame.index), _as_ids(frame.columns)
    values = read_gain_array(frame.to_numpy(), product(receivers, transmitters), _NAN_IN_FRAME)
    row, column = np.indices(frame.shape, np.int32).reshape(2, frame.size)
    return FrameBlock(receivers, transmitters, row, column, values)


def _read_sparse(sparse: SparseArray) -> SparseBlock:
    if len(sparse.shape) != 2:
        detail = f"has the shape {sparse.shape}: give a matrix, with a row per receiver."
        raise InvalidRequest([Fault("", detail)])
    receivers, transmitters = map(numbered, sparse.shape)
    return SparseBlock(receivers, transmitters, *read_triplets(sparse))


def read_triplets(sparse: SparseArray) -> Entries:
    """A sparse matrix's entries, each of which must come only once. Raises `InvalidRequest`."""
    (row, column), (rows, columns) = sparse.coordinates, sparse.shape
    narrow = np.min_scalar_type((rows + 1) * columns)  # which is quicker to sort
    flat = row.astype(narrow) * columns + column.astype(narrow)
    if not (flat[1:] > flat[:-1]).all():
        flat.sort()
        refuse(
            Fault(pointer(*divmod(entry, columns)), "is stored twice: keep one.")
            for entry in np.unique(flat[1:][flat[1:] == flat[:-1]]).tolist()
        )
    values = read_gain_array(sparse.values, zip(map(int, row), map(int, column), strict=True))
    return Entries(row.astype(np.int32), column.astype(np.int32), values)
