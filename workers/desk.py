"""The job store from a worker's side: claim, renew, finish, hand back."""

import os
from typing import Any, NamedTuple, cast

import orjson
from redis import Redis
from redis.backoff import NoBackoff
from redis.exceptions import NoScriptError
from redis.retry import Retry

from workers.scripts import allocation_key, arguments, body_key, script, store_errors
from workers.versions import Bodies, Unread

PATIENCE_S = 2.0


class Claim(NamedTuple):
    job: str
    attempt: int
    chain: list[str]
    body: bytes | None
    """Only if it is small, and no network's."""
    network: str | None = None
    version: int = 0
    solved_version: int | None = None
    """That of the network's allocation."""


class Failure(NamedTuple):
    kind: str
    detail: str


class Desk:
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

    def claim(self) -> Claim | None:
        """Take the job at the head of the line, under a lease."""
        reply = self._run("claim", pid=os.getpid())
        if not reply:
            return None
        return Claim(**orjson.loads(reply[0]), body=reply[1] or None)

    def bodies(self, claim: Claim, held: str | None = None) -> Bodies | None:
        """Those after the job `held`. They may be gone if the job has ended since its claim."""
        unread = Unread.of(claim.chain, held)
        if claim.body or not unread.jobs:
            return Bodies(claim.body, ())
        with store_errors():
            return unread.bodies(cast(list[Any], self._redis.mget(map(body_key, unread.jobs))))

    def allocation(self, network: str) -> bytes | None:
        with store_errors():
            return cast(bytes | None, self._redis.get(allocation_key(network)))

    def renew(self, claim: Claim) -> bool:
        """False once the job is cancelled, handed back or someone else's."""
        return bool(self._run("renew", id=claim.job, attempt=claim.attempt))

    def finish(self, claim: Claim, outcome: bytes | Failure) -> bool:
        """End the job with a result or a failure, if it is still ours."""
        result, error = (outcome, None) if isinstance(outcome, bytes) else (None, outcome._asdict())
        return bool(self._run("finish", result, id=claim.job, attempt=claim.attempt, error=error))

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

    def _run(self, operation: str, blob: bytes | None = None, /, **named: Any) -> Any:
        source, sha = script(operation)
        named |= {"worker": self.worker, "lease_ms": round(self.lease_s * 1000)}
        argv = arguments(blob, named)
        with store_errors():
            try:
                return self._redis.evalsha(sha, 0, *argv)
            except NoScriptError:
                return self._redis.eval(source, 0, *argv)
