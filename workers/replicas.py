"""How many of Redis's replicas must confirm a write before a client is told of it."""

import asyncio
import logging
import math
import time
from contextlib import suppress

from redis import ResponseError
from redis.asyncio import ConnectionPool, SentinelConnectionPool

log = logging.getLogger(__name__)

ASK_SENTINELS_EVERY_S = 0.5


class ReplicaQuorum:
    """Every replica that the sentinels could promote, and at least `min_replicas`.

    In a planned failover the former primary goes on taking writes, and the replicas that were not
    chosen go on confirming them. Only the silence of the chosen one shows that they will be lost.

    With `allow_lone_primary`, the least number leaves out replicas that the sentinels hold to be
    down. Without that, a primary and one replica could take no job after a failover.
    """

    def __init__(self, pool: ConnectionPool, min_replicas: int, allow_lone_primary: bool) -> None:
        self.min_replicas = self._needed = min_replicas
        self._pool, self._allow_lone_primary = pool, allow_lone_primary
        self._asking, self._asked_at = asyncio.Lock(), -math.inf

    async def replicas_needed(self) -> int:
        if self.min_replicas and isinstance(self._pool, SentinelConnectionPool):
            async with self._asking:
                if time.monotonic() > self._asked_at + ASK_SENTINELS_EVERY_S:
                    self._set_needed(await self._ask_sentinels(self._pool))
        return self._needed

    def _set_needed(self, needed: int) -> None:
        if needed != self._needed:
            level = logging.WARNING if needed < self.min_replicas else logging.INFO
            log.log(level, "replicas that must confirm a write", extra={"replicas": needed})
        self._needed, self._asked_at = needed, time.monotonic()

    async def _ask_sentinels(self, pool: SentinelConnectionPool) -> int:
        watchers, name = pool.sentinel_manager, pool.service_name
        await watchers.discover_master(name)  # Puts a sentinel that answers first in the list.
        sentinel = watchers.sentinels[0]
        live = [each for each in await sentinel.sentinel_slaves(name) if not each["is_sdown"]]
        least = self.min_replicas
        if self._allow_lone_primary and len(live) < least:
            with suppress(
                ResponseError
            ):  # It is cut off from the others, who may be promoting one.
                await sentinel.sentinel_ckquorum(name)
                least = len(live)
        # Drops the connections to a former primary, for which this number would be too low.
        await pool.get_master_address()  # type: ignore[no-untyped-call]
        # A replica keeps its last link status when it is promoted. A former primary has none yet.
        return max(least, sum(each["master-link-status"] == "ok" for each in live))
