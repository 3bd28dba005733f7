"""One request and its answer, with no I/O: bodies, retries, and refusals as exceptions."""

import math
import random
from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from time import monotonic, time
from typing import Any, NamedTuple, TypeVar

import httpx
import orjson

from underlay import errors
from underlay.formats.npz_body import to_npz
from underlay.formats.reading import checked_quickly
from underlay.network.limits import NO_LIMITS
from underlay.schema.base import Document, validate
from underlay.schema.request import SolveRequest
from underlay.schema.result import Answer

T = TypeVar("T")
A = TypeVar("A", bound=Answer)

LAST_ANSWER_S = 1.0
"""How long after a call's `timeout` its last answer may come, so that `timeout=0` gets one."""


class Send(NamedTuple):
    """A request, and the seconds after which to give it up, however its answer trickles in."""

    request: httpx.Request
    within: float


class OutOfTime(errors.ServiceUnavailable):
    """The call's `timeout` ran out before the service gave a final answer."""


# A call yields requests to send and seconds to sleep, and is sent what came of each request.
Reply = httpx.Response | httpx.RequestError | None
Steps = Generator[Send | float, Reply, T]

_MOST_JSON_BYTES, _MOST_JSON_GAINS = 2**20, 20_000
_PASSING = {408, 429, 502, 503, 504}
_BAD_INPUT = {400: errors.MalformedBody, 413: errors.TooLarge, 422: errors.InvalidRequest}
_REFUSALS = {404: errors.NotFound, 412: errors.VersionConflict} | dict.fromkeys(
    _PASSING, errors.ServiceUnavailable
)


def encode(model: type[Document], body: Document | Mapping[str, Any] | bytes) -> bytes:
    """Small plain JSON values go as they are. Any others are read here first.

    A large request is then sent as an .npz archive, which the service reads several times faster.
    """
    if isinstance(body, bytes):
        return body
    text = None
    with suppress(TypeError):
        if b"null" not in (encoded := orjson.dumps(body)):  # which is how orjson writes NaN
            text = encoded
    if text is not None and (model is not SolveRequest or len(text) <= _MOST_JSON_BYTES):
        return text
    if model is SolveRequest:
        request = checked_quickly(body, NO_LIMITS)
        if request.network.gains.entries > _MOST_JSON_GAINS:
            archive = to_npz(request)
            # Never the larger, which might pass a limit on bytes that the text is within.
            return archive if text is None or len(archive) < len(text) else text
    return text or validate(model, body, NO_LIMITS).model_dump_json().encode()


def exchange(
    build: Callable[[], httpx.Request],
    retry_for: float,
    *,
    deadline: float = math.inf,
    gone_is_done: bool = False,
) -> Steps[httpx.Response]:
    """Send until the answer is final. Every request is safe to repeat, by nature or by its key.

    Each try is built anew, to ask only for the wait that is left. No retry begins after `deadline`.
    """
    backoff, give_up_at = 0.1, None
    while True:
        request = build()
        reply = yield Send(request, max(deadline + LAST_ANSWER_S - monotonic(), 0))
        assert reply is not None
        asked_pause = 0.0
        if isinstance(reply, httpx.Response):
            if reply.is_success:
                return reply
            if gone_is_done and give_up_at and reply.status_code == 404:
                return reply  # An earlier try got through, and only its answer was lost.
            failure = _refusal(reply)
            if reply.status_code not in _PASSING:
                raise failure
            asked_pause = _retry_after(reply)
        else:
            failure = errors.ServiceUnavailable(
                f"No answer from {_origin(request)} ({str(reply) or type(reply).__name__}): "
                "check the address, and that the service is running."
            )
            failure.__cause__ = reply
        left = deadline - monotonic()
        if asked_pause >= left:
            raise OutOfTime(str(failure), getattr(failure, "status", None)) from failure
        pause = min(asked_pause + backoff * random.uniform(0.5, 1), left)
        give_up_at = give_up_at or monotonic() + retry_for
        if monotonic() + pause > give_up_at:
            raise failure
        yield pause
        backoff = min(2 * backoff, 2.0)


def parse(model: type[A], response: httpx.Response) -> A:
    try:
        return model.model_validate(orjson.loads(response.content), context=NO_LIMITS)
    except ValueError as error:
        raise errors.ServiceError(_stranger(response), response.status_code) from error


def _retry_after(response: httpx.Response) -> float:
    """Seconds, or from a proxy a date."""
    value = response.headers.get("Retry-After", "0")
    with suppress(ValueError):
        seconds = (
            float(value) if value.isdecimal() else parsedate_to_datetime(value).timestamp() - time()
        )
        return max(seconds, 0)
    return 0


def _refusal(response: httpx.Response) -> errors.UnderlayError:
    status = response.status_code
    try:
        problem = orjson.loads(response.content)
        detail = problem["detail"]
        if problem.get("type") == "urn:underlay:unknown-allocation":
            return errors.UnknownAllocation(detail, status)
        faults = [errors.Fault(e["pointer"], e["detail"]) for e in problem.get("errors", ())]
    except (ValueError, LookupError, TypeError):
        detail, faults = _stranger(response), []
    if status in _BAD_INPUT:
        return _BAD_INPUT[status](faults or [errors.Fault("", detail)])
    return _REFUSALS.get(status, errors.ServiceError)(detail, status)


def _origin(request: httpx.Request) -> str:
    return f"{request.url.scheme}://{request.url.netloc.decode()}"


def _stranger(response: httpx.Response) -> str:
    return (
        f"{_origin(response.request)} answered {response.status_code} {response.reason_phrase}, "
        "and not as Underlay does: check the address, and any proxy on the way."
    )
