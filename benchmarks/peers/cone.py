"""cvxpy on Clarabel: one vectorised geometric program in log variables, compile time included."""

import cvxpy as cp

from underlay.solvers.problem import Powers, Problem
from underlay.solvers.reference.geometric import GeometricProgram
from underlay.solvers.reference.sinr_terms import Paths, full_power


def solve(problem: Problem, seconds: float) -> Powers:
    full = full_power(problem)
    geometric = GeometricProgram(Paths(problem), full, free_pilots=problem.has_free_pilots)
    geometric.program.solve(
        cp.CLARABEL,
        tol_gap_abs=problem.tolerance,
        tol_feas=problem.tolerance,
        time_limit=seconds,
        max_threads=1,
    )
    if geometric.program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise RuntimeError(f"Clarabel stopped with {geometric.program.status}.")
    return geometric.powers()
