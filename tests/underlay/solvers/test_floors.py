"""Guarantees, and the exact D2D bound in the objective."""

import numpy as np
import pytest
from scipy.optimize import minimize

from testbed.networks import (
    EIGHT,
    as_maps,
    column,
    drop,
    links_of,
    predict,
    small_drop,
    solve,
)

eight = pytest.mark.parametrize("problem", EIGHT, ids="-".join)


def polished(network, processing, result, merit, floor):
    """The best merit that SLSQP finds from the result's data powers, seeing only predictions."""
    pilot_dbm, start = column(result, "pilot_power_dbm"), column(result, "data_power_dbm")

    def at(dbm):
        return predict(network, processing, dbm, pilot_dbm)

    found = minimize(
        lambda dbm: -merit(at(dbm)),
        start,
        method="SLSQP",
        bounds=[(-60, network["max_power_dbm"])] * len(start),
        constraints={"type": "ineq", "fun": lambda dbm: column(at(dbm), "se") - floor},
        options={"eps": 1e-4, "ftol": 1e-8, "maxiter": 15},
    )
    assert (column(at(found.x), "se") >= floor - 1e-5).all()
    return -found.fun


@eight
@pytest.mark.parametrize("d2d_model", ["approx", "exact"])
def test_floors_that_can_hold_do_hold_for_the_reported_se(problem, d2d_model):
    for seed in range(3):
        network = drop(seed)
        floor = 0.98 * solve(network, problem[0], d2d_model="exact").summary.min_se
        result = solve(network | {"min_se": floor}, *problem, d2d_model=d2d_model)
        assert result.status in ("optimal", "locally_optimal")
        assert (result.summary.gap_db is not None) == (result.status == "optimal")
        assert not result.unmet
        assert column(result, "se").min() >= floor


@pytest.mark.parametrize("processing", ["mr", "zf"])
def test_no_nearby_powers_do_better_under_binding_floors(processing):
    network = small_drop(1, pair_distance_m=60)
    floor = 0.9 * solve(network, processing, d2d_model="exact").summary.min_se
    free = solve(network, processing, "max_product")
    result = solve(network | {"min_se": floor}, processing, "max_product")
    assert free.summary.min_se < floor
    best = polished(network, processing, result, lambda r: column(r, "sinr_db").mean(), floor)
    assert result.summary.objective_db >= best - 0.001


def test_binding_floors_of_cellular_users_keep_the_proof():
    network = drop(0)
    free = solve(network, "mr", "max_product")
    floor = 1.2 * min(free.cellular_users.se)
    result = solve(network | {"min_se": floor}, "mr", "max_product")
    assert min(result.d2d_pairs.se) > floor + 0.1
    assert min(result.cellular_users.se) == pytest.approx(floor, abs=0.01)
    assert result.status == "optimal"
    assert result.summary.objective_db < free.summary.objective_db


@eight
def test_a_link_too_weak_even_alone_is_named_and_the_others_keep_their_floors(problem):
    network = as_maps(drop(1)) | {"min_se": 0.3}
    user = network["cellular_users"][4]
    network["gains"]["cu_to_bs"][user["cell"]][user["id"]] = -150
    result = solve(network, *problem)
    assert result.status == "infeasible"
    assert [(note.id, note.reason.split(":")[0]) for note in result.unmet] == [
        (user["id"], "too weak")
    ]
    assert result.summary.gap_db is None
    assert np.count_nonzero(column(result, "se") < 0.3) == 1


@pytest.mark.parametrize("processing", ["mr", "zf"])
def test_infeasibility_is_proven_just_beyond_the_best_common_se(processing):
    network = drop(2)
    best = solve(network, processing, d2d_model="exact", tolerance_db=1e-6).summary.min_se
    assert not solve(network | {"min_se": 0.9999 * best}, processing).unmet
    result = solve(network | {"min_se": 1.0001 * best}, processing)
    assert result.status == "infeasible"
    assert [note.reason.split(":")[0] for note in result.unmet] == ["interference"]


@pytest.mark.parametrize(("processing", "status"), [("mr", "infeasible"), ("zf", "floors_unmet")])
def test_with_free_pilots_infeasibility_is_claimed_only_where_it_is_proven(processing, status):
    network = drop(2)
    best = solve(network, processing, optimize="joint", d2d_model="exact").summary.min_se
    result = solve(network | {"min_se": 1.2 * best}, processing, optimize="joint")
    assert result.status == status
    assert result.unmet


@pytest.mark.parametrize("floor", [1e-300, 1000])
def test_extreme_floors_get_an_answer(floor):
    result = solve(small_drop() | {"min_se": floor}, optimize="joint")
    assert len(result.unmet) == (12 if floor > 1 else 0)
    assert result.status == ("infeasible" if floor > 1 else "optimal")


def test_a_prediction_lists_the_floors_that_it_misses():
    result = solve(drop() | {"min_se": 1}, objective="none")
    short = [u for u, se in zip(column(result, "id"), column(result, "se"), strict=True) if se < 1]
    assert result.status == "evaluated"
    assert [note.id for note in result.unmet] == short != []


@pytest.mark.parametrize("processing", ["mr", "zf"])
@pytest.mark.parametrize("optimize", ["data", "joint", "tied"])
def test_the_exact_bound_raises_the_true_least_se(processing, optimize):
    gains = []
    for seed in range(15):
        approx, exact = (
            solve(drop(seed), processing, optimize=optimize, d2d_model=model)
            for model in ("approx", "exact")
        )
        assert (exact.status, exact.summary.gap_db) == ("locally_optimal", None)
        gains.append(exact.summary.min_se / approx.summary.min_se - 1)
    assert min(gains) >= 0
    if optimize == "data":
        assert np.median(gains) >= 0.15


def test_no_nearby_powers_do_better_under_the_exact_bound():
    network = small_drop(3, pair_distance_m=40)
    prelog = 1 - 4 / network["coherence_samples"]

    def mean_db(result):
        return np.mean(10 * np.log10(2 ** (column(result, "se") / prelog) - 1))

    result = solve(network, "zf", "max_product", d2d_model="exact")
    assert result.summary.objective_db == pytest.approx(mean_db(result))
    assert mean_db(result) > mean_db(solve(network, "zf", "max_product"))
    assert mean_db(result) >= polished(network, "zf", result, mean_db, 0) - 0.001


@eight
def test_pins_and_limits_come_back_exactly(problem):
    network = drop(3) | {"min_power_dbm": 7.3, "min_se": 0.01}
    links = links_of(network)
    links[0].update(data_power_dbm=5.1)
    links[1].update(pilot_power_dbm=26.7)
    links[50].update(max_power_dbm=9.9)
    result = solve(network, *problem)
    data, pilot = column(result, "data_power_dbm"), column(result, "pilot_power_dbm")
    assert (data[0], pilot[1]) == (5.1, 26.7)
    assert min(data[1:].min(), pilot.min()) >= 7.3
    assert max(data[50], pilot[50]) <= 9.9


@pytest.mark.parametrize("admission", [False, True])
@pytest.mark.parametrize("limit", [{"data_power_dbm": 20}, {"min_power_dbm": 0}])
def test_a_loud_link_keeps_the_pilot_that_lets_zero_forcing_cancel_it(limit, admission):
    network = {
        "coherence_samples": 200,
        "noise_dbm": -94,
        "max_power_dbm": 23,
        "cells": [{"id": "bs", "antennas": 10}],
        "cellular_users": [
            {"id": "ue", "cell": "bs", "pilot": 0, "min_se": 2, "pilot_power_dbm": 23}
        ],
        "d2d_pairs": [{"id": "pair", "pilot": 0} | limit],
        "gains": {
            "unit": "db",
            "cu_to_bs": -110,
            "d2d_to_bs": -80,
            "cu_to_d2d": -120,
            "d2d_to_d2d": -80,
        },
    }
    result = solve(network, "zf", optimize="joint", admission=admission)
    assert (result.status, result.dropped, result.unmet) == ("locally_optimal", [], [])
