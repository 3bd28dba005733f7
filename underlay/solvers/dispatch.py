"""The native solver, for problems without floors: which steps to take, and from where."""

from dataclasses import replace
from functools import partial

from underlay.model.kernels.sinr_state import PilotPower
from underlay.solvers import perron, projected_newton
from underlay.solvers.deadline import Deadline
from underlay.solvers.incumbent import Search
from underlay.solvers.interior_point import method as interior_point
from underlay.solvers.log_problem import Method, Program, Start
from underlay.solvers.problem import Outcome, Problem, Restart, Solution
from underlay.solvers.warm_start import resume, resume_at_level


def solve(
    problem: Problem, deadline: Deadline, earlier: Restart | None = None, goal: float | None = None
) -> Solution:
    """Given a `goal` in ln SINR, stop as soon as it is known whether the objective can reach it."""
    program = Program(problem)
    search = Search(program, deadline, goal)
    method = _method(program)
    barrier = method is interior_point.iterates
    data_only = problem.with_pilots_at(problem.pilot.high_mw) if problem.has_free_pilots else None

    warm = earlier is not None and _run_warm(search, method, earlier)
    if not warm or (barrier and search.outcome is Outcome.STALLED):
        z, start = program.goal.high, Start.COLD
        if barrier and data_only:
            # It costs less than one step, and saves several.
            z, start = search.learn_from(solve(data_only, deadline, goal=goal)), Start.LEVELLED
            data_only = None
        search.run(method, z, start)
    if search.outcome is Outcome.STALLED and (problem.has_free_pilots or not barrier):
        search.run(interior_point.iterates, search.z)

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
        return projected_newton.iterates
    return perron.iterates if program.pilots is PilotPower.FIXED else interior_point.iterates


def _run_warm(search: Search, method: Method, earlier: Restart) -> bool:
    """False if the earlier solution is of no use."""
    if method is interior_point.iterates:
        z = resume_at_level(search.program, earlier)
        method = partial(interior_point.iterates, multiplier=earlier.multiplier)
    else:
        z = resume(search.program, earlier)
    if z is not None:
        search.run(method, z, Start.WARM)
    return z is not None


def _compare(search: Search, method: Method, simpler: Problem, goal: float | None) -> None:
    if search.outcome is Outcome.OUT_OF_TIME:
        return
    before = search.value
    # A convex problem has one optimum, from wherever it starts. Any other starts as a user's would.
    convex = not (simpler.exact_d2d or simpler.tied or simpler.has_free_pilots)
    z = search.learn_from(
        solve(simpler, search.deadline, search.restart() if convex else None, goal)
    )
    if search.value < before - simpler.tolerance / 2:
        if goal is not None:
            z = search.learn_from(solve(simpler, search.deadline))
        search.run(method, z)
