"""The ways in. Each returns a valid model, or raises `InvalidRequest`."""

from collections.abc import Mapping
from typing import Any

from underlay.schema.base import validate
from underlay.schema.change import Change
from underlay.schema.decoding import decode
from underlay.schema.limits import DEFAULT_LIMITS, ReadLimits
from underlay.schema.request import SolveRequest

__all__ = ["ReadLimits", "as_request", "read_change", "read_request"]


def read_request(body: bytes, limits: ReadLimits = DEFAULT_LIMITS) -> SolveRequest:
    """From JSON in UTF-8, UTF-16 or UTF-32, gzipped or not."""
    return validate(SolveRequest, decode(body, limits), limits)


def read_change(body: bytes, limits: ReadLimits = DEFAULT_LIMITS) -> Change:
    return validate(Change, decode(body, limits), limits)


def as_request(request: SolveRequest | Mapping[str, Any] | bytes) -> SolveRequest:
    """A validated request is returned as it is; a changed copy of one is checked again."""
    return read_request(request) if isinstance(request, bytes) else validate(SolveRequest, request)
