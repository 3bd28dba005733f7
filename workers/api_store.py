"""The job store from the clients' side: submit, read, cancel, and keep live networks."""

import secrets
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import orjson

from underlay.errors import Fault, TooLarge
from workers.allocations import (
    TO_COMPARE,
    TO_REPORT,
    Advice,
    PastAllocation,
    StoredResult,
    unknown_allocation,
)
from workers.api_connection import ApiConnection
from workers.errors import NetworkLimit, NotFound, StoreUnavailable
from workers.network_cache import Bodies, BodiesToFetch
from workers.records import StoredJob, public_history_item, public_network
from workers.scripts import body_key, result_key

MOST_REREADS = 20
"""A record and its bodies are read in two steps, and a write in between means reading again."""
MOST_EDITS = 64
"""Edits in a chain. It bounds the time to rebuild a network that a process has not cached."""
SPARED_S = 60
"""After its end, a job is kept this long even if finished jobs are over their limit."""


class VersionCondition(NamedTuple):
    """The versions that a network must, and must not, be at. An empty list means any version."""

    one_of: Sequence[int] | None = None
    none_of: Sequence[int] | None = None


Versions = VersionCondition | None


class Capacity(NamedTuple):
    """How much the store may hold, for how long, and in how many copies. Each is a setting."""

    max_queued_jobs: int
    max_queued_bytes: int
    max_finished_bytes: int
    max_networks: int
    max_network_bytes: int
    job_ttl_s: float
    max_allocation_bytes: int = 2**32
    min_replicas: int = 0
    allow_lone_primary: bool = False
    allocation_ttl_s: float = 10.0


class Idempotency(NamedTuple):
    """Digests of a client's key and of the body that came with it."""

    key: str | None = None
    fingerprint: str | None = None


class Version(NamedTuple):
    """One version of a live network: its record, and the bodies that rebuild its request."""

    record: dict[str, Any]
    bodies: Bodies

    @property
    def job(self) -> str:
        return str(self.record["chain"][-1])


class Amendment(NamedTuple):
    """A change in the two forms that it can be stored in: the whole new request, or an edit."""

    whole: Callable[[], bytes]
    edit: bytes | None
    growth: int
    """How many bytes the whole request gains, beyond what the edit spells out."""


class ApiStore:
    """Each method is one transition or read in `lua/`, and may raise `StoreUnavailable`."""

    def __init__(self, url: str, capacity: Capacity) -> None:
        self.connection = ApiConnection(url, capacity.min_replicas, capacity.allow_lone_primary)
        self.redis = self.connection.redis
        self._capacity = capacity

    async def ping(self) -> None:
        await self.connection.command("PING")

    async def check_writable(self) -> None:
        """Raise `StoreUnavailable`, with the cause, unless Redis would take a job now."""
        self.connection.check_room()  # Between its crashes, a server on a full disk answers.
        await self._confirmed("probe")

    async def worker_obstacle(self) -> str | None:
        """Why a worker cannot consume, if one has said so lately."""
        cause = await self._run("read_obstacle")
        return cause.decode() if cause else None

    async def submit(self, body: bytes, idempotency: Idempotency) -> StoredJob:
        return await self._enqueue("submit", body, idempotency)

    async def job(self, job_id: str) -> StoredJob:
        return await self.whole_job(*await self._confirmed("read_job", id=job_id))

    async def whole_job(self, record: bytes, result: bytes | None = None) -> StoredJob:
        """A job from a script's reply or from an event, neither of which carries a large result."""
        job = StoredJob.parse(record, result)
        if job.result or job.record["status"] != "succeeded":
            return job
        (result,) = await self.connection.mget([result_key(job.id)], job.record["bytes"])
        if result is None:
            raise NotFound("This job has just expired.")
        return replace(job, result=result)

    async def brief_job(self, job_id: str) -> StoredJob:
        """With its result only if that is small."""
        return StoredJob.parse(*await self._confirmed("read_job", id=job_id))

    async def cancel(self, job_id: str) -> StoredJob:
        return await self.whole_job(*await self._confirmed("cancel", id=job_id))

    async def jobs(self, status: str | None, before: str | None, limit: int) -> list[StoredJob]:
        records = await self._run("list_jobs", status=status, before=before, limit=limit)
        return [StoredJob.parse(record) for record in records]

    async def replay(self, idempotency: Idempotency) -> StoredJob | None:
        """The job that this key has made already, if any."""
        reply = idempotency.key and await self._confirmed("replay", **idempotency._asdict())
        return await self.whole_job(*reply) if reply else None

    async def commit(
        self, name: str, body: bytes, versions: Versions, idempotency: Idempotency
    ) -> StoredJob:
        """Store a network's next version and queue its solve."""
        return await self._enqueue("commit", body, idempotency, name=name, **_condition(versions))

    async def amend(self, onto: Version, change: Amendment, idempotency: Idempotency) -> StoredJob:
        """Commit a change, only if `onto` is still the newest, and as an edit where that pays."""
        record = onto.record
        where = {"name": record["name"], "onto": onto.job}
        if change.edit is not None and len(record["chain"]) <= MOST_EDITS:
            # The edit is also charged for what it adds to the whole request. Otherwise a later
            # change, stored whole, could be refused for growth that was accepted here.
            charge = len(change.edit) + max(change.growth, 0)
            whole_bytes = record["bytes"] - record["edit_bytes"]
            if record["bytes"] + charge <= min(2 * whole_bytes, self._capacity.max_queued_bytes):
                with suppress(NetworkLimit):  # It may still fit whole, without the edits.
                    return await self._enqueue(
                        "commit", change.edit, idempotency, charge=charge, **where
                    )
        return await self._enqueue("commit", change.whole(), idempotency, **where)

    async def network(
        self, name: str, versions: Versions = None, held: str | None = None
    ) -> Version:
        """A network's newest version, with the bodies that follow that of the job `held`."""
        broken = None
        for _ in range(MOST_REREADS):
            record = orjson.loads(
                await self._run("read_network", name=name, **_condition(versions))
            )
            unread = BodiesToFetch.of(record["chain"], held)
            stored = await self.connection.mget([*map(body_key, unread.jobs)], record["bytes"])
            if bodies := unread.bodies(stored):
                return Version(record, bodies)
            if record["chain"] == broken:  # The same chain twice, so no write came in between.
                raise NotFound("Redis has lost a part of this network's request. PUT it again.")
            broken = record["chain"]
        raise StoreUnavailable("The network changes faster than it can be read.")

    async def networks(
        self, after: str | None, limit: int, prefix: str = ""
    ) -> list[dict[str, Any]]:
        start = f"({after}" if after and after >= prefix else f"[{prefix}"
        records = await self._run("list_networks", start=start, prefix=prefix, limit=limit)
        return [public_network(orjson.loads(record)) for record in records]

    async def allocation(self, name: str, after: int) -> dict[str, Any] | None:
        """The newest solved version and its result, if that version is later than `after`."""
        broken = None
        for _ in range(MOST_REREADS):
            if not (found := await self._confirmed("read_allocation", name=name, after=after)):
                return None
            version, key, size, small = found
            if result := small or await self.connection.command("GET", key, size=size):
                return {"version": version, "result": orjson.Fragment(result)}
            if found == broken:  # The same answer twice, so no write came in between.
                raise NotFound("Redis has lost a part of this network. PUT it again.")
            broken = found
        raise StoreUnavailable("The network changes faster than it can be read.")

    async def past_allocation(
        self, name: str, version: int | None, held: str | None
    ) -> PastAllocation:
        """One of a network's last allocations, with the bodies that follow that of the job `held`.

        `version` None means the newest. Raises `UnknownAllocation` if there is no such one.
        """
        broken = None
        for _ in range(MOST_REREADS):
            found = await self._find_allocation(name, version, TO_REPORT)
            unread = BodiesToFetch.of(found.get("chain", ()), held)
            keys = [found["result_key"], *map(body_key, unread.jobs)]
            result, *stored = await self.connection.mget(keys, found["bytes"])
            if result is not None and None not in stored:
                bodies = unread.bodies(stored) if "chain" in found else None
                return PastAllocation(found["version"], found["job"], result, bodies)
            if found == broken:  # The same answer twice, so no write came in between.
                raise NotFound("Redis has lost a part of this network. PUT it again.")
            broken = found
        raise StoreUnavailable("The network changes faster than it can be read.")

    async def find_result(self, name: str, version: int | None) -> StoredResult:
        """Of one of a network's last allocations, or the newest. Raises `UnknownAllocation`."""
        found = await self._find_allocation(name, version, TO_COMPARE, replicated=version is None)
        return StoredResult(*(found[f] for f in ("version", "job", "result_key", "result_bytes")))

    async def result(self, stored: StoredResult) -> bytes | None:
        """None if it has been dropped since it was found."""
        text: bytes | None = await self.connection.command("GET", stored.key, size=stored.size)
        return text

    async def history(self, name: str, before: int | None, limit: int) -> list[dict[str, Any]]:
        """The items of a network's solved versions, newest first."""
        stored = await self._run("read_history", name=name, before=before, limit=limit)
        return [*map(public_history_item, stored)]

    async def newest_items(self, networks: int) -> dict[str, dict[str, Any]]:
        """The newest history item of each of the first so many networks, by name."""
        found = await self._run("list_newest_items", limit=networks)
        return {name.decode(): public_history_item(stored) for name, stored in found}

    async def delete_network(self, name: str, versions: Versions) -> None:
        await self._confirmed("delete_network", name=name, **_condition(versions))

    async def sweep(self) -> list[str]:
        """Repair and expire. Returns the jobs whose lease had run out."""
        lost = await self._run("sweep", spared_ms=1000 * SPARED_S, **self._capacity._asdict())
        return [job_id.decode() for job_id in lost]

    async def totals(self) -> dict[str, int]:
        return dict(orjson.loads(await self._run("read_totals")))

    async def _find_allocation(
        self, name: str, version: int | None, advice: Advice, replicated: bool = False
    ) -> Any:
        named = {"name": name, "version": version}
        reply = await self.connection.run("read_past_allocation", named, replicated=replicated)
        if "result_key" not in (found := orjson.loads(reply)):
            raise unknown_allocation(version, advice, **found)
        return found

    async def _enqueue(
        self, operation: str, body: bytes, idempotency: Idempotency, **named: Any
    ) -> StoredJob:
        room = self._capacity.max_queued_bytes
        if len(body) > room:
            detail = (
                f"The request takes {len(body):,} bytes to store, and the whole queue may hold "
                f"{room:,}. Send fewer gains, or raise UNDERLAY_MAX_QUEUED_BYTES."
            )
            raise TooLarge([Fault("", detail)])
        named |= self._capacity._asdict() | idempotency._asdict() | {"bytes": len(body)}
        keep_ms = round(self._capacity.job_ttl_s * 1000)
        job_id = secrets.token_hex(16)
        job = await self.whole_job(
            *await self._confirmed(operation, body, id=job_id, keep_ms=keep_ms, **named)
        )
        return job if job.id == job_id else replace(job, replayed=True)

    async def _run(self, operation: str, /, **named: Any) -> Any:
        return await self.connection.run(operation, named, replicated=False)

    async def _confirmed(self, operation: str, body: bytes | None = None, /, **named: Any) -> Any:
        """Run a write, or a read of an outcome, that a failover must not undo once it is told.

        Replication keeps the order of writes, so the replicas then have all that came before too.
        """
        return await self.connection.run(operation, named, body, replicated=True)


def _condition(versions: Versions) -> dict[str, Any]:
    return versions._asdict() if versions else {}
