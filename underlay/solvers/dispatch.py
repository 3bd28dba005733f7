"""The native solver, for problems without floors: which method to run, and from where."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from underlay.model.system import Vector
from underlay.solvers import least_power, perron, power_method, price_iteration, projected_newton
from underlay.solvers.deadline import Deadline
from underlay.solvers.incumbent import Incumbent
from underlay.solvers.interior_point import method as interior_point
from underlay.solvers.log_problem import Iterate, LogProblem, Method, Start
from underlay.solvers.objectives import Algorithm
from underlay.solvers.problem import Outcome, Problem, Restart, Solution
from underlay.solvers.sum_rate import rivals as sum_rate
from underlay.solvers.warm_start import resume, resume_at_level

_METHODS: dict[Algorithm, Method] = {
    Algorithm.PERRON: perron.iterates,
    Algorithm.PROJECTED_NEWTON: projected_newton.iterates,
    Algorithm.INTERIOR_POINT: interior_point.iterates,
    Algorithm.LEAST_POWER: least_power.iterates,
}


def solve(
    problem: Problem,
    deadline: Deadline,
    earlier: Restart | None = None,
    target: float | None = None,
) -> Solution:
    """Given a `target`, stop as soon as it is known whether the objective can reach it."""
    steps = 0
    if target is None and power_method.fits(problem) and not deadline.passed():
        quick = power_method.solve(problem, earlier)
        if quick.outcome is Outcome.CONVERGED:
            return quick
        steps, earlier = quick.iterations, power_method.restart(quick.powers)

    log_problem = LogProblem(problem)
    best = Incumbent(log_problem, deadline, target)
    best.iterations = steps
    algorithm = log_problem.objective.algorithm(log_problem.state.pilot_powers_vary)
    if algorithm is Algorithm.SUM_RATE:
        return sum_rate.solve(best, earlier, solve)
    method, barrier = _METHODS[algorithm], algorithm is Algorithm.INTERIOR_POINT
    by_prices = barrier and target is None and price_iteration.fits(log_problem)
    data_only = (
        problem.with_pilots_at(problem.pilot.high_mw) if problem.has_free_pilot_powers else None
    )

    first = price_iteration.iterates if by_prices else method
    warm = earlier is not None and _run_warm(best, first, earlier)
    if not warm or (barrier and best.outcome is Outcome.STALLED):
        z, start = log_problem.form.high, Start.COLD
        if data_only and barrier:
            # Solving for the data powers alone costs little, and saves several steps.
            z = best.learn_from(solve(data_only, deadline, target=target))
            start, data_only = Start.DATA_OPTIMUM, None
        best.run(first, z, start)
        if by_prices:
            _take_over_from_prices(best, z, start)
    # The interior-point method fits every problem, so it takes over from a stall.
    if best.outcome is Outcome.STALLED:
        best.run(interior_point.iterates, best.z)

    if target is None:
        # A local optimum must not be worse than the answer to a simpler problem.
        if data_only and not best.settled():
            _compare(best, method, data_only, problem.tolerance / 2 - best.value)
        if problem.exact_d2d:
            _compare(best, method, replace(problem, exact_d2d=False), None)
    if algorithm is Algorithm.PERRON and (target is None or best.value > -target):
        best.price = perron.prices(log_problem.state, log_problem.form, best.z)
    return best.solution()


def _run_warm(best: Incumbent, method: Callable[..., Iterator[Iterate]], earlier: Restart) -> bool:
    """Run from an earlier solution. False if that is of no use."""
    if method in (interior_point.iterates, price_iteration.iterates):
        z = resume_at_level(best.log_problem, earlier)
        method = partial(method, multiplier=earlier.multiplier)
    else:
        z = resume(best.log_problem, earlier)
    if z is not None:
        best.run(method, z, Start.WARM)
    return z is not None


def _take_over_from_prices(best: Incumbent, z: Vector, start: Start) -> None:
    """If the price iteration has stalled on its way from z, run the interior-point method."""
    last = best.last
    if best.outcome is Outcome.STALLED and last is not None and last.price is not None:
        # Its last point, levelled if it came that far, usually saves a third of the steps.
        earlier = Restart(*best.log_problem.powers(last.z), last.price)
        _run_warm(best, interior_point.iterates, earlier)
    if best.outcome is Outcome.STALLED:
        best.run(interior_point.iterates, z, start)


def _compare(best: Incumbent, method: Method, simpler: Problem, target: float | None) -> None:
    """Solve the `simpler` problem as far as `target`, and go on from there if it does better."""
    if best.outcome is Outcome.OUT_OF_TIME:
        return
    before, pilot_powers_vary = best.value, simpler.tied or simpler.has_free_pilot_powers
    # At fixed pilots a convex problem may start from the best powers so far. Any other starts
    # cold, so that it finds the same optimum as a request for it would.
    convex = best.log_problem.objective.is_convex(simpler, pilot_powers_vary, simpler.exact_d2d)
    start = best.restart() if convex and not pilot_powers_vary else None
    found = solve(simpler, best.deadline, start, target)
    if target is not None and found.bound is not None and found.bound < target:
        best.iterations += found.iterations
        return
    z = best.learn_from(found)
    if best.value < before - simpler.tolerance / 2:
        if target is not None:
            z = best.learn_from(solve(simpler, best.deadline))
        best.run(method, z)
