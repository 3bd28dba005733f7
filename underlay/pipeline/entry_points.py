"""The public functions that solve in this process. They take and return the wire models."""

from collections.abc import Mapping
from typing import Any

from underlay.formats.reading import checked
from underlay.live.changes import EditedRequest
from underlay.model.kernels.compilation import uncompiled_if_sooner
from underlay.network.limits import NO_LIMITS
from underlay.pipeline.solving import Cancelled, solve_once, solve_version, with_missing_pilots
from underlay.schema.base import validate
from underlay.schema.request import SolveRequest
from underlay.schema.result import Result


@uncompiled_if_sooner()
def solve(request: SolveRequest | Mapping[str, Any] | bytes) -> Result:
    """Solve a request, or the bytes of a request file, in this process.

    Raises `InvalidRequest`, or `SolverFailed` if the reference solver's cone solver fails.
    """
    return solve_once(checked(request))


@uncompiled_if_sooner()
def run(request: SolveRequest, *, cancelled: Cancelled = None) -> Result:
    """Like `solve`, but raises `SolveCancelled` soon after `cancelled` first returns true."""
    return solve_once(checked(request), cancelled)


@uncompiled_if_sooner()
def run_version(
    request: SolveRequest, start: bytes | None, *, cancelled: Cancelled = None
) -> tuple[Result, bytes]:
    """Like `run`, from the warm start that an earlier version left. Also leaves one itself.

    Where `assign_pilots` lets pilots move, a link keeps the one that the earlier solve chose, as on
    a live network, unless this request gives it another cell or pilot than that one did.
    """
    return solve_version(checked(request), start, cancelled)


@uncompiled_if_sooner()
def settle_pilots(request: SolveRequest) -> SolveRequest:
    """The request with the pilots that a solve would give to the links that have none."""
    given = checked(request)
    settled = with_missing_pilots(EditedRequest(given, None)).request
    return request if settled is given else validate(SolveRequest, settled.to_json(), NO_LIMITS)
