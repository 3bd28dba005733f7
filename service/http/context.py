"""What the routes of one API process share, and the limits on what it holds at once."""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, nullcontext, suppress
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from fastapi import Request
from starlette.requests import ClientDisconnect

from service.http.errors import SlowBody, TooBusy
from service.http.parsers import Parsers, Step
from service.http.path_prefix import route_path
from service.http.submissions import Submission, Submitter
from service.settings import Settings
from underlay.errors import Fault, TooLarge
from workers.allocations import StoredResult
from workers.durability import durability_warnings
from workers.errors import StoreUnavailable
from workers.events import Events

log = logging.getLogger(__name__)

T = TypeVar("T")
SWEEP_EVERY_S = 1.0
BODY_WITHIN_S = 120.0
INLINE_RESULT_BYTES = 2**17  # The event loop compares two such results in about 1 ms.


class Context:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.submitter = Submitter(settings)
        self.store = self.submitter.store
        self.events = Events(self.store.connection)
        self.parsers = Parsers(settings)
        self.store.connection.backlog = self.parsers.backlog
        self.responses: Counter[int] = Counter()
        self.waiting = 0
        self._upload_bytes = self._outages = 0
        self._write_locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        tasks = [asyncio.create_task(task) for task in (self.events.listen(), self._sweep())]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            self.parsers.close()

    async def parse(
        self, step: Step[..., T], *args: Any, network: str | None = None, write: bool = False
    ) -> T:
        """Call a `Submitter` method in a parser process.

        If Redis fails one request, those that wait for a parser fail at once, rather than each
        after its own timeout. This process sends its writes to a `network` one at a time, so
        they can conflict only with those of another API process.
        """
        outages = self._outages
        # An outage must be told at once: not after reading a large body, nor after a turn in line.
        if step in (Submitter.solve, Submitter.put) or not self.parsers.all_idle:
            await self.store.ping()
        write_lock = (
            self._write_locks.setdefault(network, asyncio.Lock())
            if network and write
            else nullcontext()
        )
        async with write_lock, self.parsers.borrowed(network) as parser:
            if self._outages > outages:
                raise StoreUnavailable("Redis failed the request ahead of this one.")
            try:
                return await parser.run(step, *args)
            except StoreUnavailable:
                self._outages += 1
                raise

    async def difference(
        self, network: str, earlier: StoredResult, later: StoredResult, threshold_db: float
    ) -> dict[str, Any]:
        """An answer's `result` and `difference`, for a client that has applied `earlier`."""
        if max(earlier.size, later.size) <= INLINE_RESULT_BYTES:
            return await self.submitter.difference(earlier, later, threshold_db)
        return await self.parse(Submitter.difference, earlier, later, threshold_db, network=network)

    @asynccontextmanager
    async def submission(self, request: Request, key: str | None) -> AsyncIterator[Submission]:
        """Receive a body, which counts against the upload limit until the block ends."""
        limit = self.settings.max_body_bytes
        room = max(self.settings.max_upload_bytes, limit)
        declared = int(request.headers.get("content-length", 0))
        chunks, size = [], 0
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(BODY_WITHIN_S) as body_timeout:
                    _check_size(declared, limit)
                    async for chunk in request.stream():
                        _check_size(size + len(chunk), limit)
                        if self._upload_bytes + len(chunk) > room:
                            raise TooBusy(f"Other bodies fill the {room:,} bytes for uploads.")
                        self._upload_bytes += len(chunk)
                        size += len(chunk)
                        chunks.append(chunk)
            if body_timeout.expired():
                raise SlowBody(f"The body did not arrive within {BODY_WITHIN_S:.0f} s.")
            body = b"".join(chunks)
            chunks.clear()
            yield Submission(route_path(request.scope), body, key)
        finally:
            self._upload_bytes -= size

    @contextmanager
    def waiting_slot(self, wait: float) -> Iterator[None]:
        limit, slots = self.settings.max_waiting, int(wait > 0)
        if self.waiting + slots > limit:
            raise TooBusy(f"The limit of {limit} waiting requests is reached. Ask without `wait`.")
        self.waiting += slots
        try:
            yield
        finally:
            self.waiting -= slots

    async def watch(
        self,
        request: Request,
        topic: str,
        read: Callable[[bytes], Awaitable[T]],
        done: Callable[[T], bool],
        wait: float,
        known: T | None = None,
    ) -> T:
        """`Events.until`, cut short when the client hangs up."""
        if not wait:
            return await read(b"")
        try:
            async with asyncio.timeout(None) as hang_up:
                watcher = asyncio.create_task(_expire_on_hang_up(request, hang_up))
                try:
                    return await self.events.until(topic, read, done, wait, known)
                finally:
                    watcher.cancel()
        except TimeoutError:
            raise ClientDisconnect from None

    async def _sweep(self) -> None:
        """Sweep the store each second, and log its trouble once rather than for each request."""
        trouble, settings_checked = None, False
        while True:
            try:
                for job in await self.store.sweep():
                    log.warning("lease ran out", extra={"job": job})
                if not settings_checked:
                    for warning in await durability_warnings(self.store.connection):
                        log.warning("store may lose jobs", extra={"cause": warning})
                    settings_checked = True
                await self.store.check_writable()
            except StoreUnavailable as error:
                if trouble != str(error):
                    trouble = str(error)
                    cause = f"{error} {error.__cause__!r}" if error.__cause__ else trouble
                    log.warning("store unavailable", extra={"cause": cause})
            else:
                if trouble:
                    log.info("store available")
                    settings_checked = False  # It may be another server now.
                trouble = None
            await asyncio.sleep(SWEEP_EVERY_S)


def context_of(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        detail = (
            f"The body is over the limit of {limit:,} bytes. Send gains as maps without the "
            "weakest, or with fewer digits, or raise UNDERLAY_MAX_BODY_BYTES."
        )
        raise TooLarge([Fault("", detail)])


async def _expire_on_hang_up(request: Request, hang_up: asyncio.Timeout) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
    hang_up.reschedule(0)
