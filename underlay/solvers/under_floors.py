"""Which method solves a problem with floors. Most objectives leave that to `feasibility`."""

from dataclasses import replace

import numpy as np

from underlay.model.system import Vector
from underlay.solvers import feasibility, least_power
from underlay.solvers.deadline import Deadline
from underlay.solvers.incumbent import Incumbent
from underlay.solvers.interior_point import method as interior_point
from underlay.solvers.log_problem import LogProblem, Start
from underlay.solvers.objectives import Algorithm, objective_of
from underlay.solvers.problem import Outcome, Powers, Problem, Range, Restart, Solution
from underlay.solvers.sum_rate.method import silenced
from underlay.solvers.warm_start import resume

_FOR_LEVELLING = 0.1  # of the tolerance


def solve(problem: Problem, deadline: Deadline, start: Restart | None, valid: Powers) -> Solution:
    """The best powers under floors that the `valid` powers are known to meet."""
    algorithm = objective_of(problem).algorithm(problem.tied or problem.has_free_pilots)
    own = {Algorithm.LEAST_POWER: _least_power, Algorithm.SUM_RATE: _sum_rate}
    return own.get(algorithm, feasibility.solve)(problem, deadline, start, valid)


def solve_unchecked(problem: Problem, deadline: Deadline, start: Restart | None) -> Solution | None:
    """The best powers, where solving is the quickest way to learn that all floors can hold.

    None if it is not, or if they may not hold.
    """
    least = objective_of(problem).algorithm(problem.tied) is Algorithm.LEAST_POWER
    if not least or problem.has_free_pilots or problem.grid is not None:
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
    if problem.has_free_pilots:
        return _least_power_and_pilots(problem, deadline, start, valid)
    best = Incumbent(LogProblem(problem), deadline)
    z = best.offer(valid)
    if start is not None:
        z = best.log_problem.variables(_earlier(start, valid))
    best.run(least_power.iterates, z, Start.WARM)
    if best.outcome is Outcome.STALLED:
        best.run(interior_point.iterates, best.z)
    return best.solution()


def _least_power_and_pilots(
    problem: Problem, deadline: Deadline, start: Restart | None, valid: Powers
) -> Solution:
    """A method for binding floors chooses the pilots. Their data powers are then the very least."""
    low, high = problem.data
    best = Incumbent(
        LogProblem(replace(problem, data=Range(low, np.where(problem.floor > 0, high, low)))),
        deadline,
    )
    best.offer(valid)

    def level(powers: Powers) -> None:
        """Offer the least data powers for these pilots. The floors may not allow any."""
        fixed = replace(
            problem.with_pilots_at(powers.pilot_mw), tolerance=_FOR_LEVELLING * problem.tolerance
        )
        least = Incumbent(LogProblem(fixed), deadline)
        least.run(least_power.iterates, least.offer(powers), Start.WARM)
        best.learn_from(least.solution())

    level(Powers(valid.data_mw, problem.pilot.high_mw))
    if start is not None:
        level(_earlier(start, valid))
    best.run(feasibility.binding_method(best), best.z)
    if best.outcome is Outcome.STALLED:
        level(best.log_problem.powers(best.z))
        best.run(interior_point.iterates, best.z)
    level(best.log_problem.powers(best.z))
    return replace(best.solution(), restart=lambda: _powers_alone(best))


def _sum_rate(
    problem: Problem, deadline: Deadline, start: Restart | None, valid: Powers
) -> Solution:
    """A local optimum that is no worse than full power or max-product under the same floors."""
    found = feasibility.solve(problem, deadline, start, valid)
    best = Incumbent(LogProblem(problem), deadline)
    best.outcome = found.outcome
    best.offer(valid)
    best.learn_from(found)
    before = best.value
    best.offer(Powers(problem.data.high_mw, problem.pilot.high_mw))
    if best.outcome is not Outcome.OUT_OF_TIME:
        fair = replace(problem, objective="max_product")
        best.learn_from(feasibility.solve(fair, deadline, None, valid))
    if best.value < before - problem.tolerance:
        best.run(feasibility.binding_method(best), best.z)
    best.z, best.value = silenced(best.log_problem.state, best.log_problem.form, best.z)
    return replace(best.solution(), restart=found.restart)


def _earlier(start: Restart, new: Powers) -> Powers:
    """A warm start's powers, with these for the links that are new."""

    def filled(earlier: Vector, otherwise: Vector) -> Vector:
        return np.where(np.isnan(earlier), otherwise, earlier)

    return Powers(filled(start.data_mw, new.data_mw), filled(start.pilot_mw, new.pilot_mw))


def _powers_alone(best: Incumbent) -> Restart:
    return Restart(*best.log_problem.powers(best.z), np.full(best.log_problem.form.links, np.nan))
