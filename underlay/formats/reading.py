"""The ways in for a request or a change. Each returns valid input, or raises `InvalidRequest`."""

from collections.abc import Mapping
from typing import Any

from underlay.formats.json_body import decode
from underlay.network.checked_request import CheckedRequest
from underlay.network.limits import DEFAULT_LIMITS, ReadLimits
from underlay.schema.base import checked_form, validate
from underlay.schema.change import Change
from underlay.schema.request import SolveRequest


def read_request(body: bytes, limits: ReadLimits = DEFAULT_LIMITS) -> SolveRequest:
    """From JSON in UTF-8, UTF-16 or UTF-32, gzipped or not."""
    return validate(SolveRequest, decode(body, limits), limits)


def read_change(body: bytes, limits: ReadLimits = DEFAULT_LIMITS) -> Change:
    return validate(Change, decode(body, limits), limits)


def as_request(request: SolveRequest | Mapping[str, Any] | bytes) -> SolveRequest:
    """A validated request is returned as it is; a changed copy of one is checked again."""
    return read_request(request) if isinstance(request, bytes) else validate(SolveRequest, request)


def checked(request: SolveRequest | Mapping[str, Any] | bytes) -> CheckedRequest:
    """The columnar form, which is all that the rest of the library sees of a request."""
    columnar: CheckedRequest = checked_form(as_request(request))
    return columnar
