"""A change to a live network."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    SerializerFunctionWrapHandler,
    WithJsonSchema,
    model_serializer,
    model_validator,
)

from underlay.fault_messages import show
from underlay.network.gain_alignment import SparseBlock
from underlay.network.gain_blocks import Block, GainMap
from underlay.schema.base import Document, Model
from underlay.schema.fields import (
    Defaulted,
    Efficiency,
    Grant,
    Label,
    Listed,
    Noise,
    Nullable,
    Omissible,
    PinnedPower,
    Power,
    Share,
    Throughput,
    Weight,
    is_blank,
)
from underlay.schema.gains import MAP_SCHEMA, GainBlock, Gains
from underlay.schema.measured import Measured
from underlay.schema.records import Records
from underlay.schema.request import CellularUser, D2DPair, SinrOffset

EXAMPLE: dict[str, Any] = {
    "leave": {"d2d_pairs": ["pair1"]},
    "join": {"d2d_pairs": [{"id": "pair2"}]},
    "update": {"cellular_users": [{"id": "ue2", "cell": "north", "pilot": 1}]},
    "gains": {
        "unit": "db",
        "d2d_to_d2d": {"pair2": {"pair2": -80.5}},
        "d2d_to_bs": {"north": {"pair2": -117}},
    },
}


class Leave(Model):
    """The ids of links that go, and their gains with them."""

    cellular_users: Listed[Label] = ()
    d2d_pairs: Listed[Label] = ()


class Join(Model):
    """New links. Each needs a gain to its own receiver in the same change."""

    cellular_users: Records[CellularUser] = ()
    d2d_pairs: Records[D2DPair] = ()


class LinkUpdate(Model):
    """The fields that users and pairs share, each as in a request."""

    id: Label
    max_power_dbm: Nullable[Power] = None
    min_power_dbm: Nullable[Power] = None
    data_power_dbm: Nullable[PinnedPower] = None
    pilot_power_dbm: Nullable[PinnedPower] = None
    min_se: Nullable[Efficiency] = None
    weight: Nullable[Weight] = None
    sinr_offset_db: Nullable[SinrOffset] = None
    share: Nullable[Share] = None
    resource_blocks: Nullable[Grant] = None
    min_throughput_mbps: Nullable[Throughput] = None

    @model_validator(mode="before")
    @classmethod
    def _without_unset(cls, given: object) -> object:
        """MATLAB writes `[]` for each field that only another element sets. It removes nothing."""
        if not isinstance(given, Mapping):
            return given
        return {key: value for key, value in given.items() if value is None or not is_blank(value)}

    @model_serializer(mode="wrap")
    def _as_given(self, handler: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """A null removes and a field left out keeps. A return type would replace the schema."""
        return {key: value for key, value in handler(self).items() if key in self.model_fields_set}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.model_dump() == other.model_dump()

    def __hash__(self) -> int:
        return hash(self.id)


class CellularUserUpdate(LinkUpdate):
    """Fields to merge into a cellular user. Null removes one; a new `cell` is a handover.

    Under `assign_pilots: all`, a null `pilot`, or a handover without one, has it chosen afresh. A
    handover to a cell with layers removes the pilot.
    """

    cell: Nullable[Label] = None
    pilot: Nullable[Label] = None


class D2DPairUpdate(LinkUpdate):
    """Fields to merge into a pair. Null removes one; a null `pilot` has it chosen afresh."""

    pilot: Nullable[Label] = None
    noise_dbm: Nullable[Noise] = None


class Update(Model):
    """New terms for links that stay."""

    cellular_users: Records[CellularUserUpdate] = ()
    d2d_pairs: Records[D2DPairUpdate] = ()


def _only_map(block: Block) -> GainMap:
    if isinstance(block, GainMap) and not isinstance(block, SparseBlock):
        return block
    raise ValueError("is not a map: a change gives {receiver id: {transmitter id: gain}}.")


def _no_null_row(given: object) -> object:
    for receiver, row in given.items() if isinstance(given, Mapping) else ():
        if row is None:
            raise ValueError(
                f"has null for the whole row {show(receiver)}: write null for each gain to remove."
            )
    return given


MapBlock = Annotated[
    GainBlock, BeforeValidator(_no_null_row), AfterValidator(_only_map), WithJsonSchema(MAP_SCHEMA)
]


class GainChanges(Gains):
    """Gains to merge, in any unit. Null removes one."""

    cu_to_bs: MapBlock
    d2d_to_bs: MapBlock
    cu_to_d2d: MapBlock
    d2d_to_d2d: MapBlock


class Change(Document):
    """Applied whole or not at all, in the order measured, leave, join, update, gains."""

    model_config = ConfigDict(json_schema_extra={"examples": [EXAMPLE]})

    measured: Omissible[Measured] = None
    leave: Defaulted[Leave] = Leave()
    join: Defaulted[Join] = Join()
    update: Defaulted[Update] = Update()
    gains: Omissible[GainChanges] = None
