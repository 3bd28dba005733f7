"""The weighted sum of SE, which has many local optima."""

import numpy as np
import pytest

import underlay
from testbed.networks import (
    MODES,
    TOLERANCE,
    column,
    drop,
    links_of,
    powers_dbm,
    predict,
    request,
    solve,
    varied_drop,
    wild,
)
from testbed.oracle import Oracle
from underlay.solvers.methods import sum_rate

SUM = "max_sum_se"


def repeated(network, copies):
    """So many copies of a network whose gains are maps. No copy hears another."""
    whole = network | {"cells": [], "cellular_users": [], "d2d_pairs": [], "gains": {"unit": "db"}}
    for copy in range(copies):
        for name in ("cells", "cellular_users", "d2d_pairs"):
            for item in network[name]:
                ids = {key: f"{copy}:{item[key]}" for key in ("id", "cell") if key in item}
                whole[name].append(item | ids)
        for block in network["gains"].keys() - {"unit"}:
            for receiver, row in network["gains"][block].items():
                heard = {f"{copy}:{sender}": gain for sender, gain in row.items()}
                whole["gains"].setdefault(block, {})[f"{copy}:{receiver}"] = heard
    return whole


@pytest.mark.parametrize(("processing", "optimize"), MODES)
@pytest.mark.parametrize("d2d_model", ["approx", "exact"])
@pytest.mark.parametrize("min_se", [0, 1.2], ids=["no floors", "floors"])
def test_an_independent_formulation_finds_nothing_better_nearby_or_from_full_power(
    processing, optimize, d2d_model, min_se
):
    network = varied_drop()
    for user in network["cellular_users"]:
        user["min_se"] = min_se
    asked = request(network, processing, SUM, optimize, d2d_model=d2d_model)
    result, oracle = underlay.solve(asked), Oracle(asked)
    reached_db = result.summary.objective_db
    assert (result.status, result.summary.gap_db) == ("locally_optimal", None)
    assert reached_db == pytest.approx(oracle.objective_db(*powers_dbm(result)), abs=1e-9)
    assert reached_db == pytest.approx(oracle.optimum_db(powers_dbm(result)), abs=TOLERANCE)
    assert reached_db >= oracle.optimum_db() - TOLERANCE
    assert min(result.cellular_users.se) >= min_se


@pytest.mark.parametrize(("processing", "optimize"), MODES)
@pytest.mark.parametrize("floors", [{}, {"min_se": 0.1}], ids=["no floors", "floors"])
def test_it_is_never_below_max_product_or_full_power(processing, optimize, floors):
    for seed in range(12):
        asked = request(wild(seed, span_db=160) | floors, processing, SUM, optimize)
        result, oracle = underlay.solve(asked), Oracle(asked)
        if result.unmet:
            continue
        assert result.status == "locally_optimal"
        for rival in ({"objective": "max_product"}, {"objective": "none", "optimize": "data"}):
            if not (theirs := underlay.solve(asked | rival)).unmet:
                rival_db = oracle.objective_db(*powers_dbm(theirs))
                assert result.summary.objective_db >= rival_db - TOLERANCE


@pytest.mark.parametrize(
    ("processing", "optimize", "seed"),
    [("mr", "data", 106), ("zf", "data", 128), ("mr", "joint", 182)],
)
@pytest.mark.parametrize("copies", [1, 24])
def test_it_takes_max_product_s_powers_where_no_climb_from_full_power_passes_them(
    processing, optimize, seed, copies
):
    asked = request(repeated(wild(seed, span_db=160), copies), processing, SUM, optimize)
    fair = underlay.solve(asked | {"objective": "max_product"})
    assert underlay.solve(asked).summary.sum_se >= fair.summary.sum_se


@pytest.mark.parametrize("optimize", ["data", "joint", "tied"])
@pytest.mark.parametrize(("limit", "least_dbm"), [({}, -150), ({"min_power_dbm": -40}, -40)])
def test_a_silenced_link_is_at_its_least_power_which_can_be_pinned(optimize, limit, least_dbm):
    network = drop(shadowing_db=8) | limit
    result = solve(network, "mr", SUM, optimize)
    silent = column(result, "se") < 1e-3
    assert silent.sum() > 5
    assert set(column(result, "data_power_dbm")[silent]) == {least_dbm}
    again = predict(network, "mr", *powers_dbm(result))
    assert again.summary.sum_se == pytest.approx(result.summary.sum_se)


@pytest.mark.parametrize(("processing", "optimize"), [("mr", "tied"), ("zf", "joint")])
def test_switching_each_link_of_a_small_network_pays(processing, optimize, monkeypatch):
    def reached_db():
        results = (solve(wild(seed), processing, SUM, optimize) for seed in range(15))
        return np.array([result.summary.objective_db for result in results])

    with_switches_db = reached_db()
    monkeypatch.setattr(sum_rate, "_FEW_LINKS", 0)
    gain_db = with_switches_db - reached_db()
    assert gain_db.mean() > 0.05


def test_enough_weight_brings_a_silenced_link_back():
    network = drop()
    weakest = column(solve(network, "mr", SUM), "se").argmin()
    links_of(network)[weakest]["weight"] = 20
    assert column(solve(network, "mr", SUM), "se")[weakest] > 1


@pytest.mark.parametrize("seed", [2, 16])
def test_a_climb_from_max_product_beats_the_one_from_full_power_on_a_shadowed_drop(seed):
    asked = request(drop(seed, shadowing_db=8), "mr", SUM)
    assert underlay.solve(asked).summary.objective_db > Oracle(asked).optimum_db() + 0.1


def test_a_climb_that_runs_out_of_time_says_so_and_is_no_worse_than_full_power():
    result = solve(drop(), "mr", SUM, time_limit_s=1e-9)
    assert result.status == "time_limit"
    assert result.summary.sum_se >= solve(drop(), "mr", "none").summary.sum_se
