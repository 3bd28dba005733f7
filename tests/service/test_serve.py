"""`underlay serve` as a supervisor."""

import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import httpx
import pytest

from testbed.jobs import assert_right, await_job, endless, metrics, paper, slow, submit
from testbed.stack import UNDERLAY, Serve, alive, environment, eventually

USERS = [user["id"] for user in paper()["network"]["cellular_users"]]


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    # Too long for a socket's path, and awkward in a URL.
    directory = tmp_path_factory.mktemp("serve") / ("data #? é" * 12)
    directory.mkdir()
    with Serve(directory, workers=1, lease_s=1.5, grace_s=0.5) as serve:
        yield serve


@pytest.fixture
def serve(own):
    if own.popen.poll() is not None:
        own.start()
    return own


def client(serve):
    return httpx.Client(base_url=serve.url, timeout=60, trust_env=False)


def children(serve):
    """The store, the worker and the API."""
    return [child for child in serve.family()[0].children() if child.name() != "sh"]


def test_taken_port_or_data_directory_is_named(serve, tmp_path):
    port, data_dir = urlsplit(serve.url).port, serve.env["UNDERLAY_DATA_DIR"]
    (tmp_path / "file").touch()
    for settings, cause in [
        ({"port": port, "data_dir": tmp_path}, f"port {port} is already in use"),
        ({"port": 0, "data_dir": data_dir}, "in use by another `underlay serve`"),
        ({"port": 0, "data_dir": tmp_path / "file"}, "Cannot use the data directory"),
    ]:
        command, env = [*UNDERLAY, "serve"], environment(**settings)
        run = subprocess.run(command, env=env, capture_output=True, text=True, timeout=30)
        assert (run.returncode, run.stderr.count("\n")) == (1, 1), run.stderr
        assert cause in run.stderr


def test_frozen_solver_process_is_replaced(serve):
    (worker,) = (child for child in children(serve) if "worker" in child.cmdline())
    (solver,) = (child for child in worker.children() if child.name() != "sh")
    solver.suspend()
    with client(serve) as http:
        assert_right(http.post("/solve?wait=50", json=paper()).json())
    assert not alive(solver)


def test_changes_in_line_fail_together_when_redis_freezes(serve):
    (store,) = (child for child in children(serve) if "valkey" in child.name())
    with client(serve) as http, ThreadPoolExecutor(12) as pool:
        assert http.put("/networks/line?wait=30", json=paper()).is_success

        def change_until_refused():
            for _ in range(200):
                if not (response := http.post("/networks/line/changes", json={})).is_success:
                    break
            return response

        senders = [pool.submit(change_until_refused) for _ in range(12)]
        eventually(lambda: http.get("/networks/line").json()["version"] > 30)
        store.suspend()
        try:
            refusals = [sender.result() for sender in senders]
        finally:
            store.resume()
        assert {response.status_code for response in refusals} == {503}
        assert any("ahead of this one" in response.text for response in refusals)
        eventually(lambda: http.head("/readyz").is_success, within=60)
        assert http.delete("/networks/line").is_success


def test_children_that_die_are_restarted(serve):
    before = serve.family()[1:]
    assert len(children(serve)) == 3
    for child in children(serve):
        child.kill()
    eventually(lambda: not any(map(alive, before)))
    with client(serve) as http:
        eventually(lambda: http.get("/readyz").is_success, within=60)
        assert_right(http.post("/solve?wait=60", json=paper()).json())
    restarted = {line["child"] for line in serve.events() if "child" in line}
    assert restarted == {"valkey", "worker", "api"}


def test_sigkill_takes_every_process_along_and_loses_no_job_or_network(serve):
    with client(serve) as http:
        http.put("/networks/kept", json=paper())
        weigh = {"update": {"cellular_users": [{"id": user, "weight": 2} for user in USERS[:2]]}}
        assert http.post("/networks/kept/changes?wait=30", json=weigh).status_code == 200
        allocation = http.get("/networks/kept/allocation").json()
        finished = http.post("/solve?wait=30", json=paper()).json()
        running, queued = submit(http, slow()), submit(http, paper())
        await_job(http, running, "running")
        change = http.post("/networks/kept/changes", json={"leave": {"cellular_users": USERS[1:]}})
        network = http.get("/networks/kept").json()["request"]
    family = serve.family()
    serve.stop(signal.SIGKILL)
    eventually(lambda: not any(map(alive, family)), within=5)

    serve.start()
    with client(serve) as http:
        assert http.get(f"/jobs/{finished['id']}").json() == finished
        for job_id in (running, queued):
            assert_right(http.get(f"/jobs/{job_id}?wait=30").json())
        version = change.json()["network"]["version"]
        later = http.get(f"/networks/kept/allocation?after={allocation['version']}&wait=30").json()
        assert (later["version"], later["result"]["cellular_users"]["id"]) == (version, USERS[:1])
        assert http.get("/networks/kept").json()["request"] == network


def test_sigterm_answers_waiters_hands_back_the_solve_and_stops_everything(serve):
    family = serve.family()
    with client(serve) as http, ThreadPoolExecutor() as background:
        job_id = submit(http, endless())
        await_job(http, job_id, "running")
        waiter = background.submit(http.get, f"/jobs/{job_id}?wait=60")
        eventually(lambda: metrics(http)["underlay_waiting_requests"] == 1)
        assert serve.stop() == 0
        assert waiter.result().status_code == 200
    assert [line["job"] for line in serve.events() if line["event"] == "job handed back"] == [
        job_id
    ]
    assert "Traceback" not in serve.output()
    eventually(lambda: not any(map(alive, family)), within=5)
