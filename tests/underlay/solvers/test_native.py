"""Properties of the native solver on the paper's eight problems, over seeded networks."""

import copy

import numpy as np
import pytest

from testbed.cases import CASES, load_case
from testbed.networks import (
    CONVEX,
    EIGHT,
    LISTS,
    TOLERANCE,
    as_maps,
    column,
    converged,
    drop,
    gain_rows,
    links_of,
    predict,
    request,
    solve,
    wild,
    without,
)
from tests.support.methods import prefer, without_shortcuts
from underlay import SolveRequest
from underlay.errors import SolveCancelled
from underlay.pipeline import run
from underlay.solvers.methods import perron, price_iteration
from underlay.solvers.methods import projected_newton as projected
from underlay.solvers.methods.interior_point import method as interior

eight = pytest.mark.parametrize("problem", EIGHT, ids="-".join)
convex = pytest.mark.parametrize("problem", CONVEX, ids="-".join)


@pytest.fixture(scope="module")
def hard_networks():
    return [wild(seed) for seed in range(40)] + [drop(seed, shadowing_db=8) for seed in range(8)]


@eight
@pytest.mark.parametrize("name", CASES)
def test_the_known_optimum_is_reached(name, problem):
    case = load_case(name)
    result = solve(case["network"], *problem)
    assert converged(result, problem)
    expected = case["optimum_db"]["/".join(problem)]
    assert result.summary.objective_db == pytest.approx(expected, abs=TOLERANCE)


@eight
def test_wide_gains_and_shadowing_converge_within_limits(hard_networks, problem):
    for network in hard_networks:
        result = solve(network, *problem)
        assert converged(result, problem)
        for name in ("data_power_dbm", "pilot_power_dbm"):
            assert (column(result, name) <= network["max_power_dbm"]).all()
        if problem[2] == "joint":
            data_only = solve(network, *problem[:2]).summary.objective_db
            assert result.summary.objective_db >= data_only - TOLERANCE


@eight
@pytest.mark.parametrize("kind", LISTS)
def test_a_single_link_sends_at_full_power(kind, problem):
    network = drop()
    alone = without(network, {link["id"] for link in links_of(network)} - {network[kind][0]["id"]})
    result = solve(alone, *problem)
    assert converged(result, problem)
    best = column(solve(alone, problem[0], "none"), "sinr_db")[0]
    assert result.summary.objective_db == pytest.approx(best, abs=TOLERANCE)


@convex
def test_the_true_gap_never_exceeds_the_reported_one(hard_networks, problem):
    for network in hard_networks[::2]:
        best = solve(network, *problem, tolerance_db=1e-6)
        assert best.status == "optimal"
        for early in ({"tolerance_db": 3}, {"tolerance_db": 0.1}, {}, {"time_limit_s": 1e-9}):
            summary = solve(network, *problem, **early).summary
            if summary.gap_db is not None:
                assert best.summary.objective_db - summary.objective_db <= summary.gap_db + 1e-9


@eight
def test_order_labels_and_a_common_shift_of_gains_and_noise_change_nothing(problem):
    for seed in range(6):
        network = as_maps(drop(seed, shadowing_db=4)) if seed % 2 else wild(seed)
        other, random = copy.deepcopy(network), np.random.default_rng(seed)
        for name in ("cells", *LISTS):
            random.shuffle(other[name])
        for link in links_of(other):
            link["pilot"] = f"p{9 - link['pilot']}"
        if "pilots" in other:
            other["pilots"] = {
                k: [f"p{9 - t}" for t in v[::-1]] for k, v in other["pilots"].items()
            }
        other["noise_dbm"] += 37
        for row in gain_rows(other):
            row.update({sender: gain + 37 for sender, gain in row.items()})

        first, second = (solve(n, *problem, tolerance_db=1e-5) for n in (network, other))
        assert second.summary.objective_db == pytest.approx(first.summary.objective_db, abs=1e-5)
        by_id = [dict(zip(column(r, "id"), column(r, "se"), strict=True)) for r in (first, second)]
        assert by_id[1] == pytest.approx(by_id[0], abs=0.01)


@eight
def test_reported_figures_follow_from_the_returned_powers(problem):
    result = solve(network := drop(1), *problem)
    powers = column(result, "data_power_dbm"), column(result, "pilot_power_dbm")
    again = predict(network, problem[0], *powers)
    for name in ("sinr_db", "se"):
        assert column(result, name) == pytest.approx(column(again, name), abs=1e-9)
    combine = np.min if problem[1] == "max_min" else np.mean
    assert result.summary.objective_db == pytest.approx(combine(column(result, "sinr_db")))
    assert result.summary.sum_se == pytest.approx(column(result, "se").sum())


@eight
def test_a_time_limit_returns_valid_powers_and_says_so(problem):
    result = solve(network := drop(2), *problem, time_limit_s=1e-9)
    assert result.status == "time_limit"
    assert (column(result, "data_power_dbm") <= network["max_power_dbm"]).all()
    full = column(solve(network, problem[0], "none"), "sinr_db")
    assert (
        result.summary.objective_db >= (np.min if problem[1] == "max_min" else np.mean)(full) - 1e-9
    )


def test_a_cancelled_solve_stops():
    asked = []
    with pytest.raises(SolveCancelled):
        run(
            SolveRequest.model_validate(request(drop(), optimize="joint")),
            cancelled=lambda: asked.append(1) or len(asked) == 3,
        )
    assert len(asked) == 3


@pytest.mark.parametrize("processing", ["mr", "zf"])
@pytest.mark.parametrize(
    "options", [{"optimize": "joint"}, {"optimize": "tied"}, {"objective": "max_product"}]
)
def test_factorised_and_iterative_linear_algebra_agree(monkeypatch, processing, options):
    network = drop(3, cells=16, users=5, pairs=20, heard_by=12)
    if options.get("objective"):
        network["min_se"] = 1.0
    prefer(monkeypatch, floors="min_se" in network)
    factorised = solve(network, processing, **options)
    monkeypatch.setattr(interior, "CORE", 15)
    monkeypatch.setattr(interior, "LARGEST_CORE", 15)
    iterative = solve(network, processing, **options)
    assert iterative.status == factorised.status
    assert iterative.status in ("optimal", "locally_optimal")
    assert iterative.summary.objective_db == pytest.approx(
        factorised.summary.objective_db, abs=TOLERANCE
    )


@eight
def test_matrices_and_maps_give_the_same_optimum(problem):
    maps = as_maps(drop(4))
    for row in gain_rows(maps):
        for sender in list(row)[::-1]:
            row[sender] = row.pop(sender)
    dense, sparse = solve(drop(4), *problem), solve(maps, *problem)
    assert sparse.summary.objective_db == pytest.approx(dense.summary.objective_db, abs=1e-6)


@convex
def test_the_interior_point_method_takes_over_from_a_stall(monkeypatch, problem):
    expected = solve(drop(5), *problem).summary.objective_db
    monkeypatch.setattr(perron, "_KRYLOV_DIMENSIONS", ())
    without_shortcuts(monkeypatch)
    monkeypatch.setattr(price_iteration, "_STEPS", 0)
    monkeypatch.setattr(projected, "_STEPS", 1)
    result = solve(drop(5), *problem)
    assert (result.status, result.solver.method) == ("optimal", "interior_point")
    assert result.summary.objective_db == pytest.approx(expected, abs=TOLERANCE)


@pytest.mark.parametrize("processing", ["mr", "zf"])
def test_joint_max_min_gives_every_link_the_same_sinr(processing):
    shadowed = [drop(seed, shadowing_db=8) for seed in (26, 106)]
    for network in (drop(0, cells=25), drop(1, cells=25), *shadowed):
        result = solve(network, processing, "max_min", "joint")
        assert np.ptp(column(result, "sinr_db")) <= TOLERANCE


@pytest.mark.parametrize("problem", ["mr data", "mr joint", "mr tied", "zf data"])
def test_a_rough_max_product_solve_never_claims_too_small_a_gap(hard_networks, problem):
    processing, optimize = problem.split()
    for network in hard_networks:
        fine, rough = (
            solve(network, processing, "max_product", optimize, tolerance_db=tolerance).summary
            for tolerance in (1e-6, 3)
        )
        assert fine.objective_db <= rough.objective_db + rough.gap_db + 1e-9


def test_max_min_on_many_gains_never_needs_the_interior_point_method(monkeypatch):
    monkeypatch.setattr(interior, "iterates", None)
    without_shortcuts(monkeypatch)
    for seed in range(8):
        network = drop(seed, cells=25, users=10, pairs=50, d2d_pilots=10)
        assert solve(network).solver.iterations <= 5


@pytest.mark.parametrize("optimize", ["data", "joint"])
def test_the_bottleneck_names_the_link_that_holds_the_level_down(optimize):
    network = as_maps(drop(6))
    user = network["cellular_users"][17]
    network["gains"]["cu_to_bs"][user["cell"]][user["id"]] = -140
    worst = solve(network, optimize=optimize).summary.bottleneck[0]
    assert (worst.kind, worst.id) == ("cellular_user", user["id"])


@pytest.mark.parametrize("seed", [0, 14])
def test_tied_max_min_is_proven_on_weakly_coupled_networks(seed):
    network = drop(seed, antennas=24, shadowing_db=8, heard_by=2, strongest_cell=True)
    assert solve(network, "zf", "max_min", "tied").status == "optimal"
