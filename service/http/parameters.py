"""The query parameters and headers that routes share, and their JSON and paged responses."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypeVar

import orjson
from fastapi import Header, Query, Response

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
