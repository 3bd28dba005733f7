"""A mean within power limits, by projected Newton steps."""

from collections.abc import Iterator
from math import inf, sqrt

import numpy as np

from underlay.model.system import Vector
from underlay.solvers.bounds import drop_to, least_useful_powers, local_limits
from underlay.solvers.log_problem import Iterate, LogProblem, Start
from underlay.solvers.numerics.newton import STRIDE, Quadratic, backtrack

_STEPS = 100  # before a stall
# A step's relative residual is _FORCING · √drop, which makes convergence superlinear. It is at most
# _ROUGHEST, and need not be below _FINEST · tolerance/drop.
_ROUGHEST, _FORCING, _FINEST = 0.1, 0.3, 0.25


def iterates(log_problem: LogProblem, z: Vector, start: Start) -> Iterator[Iterate]:
    tolerance = log_problem.problem.tolerance
    log_problem.evaluate(z)
    for _ in range(_STEPS):
        z, value, grad = log_problem.z, log_problem.value(), log_problem.mean_gradient()
        if log_problem.convex:
            drop = drop_to(
                log_problem, np.minimum(least_useful_powers(log_problem, value), z), grad
            )
            yield Iterate(z, value, value - drop)
        else:
            drop = drop_to(log_problem, local_limits(log_problem), grad)
            yield Iterate(z, value, -inf, value - drop)
        finest = _FINEST * tolerance / max(drop, tolerance)
        if not descend(log_problem, grad, max(min(_ROUGHEST, _FORCING * sqrt(drop)), finest)):
            return


def descend(log_problem: LogProblem, grad: Vector, accuracy: float) -> bool:
    """Take one step from the point last evaluated. False on a stall."""
    _, slope, bend = log_problem.mean
    quadratic = Quadratic(log_problem, grad, log_problem.model.hessian(slope), bend, caution=1)
    step, free = quadratic.held_at_limits()
    step += quadratic.solve(grad, free, accuracy)
    step *= STRIDE / max(STRIDE, float(np.abs(step).max()))
    return backtrack(log_problem, step, grad, log_problem.value) is not None
