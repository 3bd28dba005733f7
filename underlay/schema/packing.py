"""The stored forms of a request and of an edit.

The header has everything but the gains, a request's lists by columns. Each block's arrays follow.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from underlay.schema.base import Model, vouch
from underlay.schema.blocks import Block, Entries, GainMap, GainMatrix
from underlay.schema.edit import Edit, ListEdit
from underlay.schema.frames import Frame, framed
from underlay.schema.gains import BLOCKS, Gains, blocks_of
from underlay.schema.reading import as_request
from underlay.schema.request import Cell, CellularUser, D2DPair, Network, Pilots, SolveRequest
from underlay.schema.tables import LINK_LISTS, Table, ids_of, tables_of

_REQUEST, _EDIT = b"ULRQ", b"ULED"
_LISTS: dict[str, type[Model]] = {
    "cells": Cell,
    "cellular_users": CellularUser,
    "d2d_pairs": D2DPair,
}


def _arrays(blocks: Iterable[Block | Entries]) -> Iterator[NDArray[Any]]:
    for block in blocks:
        yield block.values
        if not isinstance(block, GainMatrix):
            yield from (index.astype(np.int32, copy=False) for index in (block.row, block.column))


def _entries(frame: Frame, size: int) -> Entries:
    values, row, column = (frame.take(dtype, size) for dtype in ("<f8", "<i4", "<i4"))
    return Entries(row, column, values)


def pack(request: SolveRequest) -> bytes:
    request = as_request(request)
    network, blocks = request.network, blocks_of(request.network.gains)
    gains = {"unit": network.gains.unit} | {name: b.values.shape for name, b in blocks.items()}
    lists = {name: _set_columns(_LISTS[name], table) for name, table in tables_of(network).items()}
    header = vars(request) | {"network": vars(network) | lists | {"gains": gains}}
    return framed(_REQUEST, header, _arrays(blocks.values()))


def bulk_bytes(request: SolveRequest) -> int:
    """The part of a packed request that a short change can add much to.

    A link brings a row and a column to each matrix, and a field's first use a null to every link.
    """
    network = request.network
    blocks = blocks_of(network.gains).values()
    size = sum(b.values.size * (8 if isinstance(b, GainMatrix) else 16) for b in blocks)
    for name in LINK_LISTS:
        numbers = tables_of(network)[name].numbers
        optional = _LISTS[name].model_fields.keys() - {"id", "cell", "pilot"}
        size += sum(len("null,") * len(used) for f in optional if (used := numbers[f]) is not None)
    return size


def _set_columns(model: type[Model], table: Table) -> dict[str, tuple[Any, ...]]:
    columns = ((field, table.columns[field]) for field in model.model_fields)
    return {field: column for field, column in columns if column.count(None) < len(column)}


def unpack(stored: bytes) -> SolveRequest:
    """What `pack` wrote was valid, so it is not checked again."""
    frame = Frame(_REQUEST, stored)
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
        return GainMap(receivers, transmitters, *_entries(frame, shape[0]))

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
    return framed(_EDIT, {"lists": lists, "gains": sizes}, _arrays(edit.gains.values()))


def unpack_edit(stored: bytes) -> Edit:
    frame, lists = Frame(_EDIT, stored), {}
    for name, listed in frame.header["lists"].items():
        links = {place: _LISTS[name]._trusted(fields) for place, fields in listed["links"]}
        lists[name] = ListEdit(listed["length"], listed["left"], links)
    gains = {name: _entries(frame, size) for name, size in frame.header["gains"].items()}
    return Edit(lists, gains)
