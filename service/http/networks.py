"""Routes for live networks."""

from collections.abc import Callable, Coroutine
from operator import itemgetter
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Path, Query, Request, Response

from service.http.context import context_of
from service.http.etags import is_listed, network_etag, write_condition
from service.http.jobs import accept
from service.http.openapi import (
    CHANGE_BODY,
    JOB_ANSWERS,
    SOLVE_BODY,
    answers,
)
from service.http.parameters import IdempotencyKey, Limit, Wait, json_response, page
from service.http.submissions import Submission, Submitter
from underlay.schema.job import Allocation, Measurements, NetworkPage, StoredNetwork
from workers.api_store import Versions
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
WRITE_ANSWERS = JOB_ANSWERS | answers({}, 404, 412)
CHANGE_ANSWERS = WRITE_ANSWERS | answers({}, 409, measured=True)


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
) -> Response:
    context = context_of(request)

    async def take(sent: Submission) -> StoredJob:
        return await context.parse(step, sent, name, condition, network=name, write=True)

    return await accept(request, key, wait, take)


@router.put("/{name}", status_code=202, responses=WRITE_ANSWERS, openapi_extra=SOLVE_BODY)
async def put_network(
    request: Request,
    name: Name,
    condition: Condition,
    wait: Wait = 0,
    key: IdempotencyKey = None,
) -> Response:
    """Store a solve request as the network's next version, and queue its solve."""
    return await _write(Submitter.put, request, name, wait, key, condition)


@router.post(
    "/{name}/changes", status_code=202, responses=CHANGE_ANSWERS, openapi_extra=CHANGE_BODY
)
async def change_network(
    request: Request,
    name: Name,
    condition: Condition,
    wait: Wait = 0,
    key: IdempotencyKey = None,
) -> Response:
    """Apply a change, whole or not at all, and queue the solve of the new version."""
    return await _write(Submitter.change, request, name, wait, key, condition)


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


@router.delete("/{name}", status_code=204, responses=answers({}, 404, 412))
async def delete_network(request: Request, name: Name, condition: Condition) -> Response:
    """Remove a network and cancel its newest job. The name's versions go on rising."""
    await context_of(request).store.delete_network(name, condition)
    return Response(status_code=204)


@router.get("/{name}/allocation", responses=answers({200: Allocation, 204: None}, 404, 429))
async def get_allocation(
    request: Request,
    name: Name,
    after: Annotated[int, Query(ge=0, le=10**14, description="Only a later version will do.")] = 0,
    wait: Wait = 0,
) -> Response:
    """The result of the newest solved version, or 204 if there is none after `after`."""
    context = context_of(request)
    with context.waiting_slot(wait):
        allocation = await context.watch(
            request, f"network:{name}", lambda _: context.store.allocation(name, after), bool, wait
        )
    return json_response(allocation) if allocation else Response(status_code=204)


@router.get("", responses=answers({200: NetworkPage}))
async def list_networks(request: Request, limit: Limit = 50, cursor: str | None = None) -> Response:
    """Networks in the order of their names, without their requests."""
    networks = await context_of(request).store.networks(cursor, limit + 1)
    return page(networks, limit, dict, itemgetter("name"))
