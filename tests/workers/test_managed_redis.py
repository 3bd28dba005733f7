"""Real processes on a Redis as operators run it: the least ACL, a full store, and failovers.

The roles get their password in the URL's query, and another application's Celery variables.
"""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
import redis

from testbed.jobs import (
    assert_problem,
    assert_right,
    await_job,
    large,
    metrics,
    paper,
    submit,
    tiny,
)
from testbed.replication import OneAddress, Pair
from testbed.stack import (
    COLD_START_S,
    Roles,
    await_api,
    eventually,
    frozen,
    signal_all,
)
from tests.support.acl import PASSWORD, USER, set_user

FOREIGN_DB = 9


@pytest.fixture(scope="module", params=["valkey", "redis"])
def stack(request, tmp_path_factory):
    """The worker starts on a store that jobs have filled, and its solver is killed as it starts."""
    directory = tmp_path_factory.mktemp("managed")
    with Pair(directory, request.param) as pair, OneAddress(pair.primary.port) as address:
        for node in pair.nodes:
            set_user(node.client)
        query = urlencode({"username": USER, "password": PASSWORD})
        url = f"redis://127.0.0.1:{address.port}/2?{query}"
        foreign = f"redis://127.0.0.1:{pair.primary.port}/{FOREIGN_DB}"
        env = {"CELERY_BROKER_URL": foreign, "CELERY_RESULT_BACKEND": foreign}
        with Roles(directory, url, env=env, min_replicas=1) as roles:
            api, worker = roles.api(), roles.worker()
            worker.freeze()
            accepted = [submit(await_api(api, "/healthz").http, paper()) for _ in range(3)]
            pair.primary.client.config_set("maxmemory", 1)
            pair.primary.client.client_pause(10**6, all=False)  # Writes wait, and so the worker.
            worker.thaw()
            killed = eventually(lambda: worker.family()[1:], COLD_START_S, every=0.001)
            signal_all(killed, signal.SIGKILL)
            pair.primary.client.client_unpause()
            yield SimpleNamespace(
                pair=pair, address=address, api=api, worker=worker, accepted=accepted
            )


@pytest.fixture
def http(stack):
    stack.pair.primary.client.config_set("maxmemory", 0)
    return await_api(stack.api).http


def not_ready(http, cause):
    eventually(lambda: cause in http.get("/readyz").text)
    assert_problem(http.get("/readyz"), 503, "unavailable", cause)


def test_worker_that_starts_on_a_full_store_and_loses_its_solver_drains_the_queue(stack):
    stack.pair.primary.client.config_set("maxmemory", 1)
    for job_id in stack.accepted:
        assert_right(await_job(stack.api.http, job_id, "succeeded"))
    not_ready(stack.api.http, "out of memory")


def test_every_route_works_on_the_least_acl_and_nothing_else_is_touched(http, stack):
    assert http.post("/solve?wait=30", json=large()).json()["status"] == "succeeded"
    assert http.put("/networks/n?wait=30", json=tiny()).status_code == 200
    assert http.post("/networks/n/changes?wait=30", json={}).status_code == 200
    assert http.get("/networks/n/allocation").json()["version"] == 2
    for route in ("/networks/n", "/networks", "/jobs", "/metrics"):
        assert http.get(route).status_code == 200
    assert http.delete("/networks/n").status_code == 204
    assert list(stack.pair.primary.client.info("keyspace")) == ["db2"]
    assert "Make sure of `appendonly yes`" in stack.api.output()


def test_user_without_channels_is_told_the_fix_and_no_version_is_half_stored(http, stack):
    http.put("/networks/kept?wait=30", json=tiny())
    set_user(stack.pair.primary.client, "allkeys", "+@all", "resetchannels")
    try:
        not_ready(http, "&underlay:events")
        assert_problem(http.put("/networks/kept", json=tiny()), 503, "unavailable", "PUBLISH")
        assert http.get("/networks/kept").json()["version"] == 1
        for process in (stack.api, stack.worker):
            process.await_output("may not run PUBLISH", within=10)
    finally:
        set_user(stack.pair.primary.client)


def test_worker_that_may_not_consume_is_not_counted_and_says_why(http, stack):
    set_user(stack.pair.primary.client, "-brpop")
    try:
        not_ready(http, "No worker is consuming. Redis's ACL is too narrow")
    finally:
        set_user(stack.pair.primary.client)
    assert_right(http.post("/solve?wait=30", json=paper()).json())


def test_no_outcome_is_shown_that_a_failover_could_replace(stack, http):
    http.put("/networks/shown?wait=30", json=paper()).raise_for_status()
    with ThreadPoolExecutor(5) as clients, ExitStack() as outage:
        with frozen(stack.worker):
            job = http.put("/networks/shown", json=paper()).headers["location"]
            paths = [job, f"{job}?changed_since=1", f"{job}?wait=30"]
            paths += [
                f"/networks/shown/allocation?{since}=1" for since in ("after", "changed_since")
            ]
            waiting = clients.submit(http.get, paths[2])
            eventually(lambda: metrics(http)["underlay_waiting_requests"])
            time.sleep(0.2)  # for its first read, after which only an event wakes it
            outage.enter_context(frozen(stack.pair.replica))
        assert_problem(waiting.result(), 503, "unavailable", "replicas")
        eventually(lambda: http.get("/jobs").json()["items"][0]["status"] == "succeeded")
        for answer in clients.map(http.get, paths):
            assert_problem(answer, 503, "unavailable", "replicas")
    await_api(stack.api)
    assert all(http.get(path).json()["result"] for path in paths)


def test_job_is_not_accepted_until_a_replica_has_it_even_when_it_is_sent_again(http, stack):
    sending = {"json": paper(), "headers": {"Idempotency-Key": "twice"}}
    with frozen(stack.pair.replica):
        for _ in range(2):
            assert_problem(http.post("/solve", **sending), 503, "unavailable", "MIN_REPLICAS")
        assert_problem(http.get("/readyz"), 503, "unavailable", "MIN_REPLICAS")
    job_id = eventually(lambda: http.post("/solve", **sending).json().get("id"))
    with redis.Redis("127.0.0.1", stack.pair.replica.port, db=2) as replica:
        assert replica.exists(f"underlay:job:{job_id}")


def test_failover_behind_one_address_needs_no_restart(http, stack):
    pair = stack.pair
    assert http.put("/networks/moved?wait=30", json=tiny()).status_code == 200
    former = pair.primary
    former.client.execute_command("FAILOVER")
    eventually(lambda: former.replication()["role"] == "slave")
    not_ready(http, "read-only replica")
    pair.await_whole()
    stack.address.target = pair.primary.port
    began = time.monotonic()
    eventually(lambda: http.get("/readyz").is_success)
    job = http.post("/networks/moved/changes?wait=30", json={}).json()
    assert (job["status"], job["network"]["version"]) == ("succeeded", 2)
    assert time.monotonic() - began < 10
    assert stack.worker.popen.poll() is None
