"""Today's `underlay serve` starts on each release's data directory, and goes on with its work."""

import shutil
from copy import deepcopy
from typing import NamedTuple

import httpx
import pytest

import underlay
from testbed.stack import Serve
from tests.release.inputs import SCHEDULED
from tests.release.recorded import (
    FIXTURES,
    answers_of,
    assert_same_but_for_additions,
    assert_same_optimum,
)

WAIT = {"wait": 60}


class Upgraded(NamedTuple):
    http: httpx.Client
    answers: dict
    """What the release answered."""
    at_start: dict
    """The solved network and its allocation, read before any test changes them."""
    has_warm_start: bool


@pytest.fixture(scope="module", params=FIXTURES, ids=lambda fixture: fixture.name)
def upgraded(request, tmp_path_factory):
    release, directory = request.param, tmp_path_factory.mktemp("upgraded")
    shutil.copytree(release / "data", directory / "data")
    with (
        Serve(directory, workers=1) as serve,
        httpx.Client(base_url=serve.url, timeout=90, trust_env=False) as http,
    ):
        at_start = {
            "network": http.get("/networks/solved").json(),
            "allocation": http.get("/networks/solved/allocation").json(),
        }
        has_warm_start = (release / "stored/warm-start.bin").exists()
        yield Upgraded(http, answers_of(release), at_start, has_warm_start)


def result_of(response):
    assert response.status_code == 200, response.text
    assert response.json()["status"] == "succeeded", response.text
    return response.json()["result"]


def test_ended_jobs_read_as_they_did(upgraded):
    answers = upgraded.answers
    for job in [*answers["finished"].values(), answers["network_job"], *answers["cancelled"]]:
        assert_same_but_for_additions(upgraded.http.get(f"/jobs/{job['id']}").json(), job)


def test_every_job_is_listed_in_its_old_order(upgraded):
    then = [job["id"] for job in upgraded.answers["jobs"]["items"]]
    now = [job["id"] for job in upgraded.http.get("/jobs").json()["items"]]
    assert now[-len(then) :] == then


@pytest.mark.parametrize("part", ["network", "allocation"])
def test_a_live_network_reads_as_it_did(upgraded, part):
    assert_same_but_for_additions(upgraded.at_start[part], upgraded.answers[part])


def test_each_queued_job_reaches_the_optimum_that_the_release_found(upgraded):
    for name, job in upgraded.answers["queued"].items():
        result = result_of(upgraded.http.get(f"/jobs/{job['id']}", params=WAIT))
        found = upgraded.answers["finished"][name]["result"]
        if name == "scheduled":  # Its MMSE model was wrong, so the request is solved afresh.
            found = underlay.solve(SCHEDULED).model_dump(mode="json")
        assert_same_optimum(result, found)


def test_a_queued_change_becomes_the_allocation(upgraded):
    job = upgraded.answers["queued_change"]
    result = result_of(upgraded.http.get(f"/jobs/{job['id']}", params=WAIT))
    # The release solved the same changes under the other name.
    assert_same_optimum(result, upgraded.answers["allocation"]["result"])
    allocation = upgraded.http.get("/networks/waiting/allocation").json()
    assert (allocation["version"], allocation["result"]) == (job["network"]["version"], result)


def test_an_idempotency_key_still_names_its_job(upgraded):
    keyed = upgraded.answers["keyed"]
    again = upgraded.http.post("/solve", content=keyed["body"], headers=keyed["headers"])
    assert_same_but_for_additions(again.json(), keyed["job"])
    other = upgraded.http.post("/solve", json=upgraded.answers["live"], headers=keyed["headers"])
    assert other.status_code == 409


def test_a_deleted_networks_versions_go_on_rising(upgraded):
    assert upgraded.http.get("/networks/deleted").status_code == 404
    job = upgraded.http.put("/networks/deleted", json=upgraded.answers["live"]).json()
    assert job["network"] == {"name": "deleted", "version": 2}


def test_a_live_network_takes_a_change_and_solves_it_from_its_warm_start(upgraded):
    http, version = upgraded.http, upgraded.answers["network"]["version"]
    # Where the release stored no warm start, the first change leaves one for the second.
    for gain_db in [-114.0] if upgraded.has_warm_start else [-114.05, -114.0]:
        change = {"gains": {"unit": "db", "cu_to_bs": {"north": {"ue2": gain_db}}}}
        current = {"If-Match": f'"{version}"'}
        changed = http.post("/networks/solved/changes", params=WAIT, json=change, headers=current)
        warm, version = result_of(changed), version + 1

    expected = deepcopy(upgraded.answers["network"]["request"])
    expected["network"]["gains"]["cu_to_bs"][0][1] = gain_db
    assert_same_but_for_additions(http.get("/networks/solved").json()["request"], expected)
    assert http.get("/networks/solved/allocation").json()["version"] == version
    cold = result_of(http.post("/solve", params=WAIT, json=expected))
    assert_same_optimum(warm, cold)
    assert warm["solver"]["iterations"] < cold["solver"]["iterations"]


@pytest.mark.parametrize(
    "release",
    [fixture for fixture in FIXTURES if "reported" in answers_of(fixture)],
    ids=lambda fixture: fixture.name,
)
def test_a_network_goes_on_learning_from_where_its_reports_left_it(release, tmp_path):
    then = answers_of(release)["reported"]
    shutil.copytree(release / "data", tmp_path / "data")
    with (
        Serve(tmp_path, workers=1) as serve,
        httpx.Client(base_url=serve.url, timeout=90, trust_env=False) as http,
    ):
        path = "/networks/reported"
        assert_same_but_for_additions(http.get(path).json(), then["network"])
        assert_same_but_for_additions(http.get(f"{path}/measured").json(), then["measured"])
        history = then.get("history") or {"items": [], "next_cursor": None}
        assert_same_but_for_additions(http.get(f"{path}/history").json(), history)
        result_of(http.post(f"{path}/changes", params=WAIT, json=then["next_report"]))
        now = http.get(path).json()["request"]["network"]

    def first_offset_db(network):
        return network["cellular_users"][0]["sinr_offset_db"]

    expected_db = first_offset_db(then["next_network"])
    assert abs(expected_db - first_offset_db(then["network"]["request"]["network"])) > 0.1
    assert first_offset_db(now) == pytest.approx(expected_db, abs=1e-6)
