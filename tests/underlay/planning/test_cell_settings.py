"""`nr.per: cell`, held to TS 38.213's formula and to trying every setting."""

import copy
from itertools import product

import numpy as np
import pytest

from testbed.networks import column, drop, links_of, predict, small_drop, solve, wild
from tests.underlay.planning.test_nr_settings import NR, one_cell, sent_dbm, solve_nr
from underlay.formats.reading import checked
from underlay.model.rates import both_sinrs, spectral_efficiency

PER_CELL = NR | {"per": "cell"}
ALPHAS = (0, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1)
IN_DB = {
    "max_min": lambda sinr, se, mw: 10 * np.log10(sinr.min()),
    "proportional_fair": lambda sinr, se, mw: 10 * np.log10(se).mean(),
    "harmonic_mean": lambda sinr, se, mw: -10 * np.log10((1 / se).mean()),
    "max_sum_se": lambda sinr, se, mw: 10 * np.log10(se.sum()),
    "min_power": lambda sinr, se, mw: -10 * np.log10(mw.sum()),
}


def solve_per_cell(network, objective="proportional_fair", **options):
    """`solve_nr` checks that the settings are legal, and give the stated powers."""
    result = solve_nr(network, objective, PER_CELL, **options)
    users = result.nr.cellular_users
    assert {*users.p0_offset_db, *users.closed_loop_db} <= {0, None}
    assert set(result.nr.cells.alpha) <= set(ALPHAS)
    return result


@pytest.fixture(scope="module")
def two_cells():
    """A network, and the SINRs, SEs and powers under every pair of settings that is of any use."""
    network = drop(3, cells=2, users=4, pairs=0, shadowing_db=6)
    request = checked({"network": network, "processing": "zf", "objective": "none"})
    loss_db = -request.network.own_gain_db.reshape(2, 4)

    def powers_mw(loss_db):
        for alpha, middle_dbm in product(ALPHAS[1:], range(-14, 30, 2)):
            rest_dbm = 10 * np.log10(2 * 51) + alpha * loss_db
            p0_dbm = middle_dbm - 2 * round(rest_dbm.mean() / 2)
            yield 10 ** (np.minimum(p0_dbm + rest_dbm, network["max_power_dbm"]) / 10)

    outcomes = []
    for mw in map(np.concatenate, product(*map(powers_mw, loss_db))):
        sinr = both_sinrs(request.system, mw, mw)[0]
        outcomes.append((sinr, spectral_efficiency(request.system, sinr), mw))
    return network, outcomes


@pytest.mark.parametrize(
    ("objective", "floor"),
    [
        *((name, 0) for name in IN_DB if name != "min_power"),
        ("max_sum_se", 0.9),
        ("min_power", 0.6),
    ],
)
def test_two_cells_get_nearly_the_best_of_all_their_settings(two_cells, objective, floor):
    network, outcomes = two_cells
    min_se = floor * max(se.min() for _, se, _ in outcomes)
    best_db = max(IN_DB[objective](*each) for each in outcomes if each[1].min() >= min_se)
    result = solve_per_cell(network | {"min_se": min_se}, objective)
    assert result.summary.min_se >= min_se
    assert result.summary.objective_db > best_db - 0.1


@pytest.mark.parametrize("seed", range(8))
def test_the_prediction_is_at_the_powers_that_the_settings_give(seed):
    network = wild(seed) | {"max_power_dbm": 26}
    result = solve_per_cell(network, ["max_min", "max_product"][seed % 2])
    powers = sent_dbm(network, result.nr, NR)
    expected = column(predict(network, "zf", powers, powers), "se")
    assert column(result, "se") == pytest.approx(expected)


@pytest.mark.parametrize("processing", ["mr", "zf", "mmse"])
def test_scheduled_cells_get_more_than_the_best_common_settings_and_less_than_users_own(processing):
    network = drop(1, users=6, antennas=8, layers=2, shadowing_db=8, strongest_cell=True, pairs=4)
    for user in network["cellular_users"]:  # Without it, a user's own P0 stays below its maximum.
        user["resource_blocks"] = 17
    network["cellular_users"][0]["share"] = 0
    cells, users = (
        solve(network, processing, "harmonic_mean", "tied", nr={"per": per}, baseline="tuned")
        for per in ("cell", "user")
    )
    assert cells.baseline.summary.objective_db + 0.1 < cells.summary.objective_db
    assert cells.summary.objective_db < users.summary.objective_db
    assert len(set(cells.nr.d2d_pairs.p0_dbm)) > 1


@pytest.mark.parametrize("admission", [False, True])
def test_floors_that_need_a_power_for_each_user_are_given_up_and_the_others_hold(admission):
    network = small_drop(1, users=5, shadowing_db=8)
    network["min_se"] = 0.9 * solve_nr(network, d2d_model="exact").summary.min_se
    result = solve_per_cell(network, admission=admission)
    given_up = result.dropped if admission else result.unmet
    assert result.status == ("feasible" if admission else "floors_unmet")
    assert 0 < len(given_up) <= 4
    assert all(note.reason.startswith("cell settings") for note in given_up)
    short = np.flatnonzero(column(result, "se") < network["min_se"])
    assert {links_of(network)[u]["id"] for u in short} == {note.id for note in given_up}


def test_p0_keeps_a_users_own_limits_or_the_result_says_that_it_cannot():
    for limits in ({"max_power_dbm": -10}, {"min_power_dbm": 21}):
        result = solve_per_cell(one_cell(**limits))
        power_dbm = result.cellular_users.data_power_dbm[0]
        assert limits.get("min_power_dbm", -99) <= power_dbm <= limits.get("max_power_dbm", 23)
        assert not result.warnings
    result = solve_per_cell(one_cell(min_power_dbm=-10, max_power_dbm=-10))
    assert -12 < result.cellular_users.data_power_dbm[0] < -10
    assert "leave cellular user 'ue0' below min_power_dbm" in result.warnings[-1]


@pytest.mark.parametrize("objective", ["proportional_fair", "min_power"])
def test_users_that_are_asked_for_more_than_their_maximum_get_a_warning(objective):
    network = one_cell(share=0.5) | {"carrier": NR, "min_se": 0.1}
    result = solve(network, "zf", objective, "tied", nr={"per": "cell"})
    cells = result.nr.cells
    asked_dbm = cells.p0_nominal_dbm[0] + 10 * np.log10(51) + cells.alpha[0] * 120
    warned = any("of 3 links for more" in text for text in result.warnings)
    assert warned == (asked_dbm > 24) == (objective == "proportional_fair")


def test_idle_users_and_empty_cells_get_settings_too():
    network = drop(0, cells=2, users=2, pairs=0, layers=1)
    network["cells"].append({"id": "empty", "antennas": 4})
    network["gains"]["cu_to_bs"].append([-150] * 4)
    idle = copy.deepcopy(network)
    for user in idle["cellular_users"]:
        user["share"] = 0
    for each in (network, idle):
        settings = solve(each, "mmse", "harmonic_mean", "tied", nr={"per": "cell"}).nr
        assert settings.cellular_users.p0_offset_db == [0] * 4
        assert all(-130 < p0_dbm < 0 for p0_dbm in settings.cells.p0_nominal_dbm)


def test_a_search_that_is_out_of_time_still_gives_legal_settings():
    assert solve_per_cell(drop(0), time_limit_s=1e-3).status == "time_limit"
