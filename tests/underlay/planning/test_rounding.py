from itertools import product

import numpy as np
import pytest

from testbed.networks import EIGHT, column, drop, links_of, predict, small_drop, solve

PROBLEMS = [*EIGHT, ("mr", "max_min", "tied"), ("zf", "max_product", "tied")]
problems = pytest.mark.parametrize("problem", PROBLEMS, ids="-".join)


def powers_of(result):
    return np.array([column(result, "data_power_dbm"), column(result, "pilot_power_dbm")])


def objective_at(network, processing, objective, powers):
    sinr_db = column(predict(network, processing, *powers), "sinr_db")
    return sinr_db.min() if objective == "max_min" else sinr_db.mean()


@problems
@pytest.mark.parametrize("step", [1, 3])
def test_rounding_beats_nearest_and_reports_the_rounded_powers(problem, step):
    won = []
    for seed in range(5):
        network = drop(seed) | {"max_power_dbm": 24, "min_power_dbm": -12}
        free, result = solve(network, *problem), solve(network, *problem, power_step_db=step)
        powers = powers_of(result)
        assert not (powers % step).any()
        assert -12 <= powers.min() <= powers.max() <= 24
        reached = result.summary.objective_db
        assert reached == pytest.approx(objective_at(network, *problem[:2], powers))
        if result.summary.gap_db is not None:
            assert reached + result.summary.gap_db >= free.summary.objective_db
        nearest = step * np.round(powers_of(free) / step)
        won.append(reached - objective_at(network, *problem[:2], nearest))
    assert min(won) >= -1e-9
    assert np.median(won) > 0


@problems
def test_floors_hold_on_the_grid(problem):
    for seed in range(3):
        network = drop(seed, shadowing_db=8) | {"min_se": 0.7}
        result = solve(network, *problem, admission=True, power_step_db=2)
        assert (result.status, result.unmet) == ("feasible", [])
        assert result.summary.min_se >= 0.7
        assert not np.nan_to_num(column(result, "data_power_dbm") % 2).any()


def test_max_min_on_the_grid_matches_exhaustive_search():
    for seed in range(4):
        network = small_drop(seed, cells=1, pairs=2) | {"max_power_dbm": 20, "min_power_dbm": 0}
        best = max(
            objective_at(network, "mr", "max_min", (data, [20] * 4))
            for data in product([0, 10, 20], repeat=4)
        )
        assert solve(network, power_step_db=10).summary.objective_db == pytest.approx(
            best, abs=0.001
        )


def test_only_optimised_powers_are_rounded():
    network = drop()
    links_of(network)[0]["data_power_dbm"] = 20.123
    data, pilot = powers_of(solve(network, power_step_db=0.1))
    assert data[0] == 20.123
    assert data[1:].tolist() == data[1:].round(1).tolist()
    assert (pilot == network["max_power_dbm"]).all()


@pytest.mark.parametrize("optimize", ["joint", "tied"])
def test_tight_floors_do_not_silence_the_links_that_have_none(optimize):
    for seed in range(4):
        network = drop(seed, shadowing_db=8) | {"min_se": 0.5, "min_power_dbm": -40}
        free, rounded = (
            solve(network, "zf", optimize=optimize, power_step_db=s) for s in (None, 1)
        )
        if len(rounded.unmet) <= len(free.unmet):
            # Half a step of room on these floors costs up to 10 dB; a silenced link, over 25.
            assert rounded.summary.objective_db > free.summary.objective_db - 15


@pytest.mark.parametrize("objective", ["max_product", "max_sum_se"])
@pytest.mark.parametrize("seed", [3, 11])
def test_pilots_that_cannot_be_rounded_where_floors_barely_hold_cost_under_a_step(objective, seed):
    asked = drop(seed, shadowing_db=8) | {"min_se": 1}, "mr", objective, "joint"
    free, rounded = (solve(*asked, admission=True, **grid) for grid in ({}, {"power_step_db": 1}))
    assert rounded.unmet == []
    assert rounded.summary.objective_db > free.summary.objective_db - 1
