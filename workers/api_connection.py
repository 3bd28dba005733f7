"""An API process's connections to Redis: bounded in time, led through failovers, and replicated."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from ctypes import c_int64
from functools import partial
from typing import Any, cast

from redis.asyncio import BlockingConnectionPool, Redis, Sentinel, SentinelConnectionPool
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import NoScriptError, ReadOnlyError, ResponseError

from workers.addresses import parse_address
from workers.embedded import lack_of_room
from workers.errors import StoreUnavailable
from workers.replicas import ReplicaQuorum
from workers.script_call import Command, ScriptCall, raise_first, script_reply
from workers.scripts import is_read, store_errors

PATIENCE_S = 1.5
SLOWEST_BYTES_PER_S = 20e6
REPLICAS_WITHIN_S = 1.0
MOST_CONNECTIONS = 64
WRITES_SUSPENDED = ("MISCONF", "NOREPLICAS")  # A failing disk, and Redis's min-replicas-to-write.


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
        self._url, self.redis = url, _client(url)
        self.resets = 0
        """How often the connections were dropped because the primary may have moved."""
        self.backlog = c_int64()
        """Bytes that other processes may be storing. Redis answers nobody while it logs them."""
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
            needed = await self._quorum.replicas_needed()  # Asking also follows a failover.
            replicas = needed if replicated else 0
            blobs = () if body is None else (body,)
            call = ScriptCall(operation, named | {"replicas": replicas or None}, blobs)
            try:
                return await self._on_the_primary(partial(self._evaluate, call, replicas))
            except ResponseError as error:
                if not (is_read(operation) and str(error).startswith(WRITES_SUSPENDED)):
                    raise
                return await self._evaluate(call._replace(read_only=True), replicas)

    def check_room(self, size: int = 0) -> None:
        if cause := lack_of_room(self._url, size):
            raise StoreUnavailable(cause)

    async def _on_the_primary(self, send: Callable[[], Awaitable[Any]]) -> Any:
        """Try once more on a new connection, if a restart or a failover has spoiled the old one."""
        try:
            return await send()
        except (RedisConnectionError, ReadOnlyError):
            await self._reset()
            return await send()

    @asynccontextmanager
    async def _bounded(self, size: int) -> AsyncIterator[None]:
        within_s = PATIENCE_S + (size + self.backlog.value) / SLOWEST_BYTES_PER_S
        try:
            with store_errors():
                try:
                    async with asyncio.timeout(within_s):
                        yield
                except TimeoutError:  # Each idle connection to it would cost another request.
                    await self._reset()
                    raise
        except StoreUnavailable:
            self.check_room(size)
            raise

    async def _reset(self) -> None:
        self.resets += 1
        await self.redis.connection_pool.disconnect(inuse_connections=False)

    async def _evaluate(self, call: ScriptCall, replicas: int) -> Any:
        try:
            return await self._send(call.commands(), replicas, call.size)
        except NoScriptError:
            return await self._send(call.commands(with_source=True), replicas, call.size)

    async def _send(self, commands: list[Command], replicas: int, size: int) -> Any:
        """One round trip: a script's commands, and a WAIT behind them."""
        if len(commands) == 1 and not replicas:
            return await self.redis.execute_command(*commands[0])  # type: ignore[no-untyped-call]
        pipeline = self.redis.pipeline(transaction=False)  # WAIT cannot be part of a transaction.
        for command in commands:
            pipeline.execute_command(*command)
        if replicas:
            within_s = REPLICAS_WITHIN_S + (size + self.backlog.value) / SLOWEST_BYTES_PER_S
            pipeline.execute_command("WAIT", replicas, round(1000 * within_s))
        replies = await pipeline.execute(raise_on_error=False)
        # This comes before a refusal, since a former primary would call a new job missing.
        if replicas and isinstance(replies[-1], int) and replies[-1] < replicas:
            raise StoreUnavailable(
                f"Only {replies[-1]} of Redis's replicas confirmed a write, of the {replicas} that "
                "UNDERLAY_MIN_REPLICAS calls for. Unless a failover is under way, bring them back. "
                "The primary may have stored it, so resend a write under the same Idempotency-Key."
            )
        raise_first(replies)
        return script_reply(replies[: len(commands)])
