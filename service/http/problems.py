"""Every refusal as an RFC 9457 problem."""

from http import HTTPStatus
from typing import Any

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from service.http.errors import NotReady, SlowBody, TooBusy
from service.http.methods import allowed_methods
from service.http.path_prefix import prefix_of
from underlay.errors import Fault, InvalidRequest, MalformedBody, TooLarge
from workers import errors
from workers.records import problem_type

MEDIA_TYPE = "application/problem+json"
MOST_ERRORS = 20


PROBLEMS: dict[type[Exception], tuple[int, str, str]] = {
    MalformedBody: (400, "malformed-body", "The body cannot be read"),
    errors.NotFound: (404, "not-found", "Not found"),
    SlowBody: (408, "slow-body", "The body came too slowly"),
    errors.KeyReused: (409, "idempotency-key-reused", "The idempotency key is taken"),
    errors.NetworkLimit: (409, "network-limit", "No room for the network"),
    errors.UnknownAllocation: (409, "unknown-allocation", "The allocation is not known"),
    errors.StaleVersion: (412, "stale-version", "The network has changed"),
    TooLarge: (413, "too-large", "The body is too large"),
    InvalidRequest: (422, "invalid-request", "The request is invalid"),
    errors.QueueFull: (429, "queue-full", "The queue is full"),
    TooBusy: (429, "too-busy", "Too many requests at once"),
    errors.StoreUnavailable: (503, "unavailable", "The service is unavailable"),
    NotReady: (503, "unavailable", "The service is unavailable"),
}


def problem(status: int, kind: str, title: str, detail: str, **more: Any) -> Response:
    body = {"type": problem_type(kind), "title": title, "status": status, "detail": detail} | more
    headers = {"Retry-After": "1"} if status in (429, 503) else None
    return Response(orjson.dumps(body), status, headers, MEDIA_TYPE)


def _text(text: str) -> str:
    """Messages quote the input, which may hold halves of surrogate pairs."""
    return text.encode(errors="replace").decode()


async def _refusal(_: Request, error: Exception) -> Response:
    status, kind, title = next(PROBLEMS[base] for base in type(error).__mro__ if base in PROBLEMS)
    if not isinstance(error, InvalidRequest):
        return problem(status, kind, title, _text(str(error)))
    faults = error.faults[:MOST_ERRORS]
    listed = [{"pointer": _text(at), "detail": _text(detail)} for at, detail in faults]
    more = f" (and {len(faults) - 1} more in `errors`)" if len(faults) > 1 else ""
    return problem(status, kind, title, _text(f"{InvalidRequest(faults[:1])}{more}"), errors=listed)


async def _bad_parameter(request: Request, error: Exception) -> Response:
    assert isinstance(error, RequestValidationError)
    faults = [
        Fault("", f"The {fault['loc'][0]} parameter {fault['loc'][1]}: {fault['msg']}.")
        for fault in error.errors()
    ]
    return await _refusal(request, InvalidRequest(faults))


async def _no_route(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    status = HTTPStatus(error.status_code)
    kind = status.phrase.lower().replace(" ", "-")
    detail = f"The routes are listed at {prefix_of(request.scope)}/docs."
    response = problem(status, kind, status.phrase, detail)
    if status is HTTPStatus.METHOD_NOT_ALLOWED:
        response.headers["Allow"] = ", ".join(allowed_methods(request))
    return response


async def _hung_up(_: Request, __: Exception) -> Response:
    return Response(status_code=499)  # Only the metrics see it.


async def _crash(_: Request, __: Exception) -> Response:
    return problem(500, "internal-error", "Internal error", "The service's log has the trace.")


def answer_with_problems(app: FastAPI) -> None:
    for kind in PROBLEMS:
        app.add_exception_handler(kind, _refusal)
    app.add_exception_handler(RequestValidationError, _bad_parameter)
    app.add_exception_handler(HTTPException, _no_route)
    app.add_exception_handler(ClientDisconnect, _hung_up)
    app.add_exception_handler(Exception, _crash)
