"""The one form in which the methods see every problem.

The variables z are those of the model's seam: ln(power in mW). With each cost g = −ln SINR,

    minimise  t + mean    subject to  g + ln weight ≤ t    (level constraints)
                                      g + ln floor ≤ 0     (floor constraints)
                                      low ≤ z ≤ high.

The *level* t is −ln of the least SINR/weight under max-min, and otherwise 0. The *mean* is the
objective's smooth function of the costs, or ln of the total data power. So *values* here are minus
the objective's, and lower is better.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from math import inf, log
from typing import NamedTuple

import numpy as np

from underlay.model.models import model_of
from underlay.model.seam import PairSinr, sum_by
from underlay.model.system import Indices, Mask, Vector
from underlay.solvers.objectives import Goal, Mean, objective_of
from underlay.solvers.problem import Powers, Problem


class Constraints(NamedTuple):
    """The level constraints, and then the floors. Every vector is [constraints]."""

    link: Indices
    detector: Indices
    log_target: Vector  # ln of the weight or the floor
    is_level: Mask


class LogProblem:
    """A problem with its model. All that depends on z is for the point last evaluated."""

    def __init__(self, problem: Problem) -> None:
        system, self.links = problem.system, problem.system.links
        self.problem, self.objective, self.pilots = problem, objective_of(problem), problem.pilots
        self.has_level = self.objective.goal is Goal.LEVEL
        self.counts_power = self.objective.goal is Goal.POWER
        self.model = model_of(system)(system, self.pilots, problem.pilot.high_mw, self._pairs())

        self.low_mw, self.high_mw = problem.data
        if self.model.size > self.links:
            self.low_mw, self.high_mw = np.concatenate((problem.data, problem.pilot), axis=1)
        with np.errstate(divide="ignore"):  # −inf stands for no limit, and for no constraint.
            self.low, self.high = np.log(self.low_mw), np.log(self.high_mw)
            self.log_weight = np.log(problem.weight * self.has_level)
            self.log_floor = np.log(problem.floor)
        self._has_floors = problem.has_floors
        self._mean: Mean | None = None
        # Apart from floors on the exact bound, which a proof must leave out.
        self.convex = self.objective.is_convex(problem, problem.pilot_powers_vary)

    def _pairs(self) -> PairSinr:
        problem = self.problem
        if problem.exact_d2d:
            return PairSinr.EXACT
        if not np.count_nonzero(problem.floor[problem.system.users :]):
            return PairSinr.APPROXIMATE
        # Floors are on the exact bound, and an objective of powers needs no other SINR.
        return PairSinr.EXACT if self.counts_power else PairSinr.BOTH

    @cached_property
    def constraints(self) -> Constraints:
        levels, floors = np.flatnonzero(self.log_weight > -inf), np.flatnonzero(self.problem.floor)
        return Constraints(
            np.concatenate((levels, floors)),
            np.concatenate((levels, self.model.floor_detector[floors])),
            np.concatenate((self.log_weight[levels], self.log_floor[floors])),
            np.arange(len(levels) + len(floors)) < len(levels),
        )

    @cached_property
    def in_proof(self) -> Mask:
        """The constraints that are convex where the problem is."""
        return self.constraints.is_level | (self.constraints.detector < self.model.exact_from)

    def variables(self, powers: Powers) -> Vector:
        """The point within the limits that is nearest to some powers."""
        mw = np.concatenate(powers) if self.model.size > self.links else powers.data_mw
        return np.log(np.minimum(np.maximum(mw, self.low_mw), self.high_mw))

    def powers(self, z: Vector) -> Powers:
        """The powers at the point z. A limit comes back exactly."""
        inside = np.minimum(np.maximum(np.exp(z), self.low_mw), self.high_mw)
        mw = np.where(z >= self.high, self.high_mw, np.where(z <= self.low, self.low_mw, inside))
        pilot_mw = mw[-self.links :] if self.problem.pilot_powers_vary else self.model.pilot_mw
        return Powers(mw[: self.links], pilot_mw)

    def within_limits(self, z: Vector) -> Vector:
        """For all of z, or only its data powers."""
        return np.minimum(np.maximum(z, self.low[: len(z)]), self.high[: len(z)])

    def evaluate(self, z: Vector) -> None:
        """z is kept, so it must not be changed in place while this point is in use."""
        self.model.evaluate(z)
        self.z, self._mean = z, None

    def value_at(self, z: Vector) -> float:
        self.evaluate(z)
        return self.value()

    def value(self) -> float:
        """What is minimised; inf if a floor is missed."""
        if self._has_floors and self.shortfalls().max() > 0:
            return inf
        return float(self.levels().max()) if self.has_level else self.mean.value

    def levels(self) -> Vector:
        """Each link's own level, [links]."""
        return self.model.cost[: self.links] + self.log_weight

    def shortfalls(self) -> Vector:
        """How far each link's ln SINR is below its floor, [links]."""
        return self.model.cost[self.model.floor_detector] + self.log_floor

    def left_sides(self) -> Vector:
        """g + ln target, [constraints]."""
        return self.model.cost[self.constraints.detector] + self.constraints.log_target

    @property
    def mean(self) -> Mean:
        """Its slope and bend are [detectors]."""
        if self._mean is None:
            value, slope, bend = self.objective.mean(self.problem, self.model.cost[: self.links])
            if self.counts_power:
                value = log(np.exp(self.z[: self.links]).sum())
            if further := len(self.model.cost) - self.links:
                slope, bend = (
                    np.append(slope, np.zeros(further)),
                    np.append(bend, np.zeros(further)),
                )
            self._mean = Mean(value, slope, bend)
        return self._mean

    def power_shares(self) -> Vector:
        """Where the total data power counts, each variable's share of it; and otherwise zeros.

        That is the gradient of its logarithm. It is also the Hessian's diagonal, but for a term of
        rank one, which vanishes along the binding constraints at an optimum.
        """
        shares = np.zeros(len(self.z))
        if self.counts_power:
            shares[: self.links] = np.exp(self.z[: self.links] - self.mean.value)
        return shares

    def mean_gradient(self) -> Vector:
        return self.model.gradient(self.mean.slope) + self.power_shares()

    def by_detector(self, by_constraint: Vector) -> Vector:
        """The sum over each detector's constraints."""
        return sum_by(self.constraints.detector, by_constraint, len(self.model.cost))

    def lagrangian(self, multiplier: Vector) -> tuple[Vector, Vector, float]:
        """Its weight on each cost, its gradient in z, and its value, with t left out."""
        weight = self.mean.slope + self.by_detector(multiplier)
        value = self.mean.value + float(multiplier @ self.left_sides())
        return weight, self.model.gradient(weight) + self.power_shares(), value

    def on_levels(self, multiplier: Vector) -> float:
        """What to divide the Lagrangian by, so that the level multipliers add up to 1."""
        return float(multiplier @ self.constraints.is_level) if self.has_level else 1.0


class Start(NamedTuple):
    """What is known of a first point."""

    warm: bool = False  # it solves a network much like this one
    data_optimum: bool = False  # it solves the problem with the pilots at full power
    multiplier: Vector | None = None  # [links], the prices there; NaN for a link that is new
    reached: float = inf  # a value that is known to be possible
    out_of_time: Callable[[], bool] = bool  # for a method whose one step may take long


COLD, WARM = Start(), Start(warm=True)


class Iterate(NamedTuple):
    """One step of a method."""

    z: Vector
    value: float  # inf if a floor is missed
    bound: float = -inf  # proven to be at most the least value
    local_bound: float = -inf  # the bound if the problem were convex, where it is not
    price: Vector | None = None  # [links], the Lagrangian's weight on each link's cost
    multipliers_at: Vector | None = None  # the z that the prices belong to, if they are multipliers


# A method yields iterates from a first point, until it stalls. `Incumbent.run` stops it sooner.
Method = Callable[[LogProblem, Vector, Start], Iterator[Iterate]]
