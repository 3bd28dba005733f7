"""What a plan may claim: its status, and its proven distance to the optimum."""

from underlay.pipeline.build_problem import DB_PER_LN
from underlay.planning.plan import Plan
from underlay.schema.result import Status
from underlay.solvers.objectives import objective_of
from underlay.solvers.problem import Outcome


def judge(
    plan: Plan,
    objective_db: float | None,
    unmet: bool,
    pilot_powers_vary: bool = False,
    by_cone_solver: bool = False,
) -> tuple[Status, float | None]:
    """The status, and the gap in dB where there is a proof.

    `pilot_powers_vary` is as the request says, so that no status depends on pins or on who was
    dropped. A cone solver proves a convex problem's optimum without giving a bound.
    """
    problem, outcome, bound = plan.problem, plan.solution.outcome, plan.solution.bound
    objective = objective_of(problem)
    provable = objective.can_prove(problem, pilot_powers_vary)
    finished, gap_db, proven = outcome is Outcome.CONVERGED and problem.grid is None, None, False
    if provable and bound is not None and objective_db is not None and not unmet:
        gap_db = max(DB_PER_LN * bound - objective_db, 0.0)
        proven = gap_db <= DB_PER_LN * problem.tolerance
        # The bound ignores the pairs' floors, so a wide gap at the end only shows that one binds.
        if finished and not proven and problem.has_floors:
            gap_db = None

    if plan.impossible:
        return "infeasible", gap_db
    if outcome is Outcome.OUT_OF_TIME:
        return "time_limit", gap_db
    if unmet:
        return "floors_unmet", gap_db
    proven |= by_cone_solver and finished and objective.is_convex(problem, pilot_powers_vary)
    nobody_sends = not problem.system.share.any()
    if proven or nobody_sends:
        return "optimal", gap_db
    return "locally_optimal" if finished else "feasible", gap_db
