"""The job store from a worker's side: claim, renew, finish, hand back."""

from typing import Any, NamedTuple

from redis import Redis
from redis.backoff import NoBackoff
from redis.exceptions import NoScriptError
from redis.retry import Retry

from workers.scripts import arguments, script, store_errors

PATIENCE_S = 2.0


class Claim(NamedTuple):
    job: str
    attempt: int
    body: bytes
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
            retry=Retry(NoBackoff(), 0),
        )

    def claim(self) -> Claim | None:
        """Take the job at the head of the line, under a lease."""
        reply = self._run("claim")
        return Claim(reply[0].decode(), reply[1], reply[2], reply[3] or None) if reply else None

    def renew(self, claim: Claim) -> bool:
        """False once the job is cancelled, handed back or someone else's."""
        return bool(self._run("renew", id=claim.job, attempt=claim.attempt))

    def finish(self, claim: Claim, outcome: bytes | Failure) -> bool:
        """End the job with a result or a failure, if it is still ours."""
        result, error = (outcome, None) if isinstance(outcome, bytes) else (None, outcome._asdict())
        return bool(self._run("finish", result, id=claim.job, attempt=claim.attempt, error=error))

    def check_in(self) -> None:
        self._run("check_in")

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
