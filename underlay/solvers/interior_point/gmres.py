"""The Newton system of a large network, by GMRES.

Only a few links hold the level down, and only there is the system ill-conditioned. The
preconditioner factorises that *core* exactly, and keeps of every other link only its own entries.
Nothing else is ever written out, so time and memory follow the number of gains.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivative_matrices import link_blocks
from underlay.model.kernels.derivatives import newton_product
from underlay.model.kernels.sinr_state import Signals
from underlay.model.system import Indices, Vector
from underlay.solvers.interior_point.cholesky import Factored, NewtonSystem
from underlay.solvers.log_problem import Goal

MOST_PRODUCTS = 80


class Outskirts(NamedTuple):
    """Each link's own block with dλ eliminated, inverted; and its rows' own entries."""

    xx: Vector
    xy: Vector
    yy: Vector
    row_link: Indices
    row_x: Vector
    row_y: Vector


class Krylov:
    def __init__(
        self, signals: Signals, goal: Goal, system: NewtonSystem, core: int, shift: float
    ) -> None:
        heaviest = np.argpartition(system.scale[: len(system.load)], -core)[-core:]
        self._core = Factored(signals, goal, system, np.sort(heaviest), shift)
        self.shift = self._core.shift
        self.struggled = False
        system = system._replace(diagonal=system.diagonal + self.shift * system.scale)
        self._arguments = signals, goal, system
        self._outskirts = _outskirts(signals, goal, system)
        # In these units a residual means as much far from the core as within it.
        self._unit = np.sqrt(np.concatenate((system.scale, [1.0], 1 / system.multiplier)))

    def solve(self, right: Vector, accuracy: float) -> Vector:
        def product(scaled: Vector) -> Vector:
            return _product(*self._arguments, self._approximate(scaled)) / self._unit

        operator = LinearOperator((len(right), len(right)), product, dtype=np.float64)
        scaled, unfinished = gmres(
            operator, right / self._unit, rtol=accuracy, restart=MOST_PRODUCTS, maxiter=1
        )
        self.struggled |= bool(unfinished)
        return self._approximate(scaled)

    def _approximate(self, scaled: Vector) -> Vector:
        right = scaled * self._unit
        alone = _solve_alone(self._outskirts, self._arguments[2].ratio, right)
        return self._core.solve_into(alone, right)


@kernel
def _product(signals: Signals, goal: Goal, system: NewtonSystem, step: Vector) -> Vector:
    size = len(system.diagonal)
    dz, dt, d_multiplier = step[:size], step[size], step[size + 1 :]
    d_weight = np.zeros(len(system.weight))
    for i, u in enumerate(goal.listener):
        d_weight[u] += d_multiplier[i]
    d_slope, d_loss = newton_product(signals, system.weight, system.load, dz, d_weight)

    out = np.empty(len(step))
    for j in range(size):
        out[j] = d_slope[j] + system.diagonal[j] * dz[j]
    out[size] = 0.0 if goal.levels else dt
    for i, u in enumerate(goal.listener):
        out[size + 1 + i] = d_loss[u] - d_multiplier[i] / system.ratio[i]
        if i < goal.levels:
            out[size + 1 + i] -= dt
            out[size] -= d_multiplier[i]
    return out


@kernel
def _outskirts(signals: Signals, goal: Goal, system: NewtonSystem) -> Outskirts:
    xx, xy, yy, own_x, own_y = link_blocks(signals, system.weight, system.load)
    links, rows = len(xx), len(goal.listener)
    separate = len(system.diagonal) > links
    for j in range(links):
        if separate:
            # Made positive definite, where the losses are not convex.
            xx[j] = abs(xx[j]) + system.diagonal[j]
            yy[j] = abs(yy[j]) + system.diagonal[links + j]
            most = 0.9 * sqrt(xx[j] * yy[j])
            xy[j] = min(max(xy[j], -most), most)
        else:
            xx[j], xy[j], yy[j] = abs(xx[j] + 2 * xy[j] + yy[j]) + system.diagonal[j], 0.0, 1.0

    row_link, row_x, row_y = np.empty(rows, np.int64), np.empty(rows), np.zeros(rows)
    for i, u in enumerate(goal.listener):
        j = row_link[i] = signals.layout.listener_link[u]
        row_x[i], row_y[i] = (own_x[u], own_y[u]) if separate else (own_x[u] + own_y[u], 0.0)
        xx[j] += system.ratio[i] * row_x[i] ** 2
        xy[j] += system.ratio[i] * row_x[i] * row_y[i]
        yy[j] += system.ratio[i] * row_y[i] ** 2
    for j in range(links):
        determinant = max(xx[j] * yy[j] - xy[j] ** 2, 1e-14 * xx[j] * yy[j])
        xx[j], xy[j], yy[j] = yy[j] / determinant, -xy[j] / determinant, xx[j] / determinant
    return Outskirts(xx, xy, yy, row_link, row_x, row_y)


@kernel
def _solve_alone(own: Outskirts, ratio: Vector, right: Vector) -> Vector:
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
