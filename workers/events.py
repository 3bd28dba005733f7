"""Waiting for a job or an allocation, with one Redis subscription for the whole process."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar

from workers.api_connection import PATIENCE_S, ApiConnection
from workers.errors import StoreUnavailable
from workers.scripts import EVENTS, store_errors

T = TypeVar("T")
QUIET_S = 0.3  # of silence before a ping, and between tries to subscribe


class Events:
    """An event is a topic, such as `job:ID`, and maybe a payload with the new state.

    One without a payload only makes the waiting request read the store again, which is harmless.
    """

    def __init__(self, connection: ApiConnection) -> None:
        self._connection = connection
        self._waiting: dict[str, set[asyncio.Queue[bytes]]] = {}
        self._closed = False
        self.received = 0
        """Counts the events, so that a caller can tell whether it may have missed one."""

    async def until(
        self,
        topic: str,
        read: Callable[[bytes], Awaitable[T]],
        done: Callable[[T], bool],
        wait: float,
        known: T | None = None,
    ) -> T:
        """Call `read` with the payload of each event on `topic`, until `done` or for `wait` s.

        `known` spares the first read. It must have been read since `received` last changed.
        """
        loop = asyncio.get_running_loop()
        end = loop.time() + wait
        inbox: asyncio.Queue[bytes] = asyncio.Queue()
        self._waiting.setdefault(topic, set()).add(inbox)
        try:
            value = await read(b"") if known is None else known
            while not (done(value) or self._closed or loop.time() >= end):
                payload = b""
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(end):
                        payload = await inbox.get()
                value = await read(payload)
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
        """Stay subscribed. While that fails, the waiting requests poll the store instead."""
        while True:
            with suppress(StoreUnavailable), store_errors():
                await self._relay()
            self._wake(*self._waiting)
            await asyncio.sleep(QUIET_S)

    async def _relay(self) -> None:
        """Pass events on until the subscription breaks, or may be to a former primary."""
        resets = self._connection.resets
        async with self._connection.redis.pubsub() as subscription:
            async with asyncio.timeout(PATIENCE_S):
                await subscription.subscribe(EVENTS)
            while resets == self._connection.resets:
                async with asyncio.timeout(QUIET_S + PATIENCE_S):
                    message = await subscription.get_message(timeout=QUIET_S)
                    if message is None:  # Only a ping tells a quiet server from a dead one.
                        await subscription.ping()
                        message = await subscription.get_message(timeout=None)
                if message and message["type"] == "message":
                    topic, _, payload = message["data"].partition(b"\n")
                    self._wake(topic.decode(), payload=payload)
                elif message and message["type"] == "subscribe":  # Events may have been missed.
                    self._wake(*self._waiting)

    def _wake(self, *topics: str, payload: bytes = b"") -> None:
        self.received += 1
        for topic in topics:
            for inbox in self._waiting.get(topic, ()):
                inbox.put_nowait(payload)
