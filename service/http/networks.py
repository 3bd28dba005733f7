"""Routes for live networks."""

import re
from collections.abc import Callable, Coroutine
from operator import itemgetter
from typing import Annotated, Any

from fastapi import APIRouter, Header, Path, Query, Request, Response

from service.http.context import context_of
from service.http.jobs import accept
from service.http.openapi import (
    CHANGE_BODY,
    JOB_ANSWERS,
    SOLVE_BODY,
    answers,
)
from service.http.submissions import Submission, Submitter
from service.http.wire import IdempotencyKey, Limit, Wait, json_response, page
from underlay.schema.job import Allocation, NetworkPage, StoredNetwork
from workers.api_store import Versions
from workers.records import StoredJob

router = APIRouter(prefix="/networks", tags=["live networks"])

Name = Annotated[str, Path(max_length=128, pattern=r"^[^\x00-\x1f\x7f/]+$", examples=["campus"])]
IfMatch = Annotated[
    str | None, Header(alias="If-Match", description="Act only on this version: the ETag.")
]
WRITE_ANSWERS = JOB_ANSWERS | answers({}, 404, 412)
CHANGE_ANSWERS = WRITE_ANSWERS | answers({}, 409, measured=True)


def _versions(if_match: str | None) -> Versions:
    if if_match is None:
        return None
    if if_match.strip() == "*":
        return []
    # Proxies that compress weaken an ETag, and people leave out its quotes. Anything else is
    # read as version 0, which no network has.
    tags = (re.fullmatch(r'\s*(?:W/)?("?)([0-9]{1,14})\1\s*', tag) for tag in if_match.split(","))
    return [int(tag[2]) if tag else 0 for tag in tags]


async def _write(
    step: Callable[[Submitter, Submission, str, Versions], Coroutine[Any, Any, StoredJob]],
    request: Request,
    name: str,
    wait: float,
    key: str | None,
    if_match: str | None,
) -> Response:
    context = context_of(request)

    async def take(sent: Submission) -> StoredJob:
        return await context.parse(step, sent, name, _versions(if_match), network=name, write=True)

    return await accept(request, key, wait, take)


@router.put("/{name}", status_code=202, responses=WRITE_ANSWERS, openapi_extra=SOLVE_BODY)
async def put_network(
    request: Request,
    name: Name,
    wait: Wait = 0,
    key: IdempotencyKey = None,
    if_match: IfMatch = None,
) -> Response:
    """Store a solve request as the network's next version, and queue its solve."""
    return await _write(Submitter.put, request, name, wait, key, if_match)


@router.post(
    "/{name}/changes", status_code=202, responses=CHANGE_ANSWERS, openapi_extra=CHANGE_BODY
)
async def change_network(
    request: Request,
    name: Name,
    wait: Wait = 0,
    key: IdempotencyKey = None,
    if_match: IfMatch = None,
) -> Response:
    """Apply a change, whole or not at all, and queue the solve of the new version."""
    return await _write(Submitter.change, request, name, wait, key, if_match)


@router.get("/{name}", responses=answers({200: StoredNetwork}, 404))
async def get_network(request: Request, name: Name) -> Response:
    """The newest version. Its `request` can be posted to `/solve` as it is."""
    version, body = await context_of(request).parse(Submitter.describe, name, network=name)
    return json_response(body, headers={"ETag": f'"{version}"'})


@router.delete("/{name}", status_code=204, responses=answers({}, 404, 412))
async def delete_network(request: Request, name: Name, if_match: IfMatch = None) -> Response:
    """Remove a network and cancel its newest job. The name's versions go on rising."""
    await context_of(request).store.delete_network(name, _versions(if_match))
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
