"""The four blocks of gains, their unit, and how they fit a network's lists."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import repeat
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from underlay.errors import Fault, InvalidRequest
from underlay.model.system import Vector
from underlay.schema.base import Model
from underlay.schema.blocks import EMPTY, Block, GainMap, GainMatrix, Positions, read_block
from underlay.schema.faults import as_validation_error, count, pointer, refuse, show, suggest
from underlay.schema.fields import AnySpelling

Unit = Literal["db", "linear", "path_loss_db"]
Ids = Mapping[str, Mapping[str, int]]  # a list's name → an id as text → its place in the list

NOUN = {"cells": "cell", "cellular_users": "cellular user", "d2d_pairs": "pair"}


class Ends(NamedTuple):
    """The lists that a block's rows and columns follow."""

    receivers: str
    transmitters: str


BLOCKS = {
    "cu_to_bs": Ends("cells", "cellular_users"),
    "d2d_to_bs": Ends("cells", "d2d_pairs"),
    "cu_to_d2d": Ends("d2d_pairs", "cellular_users"),
    "d2d_to_d2d": Ends("d2d_pairs", "d2d_pairs"),
}

_GAIN = {"type": ["number", "null"]}
MAP_SCHEMA = {
    "type": "object",
    "description": "{receiver id: {transmitter id: gain}}",
    "additionalProperties": {"type": "object", "additionalProperties": _GAIN},
}
_MATRIX_SCHEMA = {
    "type": "array",
    "description": "A row per receiver and a column per transmitter, in the order of the lists.",
    "items": {"type": "array", "items": _GAIN},
}


def _read(value: object) -> Block:
    try:
        return read_block(value)
    except InvalidRequest as error:
        raise as_validation_error("gains", error.faults) from None


GainBlock = Annotated[
    Block,
    PlainValidator(_read),
    PlainSerializer(lambda block: read_block(block).to_json()),
    WithJsonSchema({"anyOf": [_MATRIX_SCHEMA, MAP_SCHEMA]}),
    Field(default_factory=lambda: EMPTY),
]


class Gains(Model):
    """Large-scale gains. Null, a key left out or a linear 0 means no coupling."""

    unit: Annotated[Unit, AnySpelling()]
    """A gain of 1e-10 is -100 in `db` and 100 in `path_loss_db`."""
    cu_to_bs: GainBlock
    """From cellular users (columns) to cells (rows)."""
    d2d_to_bs: GainBlock
    """From the pairs' transmitters (columns) to cells (rows)."""
    cu_to_d2d: GainBlock
    """From cellular users (columns) to the pairs' receivers (rows)."""
    d2d_to_d2d: GainBlock
    """From the pairs' transmitters (columns) to their receivers (rows)."""

    @model_validator(mode="after")
    def _in_range(self) -> Self:
        silence = {"db": -math.inf, "path_loss_db": math.inf}.get(self.unit)
        for name, block in blocks_of(self).items():
            values = block.values
            odd = np.isinf(values) if silence else np.isinf(values) | (values < 0)
            if not odd.any():
                continue
            if wrong := np.flatnonzero(odd & (values != silence))[:1].tolist():
                at = pointer(name, *block.path(wrong[0]))
                fault = Fault(at, _out_of_range(float(values.flat[wrong[0]])))
                raise as_validation_error("gains", [fault])
            self.__dict__[name] = replace(block, values=np.where(odd, np.nan, values))
        return self


def _out_of_range(gain: float) -> str:
    if math.isinf(gain):
        return "is infinite: write a finite gain, or null for no coupling."
    return f"is {gain:g}, but a linear gain is never negative. For dB, set the unit to 'db'."


def blocks_of(gains: Gains) -> dict[str, Block]:
    return {name: getattr(gains, name) for name in BLOCKS}


def to_db(values: Vector, unit: Unit) -> Vector:
    if unit != "linear":
        return values if unit == "db" else -values
    return 10 * np.log10(np.where(values > 0, values, np.nan))


def convert(values: Vector, unit: Unit, target: Unit) -> Vector:
    if unit == target:
        return values
    db = to_db(values, unit)
    if target == "linear":
        return 10 ** (np.minimum(db, 3000) / 10)  # finite, and still refused as too strong
    return db if target == "db" else -db


def fitted(gains: Gains, ids: Ids) -> Gains:
    """Each matrix in its full shape, and each map indexed by the lists and without nulls."""
    blocks = blocks_of(gains)
    refuse(fault for name, block in blocks.items() for fault in misfits(name, block, ids))
    for name, block in blocks.items():
        receivers, transmitters = (ids[end] for end in BLOCKS[name])
        if isinstance(block, GainMap) or not block.values.size:
            blocks[name] = reindexed(
                block if isinstance(block, GainMap) else EMPTY, receivers, transmitters
            )
        elif block.values.ndim == 1:
            blocks[name] = GainMatrix(block.values.reshape(len(receivers), len(transmitters)))
    return gains._trusted({"unit": gains.unit, **blocks})


def places(ids: Iterable[str], index: Mapping[str, int]) -> Positions:
    """Where each id is in a list, or -1."""
    return np.fromiter(map(index.get, ids, repeat(-1)), np.int32)


def reindexed(
    block: GainMap, receivers: Mapping[str, int], transmitters: Mapping[str, int]
) -> GainMap:
    """The map's gains between the given receivers and transmitters."""
    row = places(block.receivers, receivers)[block.row]
    column = places(block.transmitters, transmitters)[block.column]
    kept = (row >= 0) & (column >= 0) & ~np.isnan(block.values)
    return GainMap(
        tuple(receivers), tuple(transmitters), row[kept], column[kept], block.values[kept]
    )


def misfits(name: str, block: Block, ids: Ids) -> Iterator[Fault]:
    """A matrix of the wrong shape, or a map's unknown ids."""
    ends = BLOCKS[name]
    if isinstance(block, GainMatrix):
        if detail := _wrong_shape(block.values.shape, ends, ids):
            yield Fault(pointer("gains", name), detail)
        return
    receivers, transmitters = ids[ends.receivers], ids[ends.transmitters]
    strangers = [text for text in block.receivers if text not in receivers]
    if strangers and all(text in transmitters for text in block.receivers):
        yield Fault(
            pointer("gains", name, strangers[0]),
            f"is a {NOUN[ends.transmitters]}, but the outer keys are receivers, here "
            f"{NOUN[ends.receivers]}s: transpose the map.",
        )
        return
    for text in strangers:
        yield Fault(pointer("gains", name, text), unknown_id(text, ends.receivers, ids))
    for column in np.flatnonzero(places(block.transmitters, transmitters) < 0).tolist():
        if (uses := np.flatnonzero(block.column == column)).size:
            at = pointer("gains", name, *block.path(uses[0]))
            yield Fault(at, unknown_id(block.transmitters[column], ends.transmitters, ids))


def unknown_id(text: str, name: str, ids: Ids) -> str:
    fix = suggest(text, ids[name]) or f" Use an id from `{name}`."
    return f"No {NOUN[name]} has the id {show(text)}.{fix}"


def _wrong_shape(shape: tuple[int, ...], ends: Ends, ids: Ids) -> str | None:
    rows, columns = len(ids[ends.receivers]), len(ids[ends.transmitters])
    size = math.prod(shape)
    if shape == (rows, columns):
        return None
    if size == rows * columns and (size == 0 or (len(shape) == 1 and 1 in (rows, columns))):
        return None
    has = f"{count(shape[0], 'row')} of {shape[1]:,}" if shape[1:] else count(size, "gain")
    lists = " and ".join(count(len(ids[end]), NOUN[end]) for end in dict.fromkeys(ends))
    fix = (
        "Rows are receivers: transpose it."
        if shape == (columns, rows)
        else "Write a row per receiver, each with a gain per transmitter."
    )
    return f"has {has}, but with {lists} it needs {count(rows, 'row')} of {columns:,}. {fix}"
