"""The methods for floors that bind, held to the interior-point method."""

import numpy as np
import pytest

from testbed.networks import TOLERANCE, column, drop, predict, request, solve, without
from tests.support.methods import large_from, prefer
from underlay.formats.reading import checked
from underlay.model.kernels.derivatives import jacobian_product
from underlay.model.kernels.pruning import pruned
from underlay.pipeline.build_problem import problem_of
from underlay.solvers import under_floors
from underlay.solvers.deadline import Deadline
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.methods.augmented_lagrangian import method as augmented_lagrangian
from underlay.solvers.methods.interior_point import method as interior_point
from underlay.solvers.problem import Powers
from underlay.solvers.restoration import restored

SETUP = {"cells": 20, "users": 7, "pairs": 20, "heard_by": 12}  # just too large to factorise


def both_ways(monkeypatch, network, *problem):
    """With the interior-point method barred from floors, and with it alone."""
    iterates = interior_point._iterates

    def only_without_floors(limits, *arguments, **named):
        assert not limits.log_problem.problem.has_floors
        return iterates(limits, *arguments, **named)

    with monkeypatch.context() as patch:
        patch.setattr(interior_point, "_iterates", only_without_floors)
        ours = solve(network, *problem)
    prefer(monkeypatch)
    return ours, solve(network, *problem)


@pytest.mark.parametrize(
    "problem",
    [
        ("mr", "max_product", "data"),
        ("mr", "max_product", "joint"),
        ("zf", "max_product", "tied"),
        ("zf", "proportional_fair", "data"),
    ],
    ids="-".join,
)
@pytest.mark.parametrize("pair_floors", [0, 10, 20])
def test_the_augmented_lagrangian_finds_the_same_optimum(problem, pair_floors, monkeypatch):
    network = drop(0, **SETUP)
    floor = 0.95 * solve(network, problem[0], d2d_model="exact").summary.min_se
    for link in network["cellular_users"] + network["d2d_pairs"][:pair_floors]:
        link["min_se"] = floor
    ours, theirs = both_ways(monkeypatch, network, *problem)
    assert min(ours.cellular_users.se) == pytest.approx(floor, abs=0.001)
    assert (ours.status, ours.unmet) == (theirs.status, [])
    assert ours.summary.objective_db == pytest.approx(theirs.summary.objective_db, abs=TOLERANCE)
    if ours.status == "optimal":
        assert ours.summary.objective_db + ours.summary.gap_db >= theirs.summary.objective_db


@pytest.mark.parametrize("processing", ["mr", "zf"])
@pytest.mark.parametrize("seed", range(3))
def test_a_small_networks_level_above_floors_is_proven(processing, seed, monkeypatch):
    network = without(drop(seed), []) | {"min_power_dbm": -15}
    plain = solve(network, processing)
    network["cellular_users"][3]["data_power_dbm"] = 20
    for link in network["cellular_users"][5::9] + network["d2d_pairs"][:2]:
        link["min_se"] = 1.5 * plain.summary.min_se
    ours, theirs = both_ways(monkeypatch, network, processing)
    assert (ours.status, ours.unmet) == ("optimal", [])
    assert ours.summary.objective_db < plain.summary.objective_db - 10 * TOLERANCE
    assert ours.summary.objective_db == pytest.approx(theirs.summary.objective_db, abs=TOLERANCE)
    assert ours.summary.objective_db + ours.summary.gap_db >= theirs.summary.objective_db
    assert column(ours, "data_power_dbm")[3] == 20


@pytest.mark.parametrize("optimize", ["joint", "tied"])
def test_a_very_large_network_that_stalls_keeps_its_floors_at_almost_no_loss(optimize, monkeypatch):
    network = drop(0, shadowing_db=8, **SETUP) | {"min_se": 0.5}
    full = solve(network, "mr", "max_product", optimize, admission=True)
    large_from(monkeypatch, 100)
    for steps in range(full.solver.iterations, 0, -2):  # until it stalls just before the end
        monkeypatch.setattr(under_floors, "_STEPS_IF_LARGE", steps)
        held = solve(network, "mr", "max_product", optimize, admission=True)
        if held.status != full.status:
            break
    assert (held.status, held.unmet) == ("feasible", [])
    assert held.summary.objective_db == pytest.approx(full.summary.objective_db, abs=2 * TOLERANCE)


@pytest.mark.parametrize("optimize", ["data", "joint", "tied"])
def test_floors_are_restored_only_if_the_others_give_way_far_enough(optimize):
    network = without(drop(0, **SETUP), [])
    full = solve(network, "zf", "none")
    weakest = np.argmin(full.cellular_users.se)
    network["cellular_users"][weakest]["min_se"] = 1.001 * full.cellular_users.se[weakest]
    problem = problem_of(checked(request(network, "zf", optimize=optimize)))
    at_full = Powers(problem.data.high_mw, problem.pilot.high_mw)
    assert restored(problem, at_full, 1e-6) is None

    powers = restored(problem, at_full, 0.1)
    assert not predict(network, "zf", *(10 * np.log10(mw) for mw in powers)).unmet
    assert np.log(powers.data_mw / at_full.data_mw).min() == pytest.approx(-0.1)


def uneven_floors(seed, processing, optimize):
    """A drop with a pin and minimum powers, in which some links need more than max-min gives."""
    network = without(drop(seed, **SETUP), []) | {"min_power_dbm": -15}
    plain = solve(network, processing, optimize=optimize)
    network["cellular_users"][3]["data_power_dbm"] = 20
    for link in network["cellular_users"][5::3] + network["d2d_pairs"][::2]:
        link["min_se"] = 1.1 * min(plain.cellular_users.se)
    return network, plain


@pytest.mark.parametrize("processing", ["mr", "zf"])
@pytest.mark.parametrize("optimize", ["data", "tied"])
def test_newtons_method_on_the_level_finds_the_same_optimum(processing, optimize, monkeypatch):
    network, plain = uneven_floors(0, processing, optimize)
    with monkeypatch.context() as patch:
        patch.setattr(interior_point, "CORE", 1000)
        prefer(patch)
        theirs = solve(network, processing, optimize=optimize)
    ours, _ = both_ways(monkeypatch, network, processing, "max_min", optimize)
    assert (ours.status, ours.unmet) == ("optimal", [])
    assert ours.summary.objective_db < plain.summary.objective_db - 10 * TOLERANCE
    assert ours.summary.objective_db == pytest.approx(theirs.summary.objective_db, abs=TOLERANCE)
    assert column(ours, "data_power_dbm")[3] == 20
    assert ours.summary.objective_db + ours.summary.gap_db >= theirs.summary.objective_db


@pytest.mark.parametrize("processing", ["mr", "zf"])
def test_free_pilots_of_a_very_large_network_come_near_the_best_level(processing, monkeypatch):
    network, _ = uneven_floors(1, processing, "joint")
    large_from(monkeypatch, 100)
    ours, theirs = both_ways(monkeypatch, network, processing, "max_min", "joint")
    assert (ours.status, ours.unmet) == ("feasible", [])
    assert ours.summary.objective_db == pytest.approx(theirs.summary.objective_db, abs=TOLERANCE)


@pytest.mark.parametrize("processing", ["mr", "zf"])
@pytest.mark.parametrize("optimize", ["data", "joint", "tied"])
def test_a_pruned_state_has_far_fewer_gains_and_nearly_the_same_jacobian(processing, optimize):
    network = drop(0, cells=20, users=7, pairs=20) | {"min_se": 0.5}
    log_problem = LogProblem(problem_of(checked(request(network, processing, optimize=optimize))))
    state, random = log_problem.model._state, np.random.default_rng(0)
    log_problem.evaluate(log_problem.high - random.uniform(0, 3, len(log_problem.high)))
    step = random.normal(size=len(log_problem.high))
    exact = np.array(jacobian_product(state, step))

    whole, rough = (pruned(state, np.full(len(state.cost), faint)) for faint in (1e-30, 1e-3))
    assert np.array(jacobian_product(whole, step)) == pytest.approx(exact, abs=1e-9)
    assert np.array(jacobian_product(rough, step)) == pytest.approx(exact, abs=0.02)
    assert len(rough.groups.link) < len(state.groups.link) / 3


def with_a_floor_far_from_the_bottleneck():
    network = drop(0, **SETUP)
    plain = solve(network, "mr", optimize="joint")
    roomy = np.argmin(plain.cellular_users.data_power_dbm)
    user = network["cellular_users"][roomy]
    user["min_se"] = 1.01 * plain.cellular_users.se[roomy]
    return network


def test_held_pilots_are_proven_though_the_first_bound_is_a_little_too_loose(monkeypatch):
    network, hold = with_a_floor_far_from_the_bottleneck(), under_floors._try_with_pilots_held
    proven = []

    def with_a_loose_bound(best, relaxed):
        best.bound -= best.log_problem.problem.tolerance
        proven.append(hold(best, relaxed))
        return proven[-1]

    monkeypatch.setattr(under_floors, "_try_with_pilots_held", with_a_loose_bound)
    assert (solve(network, "mr", optimize="joint").status, proven) == ("optimal", [True])


def test_max_min_with_free_pilots_loses_nothing_by_trying_to_hold_them(monkeypatch):
    network = with_a_floor_far_from_the_bottleneck()
    ours = solve(network, "mr", optimize="joint")
    monkeypatch.setattr(under_floors, "_try_with_pilots_held", lambda *_: False)
    theirs = solve(network, "mr", optimize="joint")
    assert (ours.status, ours.unmet) == ("optimal", [])
    assert ours.summary.objective_db == pytest.approx(theirs.summary.objective_db, abs=TOLERANCE)


@pytest.mark.parametrize("objective", ["max_product", "max_sum_se"])
@pytest.mark.parametrize("optimize", ["data", "tied", "joint"])
def test_a_time_limit_keeps_the_progress_of_steps_that_still_miss_a_floor(
    monkeypatch, objective, optimize
):
    network = drop(4, **SETUP | {"cells": 40, "pairs": 40}, shadowing_db=8) | {"min_se": 0.5}
    whole = solve(network, "zf", objective, optimize, admission=True)
    time_is_up = []

    def cut_short(*arguments, **named):
        for steps, now in enumerate(augmented_lagrangian.iterates(*arguments, **named)):
            if steps == 12:
                time_is_up.append(now.value)
            yield now

    prefer(monkeypatch, cut_short)
    monkeypatch.setattr(Deadline, "remaining", lambda _: 0.0 if time_is_up else 30.0)
    cut = solve(network, "zf", objective, optimize, admission=True)
    assert (time_is_up[0], cut.status, cut.unmet) == (np.inf, "time_limit", [])
    assert cut.summary.sum_se > 2 / 3 * whole.summary.sum_se  # The least powers give a quarter.
