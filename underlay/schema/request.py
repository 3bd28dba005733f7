"""A solve request: a network, and what to do with it."""

import operator
from typing import Annotated, Any, Literal, Self

from numpy.typing import ArrayLike
from pydantic import ConfigDict, Field

from underlay.network.checked_network import MOST_OFFSET_DB, CheckedNetwork
from underlay.network.checked_request import CheckedRequest
from underlay.network.checks import check_network
from underlay.network.gain_set import Unit
from underlay.network.limits import ReadLimits
from underlay.network.option_checks import with_carrier
from underlay.network.options import ObjectiveName, Options
from underlay.schema.base import Document, Model, checked_form, validate
from underlay.schema.fields import (
    AnySpelling,
    Defaulted,
    Efficiency,
    Flag,
    Grant,
    Label,
    Listed,
    Noise,
    Omissible,
    PinnedPower,
    Power,
    Share,
    Throughput,
    Weight,
    Within,
)
from underlay.schema.gains import Gains
from underlay.schema.nr import Nr
from underlay.schema.radio import Baseline, Carrier, LinkAdaptation, OpenLoop
from underlay.schema.records import Records
from underlay.schema.tensors import describe_tensors
from underlay.schema.to_columns import network_columns

SinrOffset = Annotated[float, Within(-MOST_OFFSET_DB, MOST_OFFSET_DB, "dB")]

EXAMPLE: dict[str, Any] = {
    "network": {
        "coherence_samples": 200,
        "noise_dbm": -94,
        "max_power_dbm": 23,
        "cells": [{"id": "north", "antennas": 100}, {"id": "south", "antennas": 64}],
        "cellular_users": [
            {"id": "ue1", "cell": "north", "pilot": 0},
            {"id": "ue2", "cell": "south", "pilot": 0},
        ],
        "d2d_pairs": [{"id": "pair1", "pilot": 0}],
        "pilots": {"cellular": [0, 1], "d2d": [0, 1]},
        "gains": {
            "unit": "db",
            "cu_to_bs": [[-101.2, -124.0], [-127.5, -108.9]],
            "d2d_to_bs": [[-112.3], [-131.6]],
            "cu_to_d2d": {"pair1": {"ue1": -109.4, "ue2": -121.0}},
            "d2d_to_d2d": [[-81.9]],
        },
    },
    "processing": "zf",
    "objective": "max_min",
    "optimize": "joint",
}


class Cell(Model):
    """A base station."""

    id: Label
    """Unique among the cells, compared as text."""
    antennas: Annotated[int, Within(1, 1_000_000)]
    """Zero-forcing needs more antennas than there are pilots in use."""
    noise_dbm: Omissible[Noise] = None
    """Overrides the network's noise power at this receiver."""
    layers: Omissible[Annotated[int, Within(1, 1024)]] = None
    """How many of its users it serves on one resource. They take turns, and name no pilot."""
    baseline: Omissible[OpenLoop] = None
    """Overrides the request's `baseline` for this cell's users."""


class Link(Model):
    id: Label
    """Unique in its list, compared as text and returned as given."""
    max_power_dbm: Omissible[Power] = None
    """Overrides the network's upper bound on optimised powers."""
    min_power_dbm: Omissible[Power] = None
    """Overrides the network's lower bound on optimised powers."""
    data_power_dbm: Omissible[PinnedPower] = None
    """Pins the data power, inside the bounds or not. The link stays in the objective."""
    pilot_power_dbm: Omissible[PinnedPower] = None
    """Pins the pilot power, inside the bounds or not."""
    min_se: Omissible[Efficiency] = None
    """Overrides the network's guarantee on `se`, in bit/s/Hz."""
    weight: Omissible[Weight] = None
    """1 by default. `max_min` raises the least SINR/weight, `max_product` the weighted mean dB."""
    sinr_offset_db: Omissible[SinrOffset] = None
    """Overrides the network's correction. On a live network, measurements set it."""
    share: Omissible[Share] = None
    """The mean fraction of the carrier's time and frequency on which it sends; 0 is idle. By
    default 1, or its cell's layers ÷ users where that is less."""
    resource_blocks: Omissible[Grant] = None
    """The size of one grant, over which its power is spread. By default `share` × the carrier's."""
    min_throughput_mbps: Omissible[Throughput] = None
    """Overrides the network's guarantee on `throughput_mbps`."""


class CellularUser(Link):
    """A device that sends to its cell's base station."""

    cell: Label
    """The id of the serving cell."""
    pilot: Omissible[Label] = None
    """A label of the cellular pool that no other user of this cell has. Under `assign_pilots: all`
    it may be left out, where `pilots.cellular` is declared. In a cell with layers there is none."""


class D2DPair(Link):
    """A device that sends straight to another."""

    pilot: Omissible[Label] = None
    """A label of the D2D pool. Without one, the pair is given the pilot that harms least."""
    noise_dbm: Omissible[Noise] = None
    """Overrides the network's noise power at this pair's receiver."""


class Pilots(Model):
    """Two separate pools of labels. The pilot length is the sum of their sizes."""

    cellular: Listed[Label] | None = None
    """By default, the labels that the cellular users have, and at least one for each layer."""
    d2d: Listed[Label] | None = None
    """By default, the labels that the pairs have."""


class Network(Document):
    """Who sends to whom, on which pilot, and how well everyone hears everyone."""

    coherence_samples: Annotated[int, Within(1, 1_000_000_000)]
    """Samples in a coherence block, pilots included."""
    noise_dbm: Noise
    """The noise power at each receiver; 0 for gains that are already divided by it."""
    max_power_dbm: Power
    """The upper bound on each link's optimised data and pilot powers."""
    min_power_dbm: Omissible[Power] = None
    """The lower bound on each link's optimised powers."""
    min_se: Omissible[Efficiency] = None
    """A guarantee on each link's `se`, in bit/s/Hz."""
    sinr_offset_db: Omissible[SinrOffset] = None
    """A link's true SINR is taken to be the model's plus this. Below 0 it is a safety margin."""
    min_throughput_mbps: Omissible[Throughput] = None
    """A guarantee on each link's `throughput_mbps`. Needs a `carrier`."""
    carrier: Omissible[Carrier] = None
    link_adaptation: Omissible[LinkAdaptation] = None
    cells: Records[Cell] = ()
    cellular_users: Records[CellularUser] = ()
    d2d_pairs: Records[D2DPair] = ()
    pilots: Omissible[Pilots] = None
    gains: Gains

    def _check(self, limits: ReadLimits) -> CheckedNetwork:
        network = check_network(network_columns(vars(self)), limits)
        vars(self.gains).update(network.gains.blocks)  # so that a dump has them in full shape
        return network

    @classmethod
    def from_arrays(
        cls,
        cu_to_bs: ArrayLike | None = None,
        d2d_to_bs: ArrayLike | None = None,
        cu_to_d2d: ArrayLike | None = None,
        d2d_to_d2d: ArrayLike | None = None,
        *,
        unit: Unit,
        noise_dbm: float,
        max_power_dbm: float,
        coherence_samples: int,
        antennas: ArrayLike | None = None,
        d2d_pilots: ArrayLike | None = None,
    ) -> Self:
        """B cells of K users and L pairs, in the paper's shapes. User k of a cell has pilot k.

        The gains are `cu_to_bs[b, b', k]`, from user k of cell b' to base station b;
        `d2d_to_bs[b, l]`; `cu_to_d2d[l, b, k]`; and `d2d_to_d2d[l, l']`, from pair l' to pair l.
        `antennas` is one number or one for each cell. `d2d_pilots` has a label for each pair,
        and by default each has its own. Ids are `bs0`, `ue0` (cell by cell) and `pair0` onwards.

        A gain is a power ratio, the mean of |h|². An array may be a torch tensor, a sparse matrix
        whose missing entries are no coupling, or a DataFrame, whose labels are not read. A sparse
        `cu_to_bs` or `cu_to_d2d` may have its last two axes joined into one.
        Raises `InvalidRequest`.
        """
        tensors = {
            "cu_to_bs": cu_to_bs,
            "d2d_to_bs": d2d_to_bs,
            "cu_to_d2d": cu_to_d2d,
            "d2d_to_d2d": d2d_to_d2d,
        }
        defaults = {
            "coherence_samples": coherence_samples,
            "noise_dbm": noise_dbm,
            "max_power_dbm": max_power_dbm,
        }
        return validate(cls, defaults | describe_tensors(tensors, unit, antennas, d2d_pilots))


class SolveRequest(Document):
    """A network, and the problem to solve on it."""

    model_config = ConfigDict(json_schema_extra={"examples": [EXAMPLE]})

    network: Network
    processing: Annotated[Literal["mr", "zf", "mmse"], AnySpelling()]
    """How base stations combine their antennas: maximum ratio, zero-forcing or MMSE-IRC."""
    objective: Annotated[ObjectiveName, AnySpelling()]
    """What to optimise; `none` only predicts."""
    optimize: Defaulted[Annotated[Literal["data", "joint", "tied"], AnySpelling()]] = "data"
    """Data powers alone; data and pilot powers; or one power for both."""
    solver: Defaulted[Annotated[Literal["native", "reference"], AnySpelling()]] = "native"
    """The Newton solver, or the paper's own algorithms on cvxpy."""
    tolerance_db: Defaulted[Annotated[float, Within(1e-9, 10, "dB")]] = 0.001
    """How near to the optimum is near enough."""
    time_limit_s: Defaulted[Annotated[float, Within(1e-9, 600, "seconds")]] = 30.0
    """Counts from the start of the solve. Afterwards the best powers so far are returned."""
    assign_pilots: Defaulted[Annotated[Literal["missing", "d2d", "all"], AnySpelling()]] = "missing"
    """Choose pilots for the pairs that have none, for every pair, or for every link."""
    d2d_model: Defaulted[Annotated[Literal["approx", "exact"], AnySpelling()]] = "approx"
    """What the objective counts for a pair: the paper's closed form, or the exact bound."""
    admission: Defaulted[Flag] = False
    """Drop links until every floor can be met."""
    power_step_db: Omissible[Annotated[float, Within(0.001, 100, "dB")]] = None
    """Optimised powers are whole multiples of this, in dBm."""
    nr: Omissible[Nr] = None
    """Also give the powers as NR settings. Needs `optimize: tied`."""
    strict: Annotated[Defaulted[Flag], Field(exclude_if=operator.not_)] = False
    """Refuse input that would only get a warning. A live network holds each change to it too."""
    baseline: Omissible[Baseline] = None
    """Also predict what full power, a given open loop or the best common open loop would give."""
    slack: Annotated[Defaulted[Flag], Field(exclude_if=operator.not_)] = False
    """Under `max_min`, give each link room for the model's error where that costs little."""

    def _check(self, limits: ReadLimits) -> CheckedRequest:
        options = Options.from_json({name: getattr(self, name) for name in Options._fields})
        network = checked_form(self.network)
        request = CheckedRequest(network, with_carrier(options, network))
        request.check()
        return request

    def _prepare(self) -> None:
        request = checked_form(self)
        _ = request.warnings, request.network.system, request.network.terms
