"""A problem in the variables z = ln(power), and what the methods that solve it have in common."""

from collections.abc import Callable, Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.sinr_state import PairSinr, PilotPower, prepare
from underlay.model.system import Vector
from underlay.solvers.objectives import objective_of
from underlay.solvers.problem import Powers, Problem
from underlay.solvers.standard_form import standard_form


class Iterate(NamedTuple):
    """One step of a method. Values are those of the standard form, so lower is better."""

    z: Vector
    value: float  # inf if a floor is missed
    bound: float  # proven to be at most the least value; −inf without a proof
    local_bound: float  # the bound if the problem were convex, where it is not; or −inf
    price: Vector | None  # [links], the Lagrangian's weight on each link's cost
    multipliers_at: Vector | None = None  # the z that the prices belong to, if they are multipliers


class LogProblem:
    """A problem's standard form, and the SINR state that the methods evaluate it on."""

    def __init__(self, problem: Problem) -> None:
        system, links = problem.system, problem.system.links
        self.problem, self.objective = problem, objective_of(problem)
        self.pilots = _pilots(problem)
        pairs = PairSinr.EXACT if problem.exact_d2d else PairSinr.APPROXIMATE
        if not problem.exact_d2d and np.count_nonzero(problem.floor[system.users :]):
            # Floors are on the exact bound, and an objective of powers needs no other SINR.
            pairs = PairSinr.EXACT if self.objective.counts_power else PairSinr.BOTH
        self.state = prepare(system, problem.pilot.high_mw, self.pilots, pairs)
        self.low_mw, self.high_mw = problem.data
        if self.pilots is PilotPower.FREE:
            self.low_mw = np.concatenate((self.low_mw, problem.pilot.low_mw))
            self.high_mw = np.concatenate((self.high_mw, problem.pilot.high_mw))
        in_mean, in_level = self.objective.coefficients(problem)
        self.form = standard_form(
            self.low_mw,
            self.high_mw,
            in_mean,
            in_level,
            problem.floor,
            system.users,
            len(self.state.cost),
            self.objective.utility,
            self.objective.constant(problem),
            self.objective.counts_power,
        )
        # Apart from the pairs' floors, which are on the exact bound: a proof must leave them out.
        exact_pairs = problem.exact_d2d and bool(problem.weight[system.users : links].any())
        self.convex = self.objective.is_convex(problem, self.state.pilot_powers_vary, exact_pairs)

    def variables(self, powers: Powers) -> Vector:
        """The point within the limits that is nearest to some powers."""
        mw = np.concatenate(powers) if self.pilots is PilotPower.FREE else powers.data_mw
        return np.log(np.minimum(np.maximum(mw, self.low_mw), self.high_mw))

    def powers(self, z: Vector) -> Powers:
        """The powers at the point z."""
        mw = _milliwatts(z, self.form.low, self.form.high, self.low_mw, self.high_mw)
        links = self.problem.system.links
        fixed = self.pilots is PilotPower.FIXED
        return Powers(mw[:links], self.problem.pilot.high_mw if fixed else mw[-links:])


class Start(Enum):
    """What is known of a first point."""

    COLD = auto()
    DATA_OPTIMUM = auto()  # it solves the problem with the pilots at full power
    WARM = auto()  # it solves a network much like this one


# A method yields iterates from a first point, until it stalls. `Incumbent.run` stops it sooner.
Method = Callable[[LogProblem, Vector, Start], Iterator[Iterate]]


def _pilots(problem: Problem) -> PilotPower:
    if problem.tied:
        return PilotPower.TIED
    return PilotPower.FREE if problem.has_free_pilot_powers else PilotPower.FIXED


@kernel
def _milliwatts(z: Vector, low: Vector, high: Vector, low_mw: Vector, high_mw: Vector) -> Vector:
    """exp(z), giving a limit back exactly."""
    mw = np.exp(z)
    for j in range(len(z)):
        inside = min(max(mw[j], low_mw[j]), high_mw[j])
        mw[j] = high_mw[j] if z[j] >= high[j] else low_mw[j] if z[j] <= low[j] else inside
    return mw
