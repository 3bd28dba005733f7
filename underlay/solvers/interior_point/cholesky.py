"""The Newton system of the interior-point method, and its solution by Cholesky factorisation.

    [ H + diagonal    0     Jᵀ       ] [dz]   [r_z]
    [ 0               0    −eᵀ       ] [dt] = [r_t]
    [ J              −e    −1/ratio  ] [dλ]   [r_λ]

H is the Lagrangian's Hessian, J the constraints' Jacobian, and e marks the level constraints. Right
sides and solutions are single vectors in that order. See Nocedal and Wright, "Numerical
Optimization", 2nd edition, section 19.3.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivative_matrices import OUTSIDE, curvature, jacobians
from underlay.model.kernels.sinr_state import SinrState
from underlay.model.system import Indices, Matrix, Vector
from underlay.solvers.standard_form import StandardForm

# The diagonal shifts that are tried on an indefinite matrix (Nocedal and Wright, section 3.4).
LEAST_SHIFT, SHIFT_GROWTH, _GREATEST_SHIFT = 1e-4, 4, 1e8


class NewtonSystem(NamedTuple):
    weight: Vector  # [detectors], of each cost in the Lagrangian, through `with_exponents`
    caused: Vector  # [links], the `caused_interference` of those weights
    bend: Vector  # [detectors], the mean's second derivative in each cost, where positive
    scale: Vector  # [variables], the size of each one's terms; it spans many decades
    diagonal: Vector  # [variables], from the power limits' barrier, the total power, and damping
    multiplier: Vector  # [constraints]
    ratio: Vector  # [constraints], multiplier over slack


class CholeskySolver:
    """The factorised part of the system that belongs to some links, with dλ eliminated.

    Where the costs are not convex, `shift` · scale is added to the diagonal until the matrix is
    positive definite. Raises `LinAlgError` if no shift makes it so.
    """

    def __init__(
        self,
        state: SinrState,
        form: StandardForm,
        system: NewtonSystem,
        links: Indices,
        shift: float,
    ) -> None:
        matrix, down, up, self._jacobian, self._columns, self._rows = _terms(
            state, form, system, links
        )
        self._ratio = system.ratio
        # Transposed views are in LAPACK's order, so that nothing is copied.
        matrix = blas.dsyrk(-1.0, down.T, 1.0, matrix.T, overwrite_c=True)
        if len(up):
            matrix = blas.dsyrk(1.0, up.T, 1.0, matrix, overwrite_c=True)
        while shift < _GREATEST_SHIFT:
            shifted = matrix.copy("F")
            if shift:
                inner = np.arange(len(matrix) - 1)
                shifted[inner, inner] += shift * system.scale[self._columns[:-1]]
            self._factor, failed = lapack.dpotrf(shifted, clean=False, overwrite_a=True)
            if not failed:
                self.shift = shift
                return
            shift = max(SHIFT_GROWTH * shift, LEAST_SHIFT)
        raise np.linalg.LinAlgError("The Newton matrix is not finite.")

    def solve(self, right: Vector, accuracy: float) -> Vector:
        """Needs a factor of all the links. It is exact, whatever `accuracy` is asked."""
        return self.solve_into(np.empty(len(right)), right)

    def solve_into(self, out: Vector, right: Vector) -> Vector:
        """Writes only these links' part of the solution."""
        _substitute(
            self._factor.T, self._jacobian, self._columns, self._rows, self._ratio, right, out
        )
        return out


@kernel
def _terms(
    state: SinrState, form: StandardForm, system: NewtonSystem, links: Indices
) -> tuple[Matrix, Matrix, Matrix, Matrix, Indices, Indices]:
    """The reduced matrix as base − downᵀ down + upᵀ up, for BLAS to multiply out.

    Returns those three, then [J −e], and the variables and constraints that it covers.
    """
    link_of, total = state.groups.detector_link, len(state.data_mw)
    size, count = len(system.diagonal), len(links)
    pilot_offset = count if size > total else 0
    width = count + pilot_offset + 1
    column, columns = np.full(total, OUTSIDE, np.int64), np.full(width, size, np.int64)
    for c, j in enumerate(links):
        column[j], columns[c + pilot_offset], columns[c] = c, size - total + j, j

    detectors, place, used = np.empty(len(link_of), np.int64), np.empty(len(link_of), np.int64), 0
    for u, j in enumerate(link_of):
        if column[j] != OUTSIDE and system.weight[u] > 0:
            detectors[used], place[u] = u, used
            used += 1
    down, signal = jacobians(state, detectors[:used], column, pilot_offset, width)

    rows, height, has_level = np.empty(len(form.detector), np.int64), 0, False
    for i, u in enumerate(form.detector):
        if column[link_of[u]] != OUTSIDE:
            rows[height] = i
            height += 1
            has_level |= i < form.levels
    bent = np.count_nonzero(system.bend[detectors[:used]] > 0)
    jacobian, up = np.empty((height, width)), np.empty((height + bent, width))
    for a in range(height):
        u, root = form.detector[rows[a]], sqrt(system.ratio[rows[a]])
        b, exponent = place[u], state.exponent[u]
        for c in range(width):
            jacobian[a, c] = exponent * (down[b, c] - signal[b, c])
        jacobian[a, width - 1] = -1.0 if rows[a] < form.levels else 0.0
        for c in range(width):
            up[a, c] = root * jacobian[a, c]
    a = height
    for b, u in enumerate(detectors[:used]):
        if system.bend[u] > 0:
            root = sqrt(system.bend[u]) * state.exponent[u]
            for c in range(width):
                up[a, c] = root * (down[b, c] - signal[b, c])
            a += 1
        root = sqrt(system.weight[u])
        for c in range(width):
            down[b, c] *= root

    base = curvature(state, system.weight, system.caused, column, pilot_offset, width)
    for c in range(width - 1):
        base[c, c] += system.diagonal[columns[c]]
    base[width - 1, width - 1] = 0.0 if has_level else 1.0
    return base, down, up, jacobian, columns, rows[:height]


@kernel
def _substitute(
    lower: Matrix,
    jacobian: Matrix,
    columns: Indices,
    rows: Indices,
    ratio: Vector,
    right: Vector,
    out: Vector,
) -> None:
    """Eliminate dλ, solve with the factor by forward and back substitution, and recover dλ.

    At these sizes, LAPACK's `dpotrs` between NumPy products takes two to four times as long.
    """
    first_row, width = len(right) - len(ratio), len(columns)
    step = np.empty(width)
    for c in range(width):
        step[c] = right[columns[c]]
    for a, i in enumerate(rows):
        factor = ratio[i] * right[first_row + i]
        for c in range(width):
            step[c] += factor * jacobian[a, c]
    for c in range(width):
        partial = 0.0
        for b in range(c):
            partial += lower[c, b] * step[b]
        step[c] = (step[c] - partial) / lower[c, c]
    for c in range(width - 1, -1, -1):
        step[c] = out[columns[c]] = solved = step[c] / lower[c, c]
        for b in range(c):
            step[b] -= lower[c, b] * solved
    for a, i in enumerate(rows):
        moved = 0.0
        for c in range(width):
            moved += jacobian[a, c] * step[c]
        out[first_row + i] = ratio[i] * (moved - right[first_row + i])
