"""Anderson acceleration of a fixed-point iteration.

The next point combines the last few updates, with the coefficients that would leave the least
residual if the iteration were linear. See Walker and Ni, "Anderson acceleration for fixed-point
iterations", SIAM J. Numer. Anal., 2011.
"""

from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.system import Matrix, Vector

_RIDGE = 1e-8  # relative, on the normal equations' diagonal: late updates are nearly dependent
_TINY = 1e-300  # keeps a pivot from 0 where two updates are the same


class History(NamedTuple):
    """The earlier updates, each [memory, variables]. The newest overwrites the oldest."""

    updated: Matrix  # where each plain update led
    residual: Matrix  # how far it moved


@kernel
def no_history(memory: int, variables: int) -> History:
    return History(np.empty((memory, variables)), np.empty((memory, variables)))


@kernel
def correction(
    history: History, count: int, updated: Vector, residual: Vector, weight: Vector
) -> Vector:
    """What to add to a plain update, which moved by `residual`. It is recorded in the `history`.

    `count` updates came before it. A residual's size is Σ weight · residual².
    """
    memory, size = history.residual.shape
    known, slot = min(count, memory), count % memory
    weighted, normal, right = np.empty(size), np.empty((known, known)), np.empty(known)
    for a in range(known):  # The normal equations, in the older residuals less the newest.
        with_newest = 0.0
        for j in range(size):
            weighted[j] = weight[j] * (history.residual[a, j] - residual[j])
            with_newest += weighted[j] * residual[j]
        right[a] = -with_newest
        for b in range(a + 1):
            overlap = 0.0
            for j in range(size):
                overlap += weighted[j] * (history.residual[b, j] - residual[j])
            normal[a, b] = normal[b, a] = overlap
        normal[a, a] += _RIDGE * normal[a, a] + _TINY
    _solve_in_place(normal, right)

    out = np.zeros(size)
    for a in range(known):
        coefficient = right[a]
        for j in range(size):
            out[j] += coefficient * (history.updated[a, j] - updated[j])
    for j in range(size):
        history.updated[slot, j], history.residual[slot, j] = updated[j], residual[j]
    return out


@kernel
def _solve_in_place(matrix: Matrix, right: Vector) -> None:
    """Gaussian elimination of a positive definite system. It is too small to be worth LAPACK."""
    size = len(right)
    for a in range(size):
        for b in range(a + 1, size):
            factor = matrix[b, a] / matrix[a, a]
            for c in range(a + 1, size):
                matrix[b, c] -= factor * matrix[a, c]
            right[b] -= factor * right[a]
    for a in range(size - 1, -1, -1):
        for c in range(a + 1, size):
            right[a] -= matrix[a, c] * right[c]
        right[a] /= matrix[a, a]
