"""The stored form of a request: lossless, free of pickle, and far faster to read than JSON.

It is a prefix (magic, format version, header length), a JSON header with everything but the
gains (the lists by columns), and then each block's little-endian arrays.
Every part starts on a multiple of 8 bytes.
"""

import struct
from collections import defaultdict
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from underlay.errors import UnderlayError
from underlay.schema.arrays import Table, ids_of, tables_of
from underlay.schema.base import Model, vouch
from underlay.schema.blocks import Block, GainMap, GainMatrix
from underlay.schema.gains import BLOCKS, Gains, blocks_of
from underlay.schema.reading import as_request
from underlay.schema.request import Cell, CellularUser, D2DPair, Network, Pilots, SolveRequest

_MAGIC, _VERSION = b"ULRQ", 1
_PREFIX = struct.Struct("<4sIQ")
_LISTS: dict[str, type[Model]] = {
    "cells": Cell,
    "cellular_users": CellularUser,
    "d2d_pairs": D2DPair,
}


def pack(request: SolveRequest) -> bytes:
    request = as_request(request)
    network = request.network
    shapes: dict[str, Any] = {"unit": network.gains.unit}
    arrays: list[NDArray[Any]] = []
    for name, block in blocks_of(network.gains).items():
        shapes[name] = block.values.shape
        arrays.append(np.ascontiguousarray(block.values, "<f8"))
        if isinstance(block, GainMap):
            arrays += [np.ascontiguousarray(index, "<i4") for index in (block.row, block.column)]
    lists = {
        name: {field: column for field, column in table.items() if column.count(None) < len(column)}
        for name, table in tables_of(network).items()
    }
    header = orjson.dumps(
        vars(request) | {"network": vars(network) | lists | {"gains": shapes}}, default=vars
    )
    header += b" " * (-len(header) % 8)
    prefix = _PREFIX.pack(_MAGIC, _VERSION, len(header))
    return b"".join([prefix, header, *(array.data for array in arrays)])


def unpack(stored: bytes) -> SolveRequest:
    """What `pack` wrote was valid, so it is not checked again. The gains are not copied."""
    if len(stored) < _PREFIX.size or _PREFIX.unpack_from(stored)[:2] != (_MAGIC, _VERSION):
        raise UnderlayError(
            f"The stored request is not in format {_VERSION}: run the same version of Underlay "
            "on every machine."
        )
    offset = _PREFIX.size + _PREFIX.unpack_from(stored)[2]
    header = orjson.loads(memoryview(stored)[_PREFIX.size : offset])

    def take(dtype: str, size: int) -> NDArray[Any]:
        nonlocal offset
        array = np.frombuffer(stored, dtype, size, offset)
        offset += array.nbytes
        return array

    fields = header["network"]
    tables = {}
    for name, model in _LISTS.items():
        tables[name], fields[name] = _unpack_list(model, fields[name])
    if (pools := fields["pilots"]) is not None:
        fields["pilots"] = Pilots._trusted(
            {pool: None if labels is None else tuple(labels) for pool, labels in pools.items()}
        )
    network = vouch(Network._trusted(fields), {tables_of: tables})

    def block(name: str, shape: list[int]) -> Block:
        if len(shape) == 2:
            return GainMatrix(take("<f8", shape[0] * shape[1]).reshape(shape))
        values, row, column = (take(dtype, shape[0]) for dtype in ("<f8", "<i4", "<i4"))
        receivers, transmitters = (tuple(ids_of(network)[end]) for end in BLOCKS[name])
        return GainMap(receivers, transmitters, row, column, values)

    gains = fields["gains"]
    fields["gains"] = Gains._trusted(gains | {name: block(name, gains[name]) for name in BLOCKS})
    return vouch(SolveRequest._trusted(header | {"network": network}))


def _unpack_list(
    model: type[Model], columns: dict[str, list[Any]]
) -> tuple[Table, tuple[Model, ...]]:
    unset = dict.fromkeys(model.model_fields)
    rows = [unset.copy() for _ in columns.get("id", ())]
    table: Table = defaultdict(tuple, dict.fromkeys(unset, (None,) * len(rows)))
    for field, column in columns.items():
        table[field] = tuple(column)
        for row, value in zip(rows, column, strict=True):
            row[field] = value
    return table, tuple(map(model._trusted, rows))
