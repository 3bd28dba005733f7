"""Clients of the service. Each call is written once, in `calls`; the two here only do its I/O."""

import asyncio
import math
import threading
import time
from concurrent.futures import Future
from typing import Self, TypeVar

import httpx

from underlay.client.calls import Calls
from underlay.client.exchange import Reply, Send, Steps

T = TypeVar("T")

_TIMED_OUT = "the call's timeout ran out"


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
            if not isinstance(step, Send):
                time.sleep(step)
                continue
            try:
                reply = self._send_within(*step)
            except httpx.RequestError as error:
                reply = error

    def _send_within(self, request: httpx.Request, seconds: float) -> httpx.Response:
        """httpx bounds each socket call but not their sum, so a bounded request gets a thread."""
        if seconds == math.inf:
            return self._http.send(request)
        answer: Future[httpx.Response] = Future()

        def send() -> None:
            try:
                answer.set_result(self._http.send(request))
            except Exception as error:
                answer.set_exception(error)

        threading.Thread(target=send, daemon=True).start()
        try:
            return answer.result(min(seconds, threading.TIMEOUT_MAX))
        except TimeoutError:
            raise httpx.TimeoutException(_TIMED_OUT) from None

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
            if not isinstance(step, Send):
                await asyncio.sleep(step)
                continue
            try:
                async with asyncio.timeout(None if step.within == math.inf else step.within):
                    reply = await self._http.send(step.request)
            except TimeoutError:
                reply = httpx.TimeoutException(_TIMED_OUT)
            except httpx.RequestError as error:
                reply = error

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()
