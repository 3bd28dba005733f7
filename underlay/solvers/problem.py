"""What every solver takes and returns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from underlay.model.seam import PilotPower
from underlay.model.system import System, Vector


class Range(NamedTuple):
    """Limits on one power of every link, [links]. A pin has low == high; no minimum is low == 0."""

    low_mw: Vector
    high_mw: Vector


class PowerGrid(NamedTuple):
    """The powers that devices can set: whole steps from each link's origin, both in ln mW."""

    step: float
    origin: Vector  # [links]
    clips: bool  # a device that is asked for more sends its maximum, which need not be on the grid


class Powers(NamedTuple):
    data_mw: Vector
    pilot_mw: Vector


class Restart(NamedTuple):
    """A warm start: where the solve of a similar network may begin. A link that is new has NaN.

    Stored warm starts hold these vectors by position, so changing the fields or their order needs a
    new stored format.
    """

    data_mw: Vector
    pilot_mw: Vector
    multiplier: Vector  # each link's price; NaN after a method that has none


def without_prices(powers: Powers) -> Restart:
    return Restart(*powers, np.full(len(powers.data_mw), np.nan))


@dataclass(frozen=True, slots=True)
class Problem:
    """Maximise an objective over the powers, within their limits and above the floors.

    A *floor* is the least SINR that a link must get. Vectors are [links], and SINRs are linear.
    """

    system: System
    objective: str  # a name in `objectives.OBJECTIVES`
    data: Range
    pilot: Range  # ignored when tied
    tied: bool  # each pilot power equals its data power
    weight: Vector  # under max-min, SINR/weight is raised, and 0 leaves a pinned link out
    floor: Vector  # least SINR, or 0; a pair's applies to the SINR that gives its exact SE
    exact_d2d: bool  # pairs count in the objective with that SINR too
    tolerance: float  # on the objective's value, in its natural-log units
    grid: PowerGrid | None = None  # the solvers ignore it, and `planning.rounding` rounds to it

    @property
    def has_floors(self) -> bool:
        return bool(np.count_nonzero(self.floor))

    @property
    def has_free_pilot_powers(self) -> bool:
        """Whether any pilot power is a variable of its own."""
        low, high = self.pilot
        return not self.tied and low is not high and bool(np.count_nonzero(low < high))

    @property
    def pilot_powers_vary(self) -> bool:
        return self.tied or self.has_free_pilot_powers

    @property
    def pilots(self) -> PilotPower:
        if self.tied:
            return PilotPower.TIED
        return PilotPower.FREE if self.has_free_pilot_powers else PilotPower.FIXED

    def with_pilots_at(self, pilot_mw: Vector) -> "Problem":
        return replace(self, pilot=Range(pilot_mw, pilot_mw), tied=False)

    def with_full_pilots(self) -> "Problem":
        return self.with_pilots_at(self.pilot.high_mw)


class Outcome(Enum):
    CONVERGED = auto()
    STALLED = auto()  # the steps stopped making progress before the tolerance was met
    OUT_OF_TIME = auto()


@dataclass(frozen=True, slots=True)
class Solution:
    """The best powers found. Objective values are in natural-log units, and higher is better."""

    powers: Powers
    outcome: Outcome
    iterations: int
    bound: float | None = None  # proven to be at least the optimum
    price: Vector | None = None  # [links], Lagrange multipliers: who limits the objective most
    objective: float | None = None  # its value, where the solver has it at hand
    restart: Callable[[], Restart] | None = None  # built on demand, for live networks
    method: str = "none"  # the one that found the powers
