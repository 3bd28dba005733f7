"""The greedy searches take links by their gains, and not by their place in the request."""

import random

import pytest

from testbed.networks import as_maps, column, drop, solve

CITY = {"cells": 48, "users": 10, "pairs": 60, "d2d_pilots": 20, "heard_by": 16}


def shuffled(network, seed):
    network, shuffle = as_maps(network), random.Random(seed).shuffle
    for name in ("cells", "cellular_users", "d2d_pairs"):
        shuffle(network[name])
    return network


def outcome(result):
    """Who is dropped or unmet, and who shares a pilot with whom."""
    sharing = {}
    for link, pilot in zip(column(result, "id"), column(result, "pilot"), strict=True):
        sharing.setdefault((link.startswith("pair"), pilot), set()).add(link)
    return {n.id for n in result.dropped + result.unmet}, set(map(frozenset, sharing.values()))


@pytest.mark.parametrize(
    ("setup", "floors", "problem", "options"),
    [
        ({}, {"min_se": 1}, ("mr", "max_product"), {"admission": True}),
        ({}, {"min_se": 1}, ("zf", "max_min", "tied"), {}),
        (CITY, {"min_se": 0.5}, ("zf", "min_power", "tied"), {"admission": True}),
        ({}, {}, ("zf", "max_min"), {"assign_pilots": "d2d"}),
        ({}, {}, ("mr", "max_min"), {"assign_pilots": "all"}),
        ({}, {}, ("zf", "max_product"), {"assign_pilots": "all"}),
        ({"layers": 2}, {}, ("zf", "harmonic_mean", "tied"), {"assign_pilots": "d2d"}),
    ],
    ids=str,
)
def test_the_order_of_the_links_changes_no_choice(setup, floors, problem, options):
    for seed in range(1 if setup else 3):
        network = drop(seed, shadowing_db=8, **setup) | floors
        listed, mixed = (solve(n, *problem, **options) for n in (network, shuffled(network, seed)))
        assert outcome(mixed) == outcome(listed)
        assert mixed.summary.objective_db == pytest.approx(listed.summary.objective_db, abs=0.002)
