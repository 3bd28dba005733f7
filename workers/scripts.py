"""The bridge to the Lua in `lua/`. Each operation is one atomic script and one round trip."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from hashlib import sha1
from importlib.resources import files
from typing import Any, NamedTuple

import orjson
from redis import RedisError, ResponseError
from redis.exceptions import AuthenticationError, OutOfMemoryError

from workers import errors

FORMAT = 3
"""Of the records. Format 2 kept only a network's newest allocation, and 1 also had no edits."""
ALLOCATIONS_KEPT = 8
EVENTS = "underlay:events"
WAKEUPS = "underlay:wakeups"
TASK = "underlay.work"
STAGED = "underlay:staged"
LUA_BYTES = 2**16
"""Lua hashes every string it meets, at 5 ms a megabyte, so larger bodies go around it."""

REFUSALS = {
    "DENIED": errors.StoreUnavailable,
    "FOREIGN": errors.StoreUnavailable,
    "FORMAT": errors.StoreUnavailable,
    "FULL": errors.QueueFull,
    "LIMIT": errors.NetworkLimit,
    "MISSING": errors.NotFound,
    "REUSED": errors.KeyReused,
    "STALE": errors.StaleVersion,
}


class Script(NamedTuple):
    source: str
    sha: str


@cache
def script(operation: str) -> Script:
    flags = "no-cluster"
    if operation.startswith(("read_", "list_")):
        flags += ",no-writes"
    elif operation not in ("submit", "commit"):
        flags += ",allow-oom"  # A full Redis takes no new work, but what it took must drain.
    parts = ("transaction", "records", "allocations", "jobs", "networks", "leases", "sweep")
    source = "\n".join(
        [
            f"#!lua flags={flags}",
            f"local FORMAT, LUA_BYTES, STAGED = {FORMAT}, {LUA_BYTES}, {STAGED!r}",
            f"local EVENTS, WAKEUPS, TASK = {EVENTS!r}, {WAKEUPS!r}, {TASK!r}",
            f"local ALLOCATIONS_KEPT = {ALLOCATIONS_KEPT}",
            *((files("workers") / "lua" / f"{part}.lua").read_text("utf-8") for part in parts),
            f"return transact({operation}, cjson.decode(ARGV[1]), ARGV[2], ARGV[3])",
        ]
    )
    return Script(source, sha1(source.encode(), usedforsecurity=False).hexdigest())


def body_key(job: str) -> str:
    return f"underlay:body:{job}"


def start_key(network: str) -> str:
    return f"underlay:start:{network}"


def arguments(named: dict[str, Any], *blobs: bytes | None) -> list[bytes]:
    """A script's ARGV. What is None is left out, and so is nil in Lua."""
    encoded = orjson.dumps({name: value for name, value in named.items() if value is not None})
    return [encoded, *(blob for blob in blobs if blob is not None)]


@contextmanager
def store_errors() -> Iterator[None]:
    """Turn whatever Redis raises into an error of ours, whose text is fit for a client."""
    try:
        yield
    except OutOfMemoryError as error:
        raise errors.StoreUnavailable("Redis is out of memory.") from error
    except AuthenticationError as error:
        raise errors.StoreUnavailable("Redis refuses the credentials in its URL.") from error
    except ResponseError as error:
        reason, _, detail = str(error).partition(" script: ")[0].partition(" ")
        if reason in REFUSALS:
            raise REFUSALS[reason](detail) from None
        hint = " Underlay needs Redis 7 or later." if "compiling script" in str(error) else ""
        raise errors.StoreUnavailable(f"Redis says: {error}{hint}") from error
    except (RedisError, OSError) as error:
        raise errors.StoreUnavailable("Redis does not answer.") from error
