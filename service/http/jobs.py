"""Routes for jobs."""

import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response

from service.http.context import context_of
from service.http.errors import NotReady
from service.http.etags import version_etag
from service.http.openapi import JOB_ANSWERS, SOLVE_BODY, answers
from service.http.parameters import Changed, IdempotencyKey, Limit, Wait, json_response, page
from service.http.path_prefix import prefix_of
from service.http.submissions import Submission, Submitter
from underlay.errors import Fault, InvalidRequest
from underlay.formats.npz_body import ZIP
from underlay.schema.job import Job, JobPage, JobStatus
from workers.allocations import StoredResult, forgotten_allocation
from workers.errors import NotFound, StoreUnavailable, UnknownAllocation
from workers.records import StoredJob

log = logging.getLogger(__name__)
router = APIRouter(tags=["jobs"])

INLINE_BYTES = 2**16  # The event loop reads this much in 1 ms, faster than a parser process would.
COMPRESSED = (b"\x1f\x8b", ZIP)  # how gzip and .npz begin; either may inflate a thousandfold
# A search has no index. It reads batches that do not hold up Redis, and only so many for one page.
SEARCH_BATCH, MOST_SEARCH_BATCHES = 500, 20

JobId = Annotated[str, Path(alias="id")]


async def _await_end(
    request: Request, job_id: str, wait: float, known: StoredJob | None = None, whole: bool = True
) -> StoredJob:
    """Unless it is wanted `whole`, the job has its result only if that is small."""
    context = context_of(request)
    read_job = context.store.job if whole else context.store.brief_job

    async def read(payload: bytes) -> StoredJob:
        if not payload or context.settings.min_replicas:  # An event may be ahead of the replicas.
            return await read_job(job_id)
        event = payload.split(b"\n", 1)
        return await context.store.whole_job(*event) if whole else StoredJob.parse(*event)

    return await context.watch(request, f"job:{job_id}", read, lambda job: job.ended, wait, known)


async def with_difference(
    request: Request, job: StoredJob, earlier: StoredResult, threshold_db: float
) -> dict[str, Any]:
    """A network's job on the wire, with only the links that have changed since `earlier`."""
    if job.record["status"] != "succeeded":
        return job.public()
    context, network = context_of(request), job.record["network"]["name"]
    later = StoredResult.of(job)
    if later.text is None:  # The network's copy stays if the job expires while a parser is busy.
        with suppress(UnknownAllocation, NotFound):
            later = await context.store.find_result(network, later.version)
    shortened = await context.difference(network, earlier, later, threshold_db)
    return job.public() | shortened


async def accept(
    request: Request,
    key: str | None,
    wait: float,
    make_job: Callable[[Submission], Awaitable[StoredJob]],
    show: Callable[[StoredJob], Awaitable[dict[str, Any]]] | None = None,
) -> Response:
    """Receive a body, have `make_job` make a job of it, and answer with that job.

    If there is a `show`, it writes the answer, and reads what it needs of the result.
    """
    context = context_of(request)
    with context.waiting_slot(wait):
        async with context.submission(request, key) as sent:
            events_before = context.events.received
            job = accepted = await make_job(sent)
        del sent  # Frees the body, which the wait below does not need.
        network = job.record.get("network", {})
        log.info("job accepted", extra={"job": job.id} | _log_fields(network))
        if wait and not job.ended:
            # The job is stored, so whatever happens to the wait, the client must learn its id.
            with suppress(StoreUnavailable, NotFound):
                known = job if context.events.received == events_before else None
                job = await _await_end(request, job.id, wait, known, whole=show is None)
    headers = {"Location": f"{prefix_of(request.scope)}/jobs/{job.id}"}
    if network:
        headers["ETag"] = version_etag(network["version"])
    try:
        answer = await show(job) if show else job.public()
    except (StoreUnavailable, NotFound, NotReady):  # A refusal would have the write sent again.
        job, answer = accepted, accepted.public()
    return json_response(answer, 200 if wait and job.ended else 202, headers)


def _log_fields(network: dict[str, object]) -> dict[str, object]:
    return {"network": network["name"], "version": network["version"]} if network else {}


@router.post("/solve", status_code=202, responses=JOB_ANSWERS, openapi_extra=SOLVE_BODY)
async def solve(request: Request, wait: Wait = 0, key: IdempotencyKey = None) -> Response:
    """Validate, store and queue a request. With `wait`, answer 200 once its job has ended."""
    context = context_of(request)

    async def make_job(sent: Submission) -> StoredJob:
        if len(sent.body) <= INLINE_BYTES and not sent.body.startswith(COMPRESSED):
            return await context.submitter.solve(sent)
        return await context.parse(Submitter.solve, sent)

    return await accept(request, key, wait, make_job)


@router.get("/jobs/{id}", responses=answers({200: Job}, 404, 409, 429, of_network=True))
async def get_job(request: Request, job_id: JobId, changed: Changed, wait: Wait = 0) -> Response:
    """A job, with its result once it has succeeded. `wait` waits for it to end."""
    context = context_of(request)
    with context.waiting_slot(wait):
        if changed is None:
            return json_response((await _await_end(request, job_id, wait)).public())
        network = (await context.store.brief_job(job_id)).record.get("network")
        if network is None:
            detail = "This job is not a live network's, and has no versions: remove changed_since."
            raise InvalidRequest([Fault("", detail)])
        try:
            earlier = await context.store.find_result(network["name"], changed.version)
        except NotFound:  # The job is there, and has outlived its network.
            raise forgotten_allocation(changed.version) from None
        job = await _await_end(request, job_id, wait, whole=False)
    return json_response(await with_difference(request, job, earlier, changed.threshold_db))


@router.delete("/jobs/{id}", responses=answers({200: Job}, 404))
async def cancel_job(request: Request, job_id: JobId) -> Response:
    """Cancel a queued or running job. One that has ended stays as it is."""
    job = await context_of(request).store.cancel(job_id)
    log.info("cancel requested", extra={"job": job.id, "status": job.record["status"]})
    return json_response(job.public())


@router.get("/jobs", responses=answers({200: JobPage}))
async def list_jobs(
    request: Request,
    status: JobStatus | None = None,
    limit: Limit = 50,
    cursor: Annotated[str | None, Query(pattern=r"^[0-9]{1,15}$")] = None,
    search: Annotated[
        str, Query(max_length=128, description="How a job's id, or its network's name, begins.")
    ] = "",
) -> Response:
    """Jobs, newest first, without their results. A search's page may be short, yet have a next."""
    store, found = context_of(request).store, []
    batch = SEARCH_BATCH if search else limit + 1
    for _ in range(MOST_SEARCH_BATCHES):
        jobs = await store.jobs(status, cursor, batch)
        found += [job for job in jobs if _is_found_by(search, job)]
        if len(found) > limit or len(jobs) < batch:
            return page(found, limit, StoredJob.public, _cursor_at)
        cursor = _cursor_at(jobs[-1])
    return json_response({"items": [job.public() for job in found], "next_cursor": cursor})


def _is_found_by(search: str, job: StoredJob) -> bool:
    network: str = job.record.get("network", {}).get("name", "")
    return job.id.startswith(search) or network.startswith(search)


def _cursor_at(job: StoredJob) -> str:
    return str(job.record["number"])
