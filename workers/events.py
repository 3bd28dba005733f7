"""Waiting for a job or an allocation, with one Redis subscription for the whole process."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar

from redis.asyncio import Redis

from workers.api_store import PATIENCE_S
from workers.errors import StoreUnavailable
from workers.scripts import EVENTS, store_errors

T = TypeVar("T")
QUIET_S = 0.3


class Events:
    """An event is a topic and maybe news. Without news it says "look again", which is harmless."""

    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._waiting: dict[str, set[asyncio.Queue[bytes]]] = {}
        self._closed = False
        self.heard = 0

    async def until(
        self,
        topic: str,
        read: Callable[[bytes], Awaitable[T]],
        done: Callable[[T], bool],
        wait: float,
        known: T | None = None,
    ) -> T:
        """Call `read` with the news of each event on `topic`, until `done` or for `wait` seconds.

        `known` spares the first read. It must have been read since `heard` last changed.
        """
        loop = asyncio.get_running_loop()
        end = loop.time() + wait
        inbox: asyncio.Queue[bytes] = asyncio.Queue()
        self._waiting.setdefault(topic, set()).add(inbox)
        try:
            value = await read(b"") if known is None else known
            while not (done(value) or self._closed or loop.time() >= end):
                news = b""
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(end):
                        news = await inbox.get()
                value = await read(news)
            return value
        finally:
            self._waiting[topic].remove(inbox)
            if not self._waiting[topic]:
                del self._waiting[topic]

    def close(self) -> None:
        """End every wait now, and allow no more."""
        self._closed = True
        self._wake(*self._waiting)

    async def listen(self) -> None:
        while True:
            with suppress(StoreUnavailable), store_errors():
                await self._relay()
            self._wake(*self._waiting)
            await asyncio.sleep(QUIET_S)

    async def _relay(self) -> None:
        async with self._redis.pubsub() as subscription:
            async with asyncio.timeout(PATIENCE_S):
                await subscription.subscribe(EVENTS)
            while True:
                async with asyncio.timeout(QUIET_S + PATIENCE_S):
                    message = await subscription.get_message(timeout=QUIET_S)
                    if message is None:  # Quiet or dead? Only a ping can tell.
                        await subscription.ping()
                        message = await subscription.get_message(timeout=None)
                if message and message["type"] == "message":
                    topic, _, news = message["data"].partition(b"\n")
                    self._wake(topic.decode(), news=news)
                elif message and message["type"] == "subscribe":  # Events may have been missed.
                    self._wake(*self._waiting)

    def _wake(self, *topics: str, news: bytes = b"") -> None:
        self.heard += 1
        for topic in topics:
            for inbox in self._waiting.get(topic, ()):
                inbox.put_nowait(news)
