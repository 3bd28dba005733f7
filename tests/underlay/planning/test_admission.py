import numpy as np
import pytest

from testbed.exhaustive import floors_hold, most_served
from testbed.networks import EIGHT, column, drop, predict, small_drop, solve, without
from underlay.planning.admission.floor_checks import FloorChecks
from underlay.solvers import feasibility


def dropped_ids(result):
    return {note.id for note in result.dropped}


def shadowed(seed, **setup):
    return drop(seed, shadowing_db=8, **setup) | {"min_se": 0.5}


@pytest.mark.parametrize("problem", [*EIGHT, ("zf", "max_min", "tied")], ids="-".join)
def test_served_links_meet_their_floors_and_dropped_ones_are_silent(problem):
    network = shadowed(1)
    result = solve(network, *problem, admission=True)
    gone = np.isin(column(result, "id"), list(dropped_ids(result)))
    assert gone.any()
    assert result.status in ("optimal", "locally_optimal")
    assert result.summary.min_se == column(result, "se")[~gone].min() >= 0.5
    assert not column(result, "se")[gone].any()
    powers = [column(result, name) for name in ("data_power_dbm", "pilot_power_dbm")]
    assert np.isnan([*powers, column(result, "sinr_db")])[:, gone].all()

    alone = predict(without(network, dropped_ids(result)), problem[0], *(p[~gone] for p in powers))
    assert column(alone, "se") == pytest.approx(column(result, "se")[~gone])


@pytest.mark.parametrize("processing", ["mr", "zf"])
@pytest.mark.parametrize(
    "setup", [{}, {"cells": 36, "users": 6, "pairs": 40, "heard_by": 16}], ids=["55", "256"]
)
def test_no_dropped_link_could_be_put_back_by_itself(processing, setup):
    for seed in range(1 if setup else 4):
        network = shadowed(seed, **setup) | {"min_se": 1.0}
        result = solve(network, processing, admission=True)
        assert result.summary.min_se >= 1
        everyone = set(column(result, "id"))
        for note in result.dropped:
            assert not floors_hold(without(network, dropped_ids(result) - {note.id}), processing)
            if not setup:
                able = floors_hold(without(network, everyone - {note.id}), processing)
                assert note.reason.startswith("interference" if able else "too weak")


def test_admission_serves_nearly_as_many_as_exhaustive_search():
    short = []
    for seed in range(10):
        network = small_drop(seed, shadowing_db=8, antennas=12, pair_distance_m=40, pairs=2)
        network["min_se"] = 1.5
        served = 10 - len(solve(network, "zf", admission=True).dropped)
        short.append(most_served(network, "zf") - served)
    assert set(short) <= {0, 1}
    assert sum(short) <= 1


def test_most_of_a_shadowed_network_is_served():
    served = [55 - len(solve(shadowed(seed), "zf", admission=True).dropped) for seed in range(11)]
    assert np.median(served) >= 47


@pytest.mark.parametrize("problem", [("mr", "max_min", "joint"), ("zf", "max_min", "tied")])
def test_known_conflicts_spare_checks_and_cost_no_link(problem, monkeypatch):
    checks, check = [], feasibility.check
    monkeypatch.setattr(feasibility, "check", lambda *call: checks.append(call) or check(*call))

    def dropped_and_checks():
        checks.clear()
        results = [solve(shadowed(seed), *problem, admission=True) for seed in range(3)]
        return [len(result.dropped) for result in results], len(checks)

    dropped, fewer = dropped_and_checks()
    monkeypatch.setattr(FloorChecks, "known_conflict", lambda *_: None)
    dropped_by_all, all_checks = dropped_and_checks()
    assert (dropped, fewer < all_checks) == (dropped_by_all, True)


@pytest.mark.parametrize("pair_to_bs", [-62, -70])
@pytest.mark.parametrize("user_to_pair", [-62, -70])
def test_a_pair_goes_before_a_cellular_user_where_either_would_do(pair_to_bs, user_to_pair):
    network = {
        "coherence_samples": 200,
        "noise_dbm": -94,
        "max_power_dbm": 23,
        "min_se": 2,
        "cells": [{"id": "bs", "antennas": 8}],
        "cellular_users": [{"id": "ue", "cell": "bs", "pilot": 0}],
        "d2d_pairs": [{"id": "pair", "pilot": 0}],
        "gains": {
            "unit": "db",
            "cu_to_bs": [[-105]],
            "d2d_to_bs": [[pair_to_bs]],
            "cu_to_d2d": [[user_to_pair]],
            "d2d_to_d2d": [[-80]],
        },
    }
    assert floors_hold(without(network, ["ue"]), "mr")
    assert dropped_ids(solve(network, admission=True)) == {"pair"}


def test_a_link_without_a_floor_is_dropped_only_if_it_cannot_keep_quiet():
    network = small_drop(2) | {"min_se": 1}
    jammer = network["d2d_pairs"][0] | {"min_se": 0}
    network["d2d_pairs"][0] = jammer
    for row in network["gains"]["d2d_to_bs"]:
        row[0] = -70
    assert not solve(network, admission=True).dropped
    jammer["data_power_dbm"] = 23
    assert dropped_ids(solve(network, admission=True)) == {jammer["id"]}


def test_every_link_may_be_dropped():
    result = solve(small_drop() | {"min_se": 100}, admission=True)
    assert len(result.dropped) == 12
    assert (result.summary.min_se, result.summary.sum_se, result.summary.objective_db) == (
        None,
        0,
        None,
    )


def test_admission_that_runs_out_of_time_says_so():
    result = solve(shadowed(0) | {"min_se": 2}, admission=True, time_limit_s=1e-9)
    assert result.status == "time_limit"
    se, gone = column(result, "se"), len(result.dropped)
    assert len(result.unmet) == np.count_nonzero(se < 2) - gone > 0


def test_a_large_network_with_free_pilots_keeps_its_floors_and_serves_more_than_data_only():
    network = shadowed(0, cells=16, users=7, pairs=14, heard_by=12)
    data, joint = (solve(network, "zf", optimize=o, admission=True) for o in ("data", "joint"))
    assert (joint.status, joint.unmet) == ("locally_optimal", [])
    assert joint.summary.min_se >= 0.5
    assert 0 < len(joint.dropped) < len(data.dropped)


def test_powers_that_the_floor_check_left_optimal_are_credited_to_it():
    """The pair's floor binds, but hardly touches the user that sets the level."""
    gain_db = {"cu_to_bs": -122, "d2d_to_bs": -170, "cu_to_d2d": -120, "d2d_to_d2d": -80}
    network = {
        "coherence_samples": 200,
        "noise_dbm": -94,
        "max_power_dbm": 23,
        "cells": [{"id": "c", "antennas": 4}],
        "cellular_users": [{"id": "u", "cell": "c", "pilot": 0}],
        "d2d_pairs": [{"id": "p", "pilot": 0}],
        "gains": {"unit": "db"} | {block: [[db]] for block, db in gain_db.items()},
    }
    best_se = solve(network, "mr", "max_min", "joint").cellular_users.se[0]
    network["cellular_users"][0]["min_se"], network["d2d_pairs"][0]["min_se"] = 0.9999 * best_se, 3
    result = solve(network, "mr", "max_min", "joint", admission=True)
    assert (result.status, result.solver.method) == ("optimal", "floor_check")
