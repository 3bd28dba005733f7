"""Solving a problem without floors: where the chosen method starts, and what follows a stall."""

from collections.abc import Iterator
from dataclasses import replace

from underlay.model.system import Vector
from underlay.solvers import choice
from underlay.solvers.deadline import Deadline
from underlay.solvers.incumbent import PROVEN, Incumbent
from underlay.solvers.log_problem import WARM, LogProblem, Method, Start
from underlay.solvers.methods import perron, sum_rate
from underlay.solvers.methods.interior_point import method as interior_point
from underlay.solvers.objectives import Goal, objective_of
from underlay.solvers.problem import Outcome, Problem, Restart, Solution
from underlay.solvers.warm_start import resume, resume_at_level


def solve(
    problem: Problem,
    deadline: Deadline,
    earlier: Restart | None = None,
    target: float | None = None,
) -> Solution:
    """Given a `target`, stop as soon as it is known whether the objective can reach it."""
    goal, steps = objective_of(problem).goal, 0
    if goal is Goal.POWER:  # Without floors, no pilot power makes any difference.
        problem = problem if problem.tied else problem.with_full_pilots()
    if shortcut := choice.shortcut_for(problem, deadline.remaining()):
        quick = shortcut(problem, earlier)
        if quick.outcome is Outcome.CONVERGED:
            return _no_worse_than_simpler(problem, quick, deadline) if target is None else quick
        steps, earlier = quick.iterations, quick.restart and quick.restart()

    best = Incumbent(LogProblem(problem), deadline, target)
    best.iterations, method = steps, choice.method_for(problem)
    if goal is Goal.SUM:
        return sum_rate.best_of_starts(best, method, earlier, solve)
    if goal is Goal.LEVEL and problem.has_free_pilot_powers:
        _level_with_free_pilots(best, method, earlier, target)
    elif earlier is not None and (z := resume(best.log_problem, earlier)) is not None:
        best.run(method, z, WARM)
    else:
        best.run(method, best.log_problem.high)
    if best.stalled:
        best.run(interior_point.iterates, best.z)
    if method is perron.iterates and (target is None or best.value > -target):
        best.price = perron.prices(best.log_problem, best.z)
    found = best.solution()
    return _no_worse_than_simpler(problem, found, deadline) if target is None else found


def _level_with_free_pilots(
    best: Incumbent, method: Method, earlier: Restart | None, target: float | None
) -> None:
    """Max-min: warm from the earlier multipliers, or failing that from the data powers' optimum."""
    log_problem, problem = best.log_problem, best.log_problem.problem
    if target is not None:  # The prices are slow to decide one.
        method = interior_point.iterates
    if earlier is not None:
        _run_from_multipliers(best, method, earlier)
    if not best.stalled:
        return
    z = best.learn_from(solve(problem.with_full_pilots(), best.deadline, target=target))
    best.run(method, z, Start(data_optimum=True))
    if method is not interior_point.iterates:
        if best.stalled and (last := best.last) is not None and last.price is not None:
            # Its last point, levelled if it came that far, usually saves a third of the steps.
            reached = Restart(*log_problem.powers(last.z), last.price)
            _run_from_multipliers(best, interior_point.iterates, reached)
        if best.stalled:
            best.run(interior_point.iterates, z, Start(data_optimum=True))


def _run_from_multipliers(best: Incumbent, method: Method, earlier: Restart) -> None:
    if (z := resume_at_level(best.log_problem, earlier)) is not None:
        best.run(method, z, Start(warm=True, multiplier=earlier.multiplier))


def _no_worse_than_simpler(problem: Problem, found: Solution, deadline: Deadline) -> Solution:
    """A local optimum must not be worse than the answer to a simpler problem."""
    for simpler in _simpler_problems(problem):
        assert found.objective is not None
        proven = (
            found.bound is not None and found.bound - found.objective <= PROVEN * problem.tolerance
        )
        if proven or found.outcome is Outcome.OUT_OF_TIME:
            break
        to_beat = found.objective + problem.tolerance / 2
        steps, rival = _rival(problem, simpler, found, to_beat, deadline)
        found = replace(found, iterations=found.iterations + steps)
        if rival is None:
            continue
        best = Incumbent(LogProblem(problem), deadline)
        z = best.learn_from(replace(rival, iterations=found.iterations))
        if -best.value > to_beat:
            _improve(best, z)
            found = replace(best.solution(), bound=found.bound)
        elif rival.outcome is Outcome.OUT_OF_TIME:
            found = replace(found, outcome=rival.outcome)
    return found


def _simpler_problems(problem: Problem) -> Iterator[Problem]:
    if problem.has_free_pilot_powers:
        yield problem.with_full_pilots()
    if problem.exact_d2d:
        yield replace(problem, exact_d2d=False)


def _rival(
    problem: Problem, simpler: Problem, found: Solution, to_beat: float, deadline: Deadline
) -> tuple[int, Solution | None]:
    """The steps taken, and the simpler problem's solution, unless that is proven to be worse."""
    steps = 0
    if simpler.exact_d2d == problem.exact_d2d:  # The two objectives are then the same function.
        trial = solve(simpler, deadline, found.restart and found.restart(), to_beat)
        if trial.bound is not None and trial.bound < to_beat:
            return trial.iterations, None
        steps = trial.iterations
    # From a cold start, so that it finds the same optimum as a request for it would.
    rival = solve(simpler, deadline)
    return steps + rival.iterations, rival


def _improve(best: Incumbent, z: Vector) -> None:
    """Go on from a point that no prices are known for."""
    problem = best.log_problem.problem
    needs_prices = best.log_problem.has_level and problem.has_free_pilot_powers
    best.run(interior_point.iterates if needs_prices else choice.method_for(problem), z)
