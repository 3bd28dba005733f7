"""How many of Redis's replicas must confirm a write before a client is told of it."""

import asyncio
import logging
import math
import time

from redis import ResponseError
from redis.asyncio import ConnectionPool, SentinelConnectionPool

log = logging.getLogger(__name__)

ASK_SENTINELS_EVERY_S = 0.5


class ReplicaQuorum:
    """`min_replicas`; with `allow_lone_primary`, less those that the sentinels hold to be down.

    Without that allowance, a primary and one replica could take no job after a failover.
    """

    def __init__(self, pool: ConnectionPool, min_replicas: int, allow_lone_primary: bool) -> None:
        self.min_replicas = self._needed = min_replicas
        self._sentinel_pool = pool if allow_lone_primary else None
        self._asking, self._asked_at = asyncio.Lock(), -math.inf

    async def replicas_needed(self) -> int:
        if isinstance(self._sentinel_pool, SentinelConnectionPool):
            async with self._asking:
                if time.monotonic() > self._asked_at + ASK_SENTINELS_EVERY_S:
                    self._set_needed(await self._ask_sentinels(self._sentinel_pool))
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
        live = len(watchers.filter_slaves(await sentinel.sentinel_slaves(name)))
        if live >= self.min_replicas:
            return self.min_replicas
        try:
            await sentinel.sentinel_ckquorum(name)
        except ResponseError:  # It is cut off from the others, who may be promoting a replica.
            return self.min_replicas
        # No connection to a former primary may be left, now that nothing else would notice it.
        await pool.get_master_address()  # type: ignore[no-untyped-call]
        return live
