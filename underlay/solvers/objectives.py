"""The objectives. Each is one object, which holds all that depends on what is optimised."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum, auto
from math import log

import numpy as np

from underlay.model.rates import spectral_efficiency
from underlay.model.system import Vector
from underlay.solvers import bounds, utility_functions
from underlay.solvers.problem import Powers, Problem


class Algorithm(Enum):
    PERRON = auto()
    PROJECTED_NEWTON = auto()
    INTERIOR_POINT = auto()
    SUM_RATE = auto()
    LEAST_POWER = auto()


class Objective(ABC):
    """What is maximised. Values are in natural-log units, so `objective_db` is a multiple."""

    # Whether the worst link alone sets the value. If so, the result names a bottleneck, the pilot
    # search focuses on it, and parts of the network that share no gain are solved separately.
    has_bottleneck = False
    # The kernel of `bounds` by which the interior-point method proves its gap.
    tangent_drop: Callable[..., float]
    # The mean of `standard_form`: how the costs add up, and whether the total data power counts.
    utility = utility_functions.MEAN_COST
    counts_power = False
    # Whether an optimum may turn a link off. If so, `build_problem` gives each power a minimum.
    may_silence = False

    @abstractmethod
    def value(self, problem: Problem, powers: Powers, sinr: Vector) -> float:
        """In natural-log units. A pair's `sinr` is exact or closed-form, by `problem.exact_d2d`."""

    @abstractmethod
    def coefficients(self, problem: Problem) -> tuple[Vector, Vector]:
        """Each link's weight in the mean and in the level of `standard_form`.

        The methods take the objective's derivatives from these.
        """

    def constant(self, problem: Problem) -> float:
        """What the standard form must add, for its value to be minus the objective's."""
        return 0.0

    @abstractmethod
    def algorithm(self, pilot_powers_vary: bool) -> Algorithm:
        """The fastest one for a problem without floors."""

    def pilot_search_weights(self, problem: Problem) -> Vector:
        """The weights of the sum of ln SINR that stands in for it while pilots are chosen."""
        return problem.weight

    def is_convex(self, problem: Problem, pilot_powers_vary: bool, exact_pairs: bool) -> bool:
        """Whether it is known to be convex in the log powers, so that a gap can be proven.

        −ln SINR is, except for a ZF user while pilot powers move (the paper's section IV-C) and
        for a pair that counts with its exact bound. The pairs' floors are not considered.
        """
        zero_forced = problem.system.zero_forcing and problem.system.users > 0
        return not (exact_pairs or (zero_forced and pilot_powers_vary))

    def can_prove(self, problem: Problem, pilot_powers_vary: bool) -> bool:
        """Whether a result may claim a gap."""
        return self.is_convex(problem, pilot_powers_vary, problem.exact_d2d)


class MaxMin(Objective):
    """ln of the least SINR/weight."""

    has_bottleneck = True
    tangent_drop = staticmethod(bounds.drop_under_a_level)

    def value(self, problem: Problem, powers: Powers, sinr: Vector) -> float:
        return float(np.log((sinr / problem.weight).min()))

    def coefficients(self, problem: Problem) -> tuple[Vector, Vector]:
        return np.zeros(len(problem.weight)), problem.weight

    def algorithm(self, pilot_powers_vary: bool) -> Algorithm:
        return Algorithm.INTERIOR_POINT if pilot_powers_vary else Algorithm.PERRON

    def pilot_search_weights(self, problem: Problem) -> Vector:
        # Its weights scale the SINRs, so a dB is worth the same on every link.
        return np.ones(len(problem.weight))


class MaxProduct(Objective):
    """The weighted mean of ln SINR."""

    tangent_drop = staticmethod(bounds.drop_under_a_mean)

    def value(self, problem: Problem, powers: Powers, sinr: Vector) -> float:
        return float(problem.weight @ np.log(sinr) / problem.weight.sum())

    def coefficients(self, problem: Problem) -> tuple[Vector, Vector]:
        return problem.weight, np.zeros(len(problem.weight))

    def algorithm(self, pilot_powers_vary: bool) -> Algorithm:
        return Algorithm.PROJECTED_NEWTON


class ProportionalFair(MaxProduct):
    """The weighted mean of ln SE.

    ln ln(1 + eˣ) is concave and rising in x = ln SINR, so this is convex wherever max-product is.
    """

    utility = utility_functions.MEAN_LOG_RATE

    def value(self, problem: Problem, powers: Powers, sinr: Vector) -> float:
        return super().value(problem, powers, spectral_efficiency(problem.system, sinr))

    def constant(self, problem: Problem) -> float:
        return -log(problem.system.prelog / log(2))


class MaxSumSe(Objective):
    """ln of the weighted sum of SE."""

    tangent_drop = staticmethod(bounds.drop_above_floors)
    utility = utility_functions.MEAN_RATE
    may_silence = True

    def value(self, problem: Problem, powers: Powers, sinr: Vector) -> float:
        return log(problem.weight @ spectral_efficiency(problem.system, sinr))

    def coefficients(self, problem: Problem) -> tuple[Vector, Vector]:
        return problem.weight, np.zeros(len(problem.weight))

    def constant(self, problem: Problem) -> float:
        return -log(problem.weight.sum() * problem.system.prelog / log(2))

    def algorithm(self, pilot_powers_vary: bool) -> Algorithm:
        return Algorithm.SUM_RATE

    def is_convex(self, problem: Problem, pilot_powers_vary: bool, exact_pairs: bool) -> bool:
        return False


class MinPower(Objective):
    """Minus ln of the total data power in mW. Only the floors ask for any."""

    tangent_drop = staticmethod(bounds.drop_above_floors)
    counts_power = True
    may_silence = True

    def value(self, problem: Problem, powers: Powers, sinr: Vector) -> float:
        return -log(powers.data_mw.sum())

    def coefficients(self, problem: Problem) -> tuple[Vector, Vector]:
        return np.zeros(len(problem.weight)), np.zeros(len(problem.weight))

    def algorithm(self, pilot_powers_vary: bool) -> Algorithm:
        return Algorithm.LEAST_POWER

    def is_convex(self, problem: Problem, pilot_powers_vary: bool, exact_pairs: bool) -> bool:
        """No pair's SINR is in the objective, so it does not matter which one would count."""
        return super().is_convex(problem, pilot_powers_vary, exact_pairs=False)

    def can_prove(self, problem: Problem, pilot_powers_vary: bool) -> bool:
        """With fixed or tied pilots, `least_power` has a proof that needs no convexity."""
        return (
            problem.tied or not pilot_powers_vary or super().can_prove(problem, pilot_powers_vary)
        )


OBJECTIVES: dict[str, Objective] = {
    "max_min": MaxMin(),
    "max_product": MaxProduct(),
    "proportional_fair": ProportionalFair(),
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
