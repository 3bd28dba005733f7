"""Reports on a live network, through HTTP. The true SEs come from solving the true network."""

from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from math import log10
from uuid import uuid4

import pytest

import underlay
from testbed.jobs import assert_problem
from testbed.networks import LISTS, as_maps, links_of, without
from tests.support.requests import example

NETWORK = as_maps(example()["network"]) | {"pilots": {"cellular": [0, 1, 2], "d2d": [0, 1]}}
NO_OFFSETS = dict.fromkeys((link["id"] for link in links_of(NETWORK)), 0)


class Live:
    def __init__(self, http, network=NETWORK, **options):
        self.http, self.path, self.results = http, f"/networks/{uuid4().hex}", {}
        options = {"processing": "zf", "objective": "max_min", "optimize": "tied"} | options
        self.request = {"network": network} | options
        self.put()

    def _solved(self, response):
        assert response.status_code == 200, response.text
        job = response.json()
        self.version, self.result = job["network"]["version"], job["result"]
        self.results[self.version] = self.result
        return self.result

    def put(self):
        return self._solved(self.http.put(f"{self.path}?wait=30", json=self.request))

    def post(self, change, **options):
        return self.http.post(f"{self.path}/changes?wait=30", json=change, **options)

    def change(self, **change):
        return self._solved(self.post(change))

    def stored(self):
        return self.http.get(self.path).json()

    def measured(self):
        return self.http.get(f"{self.path}/measured").json()

    def offsets(self):
        links = links_of(self.stored()["request"]["network"])
        return {link["id"]: link.get("sinr_offset_db", 0) for link in links}

    def reports(self, truth=NETWORK, version=None, sent=None):
        """Exact ones, of the true network under an allocation, but for the powers in `sent`."""
        result, truth, sent = self.results[version or self.version], deepcopy(truth), sent or {}
        for name in LISTS:
            given = result[name]
            for link in truth[name]:
                k = given["id"].index(link["id"])
                power = sent.get(link["id"], given["data_power_dbm"][k])
                link.update(data_power_dbm=power, pilot_power_dbm=power, pilot=given["pilot"][k])
        true = underlay.solve({"network": truth, "processing": "zf", "objective": "none"})
        return {"version": version, "accuracy_db": 0} | {
            name: [
                {"id": link, "se": se, "data_power_dbm": sent.get(link)}
                for link, se in zip(getattr(true, name).id, getattr(true, name).se, strict=True)
            ]
            for name in LISTS
        }


@pytest.fixture
def live(http):
    return Live(http)


def with_offsets(**offsets_db):
    network = deepcopy(NETWORK)
    for link in links_of(network):
        link["sinr_offset_db"] = offsets_db.get(link["id"], 0)
    return network


def with_own_gain_of_ue1(change_db):
    """The true network, and the `gains` of a change that would tell of it."""
    network = deepcopy(NETWORK)
    row = network["gains"]["cu_to_bs"]["north"]
    row["ue1"] += change_db
    return network, {"unit": "db", "cu_to_bs": {"north": {"ue1": row["ue1"]}}}


def assert_predicts(live, truth, rel):
    for name in LISTS:
        delivered = [report["se"] for report in live.reports(truth)[name]]
        assert live.result[name]["se"] == pytest.approx(delivered, rel=rel)


def test_reports_become_the_offsets_and_the_next_prediction_comes_true(live):
    truth, before = with_offsets(ue1=-4, pair2=3), live.result
    reports = live.reports(truth)
    live.change(measured=reports)
    assert live.offsets() == pytest.approx(NO_OFFSETS | {"ue1": -4, "pair2": 3}, abs=1e-6)
    assert_predicts(live, truth, rel=1e-6)
    for name, shown in live.measured().items():
        assert (shown["id"], set(shown["version"])) == (before[name]["id"], {1})
        assert shown["predicted_se"] == pytest.approx(before[name]["se"])
        assert shown["se"] == pytest.approx([report["se"] for report in reports[name]])
    assert underlay.solve(live.stored()["request"]).summary.objective_db == pytest.approx(
        live.result["summary"]["objective_db"], abs=0.01
    )


def test_an_sinr_is_read_as_the_one_that_gives_the_links_se(live):
    se, prelog = live.result["d2d_pairs"]["se"][0], 1 - 5 / NETWORK["coherence_samples"]
    sinr_db = 10 * log10(2 ** (se / prelog) - 1)
    live.change(measured={"accuracy_db": 0, "d2d_pairs": [{"id": "pair1", "sinr_db": sinr_db - 2}]})
    assert live.offsets() == pytest.approx(NO_OFFSETS | {"pair1": -2}, abs=1e-6)
    assert live.measured()["cellular_users"]["id"] == []


def test_an_se_of_zero_is_warned_of_and_read_as_an_outage_but_not_believed_twice(live):
    nothing = {"version": 1, "cellular_users": [{"id": "ue1", "se": 0}]}
    result = live.change(measured=nothing)
    assert "read as an SINR of -10 dB, for cellular user 'ue1'" in result["warnings"][0]
    assert live.offsets()["ue1"] < -6
    assert [note["id"] for note in live.change(measured=nothing)["suspect"]] == ["ue1"]
    assert live.offsets()["ue1"] == 0


def test_a_late_report_is_compared_with_the_links_and_powers_of_its_own_version(live):
    live.change(leave={"d2d_pairs": ["pair1"]})
    for power in range(6):  # Enough for the network to be stored whole in between.
        live.change(update={"cellular_users": [{"id": "ue2", "max_power_dbm": power}]})
    reports = live.reports(with_offsets(ue3=-2), version=1, sent={"pair1": 3, "ue1": 23})
    (warning,) = live.change(measured=reports)["warnings"]
    assert "report of pair 'pair1': left" in warning
    expected = {link: 0 for link in NO_OFFSETS if link != "pair1"} | {"ue3": -2}
    assert live.offsets() == pytest.approx(expected, abs=1e-6)
    assert live.change()["warnings"] == []


def test_a_report_on_a_dropped_link_is_ignored_and_the_rest_are_compared_without_it(http):
    network = deepcopy(NETWORK)
    network["d2d_pairs"][0]["min_se"] = 100
    live = Live(http, network, admission=True)
    reports = live.reports(without(NETWORK, ["pair1"]))
    reports["d2d_pairs"].append({"id": "pair1", "se": 0, "data_power_dbm": 23})
    (warning,) = live.change(measured=reports)["warnings"]
    assert "'pair1': dropped in version 1" in warning
    assert live.offsets() == pytest.approx(NO_OFFSETS, abs=1e-6)


def test_a_link_that_rejoins_or_is_handed_over_starts_afresh_and_old_reports_do_not_count(live):
    reports = live.reports(with_offsets(ue1=-4, ue2=-3, pair1=-5), version=1)
    live.change(measured=reports)
    live.change(
        leave={"d2d_pairs": ["pair1"]},
        join={"d2d_pairs": [{"id": "pair1"}]},
        update={"cellular_users": [{"id": "ue1", "cell": "south", "pilot": 2}]},
        gains={"unit": "db", "d2d_to_d2d": {"pair1": {"pair1": -80}}},
    )
    assert live.offsets() == pytest.approx(NO_OFFSETS | {"ue2": -3}, abs=1e-6)
    warnings = " ".join(live.change(measured=reports)["warnings"])
    assert "user 'ue1': left, handed over" in warnings
    assert "pair 'pair1': left" in warnings
    assert live.offsets() == pytest.approx(NO_OFFSETS | {"ue2": -3}, abs=1e-6)


def test_an_update_that_sets_an_offset_overrides_reports_and_naming_the_same_cell_does_not(live):
    update = [{"id": "ue1", "sinr_offset_db": 1}, {"id": "ue2", "cell": "north"}]
    live.change(
        measured=live.reports(with_offsets(ue1=-4, ue2=-3)), update={"cellular_users": update}
    )
    assert live.offsets() == pytest.approx(NO_OFFSETS | {"ue1": 1, "ue2": -3}, abs=1e-6)


def test_a_put_starts_every_link_afresh(live):
    reports = live.reports(with_offsets(ue1=-4), version=1)
    live.change(measured=reports)
    live.put()
    assert "replaced by a PUT" in live.change(measured=reports)["warnings"][0]
    assert (live.offsets(), live.measured()["cellular_users"]["id"]) == (NO_OFFSETS, [])


@pytest.mark.parametrize("order", ["reports first", "together", "gains first"])
def test_a_fade_that_reports_and_fresh_gains_both_tell_of_counts_once(live, order):
    truth, gains = with_own_gain_of_ue1(-3)
    parts = [{"measured": live.reports(truth, version=1)}, {"gains": gains}]
    changes = {
        "reports first": parts,
        "together": [parts[0] | parts[1]],
        "gains first": parts[::-1],
    }
    for change in changes[order]:
        live.change(**change)
    assert live.offsets() == pytest.approx(NO_OFFSETS, abs=1e-6)
    assert_predicts(live, truth, rel=1e-6)


def test_a_fade_that_only_fresh_gains_tell_of_counts_in_full(live):
    truth, gains = with_own_gain_of_ue1(-6)
    live.change(measured=live.reports(), gains=gains)
    assert_predicts(live, truth, rel=1e-6)


@pytest.mark.parametrize("steps_db", [(-0.1, -6), (0.05, -6), (-2, -4, -6)], ids=str)
def test_a_fade_counts_once_though_its_gain_arrives_in_steps(live, steps_db):
    live.change(measured=live.reports(with_own_gain_of_ue1(-6)[0]))
    assert live.offsets()["ue1"] < -5
    for step_db in steps_db:
        live.change(gains=with_own_gain_of_ue1(step_db)[1])
    assert live.offsets() == pytest.approx(NO_OFFSETS, abs=0.2)


def test_gains_that_wander_both_ways_stop_wearing_down_a_lasting_offset(live):
    live.change(measured=live.reports(with_offsets(ue1=-4)))
    for step_db in (2, 0, 2, 0):
        live.change(gains=with_own_gain_of_ue1(step_db)[1])
    assert live.offsets()["ue1"] == pytest.approx(-4, abs=0.05)


def test_the_gain_that_comes_with_a_handover_counts_once_in_the_others_offsets(live):
    truth = deepcopy(NETWORK)
    truth["gains"]["cu_to_bs"]["north"]["ue3"] = -104
    live.change(measured=live.reports(truth))
    assert live.offsets()["ue1"] < -3
    live.change(
        update={"cellular_users": [{"id": "ue3", "cell": "north", "pilot": 2}]},
        gains={"unit": "db", "cu_to_bs": {"north": {"ue3": -104}}},
    )
    assert live.offsets() == pytest.approx(NO_OFFSETS, abs=1e-6)


def test_a_link_that_its_reports_got_dropped_returns_once_its_gain_has_recovered(http):
    live = Live(http, NETWORK | {"min_se": 4.5}, admission=True)
    reports = live.reports(with_offsets(ue1=-35), version=1)
    for _ in range(2):  # The second confirms so large a fall.
        dropped = live.change(measured=reports)["dropped"]
    assert [link["id"] for link in dropped] == ["ue1"]
    live.change(measured=live.reports(without(NETWORK, ["ue1"])))
    live.change(gains=with_own_gain_of_ue1(live.offsets()["ue1"])[1])
    assert live.offsets()["ue1"] == pytest.approx(0, abs=1e-6)
    assert live.change(gains=with_own_gain_of_ue1(0)[1])["dropped"] == []


def test_a_default_margin_is_not_taken_for_something_that_reports_had_told(http):
    live = Live(http, NETWORK | {"sinr_offset_db": -6})
    live.change(measured=live.reports())
    live.change(gains=with_own_gain_of_ue1(5)[1])
    assert live.offsets() == pytest.approx(NO_OFFSETS, abs=1e-6)


def test_a_fault_in_reports_that_came_as_columns_points_into_the_column(live):
    response = live.post({"measured": {"cellular_users": {"id": ["ue1", "ue9"], "se": [1, 2]}}})
    (error,) = assert_problem(response, 422, "invalid-request")["errors"]
    assert error["pointer"] == "/measured/cellular_users/id/1"


def test_gains_that_are_sent_again_unchanged_leave_the_offsets(live):
    live.change(measured=live.reports(with_offsets(ue1=-4)))
    live.change(gains=NETWORK["gains"])
    assert live.offsets() == pytest.approx(NO_OFFSETS | {"ue1": -4}, abs=1e-6)


def test_a_report_that_is_sent_many_times_under_one_key_counts_once(live, http):
    twin, change = Live(http), {"measured": live.reports(with_offsets(ue1=-4), version=1)}
    change["measured"]["accuracy_db"] = 6
    twin.change(**change)

    def send(_):
        return live.post(change, headers={"Idempotency-Key": "report"}).json()["id"]

    with ThreadPoolExecutor(4) as pool:
        (job,) = set(pool.map(send, range(8)))
    assert live.offsets() == pytest.approx(twin.offsets())
    assert live.offsets()["ue1"] == pytest.approx(-2, abs=0.1)
    http.delete(live.path)
    live.put()
    assert_problem(live.post(change), 409, "unknown-allocation", "too old")
    assert send(None) == job


@pytest.mark.parametrize(
    ("reports", "at", "words"),
    [
        ([{"id": "ue1", "se": 1, "sinr_db": 3}], "0", "both sinr_db and se"),
        ([{"id": "ue1", "data_power_dbm": 3}], "0", "neither sinr_db nor se"),
        ([{"id": "ue1", "se": -1}], "0/se", "from 0 to"),
        ([{"id": "ue1", "se": 1}, {"id": "ue1", "se": 2}], "1/id", "reports twice"),
        ([{"id": "ue1", "se": 1}, {"id": "pair1", "se": 2}], "1/id", "has no cellular user"),
    ],
)
def test_a_bad_report_is_refused_at_its_place_and_changes_nothing(live, reports, at, words):
    before = live.stored()
    response = live.post(
        {"measured": {"cellular_users": reports}, "leave": {"d2d_pairs": ["pair1"]}}
    )
    (error,) = assert_problem(response, 422, "invalid-request")["errors"]
    assert error["pointer"] == f"/measured/cellular_users/{at}"
    assert words in error["detail"]
    assert live.stored() == before


def test_a_strict_network_refuses_a_report_that_it_would_ignore(http):
    live = Live(http, strict=True)
    live.change(leave={"d2d_pairs": ["pair2"]})
    response = live.post({"measured": live.reports(version=1)})
    (error,) = assert_problem(response, 422, "invalid-request")["errors"]
    assert error["pointer"] == "/measured/d2d_pairs/1"


def test_the_client_sends_reports_and_reads_them_back(live, service_url):
    name = live.path.rpartition("/")[2]
    with underlay.Client(service_url) as client:
        job = client.report_measurements(name, live.reports(with_offsets(ue1=-4)), wait=30)
        stored, measured = client.get_network(name), client.measurements(name)
        with pytest.raises(underlay.errors.UnknownAllocation, match="does not exist yet"):
            client.report_measurements(name, {"version": 9})
    assert job.network.version == stored.solved_version == 2
    assert stored.request.network.cellular_users[0].sinr_offset_db == pytest.approx(-4)
    assert measured.cellular_users.se[0] < measured.cellular_users.predicted_se[0]
