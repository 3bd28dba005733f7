"""What every solver takes and returns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Literal, NamedTuple

import numpy as np

from underlay.model.system import System, Vector


class Range(NamedTuple):
    """Limits on one power of every link. A pin has low == high; no minimum is low == 0."""

    low_mw: Vector
    high_mw: Vector


class Powers(NamedTuple):
    data_mw: Vector
    pilot_mw: Vector


class Restart(NamedTuple):
    """Where a solve of a network much like this one may begin. A link that is new there has NaN."""

    data_mw: Vector
    pilot_mw: Vector
    multiplier: Vector  # of the interior-point method; NaN after any other


@dataclass(frozen=True, slots=True)
class Problem:
    """Raise the least SINR/weight, or the weighted mean of ln SINR, within limits and floors."""

    system: System
    zero_forcing: bool
    objective: Literal["max_min", "max_product"]
    data: Range
    pilot: Range  # ignored when tied
    tied: bool  # each pilot power equals its data power
    weight: Vector  # under max-min, 0 leaves a pinned link out of the objective
    floor: Vector  # least SINR, or 0; a pair's applies to the SINR that gives its exact SE
    exact_d2d: bool  # pairs count in the objective with that SINR too
    tolerance: float  # in ln SINR

    @property
    def has_floors(self) -> bool:
        return bool(np.count_nonzero(self.floor))

    @property
    def has_free_pilots(self) -> bool:
        """Whether any pilot power is a variable of its own."""
        low, high = self.pilot
        return not self.tied and low is not high and bool(np.count_nonzero(low < high))

    def with_pilots_at(self, pilot_mw: Vector) -> "Problem":
        return replace(self, pilot=Range(pilot_mw, pilot_mw), tied=False)


class Outcome(Enum):
    CONVERGED = auto()
    STALLED = auto()
    OUT_OF_TIME = auto()


@dataclass(frozen=True, slots=True)
class Solution:
    powers: Powers
    outcome: Outcome
    iterations: int
    bound: float | None = None  # proven to be at least the optimum, in ln SINR
    price: Vector | None = None  # how much each link holds the objective down
    objective: float | None = None  # in ln SINR, where the solver has it at hand
    restart: Callable[[], Restart] | None = None  # only a live network asks for it
