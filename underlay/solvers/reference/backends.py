"""Running a cvxpy program, and what each status of its solver means to us."""

from enum import Enum, auto
from typing import Any

import cvxpy as cp

from underlay.errors import SolverFailed
from underlay.solvers.deadline import Deadline


class OutOfTime(Exception):
    """The deadline passed before a program was solved."""


class Status(Enum):
    SOLVED = auto()
    INFEASIBLE = auto()
    OUT_OF_TIME = auto()


# A status that is not listed is a failure. A geometric program here is always feasible.
CLARABEL_STATUS = {
    "Solved": Status.SOLVED,
    "AlmostSolved": Status.SOLVED,  # the caller compares the powers with the optimum
    "MaxTime": Status.OUT_OF_TIME,
}
HIGHS_STATUS = {
    "kOptimal": Status.SOLVED,
    "kInfeasible": Status.INFEASIBLE,
    "kTimeLimit": Status.OUT_OF_TIME,
}

# Whether Clarabel jams on exponential cones is close to chance: with shorter steps it takes
# another path, slower but safer. Only when every one of them fails has it failed.
CLARABEL_STEPS: tuple[dict[str, float], ...] = (
    {},
    {"max_step_fraction": 0.95, "min_switch_step_length": 0.03},
    {"max_step_fraction": 0.8, "min_switch_step_length": 0.001},
)

# Clarabel's gap and residuals as shares of the tolerance, since its errors add up over the links.
GAP_SHARE, RESIDUAL_SHARE = 1e-2, 1e-3
MOST_ITERATIONS = 500  # short steps need more than Clarabel's default


def maximum(program: cp.Problem, tolerance: float, deadline: Deadline) -> float:
    """Solve an exponential cone program on Clarabel; return its dual's bound on the maximum."""
    data, chain, inverse = _compile(program, cp.CLARABEL, deadline)
    options = {
        "tol_gap_abs": GAP_SHARE * tolerance,
        "tol_feas": RESIDUAL_SHARE * tolerance,
        "max_iter": MOST_ITERATIONS,
        "max_threads": 1,
    }
    for steps in CLARABEL_STEPS:
        settings = {**options, **steps, "time_limit": _seconds(deadline)}
        answer = chain.solve_via_data(program, data, solver_opts=settings)
        if str(answer.status) in CLARABEL_STATUS:
            break
    _check("cone solver Clarabel", str(answer.status), CLARABEL_STATUS)
    solution = chain.invert(answer, inverse)
    program.unpack(solution)
    return float(solution.opt_val + answer.obj_val - answer.obj_val_dual)


def is_feasible(program: cp.Problem, deadline: Deadline) -> bool:
    """Solve a linear program on HiGHS, if it has a solution."""
    data, chain, inverse = _compile(program, cp.HIGHS, deadline)
    answer = chain.solve_via_data(program, data, solver_opts={"time_limit": _seconds(deadline)})
    if _check("linear solver HiGHS", answer["model_status"], HIGHS_STATUS) is Status.INFEASIBLE:
        return False
    program.unpack(chain.invert(answer, inverse))
    return True


def _compile(program: cp.Problem, solver: str, deadline: Deadline) -> Any:
    # Apart from the solve, so that the solver is given only the time that is left after it.
    _seconds(deadline)
    return program.get_problem_data(solver, solver_opts={})


def _seconds(deadline: Deadline) -> float:
    if seconds := deadline.remaining():
        return seconds
    raise OutOfTime


def _check(solver: str, status: str, meaning: dict[str, Status]) -> Status:
    if status not in meaning:
        raise SolverFailed(
            f"The reference method's {solver} stopped with the status {status}. "
            'Use "solver": "native", which does not depend on it.'
        )
    if meaning[status] is Status.OUT_OF_TIME:
        raise OutOfTime
    return meaning[status]
