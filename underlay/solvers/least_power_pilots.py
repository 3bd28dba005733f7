"""The least data powers that meet the floors, with free pilot powers.

A method for constraints chooses the pilots, and `least_power` then finds the least data powers for
them. Here every floor binds, so a large network has no small core of binding ones, on which the
interior-point method relies. It takes the augmented Lagrangian. That finds the pilots long before
its own data powers meet the last floor, so the least are found every few steps.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial, wraps
from math import inf

import numpy as np

from underlay.model.system import Vector
from underlay.solvers import choice
from underlay.solvers.bounds import tangent_drop
from underlay.solvers.deadline import Deadline
from underlay.solvers.incumbent import Incumbent
from underlay.solvers.log_problem import WARM, Iterate, LogProblem, Method, Start
from underlay.solvers.methods import least_power
from underlay.solvers.methods.interior_point import method as interior_point
from underlay.solvers.problem import Powers, Problem, Range, Solution, without_prices

_FOR_DATA_POWERS = 0.1  # of the tolerance
_FIRST_STEPS, _BETWEEN_TRIES = 9, 3  # of the augmented Lagrangian
# Without a proof, the distance to the optimum is taken as the last change in the least total, or
# as this share of its distance from the Lagrangian, whose multipliers lag.
_OF_DUAL_GAP = 0.25


def solve(problem: Problem, deadline: Deadline, earlier: Powers | None, valid: Powers) -> Solution:
    """The `valid` powers are known to meet the floors, and the `earlier` ones are a warm start."""
    low, high = problem.data
    problem = replace(problem, data=Range(low, np.where(problem.floor > 0, high, low)))
    best = Incumbent(LogProblem(problem), deadline)
    best.offer(valid)
    best.learn_from(_least_data_powers(best, Powers(valid.data_mw, problem.pilot.high_mw)))
    if earlier is not None:
        best.learn_from(_least_data_powers(best, earlier))
    if (method := choice.method_for(problem)) is not interior_point.iterates:
        best.run(_with_least_data_powers(method, best), best.z)
    for _ in range(2):  # The interior-point method may stall once where a fresh start does not.
        if best.stalled:
            best.run(interior_point.iterates, best.z)
            best.learn_from(_least_data_powers(best, best.log_problem.powers(best.z)))
    powers = best.log_problem.powers(best.z)
    return replace(best.solution(), restart=partial(without_prices, powers))


def _least_data_powers(best: Incumbent, powers: Powers) -> Solution:
    """The least data powers for these pilots. Its objective is −inf if the floors allow none."""
    problem = best.log_problem.problem
    fixed = problem.with_pilots_at(powers.pilot_mw)
    fixed = replace(fixed, tolerance=_FOR_DATA_POWERS * problem.tolerance)
    least = Incumbent(LogProblem(fixed), best.deadline)
    least.run(least_power.iterates, least.offer(powers), WARM)
    return least.solution()


def _with_least_data_powers(method: Method, best: Incumbent) -> Method:
    """The method, and every few steps the least data powers for its pilots."""

    @wraps(method)
    def iterates(log_problem: LogProblem, z: Vector, start: Start) -> Iterator[Iterate]:
        before = inf
        for steps, now in enumerate(method(log_problem, z, start)):
            yield now
            if steps < _FIRST_STEPS or steps % _BETWEEN_TRIES or now.price is None:
                continue
            _, grad, priced = log_problem.lagrangian(now.price[log_problem.constraints.link])
            least = _least_data_powers(best, log_problem.powers(now.z))
            assert least.objective is not None
            reached, bound, local_bound = -least.objective, -inf, -inf
            if log_problem.convex and log_problem.in_proof.all():
                bound = priced - tangent_drop(log_problem, grad, reached)
            elif max(reached, before) < inf:
                distance = max(abs(reached - before), _OF_DUAL_GAP * abs(reached - priced))
                local_bound = reached - distance
            z = log_problem.variables(least.powers)
            yield Iterate(z, reached, bound, local_bound, now.price)
            before = reached

    return iterates
