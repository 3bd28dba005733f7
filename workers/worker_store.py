"""The job store from a worker's side: claim, renew, finish, hand back."""

import os
from typing import Any, NamedTuple, cast

import orjson
from redis import Redis
from redis.backoff import NoBackoff
from redis.exceptions import NoScriptError
from redis.retry import Retry

from workers.network_cache import Bodies, Unread
from workers.scripts import arguments, body_key, script, start_key, store_errors

PATIENCE_S = 2.0


class Lease(NamedTuple):
    job: str
    attempt: int
    chain: list[str]
    body: bytes | None
    """Only if it is small, and no network's."""
    network: str | None = None


class Success(NamedTuple):
    result: bytes
    start: bytes | None = None
    """For the next solve of the job's network."""


class Failure(NamedTuple):
    kind: str
    detail: str


class WorkerStore:
    def __init__(self, url: str, worker: str, lease_s: float) -> None:
        self.worker = worker
        self.lease_s = lease_s
        self._redis = Redis.from_url(
            url,
            socket_timeout=PATIENCE_S,
            socket_connect_timeout=PATIENCE_S,
            socket_read_size=2**20,
            retry=Retry(NoBackoff(), 0),
        )

    def claim(self) -> Lease | None:
        """Take the job at the head of the line, under a lease."""
        reply = self._run("claim", pid=os.getpid())
        if not reply:
            return None
        return Lease(**orjson.loads(reply[0]), body=reply[1] or None)

    def fetch(self, claim: Lease, held: str | None = None) -> tuple[Bodies | None, bytes | None]:
        """The bodies after that of the job `held`, and the network's warm start if it has one.

        The bodies may be gone if the job has ended since it was claimed.
        """
        if claim.body:
            return Bodies(claim.body, ()), None
        unread = Unread.of(claim.chain, held)
        keys = [*map(body_key, unread.jobs), *([start_key(claim.network)] if claim.network else [])]
        with store_errors():
            found = cast(list[bytes | None], self._redis.mget(keys))
        start = found.pop() if claim.network else None
        return unread.bodies(found), start

    def renew(self, claim: Lease) -> bool:
        """False once the job is cancelled, handed back or someone else's."""
        return bool(self._run("renew", id=claim.job, attempt=claim.attempt))

    def finish(self, claim: Lease, outcome: Success | Failure) -> bool:
        """End the job with a result or a failure, if it is still ours."""
        blobs, error = (outcome, None) if isinstance(outcome, Success) else ((), outcome._asdict())
        return bool(self._run("finish", *blobs, id=claim.job, attempt=claim.attempt, error=error))

    def check_in(self, busy: list[int]) -> None:
        """Count as consuming, and renew the lease of each `busy` process's latest claim."""
        self._run("check_in", busy=busy)

    def check_out(self) -> None:
        self._run("check_out")

    def hand_back(self) -> list[str]:
        """Requeue this worker's running jobs, at no cost to their attempts."""
        return [job.decode() for job in self._run("hand_back")]

    def sweep(self) -> list[str]:
        return [job.decode() for job in self._run("sweep")]

    def _run(self, operation: str, /, *blobs: bytes | None, **named: Any) -> Any:
        source, sha = script(operation)
        named |= {"worker": self.worker, "lease_ms": round(self.lease_s * 1000)}
        argv = arguments(named, *blobs)
        with store_errors():
            try:
                return self._redis.evalsha(sha, 0, *argv)
            except NoScriptError:
                return self._redis.eval(source, 0, *argv)
