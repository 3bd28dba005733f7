"""The job store from a worker's side: claim, renew, finish, hand back."""

import os
from typing import Any, NamedTuple, cast

from redis import Redis
from redis.backoff import NoBackoff
from redis.exceptions import NoScriptError
from redis.retry import Retry

from workers.scripts import arguments, body_key, script, store_errors

PATIENCE_S = 2.0


class Claim(NamedTuple):
    job: str
    attempt: int
    body: bytes | None
    """Only if it is small."""
    start: bytes | None
    """The last allocation of the job's network."""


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
        job, attempt, body, start = reply
        return Claim(job.decode(), attempt, body or None, start or None)

    def body(self, claim: Claim) -> bytes | None:
        """The packed request, which is gone if the job has ended since it was claimed."""
        with store_errors():
            return claim.body or cast(bytes | None, self._redis.get(body_key(claim.job)))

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
