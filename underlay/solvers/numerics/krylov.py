"""Linear systems and eigenvectors of a matrix that is known only by its products.

Chapters are those of Saad, "Iterative Methods for Sparse Linear Systems", 2nd edition.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, bicgstab

from underlay.model.system import Vector

Product = Callable[[Vector], Vector]

_GRADIENT_STEPS, _BICGSTAB_STEPS = 60, 40
_SINGULAR = 1e-14  # a determinant this small, relatively, is rounding error
_BREAKDOWN = 1e-9  # likewise for the length of a new basis vector
_BETWEEN_TESTS = 4  # products between two tests of an eigenvector


def conjugate_gradients(
    product: Product, precondition: Product, right: Vector, accuracy: float
) -> Vector:
    """For a Hessian (chapter 9). It stops at negative curvature, with a step that is downhill."""
    solution, residual = np.zeros(len(right)), right.copy()
    direction = precondition(residual)
    size = float(direction @ residual)
    enough = accuracy**2 * size
    for k in range(_GRADIENT_STEPS):
        if size <= enough:
            break
        image = product(direction)
        if (curvature := image @ direction) <= 0:
            return solution if k else direction
        solution += size / curvature * direction
        residual -= size / curvature * image
        scaled = precondition(residual)
        before, size = size, float(scaled @ residual)
        direction = scaled + size / before * direction
    return solution


def block_inverse(xx: Vector, xy: Vector, yy: Vector) -> Product:
    """The inverse of each link's 2 × 2 block, or of `xx` alone where `yy` is empty."""
    if not len(yy):
        return lambda right: right / xx
    determinant = np.maximum(xx * yy - xy**2, _SINGULAR * xx * yy)
    own, other = np.stack((yy, xx)) / determinant, xy / determinant

    def solve(right: Vector) -> Vector:
        halves = right.reshape(2, -1)
        solved: Vector = (own * halves - other * halves[::-1]).ravel()
        return solved

    return solve


def solve(product: Product, right: Vector, accuracy: float, guess: Vector | None = None) -> Vector:
    """For any matrix, by BiCGSTAB (chapter 7), to a relative residual."""
    size = np.abs(right).max() or 1.0  # SciPy's tests for a breakdown are absolute.
    matrix = LinearOperator((len(right), len(right)), product, dtype=np.float64)
    start = None if guess is None else guess / size
    scaled, _ = bicgstab(matrix, right / size, start, rtol=accuracy, maxiter=_BICGSTAB_STEPS)
    solution: Vector = size * scaled
    return solution


def perron_pair(product: Product, start: Vector, space: int, aim: float) -> tuple[float, Vector]:
    """The largest eigenvalue of a nonnegative matrix and its vector, by Arnoldi (chapter 6).

    The vector is 0 where `start` is. It takes up to `space` products, and fewer once its entries'
    relative residuals lie within `aim` of each other.
    """
    basis, hessenberg = np.zeros((space + 1, len(start))), np.zeros((space + 1, space))
    basis[0], support = start / np.linalg.norm(start), start > 0
    for size in range(1, space + 1):
        new = product(basis[size - 1])
        hessenberg[:size, size - 1] = overlap = basis[:size] @ new
        new -= overlap @ basis[:size]
        hessenberg[size, size - 1] = length = float(np.linalg.norm(new))
        last = size == space or length <= _BREAKDOWN * abs(hessenberg[0, 0])
        basis[size] = new / (length or 1)
        if size % _BETWEEN_TESTS and not last:
            continue
        roots, vectors = np.linalg.eig(hessenberg[:size, :size])
        largest = roots.real.argmax()
        root, coordinates = float(roots[largest].real), vectors[:, largest].real
        coordinates = coordinates * np.copysign(1, coordinates[0])
        vector, residual = coordinates @ basis[:size], coordinates[-1] / root * new
        if last or np.ptp(residual[support] / vector[support]) <= aim:
            break
    return root, vector + residual  # Adding the residual is one more product, for free.
