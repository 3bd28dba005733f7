"""An API process's connections to Redis: bounded in time, led through failovers, and replicated."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, cast

from redis.asyncio import BlockingConnectionPool, Redis, Sentinel, SentinelConnectionPool
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import NoScriptError, ReadOnlyError, ResponseError

from workers.addresses import parse_address
from workers.errors import StoreUnavailable
from workers.replicas import ReplicaQuorum
from workers.scripts import LUA_BYTES, STAGED, arguments, is_read, script, store_errors

PATIENCE_S = 1.5
SLOWEST_BYTES_PER_S = 20e6
REPLICAS_WITHIN_S = 1.0
MOST_CONNECTIONS = 64
WRITES_SUSPENDED = ("MISCONF", "NOREPLICAS")  # A failing disk, and Redis's min-replicas-to-write.

Command = tuple[Any, ...]


class BlockingSentinelPool(SentinelConnectionPool, BlockingConnectionPool):  # type: ignore[misc]
    """Waits for a free connection, where Sentinel's own pool would fail."""


def _client(url: str) -> Redis:
    # `_bounded` limits each operation as a whole, which a timeout on each socket call would not.
    # `_on_the_primary` retries, since redis-py's own retry would not ask the sentinels again.
    settings: dict[str, Any] = {
        "max_connections": MOST_CONNECTIONS,
        "timeout": None,
        "socket_timeout": None,
        "socket_read_size": 2**20,
        "retry": Retry(NoBackoff(), 0),
    }
    options, tls, sentinels = parse_address(url)
    if sentinels is None:
        return Redis.from_pool(BlockingConnectionPool.from_url(url, **settings))
    watchers = Sentinel(sentinels.hosts, sentinel_kwargs=sentinels.options)
    pool = BlockingSentinelPool(sentinels.primary_name, watchers, ssl=tls, **settings | options)  # type: ignore[no-untyped-call]
    return Redis.from_pool(pool)


class ApiConnection:
    def __init__(self, url: str, min_replicas: int, allow_lone_primary: bool) -> None:
        self.redis = _client(url)
        self.resets = 0
        """How often the connections were dropped because the primary may have moved."""
        self._quorum = ReplicaQuorum(self.redis.connection_pool, min_replicas, allow_lone_primary)

    async def command(self, *words: Any, size: int = 0) -> Any:
        """Send one command, whose answer may have about `size` bytes."""
        async with self._bounded(size):
            return await self._on_the_primary(partial(self.redis.execute_command, *words))

    async def mget(self, keys: Sequence[str], size: int) -> list[Any]:
        return cast(list[Any], await self.command("MGET", *keys, size=size)) if keys else []

    async def run(
        self, operation: str, named: dict[str, Any], body: bytes | None = None, *, replicated: bool
    ) -> Any:
        """Run a script. If `replicated`, return only once enough replicas have what it wrote."""
        async with self._bounded(len(body or b"")):
            replicas = await self._quorum.replicas_needed() if replicated else 0
            evaluate = partial(self._evaluate, operation, named, body, replicas)
            try:
                return await self._on_the_primary(evaluate)
            except ResponseError as error:
                if not (is_read(operation) and str(error).startswith(WRITES_SUSPENDED)):
                    raise
                return await evaluate(read_only=True)

    async def _on_the_primary(self, send: Callable[[], Awaitable[Any]]) -> Any:
        """Try once more on a new connection, if a restart or a failover has spoiled the old one."""
        try:
            return await send()
        except (RedisConnectionError, ReadOnlyError):
            await self._reset()
            return await send()

    @asynccontextmanager
    async def _bounded(self, size: int) -> AsyncIterator[None]:
        with store_errors():
            try:
                async with asyncio.timeout(PATIENCE_S + size / SLOWEST_BYTES_PER_S):
                    yield
            except TimeoutError:  # Each idle connection to a silent server would cost a request.
                await self._reset()
                raise

    async def _reset(self) -> None:
        self.resets += 1
        await self.redis.connection_pool.disconnect(inuse_connections=False)

    async def _evaluate(
        self,
        operation: str,
        named: dict[str, Any],
        body: bytes | None,
        replicas: int,
        read_only: bool = False,
    ) -> Any:
        source, sha = script(operation, read_only)
        staged = body if body and len(body) > LUA_BYTES else None
        argv = arguments(named | {"replicas": replicas or None}, None if staged else body)
        try:
            return await self._send(("EVALSHA", sha, 0, *argv), staged, replicas)
        except NoScriptError:
            return await self._send(("EVAL", source, 0, *argv), staged, replicas)

    async def _send(self, call: Command, staged: bytes | None, replicas: int) -> Any:
        """One round trip: the script, with a large body stored around it and a WAIT behind it."""
        if staged is None and not replicas:
            return await self.redis.execute_command(*call)  # type: ignore[no-untyped-call]
        commands: list[Command] = [call]
        if staged is not None:
            commands = [("MULTI",), ("SET", STAGED, staged), call, ("UNLINK", STAGED), ("EXEC",)]
        pipeline = self.redis.pipeline(transaction=False)  # WAIT cannot be part of a transaction.
        for command in commands:
            pipeline.execute_command(*command)
        if replicas:
            within_s = REPLICAS_WITHIN_S + len(staged or b"") / SLOWEST_BYTES_PER_S
            pipeline.execute_command("WAIT", replicas, round(1000 * within_s))
        replies = await pipeline.execute(raise_on_error=False)
        _raise_first(replies)
        reply = replies[len(commands) - 1]
        if staged is not None:
            _raise_first(reply)
            _, reply, _ = reply
        if replicas and replies[-1] < replicas:
            raise StoreUnavailable(
                f"Only {replies[-1]} of Redis's replicas confirmed a write, and "
                f"UNDERLAY_MIN_REPLICAS is {self._quorum.min_replicas}. Bring the replicas back. "
                "The primary has the write, so resend a request under the same Idempotency-Key."
            )
        return reply


def _raise_first(replies: list[Any]) -> None:
    for reply in replies:
        if isinstance(reply, Exception):
            raise reply
