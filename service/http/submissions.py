"""From a body to a stored job. This is the API's heavy work, so it can run in a parser process."""

import asyncio
import random
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from hashlib import sha256
from typing import Any, NamedTuple

import orjson

from service.http.differences import Differences
from service.http.errors import TooBusy
from service.settings import MIB, Settings
from underlay.errors import Fault, InvalidRequest
from underlay.formats.reading import checked_quickly, decode_request, pointers_into, read_change
from underlay.formats.stored_request import bulk_bytes, pack, pack_edit
from underlay.live.changes import (
    EditedRequest,
    apply_change,
    needs_allocation,
    version_without_reports,
)
from underlay.live.floors import floors
from underlay.live.late_reports import best_fit, versions_to_try
from underlay.live.link_state import last_reports
from underlay.live.on_air import OnAir
from underlay.live.pilots_in_force import AllocatedPilots, first_version, with_allocated_pilots
from underlay.network.checked_request import CheckedRequest
from underlay.network.edit import Edit
from underlay.network.limits import ReadLimits
from underlay.pipeline.memory import memory_needed
from underlay.pipeline.solving import with_missing_pilots
from underlay.schema.change import Change
from workers.allocations import StoredResult
from workers.api_store import Amendment, ApiStore, Capacity, Idempotency, Version, Versions
from workers.errors import NotFound, StaleVersion, UnknownAllocation
from workers.network_cache import CachedVersion, VersionCache, rebuilt
from workers.records import StoredJob, public_network

CONTEND_FOR_S = 30.0


class Submission(NamedTuple):
    path: str
    body: bytes
    key: str | None

    def idempotency(self) -> Idempotency:
        if self.key is None:
            return Idempotency()
        scoped_key = orjson.dumps([self.path, self.key])
        return Idempotency(sha256(scoped_key).hexdigest(), sha256(self.body).hexdigest())


class Submitter:
    def __init__(self, settings: Settings) -> None:
        capacity = Capacity(*(getattr(settings, name) for name in Capacity._fields))
        self.store = ApiStore(settings.redis_url, capacity)
        self._recent = VersionCache(settings.network_cache_bytes)
        self._differences = Differences(self.store, settings.network_cache_bytes // 4)
        self._memory = settings.worker_memory_bytes
        self._limits = ReadLimits(
            body_bytes=settings.max_body_bytes,
            nesting=settings.max_nesting,
            links=settings.max_links,
            gain_entries=settings.max_gain_entries,
            id_length=settings.max_id_length,
        )

    async def solve(self, sent: Submission) -> StoredJob:
        # Freeing a large document takes a while, so it is kept until a worker has the job.
        document = decode_request(sent.body, self._limits)
        request = self._checked(document)
        return await self.store.submit(pack(request), sent.idempotency())

    async def put(self, sent: Submission, name: str, versions: Versions) -> StoredJob:
        given = self._checked(decode_request(sent.body, self._limits))
        request = with_missing_pilots(EditedRequest(first_version(given), None)).request
        # Some doubts can no longer be seen once every pool and pilot is spelled out.
        hidden = tuple(warning for warning in given.warnings if warning not in request.warnings)
        request = replace(request, change_warnings=hidden)
        job = await self.store.commit(name, pack(request), versions, sent.idempotency())
        return self._committed(name, job, CachedVersion.of(job.id, request))

    async def change(self, sent: Submission, name: str, versions: Versions) -> StoredJob:
        once = sent.idempotency()
        try:
            with pointers_into(sent.body, self._limits):
                return await self._apply(sent.body, name, versions, once)
        except (InvalidRequest, StaleVersion, NotFound, UnknownAllocation):
            # A retry of a committed change usually fails, as a duplicate join for example. If its
            # idempotency key has a job, that is the answer.
            if job := await self.store.replay(once):
                return job
            raise

    async def describe(self, name: str) -> tuple[int, bytes]:
        """A network's version, and its JSON with the request spelled out."""
        newest, _, current = await self._read_in_force(name, None)
        network = public_network(newest.record)
        network["request"] = current.request.to_json()
        return network["version"], orjson.dumps(network)

    async def measurements(self, name: str) -> bytes:
        _, held = await self._read(name, None)
        return orjson.dumps(last_reports(held.request.network))

    async def floors(self, name: str) -> bytes:
        _, held = await self._read(name, None)
        return orjson.dumps(floors(held.request.network))

    async def difference(
        self, earlier: StoredResult, later: StoredResult, threshold_db: float
    ) -> dict[str, Any]:
        return await self._differences.between(earlier, later, threshold_db)

    async def _apply(
        self, body: bytes, name: str, versions: Versions, once: Idempotency
    ) -> StoredJob:
        """Read, apply, and commit only onto the version that was read. A loser starts again."""
        change = read_change(body, self._limits)
        give_up_at = time.monotonic() + CONTEND_FOR_S
        while (began := time.monotonic()) < give_up_at:
            newest, held, current = await self._read_in_force(name, versions)
            on_air = None
            if needs_allocation(held.request, change):
                on_air = await self._on_air_for(name, change, newest, held)
                if on_air.version > newest.record["version"]:
                    continue  # Another change has got in, and has even been solved.
            changed = apply_change(current.request, change, self._limits, on_air).with_earlier_edit(
                current
            )
            self._check_memory(changed.request)
            after, edit = with_missing_pilots(changed)
            growth = bulk_bytes(after) - bulk_bytes(held.request)
            amendment = Amendment(partial(pack, after), edit and pack_edit(edit), growth)
            try:
                job = await self.store.amend(newest, amendment, once)
            except StaleVersion:
                await asyncio.sleep(random.random() * (time.monotonic() - began))
            else:
                return self._committed(name, job, held.then(job.id, after))
        raise TooBusy("Other changes to this network kept getting in first. Send it again.")

    async def _read(self, name: str, versions: Versions) -> tuple[Version, CachedVersion]:
        held = self._recent.get(name)
        newest = await self.store.network(name, versions, held.job if held else None)
        self._recent.keep(name, held := rebuilt(newest.job, held, newest.bodies))
        return newest, held

    async def _read_in_force(
        self, name: str, versions: Versions
    ) -> tuple[Version, CachedVersion, EditedRequest]:
        """The newest version as it is stored, and with the pilots that solves have chosen since."""
        give_up_at = time.monotonic() + CONTEND_FOR_S
        while time.monotonic() < give_up_at:
            newest, held = await self._read(name, versions)
            request, solved = held.request, None
            put_version = newest.record["version"] - request.changes
            if request.options.assign_pilots != "missing":
                solved = await self.store.allocation(name, after=put_version - 1)
            if solved is None:
                return newest, held, EditedRequest(request, Edit({}, {}))
            # Otherwise a newer version was solved between the two reads: read again.
            if solved["version"] <= newest.record["version"]:
                result = orjson.loads(orjson.dumps(solved["result"]))
                allocated = AllocatedPilots(solved["version"] - put_version, result)
                return newest, held, with_allocated_pilots(request, allocated)
        raise TooBusy("The network changes faster than it can be read. Try again.")

    async def _on_air_for(
        self, name: str, change: Change, newest: Version, held: CachedVersion
    ) -> OnAir:
        """The allocation that `apply_change` asks for."""
        if change.measured is None:
            with suppress(UnknownAllocation):
                return await self._on_air(name, version_without_reports(held.request), newest, held)
            return await self._on_air(name, None, newest, held)
        on_air = await self._on_air(name, change.measured.version, newest, held)
        if change.measured.version is not None:
            return on_air
        candidates = []
        for version in versions_to_try(held.request, change.measured, on_air.version):
            with suppress(UnknownAllocation):
                is_newest = version == on_air.version
                candidates.append(
                    on_air if is_newest else await self._on_air(name, version, newest, held)
                )
        return best_fit(change.measured, candidates, held.request)

    async def _on_air(
        self, name: str, version: int | None, newest: Version, held: CachedVersion
    ) -> OnAir:
        """The allocation of a version, or else the newest."""
        # Reports usually lag a version or two behind, so the last one reported on is kept as well.
        key = f"{name}/on air"
        is_held = (version or newest.record.get("solved_version")) == newest.record["version"]
        start = held if is_held else self._recent.get(key)
        past = await self.store.past_allocation(name, version, start.job if start else None)
        solved = None if past.bodies is None else rebuilt(past.job, start, past.bodies)
        if solved is not None:
            self._recent.keep(key, solved)
        return OnAir.of(past.version, solved.request if solved else None, orjson.loads(past.result))

    def _committed(self, name: str, job: StoredJob, held: CachedVersion) -> StoredJob:
        if not job.replayed:
            self._recent.keep(name, held)
        return job

    def _checked(self, document: Any) -> CheckedRequest:
        request = checked_quickly(document, self._limits)
        self._check_memory(request)
        return request

    def _check_memory(self, request: CheckedRequest) -> None:
        needed = memory_needed(request)
        if needed > self._memory:
            detail = (
                f"would take {needed / MIB:,.1f} MiB to solve, and a worker has "
                f"{self._memory / MIB:,.1f} MiB. Leave out the weakest gains, split the network, "
                "or give the workers more memory and raise UNDERLAY_WORKER_MEMORY_BYTES."
            )
            raise InvalidRequest([Fault("/network", detail)])
