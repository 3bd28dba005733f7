"""Other pilots that may beat a plan's: what the searches find at that plan's powers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from underlay.model.system import Indices, System, Vector
from underlay.planning.pilots import pair_search, user_search
from underlay.planning.pilots.user_scores import Stakes
from underlay.planning.plan import Plan
from underlay.solvers.objectives import objective_of
from underlay.solvers.problem import Powers, Problem

# The restarts of one search together read at most so many gains, so large networks get none.
_RESTART_GAINS = 200_000
_SWEEPS = 4


class Round(NamedTuple):
    """How one proposal is sought. A search with no tries leaves its links' pilots alone."""

    focus: float  # the share of the weight that goes to the bottleneck, if there is one
    pair_tries: int
    user_tries: int = 0
    steep: float = 0.5
    resize: bool = False


def propose(
    problem: Problem, best: Plan, how: Round, seed: int = 0, move_cost: Vector | None = None
) -> Indices:
    """`move_cost` is [links], what each must win in the objective to leave the plan's pilot.

    Links that the plan has dropped count at full power, so that they get pilots to return on.
    """
    system = replace(problem.system, pilot=best.pilot)
    users, pairs = system.users, system.links - system.users
    powers = Powers(problem.data.high_mw.copy(), problem.pilot.high_mw.copy())
    powers.data_mw[best.served], powers.pilot_mw[best.served] = best.solution.powers
    cost = np.zeros(system.links) if move_cost is None else move_cost
    weight = _weights(problem, best, how.focus)
    if users and how.user_tries:
        stakes = _stakes(problem, best, powers, weight, how)
        effort = user_search.Effort(_SWEEPS, _affordable(system, how.user_tries), how.resize, seed)
        pilot = user_search.assign(
            system, problem.zero_forcing, powers, stakes, cost[:users], effort
        )
        system = replace(system, pilot=pilot)
    if not pairs or not how.pair_tries:
        return system.pilot
    tries = _affordable(system, how.pair_tries)
    return pair_search.assign(
        system, problem.zero_forcing, powers, weight, np.ones(pairs, np.bool_), tries, cost[users:]
    )


def _affordable(system: System, tries: int) -> int:
    return min(tries, 1 + _RESTART_GAINS // len(system.gains.value))


def _weights(problem: Problem, best: Plan, focus: float) -> Vector:
    """[links], what a rise in each one's ln SINR is taken to be worth."""
    objective = objective_of(problem)
    given = objective.pilot_search_weights(problem)
    weight: Vector = given / given.sum()
    if objective.has_bottleneck:
        weight *= 1 - focus
        if (price := best.solution.price) is not None and price.any():
            weight[best.served] += focus * price / price.sum()
    return weight


def _stakes(problem: Problem, best: Plan, powers: Powers, weight: Vector, how: Round) -> Stakes:
    users, none = problem.system.users, np.zeros(problem.system.users)
    if not objective_of(problem).has_bottleneck:
        return Stakes(weight[:users], none, none)
    sinr = problem.floor.copy()
    if len(best.served):
        sinr[best.served] = best.sinrs()[0]
    if problem.system.sinr_offset is not None:
        sinr /= problem.system.sinr_offset
    steep = how.steep * sinr * powers.data_mw / problem.data.high_mw
    return Stakes(none, (weight * sinr)[:users], steep[:users])
