"""The least total data power at which every floor holds."""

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
    request,
    small_drop,
    solve,
    varied_drop,
    wild,
)
from testbed.oracle import Oracle
from tests.support.methods import prefer
from underlay.model.seam import PilotPower
from underlay.solvers.methods.interior_point import method as interior_point

LEAST = "min_power"


def unweighted(network):
    for link in links_of(network):
        del link["weight"]
    return network


@pytest.mark.parametrize(("processing", "optimize"), MODES)
@pytest.mark.parametrize("d2d_model", ["approx", "exact"])
def test_it_reaches_the_optimum_of_an_independent_formulation(processing, optimize, d2d_model):
    network = unweighted(varied_drop()) | {"min_se": 0.7}
    asked = request(network, processing, LEAST, optimize, d2d_model=d2d_model)
    result, oracle = underlay.solve(asked), Oracle(asked)
    reached_db, optimum_db = result.summary.objective_db, oracle.optimum_db()
    assert reached_db == pytest.approx(oracle.objective_db(*powers_dbm(result)), abs=1e-9)
    assert reached_db == pytest.approx(optimum_db, abs=TOLERANCE)
    assert result.summary.min_se >= 0.7
    if optimize == "joint":  # The pairs' floors are not known to be convex.
        assert result.status in ("optimal", "locally_optimal")
    else:
        assert result.status == "optimal"
    if result.summary.gap_db is not None:
        assert reached_db + result.summary.gap_db >= optimum_db - 1e-6


@pytest.mark.parametrize(("processing", "status"), [("mr", "optimal"), ("zf", "locally_optimal")])
def test_free_pilots_have_a_proof_where_the_problem_is_convex(processing, status):
    asked = request(small_drop(pairs=0) | {"min_se": 1}, processing, LEAST, "joint")
    result, optimum_db = underlay.solve(asked), Oracle(asked).optimum_db()
    assert result.status == status
    assert result.summary.objective_db == pytest.approx(optimum_db, abs=TOLERANCE)
    if status == "optimal":
        rough = underlay.solve(asked | {"tolerance_db": 1}).summary
        assert rough.objective_db + rough.gap_db >= optimum_db - 1e-6


@pytest.mark.parametrize("processing", ["mr", "zf"])
@pytest.mark.parametrize("optimize", ["data", "tied"])
def test_every_link_is_on_its_floor_and_a_rough_gap_is_a_real_bound(processing, optimize):
    for seed in range(25):
        asked = request(wild(seed) | {"min_se": 0.3}, processing, LEAST, optimize, admission=True)
        fine = underlay.solve(asked)
        assert fine.status == "optimal"
        sends = column(fine, "data_power_dbm") > -150
        assert column(fine, "se")[sends] == pytest.approx(0.3, rel=1e-4)
        rough = underlay.solve(asked | {"tolerance_db": 3})
        if sends.any() and rough.dropped == fine.dropped:
            bound_db = rough.summary.objective_db + rough.summary.gap_db
            assert bound_db >= fine.summary.objective_db - 1e-9


@pytest.mark.parametrize(
    ("processing", "pairs", "status"), [("mr", 0, "optimal"), ("zf", 20, "locally_optimal")]
)
def test_free_pilots_in_a_large_network_reach_the_optimum_of_a_full_factorisation(
    processing, pairs, status, monkeypatch, caplog
):
    network = drop(cells=36, pairs=pairs, heard_by=12) | {"min_se": 0.5}
    with caplog.at_level("DEBUG", "underlay.solvers"):
        result = solve(network, processing, LEAST, "joint")
    assert "interior_point" not in caplog.text
    assert result.status == status
    assert result.summary.min_se >= 0.5
    monkeypatch.setattr(interior_point, "CORE", 1000)
    prefer(monkeypatch, pilots=[PilotPower.FREE])
    optimum_db = solve(network, processing, LEAST, "joint", tolerance_db=1e-4).summary.objective_db
    assert result.summary.objective_db == pytest.approx(optimum_db, abs=TOLERANCE)
    if status == "optimal":
        assert result.summary.objective_db + result.summary.gap_db >= optimum_db - 1e-6


def test_free_pilots_need_no_more_data_power_than_fixed_or_tied_ones():
    network = drop() | {"min_se": 1}
    data, joint, tied = (
        solve(network, "zf", LEAST, optimize).summary.objective_db
        for optimize in ("data", "joint", "tied")
    )
    assert joint > max(data, tied) + 0.1


@pytest.mark.parametrize("optimize", ["data", "joint", "tied"])
def test_a_link_whose_floor_cannot_hold_is_unmet_and_silent_or_else_dropped(optimize):
    network = small_drop() | {"min_se": 1}
    network["cellular_users"][0]["min_se"] = 50
    kept, admitted = (solve(network, "mr", LEAST, optimize, admission=a) for a in (False, True))
    assert (kept.status, [note.id for note in kept.unmet]) == ("infeasible", ["ue0"])
    assert kept.cellular_users.data_power_dbm[0] == -150
    assert [note.id for note in admitted.dropped] == ["ue0"]
    assert min(*column(kept, "se")[1:], *column(admitted, "se")[1:]) >= 1


@pytest.mark.parametrize("optimize", ["data", "tied"])
def test_on_a_grid_no_link_can_send_one_step_less(optimize):
    asked = request(small_drop() | {"min_se": 1}, "zf", LEAST, optimize, power_step_db=2)
    result, oracle = underlay.solve(asked), Oracle(asked)
    data_dbm = column(result, "data_power_dbm")
    assert result.summary.min_se >= 1
    for step_db in 2 * np.eye(len(data_dbm)):
        lower_dbm = data_dbm - step_db
        pilot_dbm = lower_dbm if optimize == "tied" else column(result, "pilot_power_dbm")
        assert oracle.efficiencies(lower_dbm, pilot_dbm)[1].min() < 1


@pytest.mark.parametrize("optimize", ["data", "joint", "tied"])
def test_links_that_are_all_pinned_need_no_floor(optimize):
    network = small_drop()
    for link in links_of(network):
        link["data_power_dbm"] = 10
    result = solve(network, "mr", LEAST, optimize)
    assert result.status == "optimal"
    assert result.summary.objective_db == pytest.approx(-10 * np.log10(120))


@pytest.mark.parametrize(
    ("default", "own", "at"),
    [
        ({}, {}, "/network/min_se"),
        ({"min_se": 1}, {"min_se": 0}, "/network/d2d_pairs/1/min_se"),
        ({"min_se": 1}, {"weight": 2}, "/network/d2d_pairs/1/weight"),
    ],
)
def test_a_link_with_no_floor_or_with_a_weight_is_refused_by_name(default, own, at):
    network = small_drop() | default
    network["d2d_pairs"][1] |= own
    with pytest.raises(underlay.InvalidRequest, match="'min_power'") as refusal:
        solve(network, "mr", LEAST)
    assert [fault[0] for fault in refusal.value.faults] == [at]
