"""The objectives. Each is one object, which holds all that depends on what is optimised."""

from abc import ABC, abstractmethod
from enum import Enum, auto
from math import inf, log
from typing import NamedTuple

import numpy as np

from underlay.model.models import model_of
from underlay.model.rates import log_se, spectral_efficiency
from underlay.model.system import Vector
from underlay.solvers.problem import Powers, Problem


class Goal(Enum):
    """The kind of objective, by which `choice.py` picks a method."""

    LEVEL = auto()  # the worst link alone counts
    MEAN = auto()  # a convex mean of the costs, whose slope in each is at most 1
    SUM = auto()  # a sum that is not convex, and may silence links
    POWER = auto()  # the total data power


class Mean(NamedTuple):
    """Minus an objective that is smooth in the costs g = −ln SINR, and its derivatives in each."""

    value: float
    slope: Vector
    bend: Vector  # It leaves out that of an outer logarithm, which moves no optimum.


class Objective(ABC):
    """What is maximised. Values are in natural-log units, so `objective_db` is a multiple."""

    goal: Goal
    counts_shares = False  # whether it is of throughputs, and not of SINRs or SEs alone

    @property
    def has_bottleneck(self) -> bool:
        """If so, the result names it, and parts that share no gain are solved separately."""
        return self.goal is Goal.LEVEL

    @property
    def may_silence(self) -> bool:
        """Whether an optimum may turn a link off. If so, each power must have a minimum."""
        return self.goal in (Goal.SUM, Goal.POWER)

    @abstractmethod
    def value(self, problem: Problem, powers: Powers, sinr: Vector) -> float:
        """A pair's `sinr` is exact or closed-form, by `problem.exact_d2d`."""

    def mean(self, problem: Problem, cost: Vector) -> Mean:
        """The part that is smooth in the links' costs."""
        return Mean(0.0, np.zeros(len(cost)), np.zeros(len(cost)))

    def pilot_search_weights(self, problem: Problem) -> Vector:
        """The weights of the sum of ln SINR that stands in for it while pilots are chosen."""
        return problem.weight

    def is_convex(self, problem: Problem, pilot_powers_vary: bool) -> bool:
        """Whether it is known to be convex in the log powers. The pairs' floors are left aside."""
        system = problem.system
        if (
            problem.exact_d2d
            and self.goal is not Goal.POWER
            and problem.weight[system.users :].any()
        ):
            return False
        return self.goal is not Goal.SUM and model_of(system).is_convex(system, pilot_powers_vary)

    def can_prove(self, problem: Problem, pilot_powers_vary: bool) -> bool:
        """Whether a result may claim a gap."""
        return self.is_convex(problem, pilot_powers_vary)


class MaxMin(Objective):
    """ln of the least SINR/weight."""

    goal = Goal.LEVEL

    def value(self, problem: Problem, powers: Powers, sinr: Vector) -> float:
        return -log((_counted(problem) / sinr).max())

    def pilot_search_weights(self, problem: Problem) -> Vector:
        # Its weights scale the SINRs, so a dB is worth the same on every link.
        return np.ones(len(problem.weight))

    def can_prove(self, problem: Problem, pilot_powers_vary: bool) -> bool:
        """With fixed or tied pilots, `bounds.bracket` needs no convexity."""
        bracketed = (problem.tied or not pilot_powers_vary) and not problem.exact_d2d
        return bracketed or super().can_prove(problem, pilot_powers_vary)


class MaxProduct(Objective):
    """The weighted mean of ln SINR."""

    goal = Goal.MEAN

    def value(self, problem: Problem, powers: Powers, sinr: Vector) -> float:
        return float(normalised_weight(problem) @ np.log(sinr))

    def mean(self, problem: Problem, cost: Vector) -> Mean:
        weight = normalised_weight(problem)
        return Mean(float(weight @ cost), weight, np.zeros(len(cost)))


class _OfSe(Objective):
    """A function of the links' SEs. ln SE is concave and rising in ln SINR.

    The methods see `max_se` as a rounded corner, so under it they prove nothing of the true value.
    """

    def is_convex(self, problem: Problem, pilot_powers_vary: bool) -> bool:
        uncapped = problem.system.link_adaptation.max_se == inf
        return uncapped and super().is_convex(problem, pilot_powers_vary)


class ProportionalFair(_OfSe):
    """The weighted mean of ln SE."""

    goal = Goal.MEAN

    def value(self, problem: Problem, powers: Powers, sinr: Vector) -> float:
        return float(normalised_weight(problem) @ np.log(spectral_efficiency(problem.system, sinr)))

    def mean(self, problem: Problem, cost: Vector) -> Mean:
        weight = normalised_weight(problem)
        value, rise, flattening = log_se(problem.system, -cost)
        return Mean(-float(weight @ value), weight * rise, weight * flattening)


class HarmonicMean(_OfSe):
    """ln of the weighted harmonic mean of share × SE: minus ln of the mean time for a bit."""

    goal, counts_shares = Goal.MEAN, True

    def value(self, problem: Problem, powers: Powers, sinr: Vector) -> float:
        return -log(self._per_share(problem) @ (1 / spectral_efficiency(problem.system, sinr)))

    def mean(self, problem: Problem, cost: Vector) -> Mean:
        value, rise, flattening = log_se(problem.system, -cost)
        time = self._per_share(problem) * np.exp(-value)
        part = time / time.sum()
        return Mean(log(time.sum()), part * rise, part * (flattening + rise**2))

    def _per_share(self, problem: Problem) -> Vector:
        share = problem.system.share
        return normalised_weight(problem) / np.where(share > 0, share, 1)


class MaxSumSe(_OfSe):
    """ln of the weighted sum of share × SE."""

    goal, counts_shares = Goal.SUM, True

    def value(self, problem: Problem, powers: Powers, sinr: Vector) -> float:
        system = problem.system
        return log((problem.weight * system.share) @ spectral_efficiency(system, sinr))

    def mean(self, problem: Problem, cost: Vector) -> Mean:
        value, rise, flattening = log_se(problem.system, -cost)
        rate = problem.weight * problem.system.share * np.exp(value)
        part = rate / rate.sum()
        return Mean(-log(rate.sum()), part * rise, part * (flattening - rise**2))


class MinPower(Objective):
    """Minus ln of the total data power in mW. Only the floors ask for any."""

    goal = Goal.POWER

    def value(self, problem: Problem, powers: Powers, sinr: Vector) -> float:
        return -log(powers.data_mw[problem.system.share > 0].sum())

    def can_prove(self, problem: Problem, pilot_powers_vary: bool) -> bool:
        """With fixed or tied pilots, `least_power` has a proof that needs no convexity."""
        return (
            problem.tied or not pilot_powers_vary or super().can_prove(problem, pilot_powers_vary)
        )


def _counted(problem: Problem) -> Vector:
    """Each link's weight. An idle link counts in no objective."""
    schedule = problem.system.schedule
    return problem.weight if schedule is None else problem.weight * (schedule.share > 0)


def normalised_weight(problem: Problem) -> Vector:
    weight = _counted(problem)
    return weight / float(weight.sum())


OBJECTIVES: dict[str, Objective] = {
    "max_min": MaxMin(),
    "max_product": MaxProduct(),
    "proportional_fair": ProportionalFair(),
    "harmonic_mean": HarmonicMean(),
    "max_sum_se": MaxSumSe(),
    "min_power": MinPower(),
}


def objective_of(problem: Problem) -> Objective:
    """Raises `ValueError` if the problem names none that is known."""
    if problem.objective not in OBJECTIVES:
        raise ValueError(f"Unknown objective {problem.objective!r}: use one of {list(OBJECTIVES)}.")
    return OBJECTIVES[problem.objective]


def objective_value(problem: Problem, powers: Powers, sinrs: tuple[Vector, Vector]) -> float:
    """The problem's objective at some powers, given `both_sinrs` of them."""
    closed_form, reported = sinrs
    sinr = reported if problem.exact_d2d else closed_form
    return objective_of(problem).value(problem, powers, sinr)
