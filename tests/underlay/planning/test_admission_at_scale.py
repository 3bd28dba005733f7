"""Admission in networks too large for an exact check of every set of links, and on live ones."""

from functools import cache

import numpy as np
import pytest

from testbed.exhaustive import floors_hold
from testbed.networks import column, drop, links_of, predict, request, solve, wild, without
from underlay.formats.reading import checked
from underlay.pipeline.build_problem import problem_of
from underlay.pipeline.solving import solve_version
from underlay.planning import sizes
from underlay.planning.admission import bulk_moves
from underlay.planning.admission.floor_checks import FloorChecks
from underlay.planning.admission.power_control import Pace, PowerControl
from underlay.solvers.deadline import Deadline

SETUPS = {
    55: {},
    160: {"cells": 20, "users": 7, "pairs": 20, "heard_by": 12},
    540: {"cells": 48, "users": 10, "pairs": 60, "d2d_pilots": 20, "heard_by": 16},
}


@cache
def _drawn(links, seed):
    return drop(seed, shadowing_db=8, **SETUPS[links]) | {"min_se": 0.5}


def shadowed(links, seed=0):
    return without(_drawn(links, seed), [])


def dropped_ids(result):
    return {note.id for note in result.dropped}


def version(network, start, *problem, **options):
    return solve_version(checked(request(network, *problem, admission=True, **options)), start)


def with_twin(network, kind, original):
    """The network with a new link, `twin`, that stands just where the original does."""
    network = without(network, [])
    twin = next(link for link in network[kind] if link["id"] == original) | {"id": "twin"}
    network[kind].insert(0, twin)  # First in its list, where a cold search would try it first.
    for name, rows in network["gains"].items():
        if name != "unit":
            for row in rows.values():
                if original in row:
                    row["twin"] = row[original]
            if original in rows:
                rows["twin"] = dict(rows[original])
    return network


@pytest.mark.parametrize("processing", ["mr", "zf"])
@pytest.mark.parametrize("optimize", ["data", "tied"])
def test_power_control_agrees_with_the_exact_check(processing, optimize):
    verdicts = []
    for seed in range(20):
        network = wild(seed, span_db=70) | {"min_se": 0.3, "min_power_dbm": -30}
        for link, offset_db in zip(links_of(network), (2, -2), strict=False):
            link["sinr_offset_db"] = offset_db
        problem = problem_of(checked(request(network, processing, optimize=optimize)))
        checks, links = FloorChecks(problem, True, Deadline(60)), np.arange(problem.system.links)
        control = PowerControl(checks, problem.pilot, Pace(margin=0.002, patience=300))
        point = control.start(links < 0)
        for link in links:
            fits = checks.run(point.kept | (links == link)).holds
            point = bulk_moves.with_those_that_fit(control, point, links == link)
            verdicts.append(point.kept[link])
            assert verdicts[-1] == fits
    assert 0.2 < np.mean(verdicts) < 0.8


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (("mr", "max_product", "data"), {"power_step_db": 2}),
        (("zf", "max_product", "joint"), {"power_step_db": 1}),
        (("zf", "max_min", "data"), {"d2d_model": "exact"}),
        (("mr", "proportional_fair", "tied"), {}),
        (("zf", "max_product", "tied"), {"nr": {"resource_blocks": 1, "subcarrier_khz": 30}}),
    ],
    ids=str,
)
def test_served_links_meet_their_floors_with_limits_offsets_and_grids(problem, options):
    network = shadowed(160) | {"min_power_dbm": -20}
    users = network["cellular_users"]
    users[0]["sinr_offset_db"], users[1]["min_se"] = -3, 0
    if "nr" not in options:
        users[2]["data_power_dbm"] = 10
    result = solve(network, *problem, admission=True, **options)
    gone = np.isin(column(result, "id"), list(dropped_ids(result)))
    assert 0 < gone.sum() < 40
    assert result.status in ("optimal", "locally_optimal", "feasible")
    powers = (column(result, f"{name}_power_dbm")[~gone] for name in ("data", "pilot"))
    assert not predict(without(network, dropped_ids(result)), problem[0], *powers).unmet


@pytest.mark.parametrize("processing", ["mr", "zf"])
@pytest.mark.parametrize("admission", [True, False])
def test_the_bulk_search_keeps_about_as_many_floors_as_the_exact_one(
    processing, admission, monkeypatch
):
    def missed():
        results = (solve(shadowed(160, s), processing, admission=admission) for s in range(3))
        return sum(len(result.dropped) + len(result.unmet) for result in results)

    in_bulk = missed()
    monkeypatch.setattr(sizes, "EXACT_CHECKS", 160)
    assert 0 < in_bulk <= missed() + 0.01 * 3 * 160


def test_a_large_network_drops_nobody_if_all_floors_only_just_hold():
    network = drop(0, **SETUPS[540])
    best = solve(network, d2d_model="exact", tolerance_db=1e-5).summary.min_se
    assert not solve(network | {"min_se": 0.9999 * best}, admission=True).dropped
    assert solve(network | {"min_se": 1.0001 * best}, admission=True).dropped
    assert solve(network | {"min_se": 1.0001 * best}).status == "infeasible"


def test_a_jammer_without_a_floor_goes_rather_than_its_victims():
    network = drop(0, **SETUPS[160]) | {"min_se": 0.2}
    network["d2d_pairs"][0] |= {"min_se": 0, "data_power_dbm": 23}
    network["gains"]["d2d_to_bs"]["cell0"]["pair0"] = -60
    assert dropped_ids(solve(network, admission=True)) == {"pair0"}


def test_a_large_search_that_runs_out_of_time_says_so_and_keeps_the_served_floors():
    result = solve(shadowed(160), admission=True, time_limit_s=1e-9)
    assert (result.status, result.unmet) == ("time_limit", [])
    assert result.summary.min_se >= 0.5


LIVE = [
    (55, ("mr", "max_min", "data"), {}),
    (55, ("zf", "max_product", "joint"), {}),
    (160, ("zf", "max_product", "joint"), {}),
    (160, ("mr", "max_product", "data"), {"power_step_db": 1}),
    (540, ("mr", "max_product", "data"), {}),
]


@pytest.mark.parametrize(("links", "problem", "options"), LIVE, ids=str)
def test_a_served_pair_keeps_its_place_and_its_rival_gets_it_when_it_leaves(
    links, problem, options
):
    network = shadowed(links)
    network["d2d_pairs"][1]["min_se"] = 2  # Two pairs in one place cannot both have that.
    network["gains"]["d2d_to_d2d"]["pair1"]["pair1"] = -60
    first, start = version(network, None, *problem, **options)
    assert "pair1" not in dropped_ids(first)

    crowded = with_twin(network, "d2d_pairs", "pair1")
    second, start = version(crowded, start, *problem, **options)
    assert dropped_ids(second) == dropped_ids(first) | {"twin"}
    assert not second.unmet

    third, _ = version(without(crowded, ["pair1"]), start, *problem, **options)
    assert dropped_ids(third) <= dropped_ids(first)
    assert not third.unmet


@pytest.mark.parametrize("links", SETUPS)
def test_a_dropped_link_comes_back_when_its_gain_improves_and_goes_when_it_fades(links):
    network = shadowed(links)
    first, start = version(network, None)
    user = next(link for link in network["cellular_users"] if link["id"] in dropped_ids(first))
    network["gains"]["cu_to_bs"][user["cell"]][user["id"]] += 50
    better, start = version(network, start)
    assert dropped_ids(better) <= dropped_ids(first) - {user["id"]}

    network["gains"]["cu_to_bs"][user["cell"]][user["id"]] -= 60
    worse, _ = version(network, start)
    assert user["id"] in dropped_ids(worse)
    assert len(worse.dropped) <= len(first.dropped)
    assert floors_hold(without(network, dropped_ids(worse)), "mr")


@pytest.mark.parametrize("links", [55, 160])
def test_a_new_user_takes_the_place_of_a_pair_that_jams_it(links):
    network = drop(0, **SETUPS[links]) | {"min_se": 0.2}
    network = without(network, [])
    network["d2d_pairs"][0]["data_power_dbm"] = 23
    network["gains"]["d2d_to_bs"]["cell0"]["pair0"] = -60
    others = [user["id"] for user in network["cellular_users"] if user["cell"] == "cell0"]
    first, start = version(without(network, others), None)
    assert not first.dropped
    assert dropped_ids(version(without(network, others[1:]), start)[0]) == {"pair0"}


def test_after_a_join_only_the_newcomer_is_tried_and_the_solve_is_warm(monkeypatch):
    network, problem, tried = shadowed(540), ("mr", "max_product"), []
    cold, start = version(without(network, ["pair7"]), None, *problem)
    trial = bulk_moves._trial
    monkeypatch.setattr(bulk_moves, "_trial", lambda *call: tried.append(call[2]) or trial(*call))
    warm, _ = version(network, start, *problem)
    assert (np.sum(tried), dropped_ids(warm)) == (1, dropped_ids(cold))
    assert warm.solver.iterations < cold.solver.iterations / 2
    again = solve(without(network, dropped_ids(warm)), *problem)
    assert warm.summary.objective_db == pytest.approx(again.summary.objective_db, abs=0.001)


def test_a_join_drops_no_served_link_where_the_level_is_far_under_the_floors():
    """The best pilot powers without the floors then leave no room for them."""
    network, problem = shadowed(160, 2), ("mr", "max_min", "joint")
    network["cellular_users"][0]["weight"] = 300
    before, start = version(without(network, ["pair7"]), None, *problem)
    after, _ = version(network, start, *problem)
    assert dropped_ids(after) - {"pair7"} <= dropped_ids(before)
