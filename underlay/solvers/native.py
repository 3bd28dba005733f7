"""The native solver, for problems without floors: which steps to take, and from where."""

from dataclasses import replace

import numpy as np

from underlay.model.signals import Pilots, evaluate
from underlay.model.system import Vector
from underlay.solvers import interior, perron, projected
from underlay.solvers.deadline import Deadline
from underlay.solvers.problem import Outcome, Powers, Problem, Solution
from underlay.solvers.program import Method, Program, Start
from underlay.solvers.search import Search


def solve(
    problem: Problem, deadline: Deadline, earlier: Powers | None = None, goal: float | None = None
) -> Solution:
    """`earlier` holds powers from a network much like this one, with NaN for links that are new.

    Given a `goal` in ln SINR, stop as soon as it is known whether the objective can reach it.
    """
    program = Program(problem)
    search = Search(program, deadline, goal)
    method = _method(program)
    data_only = problem.with_pilots_at(problem.pilot.high_mw) if problem.has_free_pilots else None

    if earlier is not None and not np.isnan(earlier.data_mw).all():
        z, start = _resume(program, earlier), Start.WARM
    elif data_only and method is interior.iterates:
        # It costs less than one step, and saves several.
        z, start = search.learn_from(solve(data_only, deadline, goal=goal)), Start.LEVELLED
        data_only = None
    else:
        z, start = program.goal.high, Start.COLD
    search.run(method, z, start)
    if search.outcome is Outcome.STALLED and (method, start) != (interior.iterates, Start.COLD):
        search.run(interior.iterates, search.z)

    if goal is None:
        # A user who asks for more must not get less than a simpler problem would give.
        if data_only and not search.settled():
            _compare(search, method, data_only, problem.tolerance / 2 - search.value)
        if problem.exact_d2d:
            _compare(search, method, replace(problem, exact_d2d=False), None)
    if method is perron.iterates and (goal is None or search.value > -goal):
        search.price = perron.prices(program, search.z)
    return search.solution()


def _method(program: Program) -> Method:
    """The cheapest that fits. The interior-point method fits all, and takes over from a stall."""
    if program.problem.objective == "max_product":
        return projected.iterates
    return perron.iterates if program.pilots is Pilots.FIXED else interior.iterates


def _compare(search: Search, method: Method, simpler: Problem, goal: float | None) -> None:
    if search.outcome is Outcome.OUT_OF_TIME:
        return
    before = search.value
    z = search.learn_from(solve(simpler, search.deadline, goal=goal))
    if search.value < before - simpler.tolerance / 2:
        if goal is not None:
            z = search.learn_from(solve(simpler, search.deadline))
        search.run(method, z)


def _resume(program: Program, earlier: Powers) -> Vector:
    """The earlier powers, with a guess for the new links."""
    new = np.isnan(earlier.data_mw)
    goal, links, users = program.goal, len(new), program.problem.system.users
    z = program.variables(earlier)
    if not new.any():
        return z
    below = (z - goal.high).reshape(-1, links)
    for kind in (slice(users), slice(users, None)):
        known = below[:, kind][:, ~new[kind]]
        below[:, kind][:, new[kind]] = known.mean(axis=1, keepdims=True) if known.size else 0
    z = np.maximum(goal.high + below.ravel(), goal.low)
    if goal.levels:
        evaluate(program.signals, z)
        level = program.signals.loss + goal.offset
        z[:links][new] += level[new] - np.sort(level[~new])[np.count_nonzero(~new) // 2]
    clipped: Vector = np.clip(z, goal.low, goal.high)
    return clipped
