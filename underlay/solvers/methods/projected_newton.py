"""A mean within power limits, by projected Newton steps.

Where a model's Hessian is approximate, the last few steps correct it, as in limited-memory BFGS
(Nocedal and Wright, "Numerical Optimization", 2nd edition, section 7.2). Under MMSE that saves up
to two thirds of the steps.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from math import inf

import numpy as np

from underlay.model.system import Vector
from underlay.solvers.bounds import drop_to, least_useful_powers
from underlay.solvers.log_problem import Iterate, LogProblem, Start
from underlay.solvers.numerics.newton import STRIDE, Quadratic, backtrack

_STEPS, _MEMORY = 100, 5  # before a stall, and those that correct the Hessian
_ACCURACY = 0.15  # the relative residual of a solve
# In ln mW. Without a proof, a point is stationary once no move of this size gains the tolerance.
# Exact Newton steps end so fast that they can afford a longer reach, which sees across plateaus.
_REACH, _EXACT_REACH = 1.0, 20.0

Secant = tuple[Vector, Vector]  # a step, and the change in the gradient along it


def iterates(log_problem: LogProblem, z: Vector, start: Start) -> Iterator[Iterate]:
    log_problem.evaluate(z)
    grad = log_problem.mean_gradient()
    secants = deque[Secant](maxlen=_MEMORY if log_problem.model.has_rough_hessian else 0)
    for _ in range(_STEPS):
        yield _iterate(log_problem, grad)
        z, before = log_problem.z, grad
        if (
            backtrack(log_problem, _step(log_problem, grad, secants), grad, log_problem.value)
            is None
        ):
            if not secants:
                return
            secants.clear()
            continue
        grad = log_problem.mean_gradient()
        secants.append((log_problem.z - z, grad - before))


def _iterate(log_problem: LogProblem, grad: Vector) -> Iterate:
    z, value = log_problem.z, log_problem.value()
    if log_problem.convex:
        least = np.minimum(least_useful_powers(log_problem, value), z)
        return Iterate(z, value, value - drop_to(log_problem, least, grad))
    reach = _REACH if log_problem.model.has_rough_hessian else _EXACT_REACH
    downhill = log_problem.within_limits(z - reach * np.sign(grad))
    return Iterate(z, value, -inf, value - float(grad @ (z - downhill)))


def _step(log_problem: LogProblem, grad: Vector, secants: Iterable[Secant]) -> Vector:
    _, slope, bend = log_problem.mean
    quadratic = Quadratic(log_problem, grad, log_problem.model.hessian(slope), bend, caution=1)
    to_limits, free = quadratic.held_at_limits()
    within_free = ((step * free, change * free) for step, change in secants)
    curved = [(step, change, bent) for step, change in within_free if (bent := step @ change) > 0]

    # The two-loop recursion, around a Newton solve.
    along = []
    for step, change, bent in reversed(curved):
        along.append(step @ grad / bent)
        grad = grad - along[-1] * change
    newton = quadratic.solve(grad, free, _ACCURACY)
    for (step, change, bent), known in zip(curved, reversed(along), strict=True):
        newton -= (known + change @ newton / bent) * step
    newton += to_limits
    return newton * (STRIDE / max(STRIDE, float(np.abs(newton).max())))
