import copy
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from testbed.exhaustive import best_over_all_pilots
from testbed.networks import EIGHT, TOLERANCE, column, drop, links_of, small_drop, solve, wild
from underlay import InvalidRequest
from underlay.planning.pilots.matching import cheapest_matching

ALL = {"assign_pilots": "all"}


def on_pilots(network, labels):
    network = copy.deepcopy(network)
    for link, label in zip(links_of(network), labels, strict=True):
        link["pilot"] = label
    return network


def without_pilots(network):
    return on_pilots(network, [None] * len(links_of(network)))


def with_pool(network, size):
    return network | {"pilots": network["pilots"] | {"cellular": list(range(size))}}


def refusal(*arguments, **options):
    with pytest.raises(InvalidRequest) as raised:
        solve(*arguments, **options)
    return raised.value.faults[0]


def test_the_matching_is_as_cheap_as_scipys():
    random = np.random.default_rng(0)
    for rows, spare in product(range(1, 9), range(4)):
        for cost in random.normal(size=(5, rows, rows + spare)).round(1):
            columns = cheapest_matching(cost)
            assert len(set(columns)) == rows
            least = cost[linear_sum_assignment(cost)].sum()
            assert cost[np.arange(rows), columns].sum() == pytest.approx(least)


@pytest.mark.parametrize("problem", EIGHT, ids="-".join)
def test_chosen_pilots_are_valid_repeatable_and_never_worse(problem):
    for network in (drop(0), wild(1), wild(2), wild(3)):
        chosen, again = (solve(network, *problem, **ALL) for _ in range(2))
        assert column(chosen, "pilot") == column(again, "pilot")
        assert chosen.summary.objective_db >= solve(network, *problem).summary.objective_db
        # This request would be refused for a pilot outside its pool, or twice in a cell.
        assert (
            solve(on_pilots(network, column(chosen, "pilot")), *problem).summary == chosen.summary
        )


@pytest.mark.parametrize(
    ("problem", "least_db"),
    [
        (("zf", "max_product", "tied"), 0.6),
        (("mr", "max_product", "data"), 0.6),
        (("zf", "max_min", "data"), 3),
        (("mr", "max_min", "data"), 3),
        (("zf", "proportional_fair", "tied"), 0.2),
        (("zf", "max_sum_se", "data"), 0.1),
        (("zf", "min_power", "data"), 1),
    ],
)
def test_the_median_gain_on_the_papers_setup_without_pairs(problem, least_db):
    won = []
    for seed in range(15):
        network = drop(seed, pairs=0) | ({"min_se": 0.5} if "min_power" in problem else {})
        given, chosen = (solve(network, *problem, **options) for options in ({}, ALL))
        won.append(chosen.summary.objective_db - given.summary.objective_db)
    assert np.median(won) >= least_db


@pytest.mark.parametrize(
    ("problem", "most_db"),
    [(("zf", "max_product"), 0.02), (("zf", "max_min"), 0.2), (("mr", "max_min"), 0.2)],
)
def test_the_search_comes_near_exhaustive_search(problem, most_db):
    networks = [small_drop(seed, users=3, pairs=0) for seed in range(2)]
    networks += [small_drop(seed, pairs=3, pair_distance_m=40) for seed in range(3)]
    short = [
        best_over_all_pilots(network, *problem)
        - solve(network, *problem, **ALL).summary.objective_db
        for network in networks
    ]
    assert min(short) >= -TOLERANCE
    assert np.median(short) <= 0.01
    assert max(short) <= most_db


@pytest.mark.parametrize("processing", ["mr", "zf"])
def test_a_user_without_a_pilot_gets_a_free_one(processing):
    network = with_pool(drop(0), 6)
    for user in network["cellular_users"][::2]:
        del user["pilot"]
    for asked in (network, without_pilots(network)):
        chosen = solve(asked, processing, **ALL)
        assert (
            solve(on_pilots(asked, column(chosen, "pilot")), processing).summary == chosen.summary
        )


def test_a_missing_pilot_is_refused_with_the_way_to_have_it_chosen():
    network = small_drop()
    del network["cellular_users"][3]["pilot"]
    undeclared = network | {"pilots": {"d2d": [0, 1]}}
    for asked, mode, needs_all, needs_pool in (
        (network, "missing", True, False),
        (network, "d2d", True, False),
        (undeclared, "all", False, True),
        (without_pilots(undeclared), "missing", True, True),
    ):
        at, detail = refusal(asked, assign_pilots=mode)
        first = [user.get("pilot") for user in asked["cellular_users"]].index(None)
        assert at == f"/network/cellular_users/{first}/pilot"
        assert ("assign_pilots to 'all'" in detail, "`pilots`" in detail) == (needs_all, needs_pool)


def test_a_cell_with_more_users_than_pilots_is_refused_with_the_ways_out():
    at, detail = refusal(with_pool(without_pilots(drop(0)), 4), **ALL)
    assert at == "/network/cellular_users/4/cell"
    assert "'cell0' has 5 users, but the cellular pool has 4 pilots" in detail
    assert "at least 5 in `pilots.cellular`" in detail


def test_zero_forcing_opens_idle_pilots_only_while_it_has_antennas_to_spare():
    def in_use(antennas):
        network = with_pool(drop(0, users=3, pairs=0, antennas=antennas), 9)
        return len(set(solve(network, "zf", "max_product", **ALL).cellular_users.pilot))

    assert (in_use(4), in_use(500)) == (3, 9)


def test_given_pilots_that_zero_forcing_cannot_afford_are_merged():
    network = on_pilots(with_pool(small_drop(antennas=4), 8), [*range(8), 0, 1, 0, 1])
    result = solve(network, "zf", **ALL)
    assert result.status == "optimal"
    assert (len(set(result.cellular_users.pilot)), len(set(result.d2d_pairs.pilot))) == (2, 1)
    at, detail = refusal(small_drop(antennas=3), "zf", **ALL)
    assert at == "/network/cells/0/antennas"
    assert "at least 4 antennas" in detail
    assert "fullest cell" in detail


def test_floors_are_not_called_infeasible_when_other_cellular_pilots_would_meet_them():
    # Each cell has a user at the shared edge, and both of those start on pilot 0.
    network = {
        "coherence_samples": 200,
        "noise_dbm": -94,
        "max_power_dbm": 23,
        "min_se": 2,
        "cells": [{"id": cell, "antennas": 100} for cell in "ab"],
        "cellular_users": [{"id": f"{c}{t}", "cell": c, "pilot": t} for c in "ab" for t in (0, 1)],
        "gains": {"unit": "db", "cu_to_bs": [[-110, -95, -111, -140], [-111, -140, -110, -95]]},
    }
    assert solve(network, "zf").status == "infeasible"
    assert len(solve(network, "zf", admission=True).dropped) == 1
    assert solve(network, "zf", **ALL).status == "optimal"
    assert solve(network, "zf", admission=True, **ALL).dropped == []
    assert solve(network | {"min_se": 7}, "zf", **ALL).status == "floors_unmet"
    assert solve(network | {"min_se": 20}, "zf", **ALL).status == "infeasible"


@pytest.mark.parametrize(
    "options",
    [
        {"d2d_model": "exact"},
        {"power_step_db": 1},
        {"optimize": "tied", "nr": {"resource_blocks": 51, "subcarrier_khz": 30}},
        {"admission": True},
    ],
    ids=lambda options: list(options)[-1],
)
def test_chosen_pilots_win_together_with_offsets_and_the_other_options(options):
    network = drop(1) | ({"min_se": 0.5} if "admission" in options else {})
    offsets = np.random.default_rng(0).normal(0, 2, 55)
    for link, offset in zip(links_of(network), offsets, strict=True):
        link["sinr_offset_db"] = offset
    given, chosen = (solve(network, "zf", "max_product", **options, **more) for more in ({}, ALL))
    assert chosen.summary.objective_db > given.summary.objective_db + 0.2
    fixed = solve(on_pilots(network, column(chosen, "pilot")), "zf", "max_product", **options)
    assert (fixed.summary, fixed.nr, fixed.dropped) == (chosen.summary, chosen.nr, chosen.dropped)
