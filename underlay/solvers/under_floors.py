"""The best powers under floors that are known to be possible.

Floors seldom all bind. So the problem is first solved without them, which is far cheaper, and the
methods for constraints run only if that *relaxed* optimum misses one.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import wraps
from math import inf

import numpy as np

from underlay.model.system import Vector
from underlay.solvers import choice, dispatch, feasibility, least_power_pilots
from underlay.solvers.deadline import Deadline
from underlay.solvers.incumbent import Incumbent
from underlay.solvers.log_problem import COLD, WARM, Iterate, LogProblem, Method, Start
from underlay.solvers.methods import pilot_ratios
from underlay.solvers.methods.interior_point import method as interior_point
from underlay.solvers.methods.sum_rate import silenced
from underlay.solvers.objectives import Goal, objective_of
from underlay.solvers.problem import Outcome, Powers, Problem, Restart, Solution
from underlay.solvers.restoration import keep_progress, restore_near, restored
from underlay.solvers.warm_start import filled, resume

_FOR_DATA_POWERS = 0.1  # of the tolerance, when pilot powers are held
_STEPS_IF_LARGE = 120  # of a run that interior points cannot follow, to leave time for a repair
# For the sum of SE. Max-product's start is solved to so many times the tolerance in a large
# network, and restoring the floors may cut the powers by so many times.
_ROUGH_START, _GIVE_WAY = 30, 3.0
_STEADY_STEPS, _BETWEEN_RESTORING = 8, 3


def solve(problem: Problem, deadline: Deadline, start: Restart | None, valid: Powers) -> Solution:
    """The `valid` powers meet the floors."""
    goal = objective_of(problem).goal
    if goal is Goal.POWER and problem.has_free_pilot_powers:
        return least_power_pilots.solve(problem, deadline, start and filled(start, valid), valid)
    best = Incumbent(LogProblem(problem), deadline)
    if goal is Goal.POWER:
        return _least_power(best, start, valid)
    if goal is Goal.SUM:
        return _sum_rate(best, start, valid)
    return _mean_or_level(best, start, valid)


def solve_unchecked(problem: Problem, deadline: Deadline, start: Restart | None) -> Solution | None:
    """The best powers, where solving is the quickest way to learn that all floors can hold.

    None if it is not, or if they may not hold.
    """
    least = objective_of(problem).goal is Goal.POWER
    if not least or problem.has_free_pilot_powers or problem.grid is not None:
        return None
    best, method = Incumbent(LogProblem(problem), deadline), choice.method_for(problem)
    if start is None or (z := resume(best.log_problem, start)) is None:
        best.run(method, best.z)
    else:
        best.run(method, z, WARM)
    return best.solution() if best.outcome is Outcome.CONVERGED else None


def _least_power(best: Incumbent, start: Restart | None, valid: Powers) -> Solution:
    log_problem, z = best.log_problem, best.offer(valid)
    if start is not None:
        z = log_problem.variables(filled(start, valid))
    best.run(choice.method_for(log_problem.problem), z, WARM)
    if best.stalled:
        best.run(interior_point.iterates, best.z)
    return best.solution()


def _mean_or_level(best: Incumbent, start: Restart | None, valid: Powers) -> Solution:
    log_problem, problem = best.log_problem, best.log_problem.problem
    method, too_large = choice.method_for(problem), _is_beyond_interior_points(log_problem)
    free_level = log_problem.has_level and problem.has_free_pilot_powers
    # In a large network, floors that bound in the version before will bind again.
    resumes = log_problem.links > choice.SMALL and not free_level
    if resumes and start is not None and (z := _where_floors_bound(best, start, valid)) is not None:
        best.offer(valid)
        _run(best, method, z, Start(warm=True, multiplier=start.multiplier))
        if not best.stalled or (too_large and _repair_last_point(best)):
            return _concluded(best)

    relaxed = dispatch.solve(_without_floors(problem), best.deadline, start)
    z = _learn_from_relaxed(best, relaxed)
    if log_problem.value_at(z) < inf:
        return relaxed
    best.offer(valid)
    if not (free_level and _try_with_pilots_held(best, relaxed)):
        _run(best, method, _on_floors(best, valid) if method is pilot_ratios.iterates else z)
    if best.stalled and not (too_large and _repair_last_point(best)):
        if method is not interior_point.iterates:
            best.run(interior_point.iterates, z)
        if best.stalled:
            best.run(interior_point.iterates, best.z)
    solution = _concluded(best)
    return solution if resumes else _with_warm_start_of(relaxed, solution, problem)


def _run(best: Incumbent, method: Method, z: Vector, start: Start = COLD) -> None:
    brief = _is_beyond_interior_points(best.log_problem) and not best.log_problem.has_level
    best.run(method, z, start, _STEPS_IF_LARGE if brief else None)


def _is_beyond_interior_points(log_problem: LogProblem) -> bool:
    return log_problem.links > choice.LARGE and log_problem.problem.pilot_powers_vary


def _without_floors(problem: Problem) -> Problem:
    return replace(problem, floor=np.zeros_like(problem.floor))


def _learn_from_relaxed(best: Incumbent, relaxed: Solution) -> Vector:
    """Floors can only cost, so its bound holds under them."""
    if relaxed.bound is not None:
        best.bound = max(best.bound, -relaxed.bound)
    return best.learn_from(relaxed)


def _with_warm_start_of(relaxed: Solution, solution: Solution, problem: Problem) -> Solution:
    """The next version, too, will begin with the solve without floors.

    With free pilots the warm start keeps the powers that meet the floors. Admission needs their
    ratios, or it may find no room for links that are being served.
    """
    restart = relaxed.restart
    if restart is None or not problem.has_free_pilot_powers:
        return replace(solution, restart=restart)
    return replace(solution, restart=lambda: Restart(*solution.powers, restart().multiplier))


def _where_floors_bound(best: Incumbent, start: Restart, valid: Powers) -> Vector | None:
    """The warm start's point, if some floor bound there."""
    log_problem = best.log_problem
    if not log_problem.has_level:
        return _on_floors(best, valid, start) if (start.multiplier > 0).any() else None
    log_problem.evaluate(z := _on_floors(best, valid, start))
    return z if np.abs(log_problem.shortfalls()).min() < log_problem.problem.tolerance else None


def _on_floors(best: Incumbent, valid: Powers, start: Restart | None = None) -> Vector:
    """A first point: the warm start's powers, or else the `valid` ones.

    Those silence the links that have no floor, which get a guess.
    """
    powers = Powers(*np.where(best.log_problem.problem.floor > 0, valid, np.nan))
    z = resume(best.log_problem, powers if start is None else filled(start, powers))
    assert z is not None
    return z


def _solve_data_powers(problem: Problem, best: Incumbent, start: Restart | None) -> Vector | None:
    """Offer the optimum of a `problem` with fixed pilots, and return it; None if it has none."""
    verdict = feasibility.check(problem, best.deadline)
    if not verdict.holds:
        return None
    return best.learn_from(solve(problem, best.deadline, start, verdict.powers))


def _try_with_pilots_held(best: Incumbent, relaxed: Solution) -> bool:
    """Try to meet the floors at the level of the `relaxed` optimum, by other data powers alone.

    That often works in a large network, where the links that miss theirs are far from the
    bottleneck. Returns whether it did.
    """
    problem, convex = best.log_problem.problem, best.log_problem.convex
    if problem.system.links <= choice.SMALL or relaxed.outcome is not Outcome.CONVERGED:
        return False
    fixed = problem.with_pilots_at(relaxed.powers.pilot_mw)
    _solve_data_powers(replace(fixed, tolerance=_FOR_DATA_POWERS * problem.tolerance), best, None)
    assert relaxed.objective is not None
    as_good = best.value + relaxed.objective <= problem.tolerance / 2
    if as_good and convex and not best.settled():
        # The two gaps add up to just over the tolerance. A closer bound is the cheapest cure.
        closer = replace(_without_floors(problem), tolerance=problem.tolerance / 2)
        again = dispatch.solve(closer, best.deadline, relaxed.restart and relaxed.restart())
        _learn_from_relaxed(best, again)
    if not (best.settled() or (as_good and not convex)):
        return False
    best.price = relaxed.price
    if best.stalled:
        best.outcome = Outcome.CONVERGED
    return True


def _repair_last_point(best: Incumbent) -> bool:
    """Meet the floors near where a method stalled. Returns whether `best` then has such a point."""
    problem, last = best.log_problem.problem, best.restart()
    if best.log_problem.has_level:  # `pilot_ratios` meets them as it goes, and needs no repair.
        return problem.has_free_pilot_powers
    if problem.tied:
        return restore_near(best, Powers(last.data_mw, last.pilot_mw))
    return _solve_data_powers(problem.with_pilots_at(last.pilot_mw), best, last) is not None


def _concluded(best: Incumbent) -> Solution:
    if best.outcome is Outcome.OUT_OF_TIME:
        keep_progress(best)
    elif best.log_problem.problem.has_free_pilot_powers and not best.settled():
        _compare_with_fixed_pilots(best)
    return best.solution()


def _compare_with_fixed_pilots(best: Incumbent) -> None:
    """Without a proof, make sure at least that data power alone does no better."""
    problem = best.log_problem.problem
    data_only = problem.with_full_pilots()
    to_beat = problem.tolerance / 2 - best.value
    bound = dispatch.solve(_without_floors(data_only), best.deadline, target=to_beat).bound
    if bound is not None and bound < to_beat:
        return
    z = _solve_data_powers(data_only, best, None)
    if z is not None and -best.value > to_beat:
        _run(best, choice.method_for(problem), z)


def _sum_rate(best: Incumbent, start: Restart | None, valid: Powers) -> Solution:
    """A local optimum that is no worse than full power or max-product under the same floors.

    The optimum without floors is a poor start for a large network, as it silences links that have
    one. Max-product's powers are a good one.
    """
    log_problem, problem, deadline = best.log_problem, best.log_problem.problem, best.deadline
    relaxed = dispatch.solve(_without_floors(problem), deadline, start)
    without_floors = best.learn_from(relaxed)
    if best.value < inf:
        return relaxed
    best.offer(valid)
    best.offer(Powers(problem.data.high_mw, problem.pilot.high_mw))
    fairer = replace(problem, objective="max_product")
    if log_problem.links > choice.LARGE:
        fairer = replace(fairer, tolerance=_ROUGH_START * problem.tolerance)
    fair = solve(fairer, deadline, None, valid)
    z = best.learn_from(fair)
    at_fair_powers, slopes = log_problem.value_at(z), log_problem.mean.slope.sum()
    if (method := choice.method_for(problem)) is interior_point.iterates:
        best.run(method, without_floors)
        if best.value >= at_fair_powers or best.stalled:
            best.run(method, best.z)
    else:
        # Max-product's slopes add up to 1, so its multipliers are scaled to these.
        price = None if fair.price is None else slopes * fair.price
        z = np.where(np.resize(problem.floor > 0, len(z)), z, np.minimum(z, without_floors))
        _run(best, _until_steady(method), z, Start(multiplier=price))
        if best.stalled and _is_beyond_interior_points(log_problem):
            _repair_last_point(best)
    if best.outcome is Outcome.OUT_OF_TIME:
        keep_progress(best)
    best.z, best.value = silenced(log_problem, best.z)
    return _with_warm_start_of(relaxed, best.solution(), problem)


def _until_steady(method: Method) -> Method:
    """The method, with a local bound from how little its last few iterates have changed.

    The tangent plane's is too far off where each power may fall to silence. In a large network some
    link is always on its way to another local optimum and breaks a floor, so those are restored.
    """

    @wraps(method)
    def iterates(log_problem: LogProblem, z: Vector, start: Start) -> Iterator[Iterate]:
        tolerance, recent = log_problem.problem.tolerance, deque[float](maxlen=_STEADY_STEPS)
        for steps, now in enumerate(method(log_problem, z, start)):
            recent.append(log_problem.mean.value)
            if len(recent) == _STEADY_STEPS and (change := max(recent) - min(recent)) < tolerance:
                if now.value == inf and steps % _BETWEEN_RESTORING == 0:
                    now = _with_floors_restored(log_problem, now)
                if now.value < inf:
                    steady = min(now.value, recent[-1]) - change
                    now = now._replace(local_bound=max(now.local_bound, steady))
            yield now

    return iterates


def _with_floors_restored(log_problem: LogProblem, now: Iterate) -> Iterate:
    """The iterate itself if they cannot be. The model stays where the method has it."""
    problem = log_problem.problem
    powers = restored(problem, log_problem.powers(now.z), _GIVE_WAY * problem.tolerance)
    if powers is None:
        return now
    reached = log_problem.value_at(z := log_problem.variables(powers))
    log_problem.evaluate(now.z)
    return now._replace(z=z, value=reached)
