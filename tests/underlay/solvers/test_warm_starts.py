"""A solve that begins where an earlier version's ended."""

import pytest

from testbed.networks import CONVEX, EIGHT, TOLERANCE, converged, drop, request, wild, without
from underlay import SolveRequest
from underlay.pipeline import run, run_version

eight = pytest.mark.parametrize("problem", EIGHT, ids="-".join)
convex = pytest.mark.parametrize("problem", CONVEX, ids="-".join)


def asked(*arguments, **options):
    return SolveRequest.model_validate(request(*arguments, **options))


def start_from(*arguments, **options):
    return run_version(asked(*arguments, **options), None)[1]


def assert_as_good_as_cold(now, start):
    cold, warm = run(now), run_version(now, start)[0]
    assert warm.status == cold.status
    assert warm.summary.objective_db == pytest.approx(cold.summary.objective_db, abs=TOLERANCE)


@eight
def test_a_warm_start_reaches_the_same_optimum_in_fewer_steps(problem):
    cold_steps = warm_steps = 0
    for seed in range(4):
        network = drop(seed, cells=16)
        start = start_from(without(network, ["pair3"]), *problem)
        joined = SolveRequest.model_validate(
            request(without(network, ["pair7"] * (seed == 0)), *problem)
        )
        cold, warm = run(joined), run_version(joined, start)[0]
        assert converged(warm, problem)
        assert warm.summary.objective_db == pytest.approx(cold.summary.objective_db, abs=TOLERANCE)
        cold_steps += cold.solver.iterations
        warm_steps += warm.solver.iterations
    assert warm_steps < cold_steps


@convex
def test_a_warm_start_from_an_unrelated_network_does_no_harm(problem):
    for seed in range(5):
        start = start_from(drop(seed + 50, shadowing_db=8), *problem)
        now = SolveRequest.model_validate(request(drop(seed, shadowing_db=8), *problem))
        warm, _ = run_version(now, start)
        assert warm.status == "optimal"
        assert warm.summary.objective_db == pytest.approx(
            run(now).summary.objective_db, abs=TOLERANCE
        )


@pytest.mark.parametrize("processing", ["mr", "zf"])
@pytest.mark.parametrize("optimize", ["joint", "tied"])
def test_the_multipliers_come_along_so_an_unchanged_network_takes_few_steps(processing, optimize):
    cold_steps = warm_steps = 0
    for seed in range(6):
        now = asked(drop(seed), processing, "max_min", optimize)
        cold, start = run_version(now, None)
        cold_steps += cold.solver.iterations
        warm_steps += run_version(now, start)[0].solver.iterations
    assert warm_steps <= cold_steps / 3


@convex
def test_a_start_that_other_options_left_does_no_harm(problem):
    now = asked(drop(1), *problem)
    for objective, optimize in [("none", "data"), ("max_min", "tied"), ("max_product", "joint")]:
        assert_as_good_as_cold(now, start_from(drop(1), "zf", objective, optimize))
    shadowed = drop(1, shadowing_db=8) | {"min_se": 1}
    assert_as_good_as_cold(now, start_from(shadowed, *problem, admission=True, power_step_db=1))


@convex
def test_links_may_leave_and_join_in_networks_of_any_shape(problem):
    for seed in range(25):
        network = wild(seed)
        links = [link["id"] for link in network["cellular_users"] + network["d2d_pairs"]]
        before, after = (without(network, links[end::4]) for end in (1, 2))
        assert_as_good_as_cold(asked(after, *problem), start_from(before, *problem))


@pytest.mark.parametrize("processing", ["mr", "zf"])
def test_a_pair_that_joins_as_the_bottleneck_costs_no_more_steps_than_a_cold_solve(processing):
    for seed in range(4):
        network = without(drop(seed), [])
        network["gains"]["d2d_to_d2d"]["pair0"]["pair0"] -= 40
        problem = processing, "max_min", "joint"
        now, start = asked(network, *problem), start_from(without(network, ["pair0"]), *problem)
        warm, cold = run_version(now, start)[0], run(now)
        assert warm.summary.bottleneck[0].id == "pair0"
        assert warm.solver.iterations <= cold.solver.iterations
