"""Scheduled networks through the real service."""

import pytest

import underlay
from testbed.jobs import assert_problem
from testbed.networks import column
from tests.support.requests import scheduled

CHANGES = [
    {"update": {"cellular_users": [{"id": "ue2", "share": 0}, {"id": "ue7", "share": None}]}},
    {
        "join": {"cellular_users": [{"id": "ue8", "cell": "south", "min_throughput_mbps": 2}]},
        "gains": {"unit": "db", "cu_to_bs": {"north": {"ue8": -118}, "south": {"ue8": -101}}},
        "leave": {"cellular_users": ["ue5"]},
    },
    {
        "update": {"cellular_users": [{"id": "ue2", "cell": "south", "share": 0.1}]},
        "join": {"d2d_pairs": [{"id": "pair2", "share": 0.1, "resource_blocks": 10}]},
        "gains": {"unit": "db", "d2d_to_d2d": {"pair2": {"pair2": -80, "pair1": -105}}},
    },
]


@pytest.fixture
def client(service_url):
    with underlay.Client(service_url) as client:
        yield client


def test_the_service_answers_as_the_library_does(client):
    body = scheduled({"/nr": {}, "/baseline": "tuned"})
    served, local = client.solve(body), underlay.solve(body)
    assert (served.nr, served.options) == (local.nr, local.options)
    for there, here in (served, local), (served.baseline, local.baseline):
        assert column(there, "throughput_mbps") == pytest.approx(column(here, "throughput_mbps"))
        assert there.summary.model_dump() == pytest.approx(here.summary.model_dump())


def test_a_refusal_names_the_place_and_the_fix(http):
    response = http.post("/solve", json=scheduled({"/network/cellular_users/2/pilot": 1}))
    assert_problem(response, 422, "invalid-request", "remove the cell's layers")
    assert response.json()["errors"][0]["pointer"] == "/network/cellular_users/2/pilot"


@pytest.mark.parametrize(
    "options",
    [
        {"/processing": "mr", "/objective": "proportional_fair", "/assign_pilots": "d2d"},
        {"/processing": "zf", "/objective": "max_min", "/admission": True},
        {"/processing": "mmse", "/assign_pilots": "all"},
    ],
)
def test_each_version_of_a_live_network_is_solved_as_its_whole_request_would_be(client, options):
    client.put_network("scheduled", scheduled(options))
    for change in CHANGES:
        live = client.change_network("scheduled", change, wait=60).result
        assert set(live.cellular_users.pilot) == {None}
        whole = underlay.solve(client.get_network("scheduled").request)
        assert live.summary.objective_db == pytest.approx(whole.summary.objective_db, abs=0.01)
        assert column(live.baseline, "se") == pytest.approx(column(whole.baseline, "se"))
    client.delete_network("scheduled")


def test_an_answer_of_changed_links_has_the_baseline_of_those_links(client):
    version = client.put_network("changed", scheduled(), wait=60).network.version
    only = {"changed_since": version, "threshold_db": 6}
    result = client.change_network("changed", CHANGES[1], wait=60, **only).result
    client.delete_network("changed")
    assert "ue8" in column(result, "id")
    assert column(result.baseline, "id") == column(result, "id")
    assert len(column(result.baseline, "throughput_mbps")) == len(column(result, "id")) < 8
