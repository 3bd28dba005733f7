"""Solving a request."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from underlay.live.changes import with_d2d_pilots
from underlay.model.kernels.compilation import working_time
from underlay.pipeline.build_problem import choices_of, problem_of
from underlay.pipeline.report import report
from underlay.pipeline.stored_warm_start import pack_start, unpack_start
from underlay.planning.pilots.reassignment import fill_missing, on_chosen_pilots, reassign
from underlay.planning.plan import Plan, allocate
from underlay.schema.arrays import pilot_labels
from underlay.schema.reading import as_request
from underlay.schema.request import SolveRequest
from underlay.schema.result import Result
from underlay.solvers import reference
from underlay.solvers.deadline import Deadline
from underlay.solvers.problem import Outcome, Powers, Problem, Restart, Solution

Cancelled = Callable[[], bool] | None


def solve(request: SolveRequest | Mapping[str, Any] | bytes) -> Result:
    """Solve a request, or the bytes of a request file, in this process.

    Raises `InvalidRequest`, or `SolverFailed` if the reference solver's cone solver fails.
    """
    return run(as_request(request))


def run(request: SolveRequest, *, cancelled: Cancelled = None) -> Result:
    """Raises `SolveCancelled` soon after `cancelled` first returns true."""
    return report(request, *_timed(request, None, cancelled))


def run_version(
    request: SolveRequest, start: bytes | None, *, cancelled: Cancelled = None
) -> tuple[Result, bytes]:
    """Like `run`, from the warm start that an earlier version left. Also leaves one itself."""
    earlier = None if start is None else unpack_start(request.network, start)
    allocation, seconds = _timed(request, earlier, cancelled)
    return report(request, allocation, seconds), pack_start(request.network, allocation)


def settle_pilots(request: SolveRequest) -> SolveRequest:
    """The request with the pilots that a solve would give to the pairs that have none."""
    problem = problem_of(request)
    system = fill_missing(problem)
    if system is problem.system:
        return request
    labels = pilot_labels(request.network)
    return with_d2d_pilots(request, [labels[t] for t in system.pilot[system.users :].tolist()])


def _timed(
    request: SolveRequest, earlier: Restart | None, cancelled: Cancelled
) -> tuple[Plan, float]:
    problem = problem_of(request)
    began, deadline = working_time(), Deadline(request.time_limit_s, cancelled)
    return _allocate(request, problem, deadline, earlier), working_time() - began


def _allocate(
    request: SolveRequest, problem: Problem, deadline: Deadline, earlier: Restart | None
) -> Plan:
    if request.assign_pilots == "d2d":
        # Never warm: the same request must give the same pilots.
        return reassign(problem, choices_of(request), deadline)
    system = fill_missing(problem)
    if chosen := system is not problem.system:
        problem = replace(problem, system=system)
    if request.objective == "none" or not system.links:
        full = Powers(problem.data.high_mw, problem.pilot.high_mw)
        solution = Solution(full, Outcome.CONVERGED, 0)
    elif request.solver == "reference":
        solution = reference.solve(problem, deadline)
    else:
        allocation = allocate(problem, choices_of(request), deadline, earlier)
        return on_chosen_pilots(allocation) if chosen else allocation
    return Plan(system.pilot, np.arange(system.links), problem, solution)
