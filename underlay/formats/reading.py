"""Validating a request or a change that comes as bytes, a dict or a model.

Each function returns valid input, or raises `InvalidRequest`.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from underlay.errors import InvalidRequest, MalformedBody, TooLarge
from underlay.formats.json_body import decode
from underlay.formats.npz_body import decode_npz, is_npz_request
from underlay.formats.quick_network import with_read_parts
from underlay.network.checked_request import CheckedRequest
from underlay.network.limits import DEFAULT_LIMITS, ReadLimits
from underlay.schema.base import checked_form, validate
from underlay.schema.change import Change
from underlay.schema.columns import pointing_into
from underlay.schema.request import SolveRequest


def read_request(body: bytes, limits: ReadLimits = DEFAULT_LIMITS) -> SolveRequest:
    """From an .npz archive, or from JSON in UTF-8, UTF-16 or UTF-32, gzipped or not."""
    return validate(SolveRequest, decode_request(body, limits), limits)


def read_checked(body: bytes, limits: ReadLimits = DEFAULT_LIMITS) -> CheckedRequest:
    """The same as `checked(read_request(body, limits))`, but quicker for many links."""
    return checked_quickly(decode_request(body, limits), limits)


def checked_quickly(document: Any, limits: ReadLimits) -> CheckedRequest:
    """From a request's JSON value, without an object for each link."""
    try:
        return checked(validate(SolveRequest, with_read_parts(document, limits), limits))
    except InvalidRequest as error:
        raise InvalidRequest(pointing_into(document, error.faults)) from None


def decode_request(body: bytes, limits: ReadLimits) -> Any:
    """Its JSON value, with any arrays of an archive in place."""
    return decode_npz(body, limits) if is_npz_request(body) else decode(body, limits)


def read_change(body: bytes, limits: ReadLimits = DEFAULT_LIMITS) -> Change:
    return validate(Change, decode(body, limits), limits)


@contextmanager
def pointers_into(change: bytes, limits: ReadLimits) -> Iterator[None]:
    """Make a refusal of the change point into any list that its body has as columns."""
    try:
        yield
    except (MalformedBody, TooLarge):
        raise
    except InvalidRequest as error:
        raise InvalidRequest(pointing_into(decode(change, limits), error.faults)) from None


def as_request(request: SolveRequest | Mapping[str, Any] | bytes) -> SolveRequest:
    """A validated request is returned as it is; a changed copy of one is checked again."""
    return read_request(request) if isinstance(request, bytes) else validate(SolveRequest, request)


def checked(request: SolveRequest | Mapping[str, Any] | bytes) -> CheckedRequest:
    """The columnar form, which is all that the rest of the library sees of a request."""
    if isinstance(request, bytes):
        return read_checked(request)
    columnar: CheckedRequest = checked_form(as_request(request))
    return columnar
