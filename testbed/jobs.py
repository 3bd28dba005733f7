"""Requests for the service's tests, and ways to follow their jobs."""

from copy import deepcopy

import pytest

from testbed.cases import load_case
from testbed.stack import eventually
from underlay.scenarios.drops import Setup, draw_network
from underlay.schema.request import EXAMPLE

PAPER = load_case("paper")
PROBLEMS = [
    {"processing": processing, "objective": objective, "optimize": optimize}
    for processing in ("mr", "zf")
    for objective in ("max_min", "max_product")
    for optimize in ("data", "joint")
]


def tiny(**options):
    return deepcopy(EXAMPLE) | options


def paper(**options):
    return {"network": PAPER["network"], "processing": "mr", "objective": "max_min"} | options


def large(**options):
    """300 links: a body that goes to a parser process."""
    return paper(network=draw_network(Setup(cells=25, users=10, pairs=50), 1), **options)


def slow():
    """Takes about a second: time enough to break something while it runs."""
    return paper(solver="reference", tolerance_db=1e-9)


def endless():
    """Runs for far longer than any test waits."""
    return large(solver="reference", processing="zf", optimize="joint", time_limit_s=600)


def submit(http, request, **options):
    response = http.post("/solve", json=request, **options)
    assert response.status_code == 202, response.text
    return response.json()["id"]


def await_job(http, job_id, status, within=30, **fields):
    def look():
        job = http.get(f"/jobs/{job_id}").json()
        return (job | fields | {"status": status}) == job and job

    return eventually(look, within)


def assert_right(job):
    """That a job of `paper()` or `slow()` has the optimum of the independent implementation."""
    assert job["status"] == "succeeded", job
    optimum = PAPER["optimum_db"]["mr/max_min/data"]
    assert job["result"]["summary"]["objective_db"] == pytest.approx(optimum, abs=1e-3)


def assert_problem(response, status, kind, mentions=""):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert (problem["type"], problem["status"]) == (f"urn:underlay:{kind}", status)
    assert mentions in problem["detail"]
    assert ("retry-after" in response.headers) == (status in (429, 503))
    return problem


def metrics(http):
    lines = [line for line in http.get("/metrics").text.splitlines() if not line.startswith("#")]
    return {name: float(value) for name, value in (line.rsplit(" ", 1) for line in lines)}
