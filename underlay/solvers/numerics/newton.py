"""A damped Newton step within power limits, and the search along it.

The projection is that of Bertsekas ("Projected Newton methods for optimization problems with simple
constraints", SIAM J. Control Optim., 1982). Sections are those of Nocedal and Wright, "Numerical
Optimization", 2nd edition.
"""

from collections.abc import Callable

import numpy as np

from underlay.model.seam import Hessian
from underlay.model.system import Mask, Vector
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.numerics.krylov import block_inverse, conjugate_gradients

STRIDE = 4.0  # in ln mW: where a cost is nearly linear, no variable moves much further in a step
_NEAR_LIMIT = 0.05  # in ln mW: a variable this near the limit that it heads for may be put on it
_LEAST_DAMPING = 1e-9  # of a link's weight; it keeps the preconditioner positive
_MOST_COUPLING = 0.99  # of a link's data and pilot power, in the preconditioner
# Armijo's backtracking (section 3.1): tries, their ratio, and the decrease that is asked.
_BACKTRACKS, _SHORTEN, _ARMIJO = 12, 0.4, 1e-3
_ROUNDING = 1e-13  # of the value; the last steps of a proof gain less than this


class Quadratic:
    """A function to second order around the point last evaluated. More `caution` damps it more."""

    def __init__(
        self, log_problem: LogProblem, grad: Vector, hessian: Hessian, bend: Vector, caution: float
    ) -> None:
        self.grad, self._hessian, self._no_weights = grad, hessian, np.zeros(len(bend))
        self.least, self.most = log_problem.low - log_problem.z, log_problem.high - log_problem.z
        self.bend_by(bend)
        shares = log_problem.power_shares()
        own = log_problem.mean.slope[: log_problem.links] + shares[: log_problem.links]
        self._damping = caution * np.abs(grad) / STRIDE + shares
        self._damping += _LEAST_DAMPING * np.tile(own, len(grad) // len(own))
        self._damping += np.maximum(-2 * self._curvature, 0)  # Negative curvature is mirrored.

    def bend_by(self, bend: Vector) -> None:
        blocks = self._hessian.blocks(bend)
        self.bend, self._curvature, self._coupling = bend, blocks.diagonal(), blocks.xy

    def held_at_limits(self) -> tuple[Vector, Mask]:
        """The step of the variables that are about to reach a limit, and which others are free."""
        to_limit = np.where(self.grad < 0, self.most, self.least)
        alone = np.abs(self.grad) / (self._curvature + self._damping)
        free = np.abs(to_limit) > np.minimum(_NEAR_LIMIT, alone)
        return np.where(free, 0.0, to_limit), free

    def product(self, step: Vector, bend: Vector) -> tuple[Vector, Vector]:
        """The change in the damped gradient, and in each cost, along a step."""
        d_grad, d_cost = self._hessian.product(step, bend, self._no_weights)
        return d_grad + self._damping * step, d_cost

    def solve(self, grad: Vector, free: Mask, accuracy: float) -> Vector:
        """The step in the `free` variables that ends this gradient, roughly (section 7.1)."""
        scale, xy = np.maximum(self._curvature + self._damping, -self._curvature), self._coupling
        xx, yy = scale[: len(scale) - len(xy)], scale[len(scale) - len(xy) :]
        if len(xy):
            most = _MOST_COUPLING * np.sqrt(xx * yy) * free.reshape(2, -1).all(axis=0)
            xy = np.clip(xy, -most, most)
        return conjugate_gradients(
            lambda direction: self.product(direction, self.bend)[0] * free,
            block_inverse(xx, xy, yy),
            -grad * free,
            accuracy,
        )


def backtrack(
    log_problem: LogProblem, step: Vector, grad: Vector, merit: Callable[[], float]
) -> int | None:
    """Move along the step until the `merit` falls. Returns the failed tries, or None on a stall."""
    z, current = log_problem.z, merit()
    for tries in range(_BACKTRACKS):
        trial = log_problem.within_limits(z + _SHORTEN**tries * step)
        log_problem.evaluate(trial)
        if merit() <= current + _ARMIJO * min(float(grad @ (trial - z)), 0.0) + _ROUNDING:
            return tries
    log_problem.evaluate(z)
    return None
