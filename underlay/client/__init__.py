"""Clients of the service. Each call is written once, in `calls`; the two here only do its I/O."""

import asyncio
import time
from typing import Self, TypeVar

import httpx

from underlay.client.calls import Calls
from underlay.client.exchange import Reply, Steps

T = TypeVar("T")


class Client(Calls[httpx.Client]):
    """Talks to a running service. One instance may be shared between threads."""

    _connect = httpx.Client

    def _run(self, steps: Steps[T]) -> T:
        reply: Reply = None
        while True:
            try:
                step = steps.send(reply)
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
            if not isinstance(step, httpx.Request):
                time.sleep(step)
                continue
            try:
                reply = self._http.send(step)
            except httpx.RequestError as error:
                reply = error

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(Calls[httpx.AsyncClient]):
    """`Client` for asyncio: the same calls, awaited."""

    _connect = httpx.AsyncClient

    async def _run(self, steps: Steps[T]) -> T:
        reply: Reply = None
        while True:
            try:
                step = steps.send(reply)
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
            if not isinstance(step, httpx.Request):
                await asyncio.sleep(step)
                continue
            try:
                reply = await self._http.send(step)
            except httpx.RequestError as error:
                reply = error

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()
