import copy

import numpy as np
import pytest

from tests.support.exhaustive import best_over_pilots
from tests.support.networks import EIGHT, column, drop, request, small_drop, solve, without
from underlay import SolveRequest
from underlay.pipeline import run, settle_pilots


def with_pilots(network, labels):
    network = copy.deepcopy(without(network, []))
    for pair, label in zip(network["d2d_pairs"], labels, strict=True):
        pair["pilot"] = label
    return network


@pytest.mark.parametrize("processing", ["mr", "zf"])
def test_a_pair_without_a_pilot_gets_the_one_that_harms_least(processing):
    for seed in range(8):
        network = drop(seed, pairs=25)
        others = [pair["pilot"] for pair in network["d2d_pairs"][:-1]]
        mean_db = [
            column(solve(with_pilots(network, [*others, t]), processing, "none"), "sinr_db").mean()
            for t in range(5)
        ]
        asked = SolveRequest.model_validate(
            request(with_pilots(network, [*others, None]), processing)
        )
        *kept, given = run(asked).d2d_pairs.pilot
        assert kept == others
        assert mean_db[given] == pytest.approx(max(mean_db), abs=1e-4)
        assert settle_pilots(asked).network.d2d_pairs[-1].pilot == given


@pytest.mark.parametrize("problem", EIGHT, ids="-".join)
def test_reassignment_is_deterministic_and_never_worse(problem):
    for seed in range(2):
        network = drop(seed, pairs=20)
        chosen, again = (solve(network, *problem, assign_pilots="d2d") for _ in range(2))
        assert chosen.d2d_pairs == again.d2d_pairs
        assert chosen.summary.objective_db >= solve(network, *problem).summary.objective_db
        fixed = solve(with_pilots(network, chosen.d2d_pairs.pilot), *problem)
        assert chosen.summary == fixed.summary


def test_reassignment_wins_half_a_db_over_random_pilots():
    won = []
    for seed in range(15):
        network = drop(seed, pairs=40)
        given, chosen = (
            solve(network, "zf", "max_product", assign_pilots=a) for a in ("missing", "d2d")
        )
        won.append(chosen.summary.objective_db - given.summary.objective_db)
    assert np.median(won) >= 0.5


@pytest.mark.parametrize("objective", ["max_min", "max_product"])
def test_reassignment_comes_near_exhaustive_search(objective):
    short = []
    for seed in range(6):
        network = small_drop(seed, pairs=5, d2d_pilots=3, pair_distance_m=40)
        found = solve(network, "zf", objective, assign_pilots="d2d").summary.objective_db
        short.append(best_over_pilots(network, "zf", objective) - found)
    assert np.median(short) <= 0.002
    assert max(short) <= 0.1


@pytest.mark.parametrize("labels", [[None] * 4, [0, 1, 2, 3]])
def test_assignment_leaves_zero_forcing_an_antenna(labels):
    network = with_pilots(small_drop(d2d_pilots=4, antennas=5), labels)
    result = solve(network, "zf", assign_pilots="missing" if None in labels else "d2d")
    assert result.status == "optimal"
    assert len(set(result.d2d_pairs.pilot)) <= 2
