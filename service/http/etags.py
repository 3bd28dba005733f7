"""A live network's ETag, and the conditions that `If-Match` and `If-None-Match` put on it."""

import re
from hashlib import sha256

import orjson

from workers.api_store import VersionCondition

# Proxies that compress weaken an ETag, and people leave out its quotes.
_TAG = re.compile(r'\s*(?:W/)?("?)([0-9]{1,14})(?:-[0-9a-f]+)?\1\s*')
_DIGEST_DIGITS = 12


def version_etag(version: int) -> str:
    return f'"{version}"'


def network_etag(version: int, body: bytes) -> str:
    """The ETag of a stored network's JSON: `"3"` once version 3 is solved, and `"3-DIGEST"` before.

    Until then `last_job` and `solved_version` still change. The request, which comes last and may
    be large, changes only in the pilots that a solve chooses, and so with `solved_version`.
    """
    state = body[: body.index(b',"request":')] + b"}"
    if orjson.loads(state)["solved_version"] == version:
        return version_etag(version)
    return f'"{version}-{sha256(state).hexdigest()[:_DIGEST_DIGITS]}"'


def is_listed(etag: str, header: str) -> bool:
    """Whether an `If-None-Match` header names this ETag, compared weakly as RFC 9110 asks."""
    return any(tag.strip().removeprefix("W/") in ("*", etag) for tag in header.split(","))


def write_condition(if_match: str | None, if_none_match: str | None) -> VersionCondition:
    """A write depends only on the version, so the rest of an ETag is ignored."""
    return VersionCondition(_versions(if_match), _versions(if_none_match))


def _versions(header: str | None) -> list[int] | None:
    if header is None:
        return None
    if header.strip() == "*":
        return []
    # What is no ETag of ours is read as version 0, which no network has.
    return [int(tag[2]) if tag else 0 for tag in map(_TAG.fullmatch, header.split(","))]
