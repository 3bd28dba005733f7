"""Proportional fairness: the weighted mean of ln SE."""

import numpy as np
import pytest

import underlay
from testbed.networks import (
    MODES,
    TOLERANCE,
    column,
    drop,
    powers_dbm,
    request,
    solve,
    varied_drop,
    wild,
)
from testbed.oracle import Oracle

FAIR = "proportional_fair"


@pytest.mark.parametrize(("processing", "optimize"), MODES)
@pytest.mark.parametrize("d2d_model", ["approx", "exact"])
@pytest.mark.parametrize("min_se", [0, 1.2], ids=["no floors", "floors"])
def test_it_reaches_the_optimum_of_an_independent_formulation(
    processing, optimize, d2d_model, min_se
):
    network = varied_drop()
    for user in network["cellular_users"]:
        user["min_se"] = min_se
    asked = request(network, processing, FAIR, optimize, d2d_model=d2d_model)
    result, oracle = underlay.solve(asked), Oracle(asked)
    reached_db, optimum_db = result.summary.objective_db, oracle.optimum_db()
    assert reached_db == pytest.approx(oracle.objective_db(*powers_dbm(result)), abs=1e-9)
    assert reached_db == pytest.approx(optimum_db, abs=TOLERANCE)
    assert min(result.cellular_users.se) >= min_se
    if d2d_model == "approx" and (processing == "mr" or optimize == "data"):
        assert result.status == "optimal"
        assert reached_db + result.summary.gap_db >= optimum_db - 1e-7
    else:
        assert (result.status, result.summary.gap_db) == ("locally_optimal", None)


@pytest.mark.parametrize("optimize", ["data", "joint", "tied"])
def test_a_rough_solves_gap_is_a_real_bound_on_any_network(optimize):
    for seed in range(30):
        fine = solve(wild(seed), "mr", FAIR, optimize)
        assert fine.status == "optimal"
        for tolerance_db in (10, 0.3):
            rough = solve(wild(seed), "mr", FAIR, optimize, tolerance_db=tolerance_db).summary
            assert rough.objective_db + rough.gap_db >= fine.summary.objective_db - 1e-9


def test_it_gives_the_weakest_links_more_than_max_product_does():
    fair, product = (column(solve(drop(), "zf", name), "se") for name in (FAIR, "max_product"))
    assert np.percentile(fair, 5) > 1.2 * np.percentile(product, 5)
    assert fair.mean() > 0.9 * product.mean()
