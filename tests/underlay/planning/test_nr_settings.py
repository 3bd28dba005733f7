"""The settings of a result, put into TS 38.213's formulas as a device would."""

from math import log10

import numpy as np
import pytest

from testbed.networks import LISTS, as_maps, column, drop, links_of, predict, solve, wild
from tests.support.columns import pack, unpack
from tests.support.requests import example, faults_every_way
from underlay.formats.reading import as_request, checked

NR = {"resource_blocks": 51, "subcarrier_khz": 30}


def sent_dbm(network, settings, nr, cap_dbm=23):
    """What each device sends, or NaN if it is not configured. None stops below `cap_dbm`."""
    network, sent = as_maps(network), []
    width_db = 10 * log10(nr["subcarrier_khz"] / 15 * nr["resource_blocks"])
    cells, users, pairs = settings.cells, settings.cellular_users, settings.d2d_pairs

    def send(link, p0_dbm, alpha, gain_db):
        assert link["id"] == [*users.id, *pairs.id][len(sent)]
        most = max(link.get("max_power_dbm", network["max_power_dbm"]), cap_dbm)
        sent.append(np.nan if p0_dbm is None else min(most, p0_dbm + width_db - alpha * gain_db))

    for k, user in enumerate(network["cellular_users"]):
        cell, p0_dbm = cells.id.index(user["cell"]), users.p0_offset_db[k]
        if p0_dbm is not None:
            assert -16 <= p0_dbm <= 15
            assert users.closed_loop_db[k] == 0 or p0_dbm in (-16, 15)
            p0_dbm += cells.p0_nominal_dbm[cell] + users.closed_loop_db[k]
        send(
            user, p0_dbm, cells.alpha[cell], network["gains"]["cu_to_bs"][user["cell"]][user["id"]]
        )
    for k, pair in enumerate(network["d2d_pairs"]):
        assert pairs.p0_dbm[k] is None or -202 <= pairs.p0_dbm[k] <= 24
        gain_db = network["gains"]["d2d_to_d2d"][pair["id"]][pair["id"]]
        send(pair, pairs.p0_dbm[k], pairs.alpha[k], gain_db)
    assert set(cells.p0_nominal_dbm) <= set(range(-202, 25, 2))
    return np.array(sent)


def solve_nr(network, objective="max_min", nr=NR, cap_dbm=23, **options):
    result = solve(network, "zf", objective, "tied", nr=nr, **options)
    sent = sent_dbm(network, result.nr, nr, cap_dbm)
    for powers in ("data_power_dbm", "pilot_power_dbm"):
        np.testing.assert_allclose(column(result, powers), sent, rtol=0, atol=1e-12)
    return result


@pytest.mark.parametrize("objective", ["max_min", "max_product"])
@pytest.mark.parametrize("alpha", [0, 0.8, 1])
def test_the_settings_give_the_powers_and_are_no_worse_than_the_nearest_ones(objective, alpha):
    network = drop(1) | {"min_power_dbm": -30.3}
    result = solve_nr(network, objective, NR | {"alpha": alpha})
    powers = column(result, "data_power_dbm")
    assert -30.3 <= powers.min() <= powers.max() <= network["max_power_dbm"]
    assert column(predict(network, "zf", powers, powers), "se") == pytest.approx(
        column(result, "se")
    )
    unrounded = solve(network, "zf", objective, "tied")
    # A peer: each power of the unrounded optimum, moved to the nearest that a setting gives.
    below = np.where(powers == network["max_power_dbm"], np.nan, powers)
    wanted = column(unrounded, "data_power_dbm")
    nearest = np.fmin(below + np.round(wanted - below), network["max_power_dbm"])
    sinr_db = column(predict(network, "zf", nearest, nearest), "sinr_db")
    peer_db = sinr_db.min() if objective == "max_min" else sinr_db.mean()
    assert peer_db - 0.001 <= result.summary.objective_db <= unrounded.summary.objective_db + 0.001
    assert set(result.nr.cells.alpha) == set(result.nr.d2d_pairs.alpha) == {alpha}


@pytest.mark.parametrize("seed", range(12))
def test_the_settings_give_the_powers_on_uneven_networks(seed):
    nr = {"resource_blocks": 1 + 24 * seed, "subcarrier_khz": 15, "alpha": [0, 0.4, 1][seed % 3]}
    solve_nr(wild(seed) | {"max_power_dbm": 26}, ["max_min", "max_product"][seed % 2], nr)


@pytest.mark.parametrize("objective", ["max_min", "max_product"])
def test_floors_hold_on_the_settings_and_a_dropped_link_has_none(objective):
    network = drop(2, shadowing_db=8) | {"min_se": 0.8}
    result = solve_nr(network, objective, admission=True)
    served = ~np.isnan(column(result, "data_power_dbm"))
    assert 0 < len(result.dropped) == np.count_nonzero(~served) < 15
    assert column(result, "se")[served].min() >= 0.8


def test_the_closed_loop_is_left_only_what_no_nominal_p0_could_cover():
    needed = 0
    for seed in range(8):
        network = wild(seed)
        result = solve_nr(network, nr=NR | {"alpha": 0})
        users, powers = result.nr.cellular_users, result.cellular_users.data_power_dbm
        for cell in network["cells"]:
            own = [
                k for k, user in enumerate(network["cellular_users"]) if user["cell"] == cell["id"]
            ]
            spread_db = np.ptp(np.take(powers, own)) if own else 0
            closed_loop = any(users.closed_loop_db[k] for k in own)
            assert spread_db >= 30 or not closed_loop
            needed += closed_loop
    assert needed


def test_equal_limits_hold_a_link_at_a_power_between_the_settings():
    network = drop(0)
    for name in LISTS:
        network[name][0] |= {"min_power_dbm": 7.3, "max_power_dbm": 7.3}
    result = solve_nr(network, cap_dbm=7.3)
    assert result.cellular_users.data_power_dbm[0] == result.d2d_pairs.data_power_dbm[0] == 7.3
    excess_db = (sent_dbm(network, result.nr, NR) - column(result, "data_power_dbm")).max()
    assert 0 < excess_db < 1
    assert f"for up to {excess_db:.2g} dB more than max_power_dbm" in result.warnings[-1]


def one_cell(**limits):
    """A far user with these limits, and two near ones."""
    users = [{"id": f"ue{k}", "cell": "c", "pilot": k} for k in range(3)]
    users[0] |= limits
    return {
        "coherence_samples": 200,
        "noise_dbm": -94,
        "max_power_dbm": 23,
        "cells": [{"id": "c", "antennas": 64}],
        "cellular_users": users,
        "d2d_pairs": [],
        "gains": {"unit": "db", "cu_to_bs": {"c": {"ue0": -120, "ue1": -80, "ue2": -85}}},
    }


@pytest.mark.parametrize("objective", ["max_min", "max_product"])
def test_a_low_maximum_holds_on_a_device_that_could_send_23_dbm(objective):
    result = solve_nr(one_cell(max_power_dbm=-10), objective)
    assert -11 < result.cellular_users.data_power_dbm[0] <= -10
    held = one_cell(min_power_dbm=-10, max_power_dbm=-10)
    settings = solve_nr(held, objective, cap_dbm=-10).nr
    assert sent_dbm(held, settings, NR)[0] == pytest.approx(-9.91, abs=0.01)


def test_a_network_without_links_has_empty_settings_and_a_request_without_nr_has_none():
    network = drop(0) | {"cellular_users": [], "d2d_pairs": [], "gains": {"unit": "db"}}
    assert not links_of(network)
    assert len(solve_nr(network).nr.cells.id) == 9
    assert solve(drop(0)).nr is None


def test_nr_is_stored_with_its_request():
    request = as_request(example({"/optimize": "tied", "/nr": NR | {"alpha": 0.800000011}}))
    assert unpack(pack(request)) == request
    assert request.nr.alpha == 0.8


@pytest.mark.parametrize(
    ("edits", "at", "words"),
    [
        ({"/optimize": "data"}, "/nr", "needs optimize 'tied'"),
        ({"/power_step_db": 1}, "/power_step_db", "own steps"),
        ({"/solver": "reference"}, "/nr", "does not support nr"),
        ({"/nr/alpha": 0.3}, "/nr/alpha", "0, 0.4, 0.5"),
        ({"/nr/subcarrier_khz": 240}, "/nr/subcarrier_khz", "120, 480"),
        ({"/nr/resource_blocks": 276}, "/nr/resource_blocks", "1 to 275"),
        (
            {"/network/d2d_pairs/0/data_power_dbm": 3},
            "/network/d2d_pairs/0/data_power_dbm",
            "whole dB",
        ),
        (
            {"/nr": {"resource_blocks": 1, "subcarrier_khz": 15, "alpha": 0}}
            | {"/network/d2d_pairs/1/max_power_dbm": 30, "/network/d2d_pairs/1/min_power_dbm": 26},
            "/network/d2d_pairs/1/min_power_dbm",
            "greatest P0",
        ),
    ],
)
def test_what_nr_cannot_set_is_refused_at_its_place(edits, at, words):
    ((pointer, detail),) = faults_every_way(example({"/optimize": "tied", "/nr": dict(NR)} | edits))
    assert pointer == at
    assert words in detail


@pytest.mark.parametrize(("grant", "most_dbm"), [({}, 23), ({"resource_blocks": 10}, 24)])
def test_a_user_is_asked_for_its_whole_maximum_only_if_its_grant_is_given(grant, most_dbm):
    network = one_cell(share=10 / NR["resource_blocks"], **grant) | {"carrier": NR}
    result = solve(network, "zf", "max_min", "tied", nr={})
    users = result.nr.cellular_users
    p0_dbm = result.nr.cells.p0_nominal_dbm[0] + users.p0_offset_db[0] + users.closed_loop_db[0]
    assert most_dbm - 1 < p0_dbm + 10 * log10(2 * 10) + 120 <= most_dbm


@pytest.mark.parametrize(
    ("edits", "at", "words"),
    [
        ({"/network/pilots": {"cellular": [*range(43)], "d2d": [0, 1]}}, "/nr", "45 orthogonal"),
        ({"/nr/subcarrier_khz": 960}, "/nr/subcarrier_khz", "no sidelink at 960 kHz"),
        ({"/nr/resource_blocks": 1}, "/nr/resource_blocks", "at least 10 resource blocks"),
        (
            {"/network/carrier": NR, "/network/d2d_pairs/1/share": 0.1},
            "/network/d2d_pairs/1/resource_blocks",
            "the grant of pair 'pair2'",
        ),
    ],
)
def test_what_nr_cannot_do_gets_a_warning_which_strict_refuses(edits, at, words):
    sound = {"/optimize": "tied", "/nr": dict(NR), "/strict": True}
    as_request(example(sound))
    ((pointer, detail),) = faults_every_way(example(sound | edits))
    assert pointer == at
    assert words in detail
    assert checked(example(sound | edits | {"/strict": False})).warnings == (detail,)
