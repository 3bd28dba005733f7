"""The cvxpy peer: one vectorised geometric program in log variables, solved by Clarabel.

Its time includes cvxpy's compiling. Where Clarabel stalls it tries again with shorter steps, as the
reference solver does.
"""

from time import monotonic

import cvxpy as cp

from underlay.solvers.problem import Powers, Problem
from underlay.solvers.reference.backends import CLARABEL_STEPS
from underlay.solvers.reference.geometric import GeometricProgram
from underlay.solvers.reference.sinr_terms import Channels, full_power


def solve(problem: Problem, seconds: float) -> Powers:
    end, full = monotonic() + seconds, full_power(problem)
    geometric = GeometricProgram(Channels(problem), full, free_pilots=problem.has_free_pilot_powers)
    program, statuses = geometric.program, []
    data, chain, inverse = program.get_problem_data(cp.CLARABEL, solver_opts={})
    options = {"tol_gap_abs": problem.tolerance, "tol_feas": problem.tolerance, "max_threads": 1}
    for steps in CLARABEL_STEPS:
        if (left := end - monotonic()) <= 0:
            raise TimeoutError("cvxpy ran out of time.")
        settings = options | steps | {"time_limit": left}
        answer = chain.solve_via_data(program, data, solver_opts=settings)
        statuses.append(str(answer.status))
        if statuses[-1] in ("Solved", "AlmostSolved"):
            program.unpack(chain.invert(answer, inverse))
            return geometric.powers()
    raise RuntimeError(f"Clarabel stopped with {', then '.join(statuses)}.")
