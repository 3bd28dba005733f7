"""A solver process outlasts a busy Redis, and states the cause when a job goes wrong."""

import asyncio
import subprocess
import sys

import pytest

from testbed.jobs import endless, large
from testbed.stack import RedisServer
from underlay.formats.reading import checked
from underlay.formats.stored_request import pack
from workers.api_store import ApiStore, Capacity, Idempotency
from workers.runner import Runner
from workers.worker_store import PATIENCE_S, WorkerStore

# Our solvers heed their limit, so the watch is set to run out at the start of the longest one.
RUN_THREE_JOBS = """
import sys
from workers import runner, worker_store
runner.OVERRUN_S = -600
solver = runner.Runner(worker_store.WorkerStore(sys.argv[1], "worker", 60), cache_bytes=0)
for _ in range(3):
    solver.work()
"""


@pytest.fixture(scope="module")
def errors(tmp_path_factory):
    whole = pack(checked(endless()))
    bodies = {"foreign": b"a format of the future", "cut": whole[:-64], "late": whole}

    async def run(url):
        store = ApiStore(url, Capacity(*[10**9] * 6))
        jobs = {name: await store.submit(body, Idempotency()) for name, body in bodies.items()}
        subprocess.run([sys.executable, "-c", RUN_THREE_JOBS, url], capture_output=True)
        found = {name: (await store.job(job.id)).public()["error"] for name, job in jobs.items()}
        await store.redis.aclose()
        return found

    with RedisServer(tmp_path_factory.mktemp("runner")) as redis:
        return asyncio.run(run(redis.await_answer().url))


@pytest.mark.parametrize(
    ("job", "kind", "cause"),
    [
        ("foreign", "solver-failed", "same version"),
        ("cut", "internal-error", "ValueError"),
        ("late", "overran", "past time_limit_s"),
    ],
)
def test_failed_job_names_its_cause(errors, job, kind, cause):
    assert errors[job]["type"] == f"urn:underlay:{kind}"
    assert cause in errors[job]["detail"]


@pytest.mark.anyio
async def test_a_busy_redis_costs_a_job_no_attempt(store, redis, redis_server):
    class BusyAfterAClaim(WorkerStore):
        def claim(self):
            lease = super().claim()
            redis.client_pause(round(1000 * PATIENCE_S) + 200)
            return lease

    job = await store.submit(pack(checked(large(objective="none"))), Idempotency())
    Runner(BusyAfterAClaim(redis_server.url, "worker", 60), cache_bytes=0).work()
    assert (await store.job(job.id)).record["status"] == "succeeded"
