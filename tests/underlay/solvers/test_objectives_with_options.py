"""The objectives beyond the paper's, with rounding, admission, warm starts and a large network."""

import numpy as np
import pytest

import underlay
from testbed.networks import TOLERANCE, column, drop, request, solve
from underlay.formats.reading import checked
from underlay.live.changes import apply_change
from underlay.pipeline.solving import solve_version

pytestmark = pytest.mark.parametrize("objective", ["proportional_fair", "max_sum_se", "min_power"])
NR = {"resource_blocks": 51, "subcarrier_khz": 30}
SOLVED = ("optimal", "locally_optimal")


def plain(objective, **setup):
    return drop(**setup) | ({"min_se": 0.5} if objective == "min_power" else {})


@pytest.mark.parametrize(
    ("optimize", "grid"),
    [*((mode, {"power_step_db": 1}) for mode in ("data", "joint", "tied")), ("tied", {"nr": NR})],
)
def test_whole_db_steps_keep_the_floors_and_cost_little(objective, optimize, grid):
    network = drop() | {"min_se": 0.5}
    free, rounded = (solve(network, "zf", objective, optimize, **more) for more in ({}, grid))
    assert rounded.summary.min_se >= 0.5
    loss_db = free.summary.objective_db - rounded.summary.objective_db
    assert -TOLERANCE < loss_db < (1.5 if objective == "min_power" else 0.1)
    if "nr" in grid:
        assert rounded.nr is not None
    else:
        assert (column(rounded, "data_power_dbm") % 1 == 0).all()


@pytest.mark.parametrize("optimize", ["data", "joint", "tied"])
def test_admission_leaves_links_that_all_meet_their_floors(objective, optimize):
    network = drop(shadowing_db=8) | {"min_se": 0.5}
    result = solve(network, "mr", objective, optimize, admission=True)
    served = ~np.isnan(column(result, "data_power_dbm"))
    assert result.status in SOLVED
    assert 0 < len(result.dropped) == np.count_nonzero(~served) < 25
    assert column(result, "se")[served].min() >= 0.5


@pytest.mark.parametrize("optimize", ["data", "joint", "tied"])
def test_a_warm_start_after_a_join_does_as_well_as_a_cold_one(objective, optimize):
    before = checked(request(plain(objective), "mr", objective, optimize))
    gains = {"unit": "db", "d2d_to_d2d": {"new": {"new": -80, "pair0": -100}}}
    change = {"join": {"d2d_pairs": [{"id": "new", "pilot": 0}]}, "gains": gains}
    after = apply_change(before, change).request
    warm, cold = (solve_version(after, s)[0] for s in (solve_version(before, None)[1], None))
    assert warm.status == cold.status in SOLVED
    assert warm.summary.objective_db >= cold.summary.objective_db - TOLERANCE


@pytest.mark.parametrize("optimize", ["data", "joint", "tied"])
def test_a_sparse_network_too_large_to_factorise_is_solved(objective, optimize):
    network = plain(objective, cells=100, pairs=100, heard_by=8)
    result = solve(network, "mr", objective, optimize)
    assert result.status in SOLVED
    assert not result.unmet


def test_binding_floors_in_a_large_shadowed_network_do_not_stall(objective):
    network = drop(cells=36, pairs=30, heard_by=12, shadowing_db=8) | {"min_se": 0.5}
    result = solve(network, "zf", objective, "tied", admission=True)
    assert result.status in SOLVED
    assert not result.unmet


def test_the_best_powers_so_far_are_returned_when_time_runs_out(objective):
    result = solve(plain(objective), "mr", objective, "joint", time_limit_s=1e-9)
    assert result.status == "time_limit"
    assert np.isfinite(result.summary.objective_db)


def test_the_reference_solver_refuses_it_by_name(objective):
    with pytest.raises(underlay.InvalidRequest, match=f"objective '{objective}'.*'native'"):
        solve(plain(objective), "mr", objective, solver="reference")
