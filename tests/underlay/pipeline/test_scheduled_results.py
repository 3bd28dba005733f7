"""Scheduled networks from request to result, under every receiver, objective and option."""

import json

import numpy as np
import pytest
from scipy.stats import gmean, hmean

import underlay
from testbed.networks import column, drop, links_of, powers_dbm, predict, solve, without
from tests.support.requests import scheduled
from underlay.pipeline.build_result import result_json

N = "/network"
BANDWIDTH_MHZ = 51 * 12 * 0.03
RECEIVERS = pytest.mark.parametrize("processing", ["mr", "zf", "mmse"])
OBJECTIVES = {
    "harmonic_mean": lambda sinr, se, share: hmean(share * se),
    "proportional_fair": lambda sinr, se, share: gmean(se),
    "max_min": lambda sinr, se, share: sinr.min(),
    "max_product": lambda sinr, se, share: gmean(sinr),
    "max_sum_se": lambda sinr, se, share: share @ se,
}


def town(**fields):
    """Users in unequal shares, of which the first is idle, and pairs."""
    network = drop(2, cells=4, users=6, pairs=4, d2d_pilots=2, layers=2, antennas=5) | fields
    for k, link in enumerate(links_of(network)):
        link["share"] = 0.2 + 0.1 * (k % 3) if k else 0
    return network


def shares(network):
    return np.array([link["share"] for link in links_of(network)])


@pytest.mark.parametrize("processing", ["mr", "zf"])
@pytest.mark.parametrize("objective", ["max_min", "proportional_fair"])
def test_with_full_shares_and_a_pilot_each_it_is_exactly_the_papers_network(processing, objective):
    network = drop() | {"carrier": {"resource_blocks": 51, "subcarrier_khz": 30}}
    network["link_adaptation"] = {}
    for link in links_of(network):
        link.update(share=1, resource_blocks=51)
    spelled_out, plain = (solve(each, processing, objective, "tied") for each in (network, drop()))
    for name in ("data_power_dbm", "sinr_db", "se"):
        assert column(spelled_out, name).tolist() == column(plain, name).tolist()
    assert spelled_out.status == plain.status


@RECEIVERS
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_each_objective_is_over_the_active_links_and_beats_tuned_open_loop(processing, objective):
    result = solve(town(), processing, objective, "tied", baseline="tuned")
    assert result.status in ("optimal", "locally_optimal")
    for answer in result, result.baseline:
        se = np.array(answer.cellular_users.se + answer.d2d_pairs.se_approx)
        counted = 10 ** (column(answer, "sinr_db") / 10), se, shares(town())
        value = OBJECTIVES[objective](*(vector[1:] for vector in counted))
        assert answer.summary.objective_db == pytest.approx(10 * np.log10(value))
    assert result.summary.objective_db > result.baseline.summary.objective_db


@RECEIVERS
@pytest.mark.parametrize("objective", [*OBJECTIVES, "min_power"])
def test_throughput_floors_hold_for_all_but_the_idle(processing, objective):
    result = solve(town(min_throughput_mbps=1), processing, objective, "tied")
    assert (result.unmet, result.dropped) == ([], [])
    assert column(result, "throughput_mbps")[1:].min() >= 1


@RECEIVERS
def test_admission_drops_links_until_the_others_get_their_throughput(processing):
    result = solve(
        town(min_throughput_mbps=14), processing, "harmonic_mean", "tied", admission=True
    )
    dropped = np.isin(column(result, "id"), [note.id for note in result.dropped])
    throughput_mbps = column(result, "throughput_mbps")
    assert 0 < dropped.sum() < 27
    assert not dropped[0]
    assert not throughput_mbps[dropped].any()
    assert throughput_mbps[~dropped][1:].min() >= 14
    assert all("its min_throughput_mbps" in note.reason for note in result.dropped)


def test_a_floor_that_the_share_cannot_carry_is_unmet_and_costs_the_others_nothing():
    result = underlay.solve(scheduled({f"{N}/d2d_pairs/0/min_throughput_mbps": 17}))
    assert (result.status, [note.id for note in result.unmet]) == ("infeasible", ["pair1"])
    free = underlay.solve(scheduled()).summary.objective_db
    assert result.summary.objective_db == pytest.approx(free, abs=0.01)


@RECEIVERS
def test_nr_settings_give_the_powers_on_each_links_own_grant(processing):
    body = scheduled({"/processing": processing, "/nr": {"alpha": 0.8}})
    result, network = underlay.solve(body), body["network"]
    cell, (cells, users, pairs) = [0] * 4 + [1] * 3, vars(result.nr).values()
    p0_dbm = np.take(cells.p0_nominal_dbm, cell) + users.p0_offset_db + users.closed_loop_db
    gain_db = [*np.choose(cell, network["gains"]["cu_to_bs"]), network["gains"]["d2d_to_d2d"][0][0]]
    asked_dbm = np.append(p0_dbm, pairs.p0_dbm) + 10 * np.log10(2 * 51 * shares(network))
    sent_dbm = np.minimum(asked_dbm - 0.8 * np.array(gain_db), 23)
    assert column(result, "data_power_dbm") == pytest.approx(sent_dbm)


@RECEIVERS
@pytest.mark.parametrize("assign_pilots", ["missing", "d2d"])
def test_pairs_are_given_pilots_and_users_that_take_turns_are_not(processing, assign_pilots):
    network = town()
    del network["d2d_pairs"][1]["pilot"]
    result = solve(network, processing, "harmonic_mean", "tied", assign_pilots=assign_pilots)
    assert set(result.cellular_users.pilot) == {None}
    assert set(result.d2d_pairs.pilot) <= {0, 1}


@RECEIVERS
def test_an_idle_link_disturbs_nobody_and_gets_a_power_to_start_on(processing):
    result = solve(town(), processing, "harmonic_mean", "tied")
    rest = predict(without(town(), ["ue0"]), processing, *np.array(powers_dbm(result))[:, 1:])
    assert column(rest, "se") == pytest.approx(column(result, "se")[1:])
    assert result.cellular_users.throughput_mbps[0] == 0 < result.cellular_users.se[0]
    assert -40 < result.cellular_users.data_power_dbm[0] <= town()["max_power_dbm"]


def test_throughput_and_the_summary_follow_from_the_vectors_of_the_active_links():
    result = solve(town(), "mmse", "harmonic_mean", "tied")
    throughput_mbps = shares(town()) * column(result, "se") * BANDWIDTH_MHZ
    assert column(result, "throughput_mbps") == pytest.approx(throughput_mbps)
    se, mbps, dbm = (column(result, v)[1:] for v in ("se", "throughput_mbps", "data_power_dbm"))
    assert result.summary.model_dump(exclude={"objective_db", "gap_db"}) == pytest.approx(
        {
            "min_se": se.min(),
            "sum_se": se.sum(),
            "geometric_mean_se": gmean(se),
            "p5_se": np.percentile(se, 5),
            "mean_power_dbm": 10 * np.log10(np.mean(10 ** (dbm / 10))),
            "geometric_mean_mbps": gmean(mbps),
            "p5_mbps": np.percentile(mbps, 5),
            "bottleneck": None,
        }
    )


def test_without_a_carrier_every_member_of_a_list_is_still_a_vector():
    result = solve(drop(), baseline="full_power")
    sent = json.loads(result_json(result))
    assert sent == result.model_dump(mode="json")
    assert {len(vector) for vector in sent["cellular_users"].values()} == {45}
    assert (sent["summary"]["geometric_mean_mbps"], sent["summary"]["p5_mbps"]) == (None, None)


def test_the_options_have_their_defaults_and_make_the_same_result_again():
    body = scheduled({"/nr": {}})
    result = underlay.solve(body)
    options = result.options.model_dump(mode="json")
    assert options.keys() == underlay.SolveRequest.model_fields.keys() - {"network"}
    assert options["nr"] == {"resource_blocks": 51, "subcarrier_khz": 30, "alpha": 1, "per": "user"}
    again = underlay.solve({"network": body["network"], **options})
    assert (again.options, again.summary) == (result.options, result.summary)
