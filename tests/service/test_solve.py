"""POST /solve and the job routes, on a real `underlay serve`."""

import gzip
import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import pytest

import underlay
from testbed.cases import CASES, load_case
from testbed.jobs import (
    assert_problem,
    assert_right,
    await_job,
    endless,
    large,
    metrics,
    paper,
    submit,
    tiny,
)


def solved(http, request):
    response = http.post("/solve?wait=60", json=request)
    assert response.status_code == 200, response.text
    assert response.json()["status"] == "succeeded", response.text
    return response.json()["result"]


@pytest.mark.parametrize("name", CASES)
def test_optima_match_an_independent_implementation(http, name):
    case = load_case(name)
    assert len(case["optimum_db"]) == 8
    for problem, optimum in case["optimum_db"].items():
        options = dict(
            zip(("processing", "objective", "optimize"), problem.split("/"), strict=True)
        )
        result = solved(http, {"network": case["network"]} | options)
        assert result["summary"]["objective_db"] == pytest.approx(optimum, abs=1e-3), problem


@pytest.mark.parametrize("processing", ["mr", "zf"])
@pytest.mark.parametrize("name", CASES)
def test_full_power_values_match_an_independent_implementation(http, name, processing):
    case = load_case(name)
    request = {"network": case["network"], "processing": processing, "objective": "none"}
    result, expected = solved(http, request), case["full_power"]
    sinr_db = result["cellular_users"]["sinr_db"] + result["d2d_pairs"]["sinr_db"]
    assert sinr_db == pytest.approx(expected[processing]["sinr_db"], abs=1e-6)
    assert result["d2d_pairs"]["se"] == pytest.approx(expected["d2d_se"], abs=1e-6)


def test_job_is_accepted_then_polled(http):
    accepted = http.post("/solve", json=paper())
    assert accepted.status_code == 202
    assert (accepted.json()["status"], accepted.json()["result"]) == ("queued", None)
    response = http.get(accepted.headers["location"], params={"wait": 30})
    assert_right(response.json())
    job = underlay.Job.model_validate_json(response.content)
    assert job.submitted_at <= job.started_at <= job.finished_at
    assert (job.attempts, job.error, len(job.id)) == (1, None, 32)


def test_large_body_gives_the_result_of_the_library(http):
    request = large()
    expected = underlay.solve(request).summary.objective_db
    assert solved(http, request)["summary"]["objective_db"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("encode", "headers"),
    [
        (str.encode, {}),
        (str.encode, {"content-type": "application/x-www-form-urlencoded"}),
        (lambda text: text.encode("utf-8-sig"), {"content-type": "text/plain"}),
        (lambda text: text.encode("utf-16"), {"content-type": "application/x-www-form-urlencoded"}),
        (lambda text: text.encode("utf-32"), {"content-type": "application/json"}),
        (lambda text: gzip.compress(text.encode()), {"content-encoding": "gzip"}),
        (lambda text: iter([text[:99].encode(), text[99:].encode()]), {}),
    ],
    ids=["untyped", "form", "bom", "utf-16", "utf-32", "gzip", "chunked"],
)
def test_any_encoding_gives_the_same_result(http, encode, headers):
    body = encode(json.dumps(paper(processing=" MR", objective="Max-Min")))
    assert_right(http.post("/solve?wait=30", content=body, headers=headers).json())


@pytest.mark.parametrize("request_", [tiny(), large()], ids=["inline", "parser"])
def test_invalid_request_names_the_place_and_queues_nothing(http, request_):
    before = metrics(http)["underlay_jobs_submitted_total"]
    gains = request_["network"]["gains"]
    network = request_["network"] | {"gains": gains | {"cu_to_bs": gains["cu_to_bs"][1:]}}
    response = http.post("/solve", json=request_ | {"network": network})
    problem = assert_problem(response, 422, "invalid-request", "/network/gains/cu_to_bs")
    assert problem["errors"][0]["pointer"] == "/network/gains/cu_to_bs"
    assert metrics(http)["underlay_jobs_submitted_total"] == before


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b'{"network": {',
        b"[" * 5000,
        b"\xff\xfe\x00",
        b"\x1f\x8b garbage",
        b'{"\\ud800": 1}',
        json.dumps(tiny()).replace("-94", "NaN").encode(),
        json.dumps(tiny()).replace("-94", "1e999").encode(),
        json.dumps(tiny()).replace('"ue1"', '"\\udc00"').encode(),
        json.dumps({"network": {"cells": [None] * 12_000}}).encode(),
    ],
    ids=lambda body: repr(body[:12]),
)
def test_bad_body_gets_a_short_refusal(http, body):
    response = http.post("/solve", content=body)
    assert response.status_code in (400, 422), response.text
    assert 1 <= len(response.json()["errors"]) <= 20
    assert len(response.content) < 10_000


@pytest.mark.parametrize("query", ["wait=61", "wait=-1", "wait=nan", "wait=soon"])
def test_bad_parameter_is_named(http, query):
    assert_problem(http.post(f"/solve?{query}", json=tiny()), 422, "invalid-request", "wait")


def test_unknown_things_are_problems_too(http):
    assert_problem(http.get("/jobs/nothing?wait=5"), 404, "not-found", "expire")
    assert_problem(http.delete("/jobs/nothing"), 404, "not-found")
    assert_problem(http.get("/nowhere"), 404, "not-found", "/docs")
    assert_problem(http.get("/solve"), 405, "method-not-allowed")


def test_same_key_and_body_give_one_job_and_another_body_a_conflict(http):
    headers = {"Idempotency-Key": uuid4().hex}
    with ThreadPoolExecutor(8) as clients:
        ids = set(clients.map(lambda _: submit(http, paper(), headers=headers), range(8)))
    assert len(ids) == 1
    again = http.post("/solve?wait=30", json=paper(), headers=headers).json()
    assert {again["id"]} == ids
    assert_right(again)
    assert_problem(http.post("/solve", json=tiny(), headers=headers), 409, "idempotency-key-reused")


def test_cancel_frees_workers_and_wakes_waiters(http):
    busy = [submit(http, endless()) for _ in range(2)]
    for job_id in busy:
        await_job(http, job_id, "running")
    waited = http.post("/solve?wait=0.1", json=paper())
    assert (waited.status_code, waited.json()["status"]) == (202, "queued")
    assert http.delete(waited.headers["location"]).json()["status"] == "cancelled"
    with ThreadPoolExecutor() as background:
        waiter = background.submit(http.get, f"/jobs/{busy[0]}?wait=60")
        assert [http.delete(f"/jobs/{job}").json()["status"] for job in busy] == ["cancelled"] * 2
        assert waiter.result(10).json()["status"] == "cancelled"
    after = http.post("/solve?wait=15", json=paper()).json()
    assert_right(after)
    assert http.get(waited.headers["location"]).json()["attempts"] == 0
    assert http.delete(f"/jobs/{after['id']}").json() == after


def test_jobs_are_listed_newest_first_in_pages(http):
    ids = [http.post("/solve?wait=30", json=tiny()).json()["id"] for _ in range(5)][::-1]
    first = http.get("/jobs", params={"limit": 2}).json()
    rest = http.get("/jobs", params={"limit": 3, "cursor": first["next_cursor"]}).json()
    assert [job["id"] for job in first["items"] + rest["items"]] == ids
    assert {job["result"] for job in first["items"]} == {None}
    assert http.get("/jobs?status=succeeded&limit=1").json()["items"][0]["id"] == ids[0]
    assert http.get("/jobs?status=queued").json() == {"items": [], "next_cursor": None}


def test_a_job_shows_in_the_metrics_and_the_log(http, served):
    before = metrics(http)
    job_id = http.post("/solve?wait=30", json=tiny()).json()["id"]
    after = metrics(http)
    for name in (
        "underlay_jobs_submitted_total",
        'underlay_jobs_ended_total{outcome="succeeded"}',
        "underlay_job_wait_seconds_count",
        'underlay_job_solve_seconds_bucket{le="32.768"}',
    ):
        assert after[name] == before[name] + 1, name
    assert (after["underlay_queue_depth"], after["underlay_workers"]) == (0, 1)
    served.await_output(f'"job succeeded","job":"{job_id}"', within=10)
    events = {line["event"] for line in served.events() if line.get("job") == job_id}
    assert events == {"job accepted", "job succeeded"}


def test_printed_curl_line_solves(served):
    line = served.await_output(r"(?m)^curl .*$")[0]
    done = subprocess.run(line, shell=True, capture_output=True, check=True)
    assert json.loads(done.stdout)["status"] == "succeeded"
