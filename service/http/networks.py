"""Routes for live networks."""

from collections.abc import Callable, Coroutine
from contextlib import suppress
from operator import itemgetter
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Path, Query, Request, Response

from service.http.context import context_of
from service.http.etags import is_listed, network_etag, write_condition
from service.http.jobs import accept, with_difference
from service.http.openapi import (
    CHANGE_BODY,
    JOB_ANSWERS,
    SOLVE_BODY,
    answers,
)
from service.http.parameters import (
    Changed,
    ChangedSince,
    IdempotencyKey,
    Limit,
    Wait,
    json_response,
    page,
)
from service.http.submissions import Submission, Submitter
from underlay.schema.history import HistoryPage
from underlay.schema.job import Allocation, Floors, Measurements, NetworkPage, StoredNetwork
from workers.allocations import TO_COMPARE
from workers.api_store import Versions
from workers.errors import NotFound, UnknownAllocation
from workers.records import StoredJob

router = APIRouter(prefix="/networks", tags=["live networks"])

Name = Annotated[str, Path(max_length=128, pattern=r"^[^\x00-\x1f\x7f/]+$", examples=["campus"])]
IfMatch = Annotated[
    str | None, Header(alias="If-Match", description="Act only on this version: the ETag.")
]
IfNoneMatch = Annotated[
    str | None,
    Header(
        alias="If-None-Match",
        description="Act only if the ETag is none of these. With `*`, a PUT only creates.",
    ),
]
WRITE_ANSWERS = JOB_ANSWERS | answers({}, 404, 409, 412, of_network=True)


async def _condition(if_match: IfMatch = None, if_none_match: IfNoneMatch = None) -> Versions:
    return write_condition(if_match, if_none_match)


Condition = Annotated[Versions, Depends(_condition)]


async def _write(
    step: Callable[[Submitter, Submission, str, Versions], Coroutine[Any, Any, StoredJob]],
    request: Request,
    name: str,
    wait: float,
    key: str | None,
    condition: Versions,
    changed: ChangedSince | None,
) -> Response:
    context, earlier = context_of(request), None

    async def take(sent: Submission) -> StoredJob:
        nonlocal earlier
        try:
            earlier = changed and await context.store.find_result(name, changed.version)
        except (UnknownAllocation, NotFound) as error:
            if job := await context.store.replay(sent.idempotency()):
                return job
            if isinstance(error, NotFound) and request.method == "PUT":
                raise UnknownAllocation(TO_COMPARE.none_known) from None
            raise
        return await context.parse(step, sent, name, condition, network=name, write=True)

    async def show(job: StoredJob) -> dict[str, Any]:
        """The write is stored, so it must not look refused, even if `earlier` has gone since."""
        with suppress(UnknownAllocation):
            if changed and earlier:
                return await with_difference(request, job, earlier, changed.threshold_db)
        return (await context.store.job(job.id)).public()

    return await accept(request, key, wait, take, show if changed else None)


@router.put("/{name}", status_code=202, responses=WRITE_ANSWERS, openapi_extra=SOLVE_BODY)
async def put_network(
    request: Request,
    name: Name,
    condition: Condition,
    changed: Changed,
    wait: Wait = 0,
    key: IdempotencyKey = None,
) -> Response:
    """Store a solve request as the network's next version, and queue its solve."""
    return await _write(Submitter.put, request, name, wait, key, condition, changed)


@router.post("/{name}/changes", status_code=202, responses=WRITE_ANSWERS, openapi_extra=CHANGE_BODY)
async def change_network(
    request: Request,
    name: Name,
    condition: Condition,
    changed: Changed,
    wait: Wait = 0,
    key: IdempotencyKey = None,
) -> Response:
    """Apply a change, whole or not at all, and queue the solve of the new version."""
    return await _write(Submitter.change, request, name, wait, key, condition, changed)


@router.get("/{name}", responses=answers({200: StoredNetwork, 304: None}, 404))
async def get_network(request: Request, name: Name, if_none_match: IfNoneMatch = None) -> Response:
    """The newest version. Its `request` can be posted to `/solve` as it is."""
    version, body = await context_of(request).parse(Submitter.describe, name, network=name)
    etag = network_etag(version, body)
    if if_none_match and is_listed(etag, if_none_match):
        return Response(status_code=304, headers={"ETag": etag})
    return json_response(body, headers={"ETag": etag})


@router.get("/{name}/measured", responses=answers({200: Measurements}, 404))
async def get_measurements(request: Request, name: Name) -> Response:
    """Each link's last report, beside the SE that was predicted for it."""
    body = await context_of(request).parse(Submitter.measurements, name, network=name)
    return json_response(body)


@router.get("/{name}/history", responses=answers({200: HistoryPage}, 404))
async def get_history(
    request: Request,
    name: Name,
    limit: Limit = 50,
    cursor: Annotated[int | None, Query(ge=1, le=10**14)] = None,
) -> Response:
    """The last 1,000 solved versions, newest first: what was predicted, measured and changed."""
    items = await context_of(request).store.history(name, cursor, limit + 1)
    return page(items, limit, dict, lambda item: str(item["version"]))


@router.get("/{name}/floors", responses=answers({200: Floors}, 404))
async def get_floors(request: Request, name: Name) -> Response:
    """Each link's floor, to hold its reports against."""
    return json_response(await context_of(request).parse(Submitter.floors, name, network=name))


@router.delete("/{name}", status_code=204, responses=answers({}, 404, 412))
async def delete_network(request: Request, name: Name, condition: Condition) -> Response:
    """Remove a network and cancel its newest job. The name's versions go on rising."""
    await context_of(request).store.delete_network(name, condition)
    return Response(status_code=204)


@router.get(
    "/{name}/allocation",
    responses=answers({200: Allocation, 204: None}, 404, 409, 429, of_network=True),
)
async def get_allocation(
    request: Request,
    name: Name,
    changed: Changed,
    after: Annotated[int, Query(ge=0, le=10**14, description="Only a later version will do.")] = 0,
    wait: Wait = 0,
) -> Response:
    """The newest solved version's result, or 204 if there is none after `after`.

    With `changed_since`, it must be later than that version too.
    """
    context = context_of(request)

    async def read(_: bytes) -> dict[str, Any] | None:
        if changed is None:
            return await context.store.allocation(name, after)
        earlier = await context.store.find_result(name, changed.version)
        newest = await context.store.find_result(name, None)
        if newest.version <= max(after, earlier.version):
            return None
        shortened = await context.difference(name, earlier, newest, changed.threshold_db)
        return {"version": newest.version} | shortened

    with context.waiting_slot(wait):
        allocation = await context.watch(request, f"network:{name}", read, bool, wait)
    return json_response(allocation) if allocation else Response(status_code=204)


@router.get("", responses=answers({200: NetworkPage}))
async def list_networks(
    request: Request,
    limit: Limit = 50,
    cursor: str | None = None,
    search: Annotated[str, Query(max_length=128, description="How a name begins.")] = "",
) -> Response:
    """Networks in the order of their names, without their requests."""
    networks = await context_of(request).store.networks(cursor, limit + 1, search)
    return page(networks, limit, dict, itemgetter("name"))
