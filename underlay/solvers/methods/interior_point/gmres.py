"""The Newton system of a large network, by GMRES (Saad and Schultz, 1986).

Only a few links, near the bottleneck, have large multipliers, and only there is the system
ill-conditioned. The preconditioner factorises that *core* exactly, and is block Jacobi elsewhere:
it keeps only each link's own entries. No other matrix is formed, so time and memory follow the
number of gains.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from underlay.model.seam import sum_by
from underlay.model.system import Vector
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.methods.interior_point.cholesky import CholeskySolver, NewtonSystem
from underlay.solvers.numerics.krylov import Product, block_inverse

_MOST_PRODUCTS = 80  # in one solve; if that is too few, the next step gets a larger core
_MOST_CORRELATION = 0.9  # of a link's x and y, so that its block is safely positive definite


class GmresSolver:
    """Solves like `CholeskySolver`, to a relative accuracy, with a core of `core` links."""

    def __init__(
        self, log_problem: LogProblem, system: NewtonSystem, core: int, shift: float
    ) -> None:
        heaviest = np.argpartition(system.scale[: log_problem.links], -core)[-core:]
        self._core = CholeskySolver(log_problem, system, np.sort(heaviest), shift)
        self.shift, self.ran_out = self._core.shift, False
        self._log_problem = log_problem
        self._system = system._replace(diagonal=system.diagonal + self.shift * system.scale)
        self._solve_alone = _block_jacobi(log_problem, self._system)
        # In these units a residual means as much far from the core as within it.
        self._unit = np.sqrt(np.concatenate((system.scale, [1.0], 1 / system.multiplier)))

    def solve(self, right: Vector, accuracy: float) -> Vector:
        def product(scaled: Vector) -> Vector:
            return self._product(self._precondition(scaled)) / self._unit

        operator = LinearOperator((len(right), len(right)), product, dtype=np.float64)
        scaled, unfinished = gmres(
            operator, right / self._unit, rtol=accuracy, restart=_MOST_PRODUCTS, maxiter=1
        )
        self.ran_out |= bool(unfinished)
        return self._precondition(scaled)

    def _precondition(self, scaled: Vector) -> Vector:
        right = scaled * self._unit
        return self._core.solve_into(self._solve_alone(right), right)

    def _product(self, step: Vector) -> Vector:
        """The Newton matrix times a vector."""
        log_problem, system, size = self._log_problem, self._system, len(self._system.diagonal)
        dz, dt, d_price = step[:size], step[size], step[size + 1 :]
        d_grad, d_cost = system.hessian.product(dz, system.bend, log_problem.by_detector(d_price))
        _, detector, _, is_level = log_problem.constraints
        by_level = -(d_price @ is_level) if log_problem.has_level else dt
        by_constraint = d_cost[detector] - d_price / system.ratio - dt * is_level
        return np.concatenate((d_grad + system.diagonal * dz, [by_level], by_constraint))


def _block_jacobi(log_problem: LogProblem, system: NewtonSystem) -> Product:
    """Solves the system as if no link affected another."""
    (link, detector, *_), links, ratio = log_problem.constraints, log_problem.links, system.ratio
    xx, xy, yy, own = system.hessian.blocks(system.bend)
    own = own[:, detector]

    def by_link(by_constraint: Vector) -> Vector:
        return sum_by(link, ratio * by_constraint, links)

    # Each block is made positive definite, where the costs are not convex, and dλ is eliminated.
    xx, yy = np.abs(xx) + system.diagonal[:links], np.abs(yy) + system.diagonal[links:]
    if len(yy):
        most = _MOST_CORRELATION * np.sqrt(xx * yy)
        xy, yy = np.clip(xy, -most, most) + by_link(own[0] * own[1]), yy + by_link(own[1] ** 2)
    inverse = block_inverse(xx + by_link(own[0] ** 2), xy, yy)

    def solve(right: Vector) -> Vector:
        by_variable, by_constraint = right[: len(system.diagonal)], right[len(right) - len(ratio) :]
        dz = inverse(by_variable + np.concatenate([by_link(each * by_constraint) for each in own]))
        moved = (own * dz.reshape(-1, links)[:, link]).sum(axis=0)
        return np.concatenate((dz, [0.0], ratio * (moved - by_constraint)))

    return solve
