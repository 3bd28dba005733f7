"""Solving a checked request: pilots, then powers, then the result."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from underlay.live.changes import Changed, with_pools
from underlay.model.kernels.compilation import working_time
from underlay.model.system import NO_PILOT
from underlay.network.checked_request import CheckedRequest
from underlay.pipeline.build_problem import problem_of
from underlay.pipeline.report import report
from underlay.pipeline.stored_warm_start import pack_start, unpack_start
from underlay.planning.pilots.filling import fill_missing
from underlay.planning.pilots.reassignment import on_chosen_pilots, reassign
from underlay.planning.plan import Plan, allocate
from underlay.schema.result import Result
from underlay.solvers import reference
from underlay.solvers.deadline import Deadline
from underlay.solvers.problem import Outcome, Powers, Problem, Restart, Solution

Cancelled = Callable[[], bool] | None


def solve_once(request: CheckedRequest, cancelled: Cancelled = None) -> Result:
    return report(request, *_timed(request, None, cancelled))


def solve_version(
    request: CheckedRequest, start: bytes | None, cancelled: Cancelled = None
) -> tuple[Result, bytes]:
    """Solve a live network from an earlier version's warm start, and leave one for the next."""
    earlier = None if start is None else unpack_start(request.network, start)
    plan, seconds = _timed(request, earlier, cancelled)
    return report(request, plan, seconds), pack_start(request.network, plan)


def with_missing_pilots(changed: Changed) -> Changed:
    """With the pilots that a solve would give to the links that have none."""
    request = changed.request
    if not (request.network.system.pilot == NO_PILOT).any():
        return changed
    labels = request.network.pilot_labels
    chosen = [labels[t] for t in fill_missing(problem_of(request)).pilot.tolist()]
    return changed._replace(request=with_pools(request)).with_pilots(chosen)


def _timed(
    request: CheckedRequest, earlier: Restart | None, cancelled: Cancelled
) -> tuple[Plan, float]:
    problem = problem_of(request)
    began, deadline = working_time(), Deadline(request.options.time_limit_s, cancelled)
    return _allocate(request, problem, deadline, earlier), working_time() - began


def _allocate(
    request: CheckedRequest, problem: Problem, deadline: Deadline, earlier: Restart | None
) -> Plan:
    if (mode := request.options.assign_pilots) != "missing":
        # Never warm: the same request must give the same pilots.
        return reassign(problem, mode == "all", request.options.admission, deadline)
    system = fill_missing(problem)
    if chosen := system is not problem.system:
        problem = replace(problem, system=system)
    if request.options.objective == "none" or not system.links:
        full = Powers(problem.data.high_mw, problem.pilot.high_mw)
        solution = Solution(full, Outcome.CONVERGED, 0)
    elif request.options.solver == "reference":
        solution = reference.solve(problem, deadline)
    else:
        allocation = allocate(problem, request.options.admission, deadline, earlier)
        return on_chosen_pilots(allocation, users_too=False) if chosen else allocation
    return Plan(system.pilot, np.arange(system.links), problem, solution)
