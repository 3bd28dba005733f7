"""Fixed-point power control over a changing set of links, for any SINR model.

Each link that misses its floor raises its power to just above what it needs (Foschini and Miljanic,
IEEE Trans. Veh. Technol., 1993). Powers that start low end near the least that meet the floors, or
else a link runs into its maximum, and then hardly any powers meet them (Yates, IEEE JSAC, 1995).

Powers x are in ln mW, and a *shortfall* is how far a link's ln SINR is below its target.
"""

from dataclasses import dataclass, replace
from math import exp
from typing import NamedTuple

import numpy as np

from underlay.model.models import model_of
from underlay.model.rates import both_sinrs
from underlay.model.seam import PairSinr, PilotPower, SinrModel
from underlay.model.system import Mask, Matrix, Vector
from underlay.planning.admission.floor_checks import FloorChecks
from underlay.solvers.feasibility import turned_down
from underlay.solvers.problem import Powers, Problem, Range

_OFF = -70.0  # from its maximum: a power that stands for 0, far below the noise at any legal SNR
_SAFETY = 1e-9  # in ln SINR: targets lie so far above the floors, against rounding
_GRID_MARGIN = 1e-6  # The steps of a grid leave enough of their own.
_DAMPING = 0.7  # of a fall. At 1, two links that disturb each other may swing for ever.


class Pace(NamedTuple):
    """A link that moves aims a `margin` above its target, so that small changes stop spreading.

    Near the limit of what can hold, powers creep up for long. So a link gives up after it has
    risen `patience` times.
    """

    margin: float  # in ln SINR
    patience: int


@dataclass(frozen=True, slots=True)
class Point:
    """A set of links at some powers. Every vector is [links], and is never changed in place."""

    kept: Mask
    x: Vector  # the data powers of the kept links
    rises: Vector  # how often each has had to rise
    correction: Vector  # the model's ln SINR less the reported one, when they were last compared


class PowerControl:
    """Links that are not kept are silent if they are being dropped, and else as quiet as can be.

    A pilot power is its link's data power times the `pilot_ratio`, moved into the `pilot_limits`.
    """

    def __init__(
        self, checks: FloorChecks, pilot_limits: Range, pace: Pace, pilot_ratio: Vector | float = 1
    ) -> None:
        problem, system = checks.problem, checks.problem.system
        self.checks, self.has_floor = checks, problem.floor > 0
        self.pace = pace
        self.headroom: Vector | float = 0.0  # in ln SINR, by which the targets exceed the floors
        self._model = model_of(system)(
            system, PilotPower.FREE, pilot_limits.high_mw, PairSinr.APPROXIMATE
        )
        self._evaluated: Point | None = None
        self._log_floor = np.log(np.where(self.has_floor, problem.floor, 1))
        self._log_ratio = np.log(pilot_ratio)

        # Row 0 is for data and row 1 for pilots. A link without a floor stays at its least.
        limited = replace(problem, pilot=pilot_limits)
        quiet = _log_limits(turned_down(limited, np.zeros_like(self.has_floor)))[1]
        low, high = _log_limits(limited)
        self._low: Vector = np.where(self.has_floor, low[0], quiet[0])
        self.high: Vector = np.where(self.has_floor, high[0], quiet[0])
        self._pilot_low, self._pilot_high = np.where(self.has_floor, (low[1], high[1]), quiet[1])
        self._left_out = (high + _OFF if checks.dropping else quiet).ravel()

        # No link meets its floor with less than this, whatever the others send.
        unit = self._model.unit_powers[: system.links]
        self.least = self._settable(unit + self._log_floor)

    def start(self, kept: Mask, data_mw: Vector | None = None) -> Point:
        """At these data powers, or else below any that meet the floors."""
        x = self.least
        if data_mw is not None:
            x = np.clip(np.log(np.where(kept, data_mw, 1)), self._low, self.high)
        return Point(kept, x, np.zeros(len(x)), np.zeros(len(x)))

    def powers(self, point: Point) -> Powers:
        return Powers(*np.exp(self._variables(point)).reshape(2, -1))

    def settle(self, point: Point, sweeps: int, hasty: bool = False) -> tuple[Point, Vector]:
        """Move the powers until the floors hold, or links are stuck and so many sweeps are done.

        A link is *stuck* if it falls short at its maximum, or at the end of its patience. Also
        returns the stuck links' shortfalls, which are all 0 only if the floors hold. Either end is
        confirmed on the reported SINRs, but a `hasty` caller takes being stuck on the model's word.
        """
        while True:
            sweeps -= 1
            exhausted = (point.x >= self.high) | (point.rises >= self.pace.patience)
            may_stick = exhausted & (sweeps <= 0)
            shortfall = self.shortfall(point)
            seem_to_hold, seem_stuck = not (shortfall > 0).any(), (shortfall[may_stick] > 0).any()
            if seem_to_hold or (seem_stuck and not hasty):
                point = self._corrected(point)
                shortfall = self.shortfall(point)
            stuck = np.where(may_stick, np.maximum(shortfall, 0), 0)
            if stuck.any() or not (shortfall > 0).any():
                return point, stuck
            point = self.step(point, shortfall)

    def lowered(self, point: Point) -> Point:
        """Let the links that have more than they need fall, while they do."""
        point = self._corrected(point)
        for _ in range(self.pace.patience):
            before, point = point, self.step(point, np.minimum(self.shortfall(point), 0))
            if np.array_equal(point.x, before.x):
                break
        return point

    def shortfall(self, point: Point) -> Vector:
        """It is 0 for a link that is not kept or has no floor."""
        target = self._log_floor + self.headroom + _SAFETY
        shortfall = self._model_at(point).cost + point.correction + target
        return np.where(point.kept & self.has_floor, shortfall, 0)

    def _corrected(self, point: Point) -> Point:
        """The point with a fresh `correction`.

        The sweeps leave out the pairs' exact bound, which is slow, and whatever the links that are
        dropped give back: under ZF, the antenna of a pilot that falls idle.
        """
        links, problem = self.checks.subproblem(point.kept)
        correction = point.correction.copy()
        if len(links):
            sinr = both_sinrs(problem.system, *(mw[links] for mw in self.powers(point)))[1]
            correction[links] = -np.log(sinr) - self._model_at(point).cost[links]
        return replace(point, correction=correction)

    def step(self, point: Point, shortfall: Vector) -> Point:
        """One sweep. A link moves if it is short, or has more than twice its margin to spare."""
        short = shortfall > 0
        margin = self.pace.margin if self.checks.problem.grid is None else _GRID_MARGIN
        moves = short | (shortfall < -2 * margin)
        move = (shortfall + margin) / self.slope(point) * np.where(short, 1, _DAMPING)
        x = np.where(moves, self._settable(point.x + move), point.x)
        return Point(point.kept, x, point.rises + short, point.correction)

    def slope(self, point: Point) -> Vector:
        """The most that each link's ln SINR gains from a unit of x."""
        pilot_follows = self._pilot_low < self._pilot_high
        slope: Vector = 1 + self._model_at(point).pilot_slope * pilot_follows
        return slope

    def suffered(self, point: Point, rise: Vector) -> Vector:
        """What each link's ln disturbance gains, to first order, as the data powers `rise`."""
        model = self._model_at(point)
        return model.jacobian_product(np.append(rise, 0 * rise)) + model.own_slope * rise

    def caused(self, point: Point, weight: Vector) -> Vector:
        """The transpose of `suffered`: each link's part in the weighted sum of ln disturbances."""
        return self._model_at(point).caused_interference(weight)

    def can_fall(self, point: Point) -> Mask:
        return np.greater(point.x, self._low)

    def _model_at(self, point: Point) -> SinrModel:
        """An evaluation is a pass over all gains, so the last one is kept."""
        last = self._evaluated
        if last is None or last.x is not point.x or last.kept is not point.kept:
            self._model.evaluate(self._variables(point))
            self._evaluated = point
        return self._model

    def _variables(self, point: Point) -> Vector:
        """The data powers and then the pilot powers, in ln mW."""
        pilot = np.minimum(np.maximum(point.x + self._log_ratio, self._pilot_low), self._pilot_high)
        kept = np.concatenate((point.kept, point.kept))
        return np.where(kept, np.concatenate((point.x, pilot)), self._left_out)

    def _settable(self, x: Vector) -> Vector:
        """Rounded up to the grid, and moved into the limits."""
        if (grid := self.checks.problem.grid) is not None:
            x = grid.origin + grid.step * np.ceil((x - grid.origin) / grid.step - _SAFETY)
        return np.minimum(np.maximum(x, self._low), self.high)


def _log_limits(problem: Problem) -> tuple[Matrix, Matrix]:
    """The least and the most of the data and the pilot powers, each [2, links] in ln mW."""
    low_mw, high_mw = np.stack((problem.data, problem.data if problem.tied else problem.pilot), 1)
    return np.log(np.maximum(low_mw, exp(_OFF) * high_mw)), np.log(high_mw)
