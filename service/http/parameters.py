"""The query parameters and headers that routes share, and their JSON and paged responses."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple, TypeVar

import orjson
from fastapi import Depends, Header, Query, Response

from underlay.errors import Fault, InvalidRequest

T = TypeVar("T")

Wait = Annotated[
    float, Query(ge=0, le=60, allow_inf_nan=False, description="Seconds to wait for the answer.")
]
Limit = Annotated[int, Query(ge=1, le=500, description="Items on a page.")]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="Makes a retry safe: the same key and body give the same job.",
    ),
]


class ChangedSince(NamedTuple):
    version: int
    threshold_db: float


async def _changed_since(
    changed_since: Annotated[
        int | None,
        Query(
            ge=1,
            le=10**14,
            description="The version whose allocation you have applied. `result` then holds only "
            "the links to command, and `difference` names those that have joined and left.",
        ),
    ] = None,
    threshold_db: Annotated[
        float | None,
        Query(
            ge=0,
            le=100,
            allow_inf_nan=False,
            description="With `changed_since`: how far a power that is left out may be from the "
            "one that you were last given. By default 0.",
        ),
    ] = None,
) -> ChangedSince | None:
    if changed_since is not None:
        return ChangedSince(changed_since, threshold_db or 0.0)
    if threshold_db is not None:
        detail = "The query parameter threshold_db needs changed_since: add the version to compare."
        raise InvalidRequest([Fault("", detail)])
    return None


Changed = Annotated[ChangedSince | None, Depends(_changed_since)]


def json_response(
    content: Any, status: int = 200, headers: dict[str, str] | None = None
) -> Response:
    body = content if isinstance(content, bytes) else orjson.dumps(content)
    return Response(body, status, headers, "application/json")


def page(
    found: Sequence[T], limit: int, show: Callable[[T], Any], cursor: Callable[[T], str]
) -> Response:
    """`found` holds one item beyond the page if there is a next page."""
    next_cursor = cursor(found[limit - 1]) if len(found) > limit else None
    return json_response({"items": [*map(show, found[:limit])], "next_cursor": next_cursor})
