"""Proven bounds on the least value of a `LogProblem`, from the point last evaluated.

Apart from `bracket`, they are for convex problems. For any multipliers the Lagrangian is at most
the optimum there (weak duality: Boyd and Vandenberghe, "Convex Optimization", chapter 5), and being
convex it lies above its tangent plane. So its value at z, less the *tangent drop*, is a bound. That
drop is the most that the plane with the gradient `grad` can fall between z and an optimum.

The drop is finite only if each variable has a lower limit. Powers need not have one, so the
functions here derive limits that an optimum is known to respect.
"""

from math import inf

import numpy as np

from underlay.model.system import Vector
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.objectives import Goal

_FAR_BELOW = 20.0  # in ln mW: a minimum power this far under a derived limit gives the weaker bound
# In ln mW. Where nothing can be proven, the drop down to here measures how stationary a point is.
_LOCAL_REACH = 10.0


def bracket(log_problem: LogProblem, levels: Vector) -> float:
    """No data powers bring all these `levels` below this, with the pilots held or tied.

    Take any other powers, and the link whose power they cut by the largest factor. By the seam's
    promise, its SINR cannot have risen. If they cut none, that holds for every link that is now at
    its maximum. The argument is that of Collatz and Wielandt.
    """
    x, low, high = (v[: len(levels)] for v in (log_problem.z, log_problem.low, log_problem.high))
    at_maximum = levels.max(where=x >= high, initial=-inf)
    return float(min(at_maximum, levels.min(where=x > low, initial=inf)))


def lagrangian_bounds(
    log_problem: LogProblem, multiplier: Vector, reached: float
) -> tuple[float, float]:
    """An `Iterate`'s bound and local bound, from a multiplier for each constraint."""
    if reached == inf:
        return -inf, -inf
    least = _least_of_tangent(log_problem, multiplier, reached)
    if not log_problem.convex:
        return -inf, least
    if log_problem.in_proof.all():
        return least, -inf
    return _least_of_tangent(log_problem, multiplier * log_problem.in_proof, reached), least


def _least_of_tangent(log_problem: LogProblem, multiplier: Vector, reached: float) -> float:
    _, grad, value = log_problem.lagrangian(multiplier)
    return (value - tangent_drop(log_problem, grad, reached)) / log_problem.on_levels(multiplier)


def tangent_drop(log_problem: LogProblem, grad: Vector, reached: float) -> float:
    """Given a value that has been `reached`, and that no optimum is worse than."""
    # At an optimum each link's SINR is at least its floor, and what the level asks of it.
    least_sinr = log_problem.log_floor
    if log_problem.has_level:
        least_sinr = np.maximum(least_sinr, log_problem.log_weight - reached)
    unit = log_problem.model.unit_powers
    least = (unit.reshape(-1, log_problem.links) + least_sinr).ravel()
    if not log_problem.convex:
        least = np.maximum(least, log_problem.z - _LOCAL_REACH)
    drop = drop_to(log_problem, log_problem.within_limits(least), grad)
    if log_problem.objective.goal is Goal.MEAN and log_problem.convex:
        return min(drop, _drop_within_budget(log_problem, grad, reached))
    return drop


def drop_to(log_problem: LogProblem, least: Vector, grad: Vector) -> float:
    """The plane's fall from z to its lowest corner of the box from `least` to the maxima."""
    return float(grad @ (log_problem.z - np.where(grad > 0, least, log_problem.high)))


def least_useful_powers(log_problem: LogProblem, reached: float) -> Vector:
    """Lower limits on z for a convex mean without floors: below them, more power pays.

    A power's harm is at most the model's `greatest_harm`, since no cost has a slope above 1 in the
    mean. Its benefit is at least the slope in its own link's cost. That is least at the least cost,
    but for a factor that the value `reached` limits.
    """
    model, links = log_problem.model, log_problem.links
    best = log_problem.objective.mean(log_problem.problem, _least_costs(log_problem))
    with np.errstate(divide="ignore"):
        least = np.log(best.slope / model.greatest_harm.reshape(-1, links)) + best.value - reached
    return log_problem.within_limits(least.ravel())


def _drop_within_budget(log_problem: LogProblem, grad: Vector, reached: float) -> float:
    """The tangent drop for a convex mean, which at an optimum is at most that `reached`.

    So the costs share one budget above their least values, and each spends it at least at the
    mean's slope there. The plane falls furthest if all of it goes to the link along which the plane
    is steepest.
    """
    links, least_cost = log_problem.links, _least_costs(log_problem)
    best = log_problem.objective.mean(log_problem.problem, least_cost)
    least = (log_problem.model.unit_powers.reshape(-1, links) - least_cost).ravel()
    has_minimum = log_problem.low > least - _FAR_BELOW
    downhill = np.where(has_minimum, 0, np.maximum(grad, 0)).reshape(-1, links).sum(axis=0)
    spent = float((downhill / best.slope).max()) * (reached - best.value)
    return drop_to(log_problem, np.where(has_minimum, log_problem.low, least), grad) + spent


def _least_costs(log_problem: LogProblem) -> Vector:
    """No link's cost is below this, at any powers up to its maxima, [links]."""
    at_maxima = log_problem.model.unit_powers - log_problem.high
    least: Vector = at_maxima.reshape(-1, log_problem.links).max(axis=0)
    return least
