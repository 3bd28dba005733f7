"""The Newton system of the interior-point method, and its solution by Cholesky factorisation.

    [ H + diagonal    0     Jᵀ       ] [dz]   [r_z]
    [ 0               0    −eᵀ       ] [dt] = [r_t]
    [ J              −e    −1/ratio  ] [dλ]   [r_λ]

H is the Lagrangian's Hessian, J the constraints' Jacobian, and e marks the level constraints. Right
sides and solutions are single vectors in that order. See Nocedal and Wright, "Numerical
Optimization", 2nd edition, section 19.3.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from underlay.model.seam import Hessian
from underlay.model.system import Indices, Mask, Vector
from underlay.solvers.log_problem import LogProblem

# The diagonal shifts that are tried on an indefinite matrix (Nocedal and Wright, section 3.4).
LEAST_SHIFT, SHIFT_GROWTH, _GREATEST_SHIFT = 1e-4, 4, 1e8


class NewtonSystem(NamedTuple):
    hessian: Hessian
    bend: Vector  # [detectors], the mean's second derivative in each cost, where positive
    diagonal: Vector  # [variables], from the power limits' barrier, the total power, and damping
    scale: Vector  # [variables], the size of each one's terms; it spans many decades
    multiplier: Vector  # [constraints]
    ratio: Vector  # [constraints], multiplier over slack
    harmless: Mask  # [detectors], whose link costs the others little beside what it gains


class CholeskySolver:
    """The factorised part of the system that belongs to some links, with dλ eliminated.

    Where the costs are not convex, `shift` · scale is added to the diagonal until the matrix is
    positive definite. Raises `LinAlgError` if no shift makes it so.
    """

    def __init__(
        self, log_problem: LogProblem, system: NewtonSystem, links: Indices, shift: float
    ) -> None:
        model, constraints = log_problem.model, log_problem.constraints
        inside = np.zeros(model.links, np.bool_)
        inside[links] = True
        detectors, rows = (
            np.flatnonzero(inside[v]) for v in (model.detector_link, constraints.link)
        )
        variables = np.flatnonzero(np.tile(inside, model.size // model.links))
        self._columns, self._rows = np.append(variables, model.size), model.size + 1 + rows
        self._ratio, is_level = system.ratio[rows], constraints.is_level[rows]

        hessian, jacobian = system.hessian.dense(links, detectors)
        of_rows = jacobian[np.searchsorted(detectors, constraints.detector[rows])]
        self._jacobian = np.column_stack((of_rows, -1.0 * is_level))
        stiffness = system.bend + log_problem.by_detector(system.ratio)
        scaled = jacobian * np.sqrt(stiffness[detectors, None])
        matrix = np.diag(np.append(system.diagonal[variables], 0.0 if is_level.any() else 1.0))
        matrix[:-1, :-1] += hessian + scaled.T @ scaled
        matrix[-1] = matrix[:, -1] = matrix[-1] - (self._ratio * is_level) @ self._jacobian

        while shift < _GREATEST_SHIFT:
            shifted = matrix + np.diag(np.append(shift * system.scale[variables], 0.0))
            self._factor, failed = lapack.dpotrf(shifted.T, clean=False, overwrite_a=True)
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
        reduced = right[self._columns] + (self._ratio * right[self._rows]) @ self._jacobian
        out[self._columns] = step = lapack.dpotrs(self._factor, reduced)[0]
        out[self._rows] = self._ratio * (self._jacobian @ step - right[self._rows])
        return out
