import copy

import numpy as np
import pytest

from testbed.exhaustive import best_over_pilots
from testbed.networks import EIGHT, column, drop, request, small_drop, solve, without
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


def test_floors_are_not_called_infeasible_when_other_pilots_would_meet_them():
    network = {
        "coherence_samples": 200,
        "noise_dbm": -94,
        "max_power_dbm": 23,
        "cells": [{"id": "bs", "antennas": 4}],
        "cellular_users": [{"id": "ue", "cell": "bs", "pilot": 0, "min_se": 2.8}],
        "d2d_pairs": [{"id": "a", "pilot": 0}, {"id": "b", "pilot": 1}],
        "gains": {
            "unit": "db",
            "cu_to_bs": [[-110]],
            "d2d_to_bs": [[-140, -140]],
            "cu_to_d2d": [[-140], [-140]],
            "d2d_to_d2d": [[-80, -85], [-85, -80]],
        },
    }
    assert solve(with_pilots(network, [0, 0]), "zf", "max_product").status == "optimal"
    given = solve(network, "zf", "max_product")
    assert (given.status, given.unmet[0].reason.split(":")[0]) == ("infeasible", "interference")
    assert solve(with_pilots(network, [0, None]), "zf", "max_product").status != "infeasible"
    assert solve(network, "zf", "max_product", assign_pilots="d2d").status != "infeasible"
