"""The job store from a worker's side: claim, renew, finish, hand back."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import orjson
from redis import Connection, Redis, ResponseError, Sentinel
from redis.backoff import NoBackoff
from redis.exceptions import NoScriptError, OutOfMemoryError, ReadOnlyError
from redis.retry import Retry

from workers.addresses import parse_address
from workers.network_cache import Bodies, BodiesToFetch
from workers.script_call import Command, ScriptCall, script_reply
from workers.scripts import WAKEUPS, body_key, start_key, store_errors

PATIENCE_S = 2.0


class Lease(NamedTuple):
    """A claimed job. It is this process's for as long as the lease is renewed."""

    job: str
    attempt: int
    chain: list[str]
    """The jobs whose bodies, in order, make up the request."""
    body: bytes | None
    """The request itself, if it is small and not a live network's. That saves a round trip."""
    network: str | None = None
    solved_version: int = 0
    """The network's newest, when the job was claimed."""


class Success(NamedTuple):
    result: bytes
    warm_start: bytes | None = None
    """For the next solve of the job's network."""
    history_item: str | None = None
    """As JSON."""
    item_since: Callable[[bytes | None], str] | None = None
    """Writes that item again, from the warm start of a version that was solved meanwhile."""


class Failure(NamedTuple):
    kind: str
    detail: str


def _client(url: str) -> Redis:
    settings: dict[str, Any] = {
        "socket_timeout": PATIENCE_S,
        "socket_connect_timeout": PATIENCE_S,
        "socket_read_size": 2**20,
        "retry": Retry(NoBackoff(), 0),
    }
    options, tls, sentinels = parse_address(url)
    if sentinels is None:
        return Redis.from_url(url, **settings)
    watchers = Sentinel(sentinels.hosts, sentinel_kwargs=sentinels.options)
    return cast(Redis, watchers.master_for(sentinels.primary_name, ssl=tls, **settings | options))


class WorkerStore:
    def __init__(self, url: str, worker: str, lease_s: float) -> None:
        self.worker = worker
        self.lease_s = lease_s
        self._redis = _client(url)

    def claim(self) -> Lease | None:
        """Take the job at the head of the line, under a lease."""
        return _lease(self._run("claim", pid=os.getpid()))

    def claim_within(self, seconds: float) -> Lease | None:
        """Wait for a wake-up, as Celery would, and claim. Only a consuming worker gets a job so.

        The claim is sent ahead, behind the wait. Redis then runs it straight after the submission,
        and syncs both to disk at once.
        """
        claim = self._call("claim", pid=os.getpid(), waited=True)
        with store_errors():
            _, *replies = self._send([("BRPOP", WAKEUPS, seconds), *claim.commands()])
            try:
                return _lease(script_reply(replies))
            except NoScriptError:  # Redis has restarted, and the wake-up is already taken.
                return _lease(self._evaluate(claim))

    def fetch(self, lease: Lease, held: str | None = None) -> tuple[Bodies | None, bytes | None]:
        """The bodies after that of the job `held`, and the network's warm start if it has one.

        The bodies may be gone if the job has ended since it was claimed.
        """
        if lease.body:
            return Bodies(lease.body, ()), None
        unread = BodiesToFetch.of(lease.chain, held)
        keys = [*map(body_key, unread.jobs), *([start_key(lease.network)] if lease.network else [])]
        with store_errors():
            found = cast(list[bytes | None], self._redis.mget(keys))
        warm_start = found.pop() if lease.network else None
        return unread.bodies(found), warm_start

    def renew(self, lease: Lease) -> bool:
        """False once the job is cancelled, handed back or someone else's."""
        return bool(self._run("renew", id=lease.job, attempt=lease.attempt))

    def finish(self, lease: Lease, outcome: Success | Failure) -> bool:
        """End the job with a result or a failure, if it is still ours."""
        held = {"id": lease.job, "attempt": lease.attempt}
        if isinstance(outcome, Failure):
            return bool(self._run("finish", error=outcome._asdict(), **held))
        blobs = [blob for blob in (outcome.result, outcome.warm_start) if blob is not None]
        item, since = outcome.history_item, lease.solved_version if outcome.item_since else None
        while isinstance(
            reply := self._run("finish", *blobs, item=item, since=since, **held), list
        ):
            assert outcome.item_since
            since, is_overtaken = reply
            # A later version's item has told of this one's changes, which leaves it none to tell.
            start = outcome.warm_start if is_overtaken else self.fetch(lease, lease.job)[1]
            item = outcome.item_since(start)
        return bool(reply)

    def check_in(self, busy: list[int]) -> None:
        """Count as consuming, and renew the lease of each `busy` process's latest job."""
        self._run("check_in", busy=busy)

    def report_obstacle(self, cause: str) -> None:
        """Stop counting as consuming, and leave the cause for `/readyz` to give."""
        self._run("report_obstacle", cause=cause)

    def check_out(self) -> None:
        self._run("check_out")

    def hand_back(self) -> list[str]:
        """Requeue this worker's running jobs, at no cost to their attempts."""
        return [job.decode() for job in self._run("hand_back")]

    def sweep(self) -> list[str]:
        return [job.decode() for job in self._run("sweep")]

    def _run(self, operation: str, /, *blobs: bytes, **named: Any) -> Any:
        call = self._call(operation, *blobs, **named)
        with store_errors():
            try:
                return self._evaluate(call)
            except ReadOnlyError:  # A failover. By now the same address may lead to the primary.
                self._redis.connection_pool.disconnect(inuse_connections=False)
                return self._evaluate(call)
            except OutOfMemoryError:  # A full Redis stages nothing, but lets a script store it.
                return self._evaluate(call._replace(staging=False))

    def _call(self, operation: str, /, *blobs: bytes, **named: Any) -> ScriptCall:
        named |= {"worker": self.worker, "lease_ms": round(self.lease_s * 1000)}
        return ScriptCall(operation, named, blobs)

    def _evaluate(self, call: ScriptCall) -> Any:
        try:
            return script_reply(self._send(call.commands()))
        except NoScriptError:
            return script_reply(self._send(call.commands(with_source=True)))

    def _send(self, commands: list[Command]) -> list[Any]:
        """One round trip. An error takes the place of its command's reply."""
        pool = self._redis.connection_pool
        connection = pool.get_connection()  # redis-py's pipeline costs as much as a small solve.
        try:
            connection.send_packed_command(connection.pack_commands(commands))  # type: ignore[no-untyped-call]
            return [_reply(connection) for _ in commands]
        finally:
            pool.release(connection)


def _reply(connection: Connection) -> Any:
    try:
        return connection.read_response()
    except ResponseError as error:
        return error


def _lease(reply: list[bytes] | None) -> Lease | None:
    return Lease(**orjson.loads(reply[0]), body=reply[1] or None) if reply else None
