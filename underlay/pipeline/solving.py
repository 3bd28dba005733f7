"""Solving a checked request: pilots, then powers, then the result."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from underlay.live.changes import EditedRequest, with_pools
from underlay.model.kernels.compilation import working_time
from underlay.model.system import NO_PILOT
from underlay.network.checked_request import CheckedRequest
from underlay.pipeline.build_problem import problem_of
from underlay.pipeline.build_result import build_result
from underlay.pipeline.granted import for_objective, widened
from underlay.pipeline.per_cell.replanning import as_settable
from underlay.pipeline.pilot_choice import (
    Choice,
    choose_pilots_live,
    choose_pilots_once,
    pilot_moves,
)
from underlay.pipeline.slack import with_slack
from underlay.pipeline.stored_warm_start import WarmStart, pack_start, unpack_start
from underlay.planning.pilots.initial_assignment import fill_missing
from underlay.planning.pilots.reassignment import on_chosen_pilots
from underlay.planning.plan import Plan, allocate
from underlay.schema.result import PilotMoves, Result
from underlay.solvers import reference
from underlay.solvers.deadline import Deadline
from underlay.solvers.problem import Outcome, Powers, Problem, Solution

Cancelled = Callable[[], bool] | None
ChoosePilots = Callable[[CheckedRequest, Problem, Deadline], Choice]


def solve_once(request: CheckedRequest, cancelled: Cancelled = None) -> Result:
    return _solve(request, None, choose_pilots_once, cancelled)[0]


def solve_version(
    request: CheckedRequest, start: bytes | None, cancelled: Cancelled = None
) -> tuple[Result, bytes]:
    """Solve a live network from an earlier version's warm start, and leave one for the next."""
    earlier = None if start is None else unpack_start(request.network, start)
    choose = partial(choose_pilots_live, earlier=earlier)
    result, plan = _solve(request, earlier, choose, cancelled)
    return result, pack_start(request, plan)


def with_missing_pilots(changed: EditedRequest) -> EditedRequest:
    """With the pilots that a solve would give to the links that have none."""
    request = changed.request
    if not (request.network.system.pilot == NO_PILOT).any():
        return changed
    chosen = fill_missing(problem_of(request)).pilot
    return changed._replace(request=with_pools(request)).with_pilots(chosen)


def _solve(
    request: CheckedRequest, earlier: WarmStart | None, choose: ChoosePilots, cancelled: Cancelled
) -> tuple[Result, Plan]:
    request = for_objective(request)
    problem = problem_of(request)
    began, deadline = working_time(), Deadline(request.options.time_limit_s, cancelled)

    def planned(request: CheckedRequest, problem: Problem) -> tuple[Plan, PilotMoves | None]:
        if request.options.assign_pilots == "missing":
            return _on_given_pilots(request, problem, deadline, earlier), None
        choice = choose(request, problem, deadline)
        return choice.plan, pilot_moves(request.network, choice)

    plan, moved = planned(request, problem)
    if not deadline.passed() and (again := widened(request, plan)):
        request, (plan, moved) = again[0], planned(*again)
    request, settable = as_settable(request, with_slack(request, plan, deadline), deadline)
    result = build_result(request, settable, working_time() - began, deadline)
    return result if moved is None else result.model_copy(update={"moved": moved}), plan


def _on_given_pilots(
    request: CheckedRequest, problem: Problem, deadline: Deadline, earlier: WarmStart | None
) -> Plan:
    system = fill_missing(problem)
    if chosen := system is not problem.system:
        problem = replace(problem, system=system)
    if request.options.objective == "none" or not system.links:
        full = Powers(problem.data.high_mw, problem.pilot.high_mw)
        solution = Solution(full, Outcome.CONVERGED, 0)
    elif request.options.solver == "reference":
        solution = replace(reference.solve(problem, deadline), method="reference")
    else:
        start, no_room_in = (earlier.restart, earlier.no_room_in) if earlier else (None, None)
        plan = allocate(problem, request.options.admission, deadline, start, no_room_in)
        return on_chosen_pilots(plan, users_too=False) if chosen else plan
    return Plan(system.pilot, np.arange(system.links), problem, solution)
