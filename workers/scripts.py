"""Builds a Redis script from `lua/` for each operation, and turns Redis's errors into ours."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from hashlib import sha1
from importlib.resources import files
from typing import Any, NamedTuple

from redis import RedisError, ResponseError, sentinel
from redis.asyncio import sentinel as async_sentinel
from redis.exceptions import AuthenticationError, NoPermissionError, OutOfMemoryError, ReadOnlyError

from workers import errors

FORMAT = 4
"""Of the records. Format 3 had no history, 2 only the newest allocation, and 1 also no edits."""
ALLOCATIONS_KEPT = 64
"""For each network, however old they are."""
HISTORY_KEPT = 1000
EVENTS = "underlay:events"
WAKEUPS = "underlay:wakeups"
TASK = "underlay.work"
LUA_BYTES = 2**16
"""Lua hashes every string it meets, at 5 ms a megabyte. So what is larger goes around a script."""

LUA_FILES = (  # Each uses only those before it.
    "transaction", "permissions", "records", "allocations", "jobs", "leases", "networks", "sweep",
)  # fmt: skip
NEW_WORK = ("submit", "commit", "probe")
"""The operations that a full Redis refuses. All others run, so that accepted jobs can finish."""

REFUSALS = {
    "FOREIGN": errors.StoreUnavailable,
    "FORMAT": errors.StoreUnavailable,
    "FULL": errors.QueueFull,
    "LIMIT": errors.NetworkLimit,
    "MISSING": errors.NotFound,
    "REUSED": errors.KeyReused,
    "STALE": errors.StaleVersion,
}
PLACE_IN_SCRIPT = re.compile(r" script: \w*,? ?on @.*")
ACL_FAILURE = re.compile("ACL failure in script|The user executing the script|NOPERM")
EXPLANATIONS: list[tuple[Any, str]] = [
    (
        OutOfMemoryError,
        "Redis is out of memory, and takes no new work. Raise its maxmemory, or lower "
        "UNDERLAY_MAX_FINISHED_BYTES so that finished jobs make room.",
    ),
    (AuthenticationError, "Redis refuses the credentials in its URL."),
    (
        ReadOnlyError,
        "Redis is a read-only replica. Unless a failover is under way, point UNDERLAY_REDIS_URL "
        "at the primary, or at its sentinels.",
    ),
    (
        (sentinel.MasterNotFoundError, async_sentinel.MasterNotFoundError),
        "No sentinel knows a live Redis primary. Unless a failover is under way, check the "
        "sentinels, their password and the primary's name in UNDERLAY_REDIS_URL.",
    ),
]


class Script(NamedTuple):
    source: str
    sha: str


def is_read(operation: str) -> bool:
    return operation.startswith(("read_", "list_"))


def _lua_up_to(operation: str) -> Iterator[str]:
    """The files as far as the operation's own. Redis defines each function anew at every call."""
    for part in LUA_FILES:
        yield (text := (files("workers") / "lua" / f"{part}.lua").read_text("utf-8"))
        if f"local function {operation}(" in text:
            return


@cache
def script(operation: str, read_only: bool = False) -> Script:
    """The Lua that runs one operation, which is a function in one of the files.

    Even a read is not declared `read_only` at first. A replica then refuses it, which is how a
    connection that a failover has left behind is noticed before it gives a stale answer.
    """
    flags = "no-cluster"
    if operation not in NEW_WORK:
        flags += ",no-writes" if read_only else ",allow-oom"
    source = "\n".join(
        [
            f"#!lua flags={flags}",
            f"local FORMAT, LUA_BYTES = {FORMAT}, {LUA_BYTES}",
            f"local EVENTS, WAKEUPS, TASK = {EVENTS!r}, {WAKEUPS!r}, {TASK!r}",
            f"local ALLOCATIONS_KEPT, HISTORY_KEPT = {ALLOCATIONS_KEPT}, {HISTORY_KEPT}",
            *_lua_up_to(operation),
            f"return transact({operation}, cjson.decode(ARGV[1]))",
        ]
    )
    return Script(source, sha1(source.encode(), usedforsecurity=False).hexdigest())


def body_key(job: str) -> str:
    return f"underlay:body:{job}"


def result_key(job: str) -> str:
    return f"underlay:result:{job}"


def start_key(network: str) -> str:
    return f"underlay:start:{network}"


@contextmanager
def store_errors() -> Iterator[None]:
    """Turn whatever Redis raises into an error of ours, whose text is fit for a client."""
    try:
        yield
    except (RedisError, OSError) as error:
        raise _translated(error) from error


def _translated(error: RedisError | OSError) -> Exception:
    text = PLACE_IN_SCRIPT.sub("", str(error))
    code, _, detail = text.partition(" ")
    if isinstance(error, ResponseError) and code in REFUSALS:
        return REFUSALS[code](detail)
    if isinstance(error, NoPermissionError) or code == "DENIED" or ACL_FAILURE.search(text):
        return errors.StoreDenied(
            f"Redis's ACL is too narrow: {detail if code == 'DENIED' else text}. Grant the keys "
            "`~underlay:*`, the channel `&underlay:events`, and the commands that "
            "docs/operations.md lists under Permissions."
        )
    for kinds, explanation in EXPLANATIONS:
        if isinstance(error, kinds):
            return errors.StoreUnavailable(explanation)
    if isinstance(error, ResponseError):
        hint = " Underlay needs Redis 7 or later." if "compiling script" in text else ""
        return errors.StoreUnavailable(f"Redis says: {error}{hint}")
    return errors.StoreUnavailable("Redis does not answer. If it keeps exiting, check its disk.")
