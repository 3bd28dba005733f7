"""The stored forms of a request and of an edit: lossless, free of pickle, and quick to read.

Each is a prefix (magic, format version, header length), a JSON header with everything but the
gains (a request's lists by columns), and then each block's little-endian arrays.
Every part starts on a multiple of 8 bytes.
"""

import struct
from collections.abc import Iterable
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from underlay.errors import UnderlayError
from underlay.schema.base import Model, vouch
from underlay.schema.blocks import Block, Entries, GainMap, GainMatrix
from underlay.schema.edit import Edit, ListEdit
from underlay.schema.gains import BLOCKS, Gains, blocks_of
from underlay.schema.reading import as_request
from underlay.schema.request import Cell, CellularUser, D2DPair, Network, Pilots, SolveRequest
from underlay.schema.tables import Table, ids_of, tables_of

_REQUEST, _EDIT, _VERSION = b"ULRQ", b"ULED", 1
_PREFIX = struct.Struct("<4sIQ")
_LISTS: dict[str, type[Model]] = {
    "cells": Cell,
    "cellular_users": CellularUser,
    "d2d_pairs": D2DPair,
}


def _framed(magic: bytes, fields: object, blocks: Iterable[Block | Entries]) -> bytes:
    header = orjson.dumps(fields, default=vars)
    header += b" " * (-len(header) % 8)
    arrays: list[NDArray[Any]] = []
    for block in blocks:
        arrays.append(np.ascontiguousarray(block.values, "<f8"))
        if not isinstance(block, GainMatrix):
            arrays += [np.ascontiguousarray(index, "<i4") for index in (block.row, block.column)]
    prefix = _PREFIX.pack(magic, _VERSION, len(header))
    return b"".join([prefix, header, *(array.data for array in arrays)])


class _Frame:
    """Reads what `_framed` wrote, in order. The arrays are not copied."""

    def __init__(self, magic: bytes, stored: bytes) -> None:
        if len(stored) < _PREFIX.size or _PREFIX.unpack_from(stored)[:2] != (magic, _VERSION):
            raise UnderlayError(
                f"The stored request is not in format {_VERSION}: run the same version of "
                "Underlay on every machine."
            )
        self._stored, self._offset = stored, _PREFIX.size + _PREFIX.unpack_from(stored)[2]
        self.header = orjson.loads(memoryview(stored)[_PREFIX.size : self._offset])

    def take(self, dtype: str, size: int) -> NDArray[Any]:
        array = np.frombuffer(self._stored, dtype, size, self._offset)
        self._offset += array.nbytes
        return array

    def entries(self, size: int) -> Entries:
        values, row, column = (self.take(dtype, size) for dtype in ("<f8", "<i4", "<i4"))
        return Entries(row, column, values)


def pack(request: SolveRequest) -> bytes:
    request = as_request(request)
    network, blocks = request.network, blocks_of(request.network.gains)
    gains = {"unit": network.gains.unit} | {name: b.values.shape for name, b in blocks.items()}
    lists = {name: _set_columns(_LISTS[name], table) for name, table in tables_of(network).items()}
    header = vars(request) | {"network": vars(network) | lists | {"gains": gains}}
    return _framed(_REQUEST, header, blocks.values())


def gain_bytes(request: SolveRequest) -> int:
    """How much of a packed request its gains take."""
    blocks = blocks_of(request.network.gains).values()
    return sum(b.values.size * (8 if isinstance(b, GainMatrix) else 16) for b in blocks)


def _set_columns(model: type[Model], table: Table) -> dict[str, tuple[Any, ...]]:
    columns = ((field, table.columns[field]) for field in model.model_fields)
    return {field: column for field, column in columns if column.count(None) < len(column)}


def unpack(stored: bytes) -> SolveRequest:
    """What `pack` wrote was valid, so it is not checked again."""
    frame = _Frame(_REQUEST, stored)
    fields, tables = frame.header["network"], {}
    for name, model in _LISTS.items():
        tables[name], fields[name] = _unpack_list(model, fields[name])
    if (pools := fields["pilots"]) is not None:
        fields["pilots"] = Pilots._trusted(
            {pool: None if labels is None else tuple(labels) for pool, labels in pools.items()}
        )
    network = vouch(Network._trusted(fields), {tables_of: tables})

    def block(name: str, shape: list[int]) -> Block:
        if len(shape) == 2:
            return GainMatrix(frame.take("<f8", shape[0] * shape[1]).reshape(shape))
        receivers, transmitters = (tuple(ids_of(network)[end]) for end in BLOCKS[name])
        return GainMap(receivers, transmitters, *frame.entries(shape[0]))

    gains = fields["gains"]
    fields["gains"] = Gains._trusted(gains | {name: block(name, gains[name]) for name in BLOCKS})
    return vouch(SolveRequest._trusted(frame.header | {"network": network}))


def _unpack_list(
    model: type[Model], columns: dict[str, list[Any]]
) -> tuple[Table, tuple[Model, ...]]:
    unset = dict.fromkeys(model.model_fields)
    rows = [unset.copy() for _ in columns.get("id", ())]
    for field, column in columns.items():
        for row, value in zip(rows, column, strict=True):
            row[field] = value
    table = Table(items := tuple(map(model._trusted, rows)))
    table.columns |= dict.fromkeys(unset, (None,) * len(rows))
    table.columns |= {field: tuple(column) for field, column in columns.items()}
    return table, items


def pack_edit(edit: Edit) -> bytes:
    lists = {
        name: {"length": length, "left": left, "links": list(links.items())}
        for name, (length, left, links) in edit.lists.items()
    }
    sizes = {name: len(entries.values) for name, entries in edit.gains.items()}
    return _framed(_EDIT, {"lists": lists, "gains": sizes}, edit.gains.values())


def unpack_edit(stored: bytes) -> Edit:
    frame, lists = _Frame(_EDIT, stored), {}
    for name, listed in frame.header["lists"].items():
        links = {place: _LISTS[name]._trusted(fields) for place, fields in listed["links"]}
        lists[name] = ListEdit(listed["length"], listed["left"], links)
    return Edit(lists, {name: frame.entries(size) for name, size in frame.header["gains"].items()})
