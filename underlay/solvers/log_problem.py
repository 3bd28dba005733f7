"""A problem as a smooth program in z = ln(power), and a proof of how good a point is.

With the losses g = −ln SINR, every problem is

    minimise  t + Σ mean_weight · g    subject to  g + offset ≤ t  (level rows: max-min)
                                                   g + offset ≤ 0  (floor rows)
                                                   low ≤ z ≤ high.
"""

from collections.abc import Callable, Iterator
from enum import Enum, auto
from math import inf, log
from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.sinr_state import Pairs, PilotPower, Signals, prepare
from underlay.model.system import Indices, Vector
from underlay.solvers.problem import Powers, Problem

_FAR = 20.0


class Goal(NamedTuple):
    low: Vector  # [variables], −inf where there is no minimum
    high: Vector
    mean_weight: Vector  # [listeners]
    listener: Indices  # [rows], the level rows first
    offset: Vector  # [rows]
    levels: int
    links: int


class Iterate(NamedTuple):
    z: Vector
    value: float  # inf if a floor is missed
    bound: float  # proven to be at most the least value; −inf without a proof
    promise: float  # where no proof is to be had, the least that first-order terms allow; or −inf
    price: Vector | None  # [links], how much each holds the value up
    inner: Vector | None = None  # the interior point that the prices belong to


class Program:
    def __init__(self, problem: Problem) -> None:
        system, links = problem.system, problem.system.links
        self.problem = problem
        self.pilots = _pilots(problem)
        pairs = Pairs.EXACT if problem.exact_d2d else Pairs.APPROXIMATE
        if not problem.exact_d2d and np.count_nonzero(problem.floor[system.users :]):
            pairs = Pairs.BOTH
        self.signals = prepare(
            system, problem.zero_forcing, problem.pilot.high_mw, self.pilots, pairs
        )
        self.low_mw, self.high_mw = problem.data
        if self.pilots is PilotPower.FREE:
            self.low_mw = np.concatenate((self.low_mw, problem.pilot.low_mw))
            self.high_mw = np.concatenate((self.high_mw, problem.pilot.high_mw))
        self.goal = _goal(
            self.low_mw,
            self.high_mw,
            problem.objective == "max_min",
            problem.weight,
            problem.floor,
            system.users,
            len(self.signals.loss),
        )
        # Apart from the pairs' floors, which are on the exact bound: a proof must leave them out.
        self.convex = not (
            (problem.zero_forcing and self.pilots is not PilotPower.FIXED and system.users > 0)
            or (problem.exact_d2d and problem.weight[system.users : links].any())
        )

    def variables(self, powers: Powers) -> Vector:
        """The point within the limits that is nearest to some powers."""
        mw = np.concatenate(powers) if self.pilots is PilotPower.FREE else powers.data_mw
        return np.log(np.minimum(np.maximum(mw, self.low_mw), self.high_mw))

    def powers(self, z: Vector) -> Powers:
        mw = _milliwatts(z, self.goal.low, self.goal.high, self.low_mw, self.high_mw)
        links = self.problem.system.links
        fixed = self.pilots is PilotPower.FIXED
        return Powers(mw[:links], self.problem.pilot.high_mw if fixed else mw[-links:])


class Start(Enum):
    """What is known of a first point."""

    COLD = auto()
    LEVELLED = auto()  # it solves the max-min at full pilot powers
    WARM = auto()  # it solves a network much like this one


# Yields iterates from a first point, until progress stalls.
Method = Callable[[Program, Vector, Start], Iterator[Iterate]]


def _pilots(problem: Problem) -> PilotPower:
    if problem.tied:
        return PilotPower.TIED
    return PilotPower.FREE if problem.has_free_pilots else PilotPower.FIXED


@kernel
def _goal(
    low_mw: Vector,
    high_mw: Vector,
    max_min: bool,
    weight: Vector,
    floor: Vector,
    users: int,
    listeners: int,
) -> Goal:
    links = len(weight)
    mean_weight = np.zeros(listeners)
    listener, offset, rows = np.empty(2 * links, np.int64), np.empty(2 * links), 0
    total = weight.sum()
    for u in range(links):
        if not max_min:
            mean_weight[u] = weight[u] / total
        elif weight[u] > 0:
            listener[rows], offset[rows] = u, log(weight[u])
            rows += 1
    levels = rows
    for u in range(links):
        if floor[u] > 0:
            # The pairs' exact listeners are the last ones.
            listener[rows], offset[rows] = u if u < users else u + listeners - links, log(floor[u])
            rows += 1
    low, high = np.log(low_mw), np.log(high_mw)
    return Goal(low, high, mean_weight, listener[:rows], offset[:rows], levels, links)


@kernel
def _milliwatts(z: Vector, low: Vector, high: Vector, low_mw: Vector, high_mw: Vector) -> Vector:
    """exp(z), giving a limit back exactly."""
    mw = np.exp(z)
    for j in range(len(z)):
        inside = min(max(mw[j], low_mw[j]), high_mw[j])
        mw[j] = high_mw[j] if z[j] >= high[j] else low_mw[j] if z[j] <= low[j] else inside
    return mw


@kernel
def value(goal: Goal, loss: Vector) -> float:
    """The objective at these losses; inf if they miss a floor."""
    for i in range(goal.levels, len(goal.listener)):
        if loss[goal.listener[i]] + goal.offset[i] > 0:
            return inf
    level = -inf if goal.levels else 0.0
    for i in range(goal.levels):
        level = max(level, loss[goal.listener[i]] + goal.offset[i])
    for u in range(len(loss)):
        level += goal.mean_weight[u] * loss[u]
    return level


@kernel
def tangent_drop(goal: Goal, signals: Signals, z: Vector, slope: Vector, reached: float) -> float:
    """The most that a plane with this slope can fall between z and an optimum.

    A convex Lagrangian lies above its tangent plane, so its value less this is a proven bound.
    The plane needs a lower limit on each variable. SINR ≤ A p G and SINR ≤ A τ q G supply one,
    since no optimum is worse than the value already `reached`.
    """
    reach = _reach(signals, len(z))
    drop = 0.0
    for j in range(len(z)):
        drop += min(slope[j], 0.0) * (z[j] - goal.high[j])
    if goal.levels:
        return drop + _fall_to_a_level(goal, reach, z, slope, reached)
    return drop + _fall_within_a_mean(goal, reach, z, slope, reached)


@kernel
def _reach(signals: Signals, size: int) -> Vector:
    """Each variable is at least this less its link's loss."""
    layout, links, reach = signals.layout, len(signals.data_mw), np.empty(size)
    for u in range(links):
        gain = signals.array_gain[u] if u < signals.exact_from else 1.0
        reach[u] = -log(gain * layout.member_gain[layout.group_start[layout.listener_group[u]]])
        if size > links:
            reach[links + u] = reach[u] - log(signals.pilot_length)
    return reach


@kernel
def _fall_to_a_level(goal: Goal, reach: Vector, z: Vector, slope: Vector, reached: float) -> float:
    """At an optimum no row is above the level reached. Links without a row add nothing."""
    drop = 0.0
    for i in range(goal.levels):
        for j in range(goal.listener[i], len(z), goal.links):
            least = min(max(reach[j] - reached + goal.offset[i], goal.low[j]), goal.high[j])
            drop += max(slope[j], 0.0) * (z[j] - least)
    return drop


@kernel
def _fall_within_a_mean(
    goal: Goal, reach: Vector, z: Vector, slope: Vector, reached: float
) -> float:
    """The losses share one budget above their least values: spend it where it helps most."""
    drop, budget, steepest = 0.0, reached, 0.0
    for u in range(goal.links):
        least_loss, downhill = -inf, 0.0
        for j in range(u, len(z), goal.links):
            least_loss = max(least_loss, reach[j] - goal.high[j])
        for j in range(u, len(z), goal.links):
            least = reach[j] - least_loss
            # Either limit is valid. The budget's is the tighter only if the minimum is far below.
            if goal.low[j] > least - _FAR:
                least = goal.low[j]
            else:
                downhill += max(slope[j], 0.0)
            drop += max(slope[j], 0.0) * (z[j] - least)
        budget -= goal.mean_weight[u] * least_loss
        steepest = max(steepest, downhill / goal.mean_weight[u])
    return drop + steepest * budget
