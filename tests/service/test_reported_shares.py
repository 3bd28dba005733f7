"""Shares and throughputs in reports, on a scheduled network whose true shares are not its own."""

import json
from copy import deepcopy
from pathlib import Path
from uuid import uuid4

import numpy as np
import pytest

import underlay
from testbed.jobs import assert_problem
from testbed.networks import column, drop, links_of, request

NETWORK = drop(0, layers=2)
IDS = [link["id"] for link in links_of(NETWORK)]
USERS = len(NETWORK["cellular_users"])
RANDOM = np.random.default_rng(0)
TRUE_SHARE, TRUE_OFFSET_DB = RANDOM.uniform(0.1, 0.6, len(IDS)), RANDOM.uniform(-4, 0, len(IDS))
BELOW_ANY_CAP = NETWORK | {"link_adaptation": {"efficiency": 0.75, "gap_db": 1.25}}
EXAMPLE = json.loads((Path(__file__).parents[2] / "examples/scheduled.json").read_text())


@pytest.fixture(scope="module")
def client(service_url):
    with underlay.Client(service_url) as client:
        yield client


@pytest.fixture
def name(client):
    name = uuid4().hex
    client.put_network(name, request(BELOW_ANY_CAP, "mmse", "harmonic_mean", "tied"), wait=60)
    return name


def true_mbps(result):
    truth = deepcopy(BELOW_ANY_CAP)
    powers = column(result, "data_power_dbm")
    for link, *true in zip(links_of(truth), TRUE_SHARE, TRUE_OFFSET_DB, powers, strict=True):
        link.update(zip(("share", "sinr_offset_db", "data_power_dbm"), true, strict=True))
        link["pilot_power_dbm"] = link["data_power_dbm"]
    return column(underlay.solve(request(truth, "mmse", "none")), "throughput_mbps")


def report_truly(client, name):
    allocation = client.allocation(name)
    said = {
        "id": IDS,
        "share": TRUE_SHARE.tolist(),
        "throughput_mbps": true_mbps(allocation.result),
    }
    measured = {
        "cellular_users": {field: list(values[:USERS]) for field, values in said.items()},
        "d2d_pairs": {field: list(values[USERS:]) for field, values in said.items()},
    }
    measured |= {"version": allocation.version, "accuracy_db": 0}
    return client.report_measurements(name, measured, wait=60).result


def stored(client, name, field):
    network = client.get_network(name).request.network
    return [getattr(link, field) for link in network.cellular_users + network.d2d_pairs]


def test_reports_are_compared_with_the_model_at_the_shares_that_were_used(client, name):
    delivered = true_mbps(client.allocation(name).result)
    report_truly(client, name)
    assert stored(client, name, "sinr_offset_db") == pytest.approx(TRUE_OFFSET_DB, abs=1e-6)
    assert client.measurements(name).cellular_users.throughput_mbps == pytest.approx(
        delivered[:USERS]
    )
    measured = client.history(name).items[0].measured
    assert measured.p5_mbps == pytest.approx(np.percentile(delivered, 5))


def test_a_network_learns_its_shares_until_its_predictions_come_true(client, name):
    for _ in range(8):
        result = report_truly(client, name)
    assert stored(client, name, "share") == pytest.approx(TRUE_SHARE, abs=0.005)
    assert column(result, "throughput_mbps") == pytest.approx(true_mbps(result), rel=0.05)
    assert result.suspect == []


def test_a_share_follows_by_halves_but_idles_returns_and_is_updated_at_once(client, name):
    def after(part, **fields):
        client.change_network(name, {part: {"cellular_users": [{"id": IDS[0]} | fields]}}, wait=60)
        return stored(client, name, "share")[0]

    assert after("update", share=0.5) == 0.5
    assert [after("measured", share=used) for used in (0.25, 0, 0, 0.3)] == [0.375, 0.1875, 0, 0.3]
    assert stored(client, name, "sinr_offset_db")[0] is None


def report_alone(client, name, **said):
    return client.report_measurements(name, {"cellular_users": [said]}, wait=60).result


def test_a_throughput_on_no_share_is_not_ignored_in_silence(client, name):
    assert report_alone(client, name, id=IDS[0], share=0, throughput_mbps=0).warnings == []
    (warning,) = report_alone(client, name, id=IDS[0], share=0, throughput_mbps=5).warnings
    assert f"read as idle, for cellular user '{IDS[0]}'" in warning


def test_a_link_that_reported_nothing_is_no_longer_suspect_while_it_says_it_is_idle(client, name):
    nothing, idle = {"throughput_mbps": 0, "share": 0.5}, {"share": 0}
    results = [
        report_alone(client, name, id=IDS[0], **s) for s in (nothing, nothing, idle, nothing)
    ]
    assert [len(result.suspect) for result in results] == [0, 1, 0, 1]


def test_an_se_above_the_top_mcs_teaches_no_more_than_one_at_it(client):
    def offset_db_after(se):
        client.put_network(name := uuid4().hex, EXAMPLE, wait=60)
        report_alone(client, name, id="ue3", se=se)
        return stored(client, name, "sinr_offset_db")[2]

    assert offset_db_after(7) == pytest.approx(offset_db_after(4.6))
    assert offset_db_after(4.6) > offset_db_after(4)


@pytest.mark.parametrize(
    ("said", "at", "words"),
    [
        ({"share": 1.2}, "/share", "from 0 to 1"),
        ({"share": -0.1, "se": 1}, "/share", "from 0 to 1"),
        ({"throughput_mbps": 5}, "/throughput_mbps", "`carrier`"),
        ({"throughput_mbps": 5, "se": 1}, "", "both se and throughput_mbps"),
    ],
)
def test_a_bad_share_or_throughput_is_refused_and_changes_nothing(http, said, at, words):
    path = f"/networks/{uuid4().hex}"
    http.put(f"{path}?wait=60", json=request(drop(0)))
    before, reports = http.get(path).json(), [{"id": IDS[0], "se": 1}, {"id": IDS[1]} | said]
    response = http.post(f"{path}/changes", json={"measured": {"cellular_users": reports}})
    (error,) = assert_problem(response, 422, "invalid-request")["errors"]
    assert error["pointer"] == f"/measured/cellular_users/1{at}"
    assert words in error["detail"]
    assert http.get(path).json() == before


@pytest.mark.parametrize("per", ["user", "cell"])
def test_reports_are_compared_with_the_model_on_the_narrowed_grants(client, per):
    network, name = deepcopy(BELOW_ANY_CAP), uuid4().hex
    network["noise_dbm"] += 15
    network["carrier"]["grant_step"] = 2
    body = request(network, "mmse", "harmonic_mean", "tied", nr={"per": per})
    result = client.put_network(name, body, wait=60).result
    blocks, used = column(result, "resource_blocks"), np.linspace(0.1, 0.4, len(IDS))
    assert (used * 51 > blocks).any()

    del network["carrier"]["grant_step"]
    on_air = used, blocks.astype(int).tolist(), *[column(result, "data_power_dbm")] * 2
    fields = "share", "resource_blocks", "data_power_dbm", "pilot_power_dbm"
    for link, *values in zip(links_of(network), *on_air, strict=True):
        link.update(zip(fields, values, strict=True))
    mbps = column(underlay.solve(request(network, "mmse", "none")), "throughput_mbps")
    said = [
        {"id": i, "share": s, "throughput_mbps": t} for i, s, t in zip(IDS, used, mbps, strict=True)
    ]
    measured = {"version": 1, "cellular_users": said[:USERS], "d2d_pairs": said[USERS:]}
    client.report_measurements(name, measured, wait=60)
    assert stored(client, name, "sinr_offset_db") == pytest.approx([0] * len(IDS), abs=1e-6)
