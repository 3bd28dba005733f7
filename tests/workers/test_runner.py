"""A solver process states the cause when a job goes wrong in its hands."""

import asyncio
import subprocess
import sys

import pytest

from testbed.jobs import endless
from testbed.stack import RedisServer
from underlay.formats.reading import checked
from underlay.formats.stored_request import pack
from workers.api_store import ApiStore, Capacity, Idempotency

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
