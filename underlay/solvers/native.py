"""The native solver, for problems without floors: which steps to take, and from where."""

from dataclasses import replace

import numpy as np

from underlay.model.signals import Pilots
from underlay.solvers import interior, perron, projected
from underlay.solvers.deadline import Deadline
from underlay.solvers.problem import Outcome, Powers, Problem, Solution
from underlay.solvers.program import Method, Program, Start
from underlay.solvers.resuming import resume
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
        # The other methods put a single link right in their first sweep.
        z, start = resume(program, earlier, level=method is interior.iterates), Start.WARM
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
