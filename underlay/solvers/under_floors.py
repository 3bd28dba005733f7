"""Which method solves a problem with floors. Most objectives leave that to `feasibility`."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from underlay.model.kernels.sinr_state import evaluate
from underlay.model.system import Vector
from underlay.solvers import (
    dispatch,
    feasibility,
    least_power,
    least_power_pilots,
    utility_functions,
)
from underlay.solvers.augmented_lagrangian.method import VERY_LARGE
from underlay.solvers.deadline import Deadline
from underlay.solvers.incumbent import Incumbent
from underlay.solvers.interior_point import method as interior_point
from underlay.solvers.log_problem import Iterate, LogProblem, Method, Start
from underlay.solvers.objectives import Algorithm, objective_of
from underlay.solvers.problem import Outcome, Powers, Problem, Restart, Solution
from underlay.solvers.restoration import restored
from underlay.solvers.standard_form import mean_value, value
from underlay.solvers.sum_rate.method import silenced
from underlay.solvers.warm_start import resume

_STEADY_STEPS, _BETWEEN_RESTORING = 8, 3
_GIVE_WAY = 3.0  # times the tolerance
# Times the tolerance, for max-product in a very large network. The sum of SE then rises far more.
_ROUGH_START = 30


def solve(problem: Problem, deadline: Deadline, start: Restart | None, valid: Powers) -> Solution:
    """The best powers under floors that the `valid` powers are known to meet."""
    algorithm = objective_of(problem).algorithm(problem.tied or problem.has_free_pilot_powers)
    own = {Algorithm.LEAST_POWER: _least_power, Algorithm.SUM_RATE: _sum_rate}
    return own.get(algorithm, feasibility.solve)(problem, deadline, start, valid)


def solve_unchecked(problem: Problem, deadline: Deadline, start: Restart | None) -> Solution | None:
    """The best powers, where solving is the quickest way to learn that all floors can hold.

    None if it is not, or if they may not hold.
    """
    least = objective_of(problem).algorithm(problem.tied) is Algorithm.LEAST_POWER
    if not least or problem.has_free_pilot_powers or problem.grid is not None:
        return None
    best = Incumbent(LogProblem(problem), deadline)
    if start is None or (z := resume(best.log_problem, start)) is None:
        best.run(least_power.iterates, best.z)
    else:
        best.run(least_power.iterates, z, Start.WARM)
    return best.solution() if best.outcome is Outcome.CONVERGED else None


def _least_power(
    problem: Problem, deadline: Deadline, start: Restart | None, valid: Powers
) -> Solution:
    if problem.has_free_pilot_powers:
        earlier = None if start is None else feasibility.earlier_powers(start, valid)
        return least_power_pilots.solve(problem, deadline, earlier, valid)
    best = Incumbent(LogProblem(problem), deadline)
    z = best.offer(valid)
    if start is not None:
        z = best.log_problem.variables(feasibility.earlier_powers(start, valid))
    best.run(least_power.iterates, z, Start.WARM)
    if best.outcome is Outcome.STALLED:
        best.run(interior_point.iterates, best.z)
    return best.solution()


def _sum_rate(
    problem: Problem, deadline: Deadline, start: Restart | None, valid: Powers
) -> Solution:
    """A local optimum that is no worse than full power or max-product under the same floors.

    The optimum without floors is a poor start for a large network, as it silences links that have
    one. Max-product's powers are a good one.
    """
    best = Incumbent(LogProblem(problem), deadline)
    state, form = best.log_problem.state, best.log_problem.form
    relaxed = dispatch.solve(replace(problem, floor=np.zeros(form.links)), deadline, start)
    without_floors = best.learn_from(relaxed)
    if best.z is without_floors:
        return relaxed
    best.offer(valid)
    best.offer(Powers(problem.data.high_mw, problem.pilot.high_mw))
    fairer = replace(problem, objective="max_product")
    if form.links > VERY_LARGE:
        fairer = replace(fairer, tolerance=_ROUGH_START * problem.tolerance)
    fair = feasibility.solve(fairer, deadline, None, valid)
    z = best.learn_from(fair)
    if (method := feasibility.binding_method(best)) is interior_point.iterates:
        best.run(method, without_floors)
        if best.z is z or best.outcome is Outcome.STALLED:
            best.run(method, best.z)
    else:
        # Max-product's slopes add up to 1, so its multipliers are scaled to these.
        scale = utility_functions.derivatives(form.utility, form.mean_weight, state.cost)[0].sum()
        method = feasibility.binding_method(
            best, None if fair.price is None else scale * fair.price
        )
        z = np.where(np.resize(problem.floor > 0, len(z)), z, np.minimum(z, without_floors))
        best.run(partial(_until_steady, method), z)
        if best.outcome is Outcome.STALLED:
            feasibility.finished_roughly(best)
    if best.outcome is Outcome.OUT_OF_TIME:
        feasibility.keep_progress(best)
    best.z, best.value = silenced(state, form, best.z)
    return feasibility.restarting_relaxed(best, relaxed)


def _until_steady(
    method: Method, log_problem: LogProblem, z: Vector, start: Start
) -> Iterator[Iterate]:
    """The iterates, with a local bound from how little the last few have changed.

    The tangent plane's is too far off where each power may fall to silence. In a large network some
    link is always on its way to another local optimum and breaks a floor, so those are restored.
    """
    state, form, tolerance = log_problem.state, log_problem.form, log_problem.problem.tolerance
    recent: deque[float] = deque(maxlen=_STEADY_STEPS)
    for steps, now in enumerate(method(log_problem, z, start)):
        recent.append(mean_value(form, state))
        if len(recent) == _STEADY_STEPS and (change := max(recent) - min(recent)) < tolerance:
            if now.value == np.inf and steps % _BETWEEN_RESTORING == 0:
                now = _with_floors_restored(log_problem, now)
            if now.value < np.inf:
                steady = min(now.value, recent[-1]) - change
                now = now._replace(local_bound=max(now.local_bound, steady))
        yield now


def _with_floors_restored(log_problem: LogProblem, now: Iterate) -> Iterate:
    """The iterate itself if they cannot be. The state stays where the method has it."""
    problem, state = log_problem.problem, log_problem.state
    powers = restored(problem, log_problem.powers(now.z), _GIVE_WAY * problem.tolerance)
    if powers is None:
        return now
    evaluate(state, z := log_problem.variables(powers))
    reached = value(log_problem.form, state)
    evaluate(state, now.z)
    return now._replace(z=z, value=reached)
