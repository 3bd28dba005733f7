"""The `gains` of a request: a unit, and four blocks that are each a matrix or a map."""

import math
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from underlay.errors import Fault, InvalidRequest
from underlay.fault_messages import pointer
from underlay.network.gain_blocks import EMPTY, Block
from underlay.network.gain_set import BLOCKS, GainSet, Unit
from underlay.schema.base import Model
from underlay.schema.blocks import read_block
from underlay.schema.fields import AnySpelling
from underlay.schema.pydantic_errors import as_validation_error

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
        """Refuse negative linear gains and infinities, except the one that means no coupling."""
        no_coupling = {"db": -math.inf, "path_loss_db": math.inf}.get(self.unit)
        for name, block in gain_set(self).blocks.items():
            values = block.values
            odd = np.isinf(values) if no_coupling else np.isinf(values) | (values < 0)
            if not np.count_nonzero(odd):
                continue
            if wrong := np.flatnonzero(odd & (values != no_coupling))[:1].tolist():
                at = pointer(name, *block.path(wrong[0]))
                fault = Fault(at, _out_of_range(float(values.flat[wrong[0]])))
                raise as_validation_error("gains", [fault])
            self.__dict__[name] = replace(block, values=np.where(odd, np.nan, values))
        return self


def _out_of_range(gain: float) -> str:
    if math.isinf(gain):
        return "is infinite: write a finite gain, or null for no coupling."
    return f"is {gain:g}, but a linear gain is never negative. For dB, set the unit to 'db'."


def gain_set(gains: Gains) -> GainSet:
    return GainSet(gains.unit, {name: getattr(gains, name) for name in BLOCKS})
