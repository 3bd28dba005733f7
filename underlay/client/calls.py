"""The service's routes as calls, written once for both clients."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Coroutine, Mapping
from functools import partial, update_wrapper
from time import monotonic
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, overload
from urllib.parse import quote
from uuid import uuid4

import httpx

from underlay import errors
from underlay.client.exchange import LAST_ANSWER_S, OutOfTime, Steps, encode, exchange, parse
from underlay.fault_messages import show
from underlay.schema.change import Change
from underlay.schema.history import HistoryPage
from underlay.schema.job import (
    Allocation,
    Job,
    JobPage,
    JobStatus,
    Measurements,
    NetworkPage,
    StoredNetwork,
)
from underlay.schema.request import SolveRequest
from underlay.schema.result import Result

P = ParamSpec("P")
T = TypeVar("T")
Http = TypeVar("Http", httpx.Client, httpx.AsyncClient)

RequestBody = SolveRequest | Mapping[str, Any] | bytes
Query = Mapping[str, str | float | None] | None

_POLL_S = 30.0  # Under the service's 60, and under the idle limit of most proxies.


class call(Generic[P, T]):
    """Makes a generator of steps a method: blocking on one client, a coroutine on the other."""

    def __init__(self, steps: Callable[Concatenate[Any, P], Steps[T]]) -> None:
        self._steps = steps
        self.__doc__ = steps.__doc__

    @overload
    def __get__(self, client: Calls[httpx.Client], _: type) -> Callable[P, T]: ...
    @overload
    def __get__(
        self, client: Calls[httpx.AsyncClient], _: type
    ) -> Callable[P, Coroutine[Any, Any, T]]: ...
    def __get__(self, client: Any, _: type) -> Any:
        if client is None:
            return self._steps
        steps = self._steps.__get__(client)
        return update_wrapper(lambda *args, **options: client._run(steps(*args, **options)), steps)


class Calls(Generic[Http]):
    _connect: type[Http]

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        timeout: float = 30.0,
        retry_for: float = 30.0,
        **httpx_options: Any,
    ) -> None:
        """`api_key` defaults to `UNDERLAY_API_KEY`. `timeout` bounds each request, on top of any
        waiting that it asks for. Lost connections, 429 and 503 are retried for `retry_for`
        seconds. Other options, such as `verify`, go to httpx.
        """
        address = _address(url)
        headers = httpx.Headers(httpx_options.pop("headers", None))
        if key := (api_key or os.environ.get("UNDERLAY_API_KEY", "")).strip():
            if not (key.isascii() and key.isprintable()):
                raise errors.UnderlayError("The API key is not plain ASCII: copy it again.")
            headers["Authorization"] = f"Bearer {key}"
        # A proxy from the environment cannot reach this machine's loopback.
        httpx_options.setdefault("trust_env", address.host not in ("127.0.0.1", "localhost", "::1"))
        self._http: Http = self._connect(base_url=address, headers=headers, **httpx_options)
        self._timeout, self._retry_for = timeout, retry_for

    @call
    def solve(self, request: RequestBody, *, timeout: float | None = None) -> Steps[Result]:
        """Submit and wait for the result. Raises `JobFailed`, `SolveCancelled` or `WaitTimeout`.

        `timeout` bounds the whole call, retries included, to within a second. If the service has
        not confirmed the job by then, the error is `ServiceUnavailable`.
        """
        deadline = _deadline(timeout)
        body = encode(SolveRequest, request)
        # The service counts a wait from when it has read the body, so ask for only half of the
        # time at first: the job's id then arrives before the deadline.
        wait = (deadline - monotonic()) / 2
        job = yield from self._store("POST", "/solve", body, monotonic() + wait, deadline=deadline)
        job = yield from self._follow(job, deadline, deadline)
        if job.result is not None:
            return job.result
        if job.error is not None:
            raise errors.JobFailed(f"Job {job.id} failed: {job.error.detail}")
        if job.ended:
            raise errors.SolveCancelled(f"Job {job.id} was cancelled.")
        raise errors.WaitTimeout(job.id)

    @call
    def submit(
        self, request: RequestBody, *, wait: float = 0, idempotency_key: str | None = None
    ) -> Steps[Job]:
        """Queue a solve. Returns its job once it has ended, or else after `wait` seconds."""
        body = encode(SolveRequest, request)
        return (yield from self._write("POST", "/solve", body, wait, idempotency_key))

    @call
    def get_job(self, job: Job | str) -> Steps[Job]:
        """The job as it is now."""
        return parse(Job, (yield from self._send("GET", _job_path(job))))

    @call
    def wait(
        self,
        job: Job | str,
        *,
        timeout: float | None = None,
        changed_since: int | None = None,
        threshold_db: float | None = None,
    ) -> Steps[Job]:
        """The job once it has ended, or the one that superseded it. Raises `WaitTimeout`.

        `timeout` bounds the whole call, retries included, to within a second. `changed_since` and
        `threshold_db` are as for `allocation`.
        """
        deadline, query = _deadline(timeout), _changed(changed_since, threshold_db)
        if isinstance(job, str) or not _has_result(job, changed_since, threshold_db):
            job_id = job if isinstance(job, str) else job.id
            job = yield from self._poll(job_id, deadline, deadline, query)
        job = yield from self._follow(job, deadline, deadline, query)
        if not job.ended:
            raise errors.WaitTimeout(job.id)
        return job

    @call
    def cancel(self, job: Job | str) -> Steps[Job]:
        """Cancel a queued or running job. One that has ended is returned as it is."""
        return parse(Job, (yield from self._send("DELETE", _job_path(job))))

    @call
    def jobs(
        self, *, status: JobStatus | None = None, limit: int = 50, cursor: str | None = None
    ) -> Steps[JobPage]:
        """A page of jobs, newest first, without their results."""
        query = {"status": status, "limit": limit, "cursor": cursor}
        return parse(JobPage, (yield from self._send("GET", "/jobs", query)))

    @call
    def put_network(
        self,
        name: str,
        request: RequestBody,
        *,
        wait: float = 0,
        if_match: int | None = None,
        idempotency_key: str | None = None,
        changed_since: int | None = None,
        threshold_db: float | None = None,
    ) -> Steps[Job]:
        """Store a request as a live network's next version. Returns as `change_network` does."""
        path, body = _path("networks", name), encode(SolveRequest, request)
        query = _changed(changed_since, threshold_db)
        return (yield from self._write("PUT", path, body, wait, idempotency_key, if_match, query))

    @call
    def change_network(
        self,
        name: str,
        change: Change | Mapping[str, Any] | bytes,
        *,
        wait: float = 0,
        if_match: int | None = None,
        idempotency_key: str | None = None,
        changed_since: int | None = None,
        threshold_db: float | None = None,
    ) -> Steps[Job]:
        """Apply a change, whole or not at all. Returns as `submit` does.

        `changed_since` and `threshold_db` are as for `allocation`. After `UnknownAllocation`,
        nothing has been stored.
        """
        path, body = _path("networks", name) + "/changes", encode(Change, change)
        query = _changed(changed_since, threshold_db)
        return (yield from self._write("POST", path, body, wait, idempotency_key, if_match, query))

    @call
    def report_measurements(
        self,
        name: str,
        measured: Mapping[str, Any],
        *,
        wait: float = 0,
        if_match: int | None = None,
        idempotency_key: str | None = None,
        changed_since: int | None = None,
        threshold_db: float | None = None,
    ) -> Steps[Job]:
        """Send a change that has only a `measured` part. Raises `UnknownAllocation`."""
        path, body = _path("networks", name) + "/changes", encode(Change, {"measured": measured})
        query = _changed(changed_since, threshold_db)
        return (yield from self._write("POST", path, body, wait, idempotency_key, if_match, query))

    @call
    def measurements(self, name: str) -> Steps[Measurements]:
        """Each link's last report, beside the SE that was predicted for it."""
        response = yield from self._send("GET", _path("networks", name) + "/measured")
        return parse(Measurements, response)

    @call
    def history(
        self, name: str, *, limit: int = 50, cursor: str | None = None
    ) -> Steps[HistoryPage]:
        """A page of a live network's solved versions, newest first."""
        path, query = _path("networks", name) + "/history", {"limit": limit, "cursor": cursor}
        return parse(HistoryPage, (yield from self._send("GET", path, query)))

    @call
    def get_network(self, name: str) -> Steps[StoredNetwork]:
        """A live network's newest version."""
        return parse(StoredNetwork, (yield from self._send("GET", _path("networks", name))))

    @call
    def delete_network(self, name: str, *, if_match: int | None = None) -> Steps[None]:
        """Remove a live network."""
        path, headers = _path("networks", name), _only_on(if_match)
        build = partial(
            self._http.build_request, "DELETE", path, headers=headers, timeout=self._timeout
        )
        yield from exchange(build, self._retry_for, gone_is_done=True)

    @call
    def networks(self, *, limit: int = 50, cursor: str | None = None) -> Steps[NetworkPage]:
        """A page of live networks, without their requests."""
        query = {"limit": limit, "cursor": cursor}
        return parse(NetworkPage, (yield from self._send("GET", "/networks", query)))

    @call
    def allocation(
        self,
        name: str,
        *,
        after: int = 0,
        wait: float = 0,
        changed_since: int | None = None,
        threshold_db: float | None = None,
    ) -> Steps[Allocation | None]:
        """The newest solved version later than `after`, or None if none came in `wait` seconds.

        `changed_since` is the version that you have applied. The result then holds only the links
        to command, which keeps every power within `threshold_db` of its allocation. Raises
        `UnknownAllocation` if that version is no longer known.
        """
        query = {"after": after} | _changed(changed_since, threshold_db)
        path, until = _path("networks", name) + "/allocation", monotonic() + wait
        while True:
            response = yield from self._send("GET", path, query, until=until)
            if response.status_code != 204:
                return parse(Allocation, response)
            if monotonic() >= until:
                return None

    def _send(
        self,
        method: str,
        path: str,
        query: Query = None,
        *,
        until: float = -math.inf,
        deadline: float = math.inf,
        **parts: Any,
    ) -> Steps[httpx.Response]:
        """Ask the service to wait `until` a time, and give up at `deadline`."""

        def build() -> httpx.Request:
            params = {name: value for name, value in (query or {}).items() if value is not None}
            if wait := min(max(until - monotonic(), 0), _POLL_S):
                params["wait"] = f"{wait:.3f}"
            timeout = httpx.Timeout(self._timeout, read=self._timeout + wait)
            return self._http.build_request(method, path, params=params, timeout=timeout, **parts)

        return exchange(build, self._retry_for, deadline=deadline)

    def _write(
        self,
        method: str,
        path: str,
        body: bytes,
        wait: float,
        key: str | None = None,
        if_match: int | None = None,
        query: Query = None,
    ) -> Steps[Job]:
        until = monotonic() + wait
        job = yield from self._store(method, path, body, until, key, if_match, query)
        try:
            return (yield from self._follow(job, until, query=query)) if wait else job
        except errors.UnknownAllocation:  # The write is stored, so it must not look refused.
            return (yield from self._follow(job, until))

    def _store(
        self,
        method: str,
        path: str,
        body: bytes,
        until: float,
        key: str | None = None,
        if_match: int | None = None,
        query: Query = None,
        deadline: float = math.inf,
    ) -> Steps[Job]:
        """Send a body that makes a job, under an idempotency key so that retries are safe."""
        if key and not (key.isascii() and key.isprintable() and key == key.strip()):
            detail = "idempotency_key must be printable ASCII with no space at either end."
            raise errors.InvalidRequest([errors.Fault("", detail)])
        headers = {"Content-Type": "application/json", "Idempotency-Key": key or uuid4().hex}
        headers |= _only_on(if_match)
        response = yield from self._send(
            method, path, query, until=until, deadline=deadline, content=body, headers=headers
        )
        return parse(Job, response)

    def _follow(
        self, job: Job, until: float, deadline: float = math.inf, query: Query = None
    ) -> Steps[Job]:
        """Wait for a job to end, going on to any job that supersedes it."""
        while job.superseded_by or (not job.ended and monotonic() < until):
            job = yield from self._poll(job.superseded_by or job.id, until, deadline, query)
        return job

    def _poll(self, job_id: str, until: float, deadline: float, query: Query) -> Steps[Job]:
        if monotonic() > deadline + LAST_ANSWER_S:
            raise errors.WaitTimeout(job_id)
        try:
            answer = yield from self._send(
                "GET", _job_path(job_id), query, until=until, deadline=deadline
            )
        except OutOfTime as error:
            raise errors.WaitTimeout(job_id) from error
        return parse(Job, answer)


def _changed(since: int | None, threshold_db: float | None) -> dict[str, float | None]:
    return {"changed_since": since, "threshold_db": threshold_db}


def _has_result(job: Job, since: int | None, threshold_db: float | None) -> bool:
    """Whether it has the result that is asked for: with no `since`, the whole one."""
    given = job.difference
    if since is None:
        return job.result is not None and given is None
    return given is not None and (given.since, given.threshold_db) == (since, threshold_db or 0)


def _deadline(timeout: float | None) -> float:
    return monotonic() + (math.inf if timeout is None else timeout)


def _address(url: str) -> httpx.URL:
    try:
        address = httpx.URL(url if "://" in url else f"http://{url}")
        if address.scheme in ("http", "https") and address.host:
            return address
    except httpx.InvalidURL:
        pass
    raise errors.UnderlayError("The service's URL is not valid: write http://HOST:PORT.")


def _path(collection: str, name: str) -> str:
    if not re.fullmatch(r"[^\x00-\x1f\x7f/\ud800-\udfff]+", name):
        detail = f"{show(name)} cannot be a name or an id: use printable characters other than '/'."
        raise errors.InvalidRequest([errors.Fault("", detail)])
    return f"/{collection}/{quote(name).replace('.', '%2E')}"  # or '..' would be a step up


def _job_path(job: Job | str) -> str:
    return _path("jobs", job if isinstance(job, str) else job.id)


def _only_on(version: int | None) -> dict[str, str]:
    return {} if version is None else {"If-Match": f'"{version}"'}
