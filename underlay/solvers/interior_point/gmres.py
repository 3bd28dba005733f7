"""The Newton system of a large network, by GMRES (Saad and Schultz, 1986).

Only a few links, near the bottleneck, have large multipliers, and only there is the system
ill-conditioned. The preconditioner factorises that *core* exactly, and is block Jacobi elsewhere:
it keeps only each link's own entries. No other matrix is formed, so time and memory follow the
number of gains.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivative_matrices import link_blocks
from underlay.model.kernels.derivatives import newton_product
from underlay.model.kernels.sinr_state import SinrState
from underlay.model.system import Indices, Vector
from underlay.solvers.interior_point.cholesky import CholeskySolver, NewtonSystem
from underlay.solvers.standard_form import StandardForm

MOST_PRODUCTS = 80  # in one solve; if that is too few, the next step gets a larger core
_MOST_CORRELATION = 0.9  # of a link's x and y, so that its block is safely positive definite
_SINGULAR = 1e-14  # a determinant this small, relatively, is rounding error


class BlockJacobi(NamedTuple):
    """The inverse of each link's 2 × 2 block in x = ln p and y = ln q, with dλ eliminated."""

    xx: Vector  # [links]
    xy: Vector
    yy: Vector
    row_link: Indices  # [constraints], the link that each belongs to
    row_x: Vector  # [constraints], its derivative in that link's x
    row_y: Vector


class GmresSolver:
    """Solves like `CholeskySolver`, to a relative accuracy, with a core of `core` links."""

    def __init__(
        self, state: SinrState, form: StandardForm, system: NewtonSystem, core: int, shift: float
    ) -> None:
        heaviest = np.argpartition(system.scale[: len(system.caused)], -core)[-core:]
        self._core = CholeskySolver(state, form, system, np.sort(heaviest), shift)
        self.shift = self._core.shift
        self.ran_out = False
        system = system._replace(diagonal=system.diagonal + self.shift * system.scale)
        self._arguments = state, form, system
        self._block_jacobi = _block_jacobi(state, form, system)
        # In these units a residual means as much far from the core as within it.
        self._unit = np.sqrt(np.concatenate((system.scale, [1.0], 1 / system.multiplier)))

    def solve(self, right: Vector, accuracy: float) -> Vector:
        def product(scaled: Vector) -> Vector:
            return _product(*self._arguments, self._precondition(scaled)) / self._unit

        operator = LinearOperator((len(right), len(right)), product, dtype=np.float64)
        scaled, unfinished = gmres(
            operator, right / self._unit, rtol=accuracy, restart=MOST_PRODUCTS, maxiter=1
        )
        self.ran_out |= bool(unfinished)
        return self._precondition(scaled)

    def _precondition(self, scaled: Vector) -> Vector:
        """Apply the preconditioner."""
        right = scaled * self._unit
        alone = _solve_blocks(self._block_jacobi, self._arguments[2].ratio, right)
        return self._core.solve_into(alone, right)


@kernel
def _product(state: SinrState, form: StandardForm, system: NewtonSystem, step: Vector) -> Vector:
    """The Newton matrix times a vector."""
    size = len(system.diagonal)
    dz, dt, d_multiplier = step[:size], step[size], step[size + 1 :]
    d_weight = np.zeros(len(system.weight))
    for i, u in enumerate(form.detector):
        d_weight[u] += d_multiplier[i]
    d_grad, d_cost = newton_product(state, system.weight, system.caused, system.bend, dz, d_weight)

    out = np.empty(len(step))
    for j in range(size):
        out[j] = d_grad[j] + system.diagonal[j] * dz[j]
    out[size] = 0.0 if form.levels else dt
    for i, u in enumerate(form.detector):
        out[size + 1 + i] = d_cost[u] - d_multiplier[i] / system.ratio[i]
        if i < form.levels:
            out[size + 1 + i] -= dt
            out[size] -= d_multiplier[i]
    return out


@kernel
def _block_jacobi(state: SinrState, form: StandardForm, system: NewtonSystem) -> BlockJacobi:
    xx, xy, yy, own_x, own_y = link_blocks(state, system.weight, system.caused, system.bend)
    links, rows = len(xx), len(form.detector)
    separate = len(system.diagonal) > links
    for j in range(links):
        if separate:
            # Made positive definite, where the costs are not convex.
            xx[j] = abs(xx[j]) + system.diagonal[j]
            yy[j] = abs(yy[j]) + system.diagonal[links + j]
            most = _MOST_CORRELATION * sqrt(xx[j] * yy[j])
            xy[j] = min(max(xy[j], -most), most)
        else:
            xx[j], xy[j], yy[j] = abs(xx[j] + 2 * xy[j] + yy[j]) + system.diagonal[j], 0.0, 1.0

    row_link, row_x, row_y = np.empty(rows, np.int64), np.empty(rows), np.zeros(rows)
    for i, u in enumerate(form.detector):
        j = row_link[i] = state.groups.detector_link[u]
        row_x[i], row_y[i] = (own_x[u], own_y[u]) if separate else (own_x[u] + own_y[u], 0.0)
        xx[j] += system.ratio[i] * row_x[i] ** 2
        xy[j] += system.ratio[i] * row_x[i] * row_y[i]
        yy[j] += system.ratio[i] * row_y[i] ** 2
    for j in range(links):
        determinant = max(xx[j] * yy[j] - xy[j] ** 2, _SINGULAR * xx[j] * yy[j])
        xx[j], xy[j], yy[j] = yy[j] / determinant, -xy[j] / determinant, xx[j] / determinant
    return BlockJacobi(xx, xy, yy, row_link, row_x, row_y)


@kernel
def _solve_blocks(own: BlockJacobi, ratio: Vector, right: Vector) -> Vector:
    """The solution if no link affected another."""
    links, first_row = len(own.xx), len(right) - len(ratio)
    separate = first_row - 1 > links
    x, y = right[:links].copy(), right[links : 2 * links].copy() if separate else np.zeros(links)
    for i, j in enumerate(own.row_link):
        x[j] += ratio[i] * own.row_x[i] * right[first_row + i]
        y[j] += ratio[i] * own.row_y[i] * right[first_row + i]
    out = np.empty(len(right))
    for j in range(links):
        x[j], y[j] = own.xx[j] * x[j] + own.xy[j] * y[j], own.xy[j] * x[j] + own.yy[j] * y[j]
        out[j] = x[j]
        if separate:
            out[links + j] = y[j]
    for i, j in enumerate(own.row_link):
        moved = own.row_x[i] * x[j] + own.row_y[i] * y[j]
        out[first_row + i] = ratio[i] * (moved - right[first_row + i])
    return out
