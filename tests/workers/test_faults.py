"""Real workers, a real API and a real Redis, broken on purpose. Each test leaves them whole."""

import json
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from testbed.jobs import (
    assert_problem,
    assert_right,
    await_job,
    endless,
    large,
    metrics,
    paper,
    slow,
    submit,
    tiny,
)
from testbed.stack import Roles, alive, await_api, eventually, frozen, signal_all
from workers.api_store import MOST_EDITS
from workers.runner import LINGER_S
from workers.scripts import TASK, WAKEUPS
from workers.worker import celery_app

LEASE_S = 1.5


@pytest.fixture(scope="module")
def stack(redis_server, tmp_path_factory):
    with Roles(
        tmp_path_factory.mktemp("roles"), redis_server.url, lease_s=LEASE_S, grace_s=20
    ) as roles:
        stack = SimpleNamespace(
            redis=redis_server,
            apis=[roles.api(), roles.api()],
            workers=[roles.worker(), roles.worker()],
        )
        yield stack


@pytest.fixture
def http(stack):
    for process in (*stack.apis, *stack.workers):
        if process.popen.poll() is not None:
            process.start()
    for worker in stack.workers:
        worker.await_output("worker consuming")
    for api in stack.apis:
        await_api(api)
    return stack.apis[0].http


def holder(stack, job_id):
    """The worker that runs a job."""
    name = json.loads(stack.redis.client.get(f"underlay:job:{job_id}"))["worker"]
    return next(worker for worker in stack.workers if name in worker.output())


def start(http, stack, request):
    job_id = submit(http, request)
    await_job(http, job_id, "running")
    return job_id, holder(stack, job_id)


def ended(http):
    return sum(n for name, n in metrics(http).items() if name.startswith("underlay_jobs_ended"))


def test_job_survives_a_killed_pool_process(http, stack):
    job_id, worker = start(http, stack, slow())
    signal_all(worker.family()[1:], signal.SIGKILL)
    assert_right(await_job(http, job_id, "succeeded", attempts=2))


def test_job_that_kills_every_worker_fails_and_blocks_nothing(http, stack):
    job_id = submit(http, endless())
    for attempt in range(1, 6):
        await_job(http, job_id, "running", attempts=attempt)
        signal_all(holder(stack, job_id).family()[1:], signal.SIGKILL)
        assert_right(http.post("/solve?wait=30", json=paper()).json())
    job = await_job(http, job_id, "failed", attempts=5)
    assert job["error"]["type"] == "urn:underlay:worker-lost"


def test_long_solve_keeps_its_lease(http, stack):
    job_id, _ = start(http, stack, endless())
    time.sleep(LEASE_S + 1.2)
    job = http.delete(f"/jobs/{job_id}").json()
    assert (job["status"], job["attempts"]) == ("cancelled", 1)


def test_job_survives_a_worker_frozen_with_its_message(http, stack):
    for pause_s in (2 * LINGER_S, 0):  # At first, one of the two may be a lingering solver.
        eventually(lambda: stack.redis.client.info("clients")["blocked_clients"] == 2)
        time.sleep(pause_s)
    with frozen(*stack.workers):
        job_id = submit(http, paper())  # Redis hands the message to a worker that cannot read it.
        eventually(lambda: stack.redis.client.info("clients")["blocked_clients"] == 0)
        eventually(lambda: stack.redis.client.llen(WAKEUPS) == 1)
        stack.workers[0].thaw()
        assert_right(await_job(http, job_id, "succeeded", attempts=1))


def test_solver_that_thaws_after_its_job_was_redone_changes_nothing(http, stack):
    before = ended(http)
    job_id, worker = start(http, stack, slow())
    solvers = worker.family()[1:]  # Their worker lives on, but must not vouch for them.
    signal_all(solvers, signal.SIGSTOP)
    try:
        redone = await_job(http, job_id, "succeeded", attempts=2)
    finally:
        signal_all(solvers, signal.SIGCONT)
    worker.await_output(f'"job (called off|no longer ours)","job":"{job_id}"|ending its', within=20)
    assert (http.get(f"/jobs/{job_id}").json(), ended(http)) == (redone, before + 1)


def test_duplicate_messages_do_nothing(http, stack):
    before = ended(http)
    job_id = submit(http, paper())
    with celery_app(stack.redis.url, "sender", LEASE_S, 0) as app:
        for _ in range(5):
            app.send_task(TASK)
    eventually(lambda: stack.redis.client.llen(WAKEUPS) == 0)
    assert_right(await_job(http, job_id, "succeeded", attempts=1))
    assert ended(http) == before + 1


def test_concurrent_changes_through_two_apis_are_each_applied_once(http, stack):
    def join(number):
        pair = f"p{number // 2}"  # Each is sent twice, once to each API.
        change = {
            "join": {"d2d_pairs": [{"id": pair}]},
            "gains": {"unit": "db", "d2d_to_d2d": {pair: {pair: -80, "pair1": -120}}},
        }
        api = stack.apis[number % 2].http
        response = api.post(
            "/networks/shared/changes", json=change, headers={"Idempotency-Key": pair}
        )
        return response.raise_for_status().json()["network"]["version"]

    http.put("/networks/shared", json=tiny())
    with ThreadPoolExecutor(8) as clients:
        versions = list(clients.map(join, range(60)))
    assert versions[::2] == versions[1::2]
    assert sorted(versions[::2]) == list(range(2, 32))
    result = http.get("/networks/shared/allocation?after=30&wait=30").json()["result"]
    assert set(result["d2d_pairs"]["id"]) == {"pair1", *(f"p{n}" for n in range(30))}


def test_processes_that_take_turns_at_a_long_history_agree_on_the_network(http, stack):
    request, path = paper(objective="max_product"), "/networks/long"
    http.put(path, json=request)
    pairs = [pair["id"] for pair in request["network"]["d2d_pairs"]]
    for step in range(MOST_EDITS + 10):
        pair, api = str(pairs[step % len(pairs)]), stack.apis[step % 3 % 2].http
        change = {"gains": {"unit": "db", "d2d_to_d2d": {pair: {pair: -70 - step / 4}}}}
        job = api.post(f"{path}/changes?wait={30 * (step % 4 == 1)}", json=change)
    stored, other = (api.http.get(path).json()["request"] for api in stack.apis)
    assert stored == other
    own = [row[k] for k, row in enumerate(stored["network"]["gains"]["d2d_to_d2d"])]
    assert sorted(own) == [-70 - step / 4 for step in range(MOST_EDITS + 9, MOST_EDITS - 1, -1)]
    cold = http.post("/solve?wait=30", json=stored).json()["result"]["summary"]["objective_db"]
    assert job.json()["result"]["summary"]["objective_db"] == pytest.approx(cold, abs=1e-3)


@contextmanager
def dead(redis):
    redis.kill()
    try:
        yield
    finally:
        redis.start()
        redis.await_answer()


@pytest.mark.parametrize("outage", [dead, frozen])
def test_redis_outage_gives_prompt_503s_and_loses_nothing(http, stack, outage):
    job_id, _ = start(http, stack, slow())
    calls = [
        ("POST", "/solve", tiny()),
        *[("POST", "/solve", large())] * 2,
        *[("POST", "/networks/any/changes", {})] * 3,
        ("GET", f"/jobs/{job_id}?wait=30", None),
        ("GET", "/readyz", None),
    ]
    with outage(stack.redis), ThreadPoolExecutor(len(calls)) as clients:
        for response in clients.map(lambda c: http.request(c[0], c[1], json=c[2]), calls):
            assert_problem(response, 503, "unavailable", "Redis")
            assert response.elapsed.total_seconds() < 2
        assert http.get("/healthz").status_code == 200
    assert_right(http.get(f"/jobs/{job_id}?wait=30").json())
    assert http.put("/networks/after?wait=30", json=tiny()).json()["status"] == "succeeded"


def test_full_redis_refuses_new_work_and_finishes_what_it_took(http, stack):
    job_id, _ = start(http, stack, slow())
    stack.redis.client.config_set("maxmemory", 1)
    try:
        assert_problem(http.post("/solve", json=tiny()), 503, "unavailable", "out of memory")
        assert_right(await_job(http, job_id, "succeeded"))
    finally:
        stack.redis.client.config_set("maxmemory", 0)
    assert_right(http.post("/solve?wait=30", json=paper()).json())


def test_killed_parser_is_replaced(http, stack):
    parsers = stack.apis[0].family()[1:]
    signal_all(parsers, signal.SIGKILL)
    eventually(lambda: not any(map(alive, parsers)))
    assert len(parsers) == 1
    assert http.post("/solve?wait=60", json=large()).json()["status"] == "succeeded"


def test_job_survives_a_killed_api_and_a_killed_worker(http, stack):
    job_id, worker = start(http, stack, slow())
    families = worker.family() + stack.apis[0].family()
    worker.stop(signal.SIGKILL)
    stack.apis[0].stop(signal.SIGKILL)
    assert_right(await_job(stack.apis[1].http, job_id, "succeeded", attempts=2))
    assert not any(map(alive, families))


def test_sigterm_lets_a_running_solve_finish_and_no_other_start(stack):
    http = await_api(stack.apis[1]).http  # One worker will do, so spare the restarts.
    job_id, worker = start(http, stack, slow())
    for other in stack.workers:
        if other is not worker:
            other.kill()
    next_id = submit(http, paper())
    assert worker.stop() == 0
    assert_right(await_job(http, job_id, "succeeded", attempts=1))
    await_job(http, next_id, "queued", within=0, attempts=0)
