"""Each stated limit, on an API with small ones and no worker, so that jobs stay queued."""

import gzip
import json
import socket
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path

import pytest

from service.settings import Settings, variable
from testbed.jobs import assert_problem, metrics, paper, submit, tiny
from testbed.stack import RedisServer, Roles, await_api, eventually
from underlay.formats.reading import checked
from underlay.formats.stored_request import pack
from underlay.pipeline.memory import memory_needed
from underlay.scenarios.drops import Setup, draw_network

BODY_BYTES = 100_000


@pytest.fixture(scope="module")
def limited(tmp_path_factory):
    directory = tmp_path_factory.mktemp("limits")
    limits = {
        "max_body_bytes": BODY_BYTES,
        "max_upload_bytes": BODY_BYTES,
        "max_nesting": 6,
        "max_links": 55,
        "max_gain_entries": 1100,
        "max_id_length": 12,
        "max_waiting": 1,
        "max_queued_jobs": 3,
        "max_queued_bytes": len(pack(checked(paper()))) * 3 // 2,
        "max_networks": 1,
        "worker_memory_bytes": memory_needed(checked(paper())),
        "job_ttl_s": 1,
    }
    with RedisServer(directory) as redis, Roles(directory, redis.url, **limits) as roles:
        yield redis, await_api(roles.api(), "/jobs")


@pytest.fixture
def http(limited):
    redis, api = limited
    redis.client.flushall()
    return api.http


@contextmanager
def half_sent(http, head, body=b""):
    with socket.create_connection((http.base_url.host, http.base_url.port), 10) as connection:
        connection.sendall(f"{head}\r\nHost: localhost\r\n\r\n".encode() + body)
        yield connection


def test_service_without_a_worker_is_alive_but_not_ready(http):
    assert http.get("/healthz").status_code == 200
    assert_problem(http.get("/readyz"), 503, "unavailable", "No worker")


def test_oversized_body_is_refused_however_it_comes(http):
    body = json.dumps(tiny()).encode().ljust(BODY_BYTES + 1)
    for content in (body, iter([body]), gzip.compress(body)):
        assert_problem(http.post("/solve", content=content), 413, "too-large")
    assert http.post("/solve", content=body[:-1]).status_code == 202
    with half_sent(http, f"POST /solve HTTP/1.1\r\nContent-Length: {10**12}") as connection:
        assert connection.recv(12) == b"HTTP/1.1 413"


def test_uploads_share_a_bounded_room(http):
    head = f"POST /solve HTTP/1.1\r\nContent-Length: {BODY_BYTES}"
    with half_sent(http, head, bytes(BODY_BYTES - 1)):
        eventually(lambda: http.post("/solve", content=b"{}").status_code == 429)
    eventually(lambda: http.post("/solve", content=b"{}").status_code == 422)


def test_reading_limits_are_the_configured_ones(http):
    def drawn(**setup):
        return paper(network=draw_network(Setup(**setup), 1))

    for request, limit in [
        ({"network": [[[[[[1]]]]]]}, "6"),
        (drawn(cells=1, users=56, pairs=0), "55"),
        (drawn(cells=1, users=1, pairs=40), "1,100"),
        (json.loads(json.dumps(tiny()).replace("north", "n" * 13)), "12"),
    ]:
        response = http.post("/solve", json=request)
        assert response.status_code in (400, 422)
        assert limit in response.json()["detail"]


def test_solve_that_would_not_fit_a_worker_is_refused_at_once(http):
    hungry = paper(solver="reference", optimize="joint")
    for response in (http.post("/solve", json=hungry), http.put("/networks/n", json=hungry)):
        assert_problem(response, 422, "invalid-request", "UNDERLAY_WORKER_MEMORY_BYTES")


@pytest.mark.parametrize(("request_", "fit"), [(tiny(), 3), (paper(), 1)], ids=["count", "bytes"])
def test_full_queue_refuses_work_but_not_reading(http, request_, fit):
    ids = [submit(http, request_) for _ in range(fit)]
    assert_problem(http.post("/solve", json=request_), 429, "queue-full")
    assert_problem(http.put("/networks/n", json=request_), 429, "queue-full")
    assert http.get(f"/jobs/{ids[0]}").json()["status"] == "queued"
    http.delete(f"/jobs/{ids[0]}")
    submit(http, request_)


def test_waiting_requests_are_limited_and_a_hang_up_frees_its_slot(http):
    job_id = submit(http, tiny())
    with half_sent(http, f"GET /jobs/{job_id}?wait=60 HTTP/1.1"):
        eventually(lambda: metrics(http)["underlay_waiting_requests"] == 1)
        assert_problem(http.get(f"/jobs/{job_id}?wait=1"), 429, "too-busy")
        assert_problem(http.post("/solve?wait=1", json=tiny()), 429, "too-busy")
        assert len(http.get("/jobs").json()["items"]) == 1
    eventually(lambda: http.get(f"/jobs/{job_id}?wait=0.01").status_code == 200)


def test_networks_are_limited_in_number(http):
    assert http.put("/networks/first", json=tiny()).status_code == 202
    assert_problem(http.put("/networks/second", json=tiny()), 409, "network-limit", "Delete one")
    assert http.get("/networks/first/allocation").status_code == 204


def test_finished_job_expires_and_a_queued_one_does_not(http):
    queued, finished = submit(http, tiny()), submit(http, tiny())
    assert http.delete(f"/jobs/{finished}").status_code == 200
    eventually(lambda: http.get(f"/jobs/{finished}").status_code == 404)
    assert [job["id"] for job in http.get("/jobs").json()["items"]] == [queued]


def test_every_setting_is_in_the_operations_page():
    page = (Path(__file__).parents[2] / "docs/operations.md").read_text()
    assert [variable(entry) for entry in fields(Settings) if variable(entry) not in page] == []
