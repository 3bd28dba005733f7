"""Idle links, admission and pilots on scheduled and MMSE networks."""

import numpy as np
import pytest

from testbed.networks import column, drop, links_of, request, solve, without
from underlay.formats.reading import checked
from underlay.pipeline.solving import solve_version
from underlay.planning import sizes

CITY = {"cells": 16, "users": 8, "pairs": 16, "antennas": 16, "heard_by": 12}  # 144 links


def scheduled(seed=0, **setup):
    return drop(seed, layers=2, shadowing_db=8, **{"antennas": 16} | setup)


def make_idle(network, every):
    idle = links_of(network)[::every]
    for link in idle:
        link["share"] = 0
    return np.array([link.get("share") == 0 for link in links_of(network)])


def ids(notes):
    return {note.id for note in notes}


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (("mr", "max_min", "data"), {}),
        (("zf", "harmonic_mean", "joint"), {}),
        (("zf", "min_power", "tied"), {"admission": True}),
        (("mmse", "max_product", "tied"), {"admission": True, "power_step_db": 2}),
    ],
    ids=str,
)
def test_the_others_get_what_they_would_without_the_idle_links(problem, options):
    network = drop(shadowing_db=8) | ({"min_se": 1} if options else {})
    idle = make_idle(network, 4)
    whole = solve(network, *problem, **options)
    rest = solve(without(network, np.array(column(whole, "id"))[idle]), *problem, **options)
    for name in ("data_power_dbm", "pilot_power_dbm", "se"):
        np.testing.assert_allclose(column(whole, name)[~idle], column(rest, name), atol=1e-7)
    assert whole.summary.objective_db == pytest.approx(rest.summary.objective_db)
    assert (whole.status, whole.dropped, whole.unmet) == (rest.status, rest.dropped, [])
    assert bool(whole.dropped) == bool(options)


@pytest.mark.parametrize("objective", ["max_min", "harmonic_mean"])
def test_an_idle_link_starts_nearer_to_what_it_gets_on_waking_than_any_one_power(objective):
    network = scheduled(users=12)
    for link in links_of(network):
        link |= {"share": 0.15, "resource_blocks": 8}
    awake_dbm = column(solve(network, "mmse", objective, "tied"), "data_power_dbm")
    idle = make_idle(network, 5)
    error_db = (column(solve(network, "mmse", objective, "tied"), "data_power_dbm") - awake_dbm)[
        idle
    ]
    assert (
        np.abs(error_db).mean() < 0.6 * np.abs(awake_dbm[idle] - np.median(awake_dbm[idle])).mean()
    )


def test_an_idle_link_keeps_to_its_limits_its_pin_and_the_grid():
    network = scheduled()
    idle, (low, high, pinned) = make_idle(network, 5), links_of(network)[0:15:5]
    low["min_power_dbm"], high["max_power_dbm"], pinned["data_power_dbm"] = 19, -29, 1.5
    data_dbm = column(solve(network, "zf", "harmonic_mean", power_step_db=2), "data_power_dbm")[
        idle
    ]
    assert data_dbm[:3].tolist() == [20, -30, 1.5]
    assert not (data_dbm[3:] % 2).any()


@pytest.mark.parametrize("objective", ["max_min", "max_sum_se", "harmonic_mean", "min_power"])
def test_a_network_in_which_all_are_idle_starts_at_full_power(objective):
    network = scheduled() | {"min_se": 1}
    make_idle(network, 1)
    result = solve(network, "mmse", objective, "tied", admission=True, assign_pilots="d2d")
    assert (result.status, result.dropped, result.summary.objective_db) == ("optimal", [], None)
    assert set(column(result, "data_power_dbm")) == {network["max_power_dbm"]}


def test_a_link_that_wakes_up_pushes_no_served_link_out():
    network = scheduled() | {"min_se": 0.1}
    first, second = network["d2d_pairs"][:2]
    first["min_se"], second["min_se"], first["share"] = 3, 2, 0
    network["gains"]["d2d_to_d2d"][0][:2] = network["gains"]["d2d_to_d2d"][1][:2] = -60, -60

    def version(start):
        return solve_version(checked(request(network, "mmse", admission=True)), start)

    before, start = version(None)
    assert not {"pair0", "pair1"} & ids(before.dropped)
    first["share"], first["min_se"], second["min_se"] = 1, 1.5, 2
    assert ids(version(start)[0].dropped) == ids(before.dropped) | {"pair0"}


@pytest.mark.parametrize(
    ("processing", "optimize"), [("mmse", "tied"), ("zf", "data"), ("mr", "tied")]
)
def test_the_bulk_search_serves_about_as_many_scheduled_links_as_exact_checks(
    processing, optimize, monkeypatch
):
    network = scheduled(cells=6, users=8, antennas=10) | {"min_se": 0.8}
    exact = solve(network, processing, "max_product", optimize, admission=True)
    monkeypatch.setattr(sizes, "EXACT_CHECKS", 0)
    in_bulk = solve(network, processing, "max_product", optimize, admission=True)
    assert 3 < len(in_bulk.dropped) <= len(exact.dropped) + 1
    assert min(exact.summary.min_se, in_bulk.summary.min_se) >= 0.8


@pytest.mark.parametrize("admission", [True, False])
def test_throughput_floors_hold_on_the_grid_in_a_large_scheduled_network(admission):
    network = scheduled(**CITY) | {"min_throughput_mbps": 3}
    idle = make_idle(network, 7)
    result = solve(network, "mmse", "harmonic_mean", "tied", admission=admission, nr={})
    missed = np.isin(column(result, "id"), list(ids(result.dropped + result.unmet)))
    assert (bool(result.dropped), bool(result.unmet)) == (admission, not admission)
    assert missed.sum() < 50
    assert not (missed & idle).any()
    assert column(result, "throughput_mbps")[~missed & ~idle].min() >= 3


def test_a_lone_user_of_a_cell_with_layers_is_admitted_at_the_best_that_it_can_do():
    network = scheduled(cells=1, users=1, pairs=0, d2d_pilots=0, antennas=4)
    del network["link_adaptation"]
    best = solve(network, "zf").summary.min_se
    assert not solve(network | {"min_se": 0.999 * best}, "zf", admission=True).dropped


@pytest.mark.parametrize("processing", ["mr", "zf", "mmse"])
def test_chosen_pilots_beat_the_given_ones_and_users_with_layers_get_none(processing):
    network = scheduled(pairs=30, d2d_pilots=4)
    make_idle(network, 6)
    problem = processing, "proportional_fair", "tied"
    given, chosen = solve(network, *problem), solve(network, *problem, assign_pilots="d2d")
    for pair in network["d2d_pairs"]:
        del pair["pilot"]
    filled = solve(network | {"pilots": network["pilots"] | {"d2d": [0, 1, 2, 3]}}, *problem)
    for result in (chosen, filled):
        assert result.summary.objective_db > given.summary.objective_db + 0.01
        assert set(result.cellular_users.pilot) == {None}
        assert None not in result.d2d_pairs.pilot


def test_zero_forcing_keeps_an_antenna_beyond_the_layers_and_the_pairs_pilots():
    network = scheduled(cells=2, users=40, antennas=5, pairs=12, d2d_pilots=6)
    assert len(set(solve(network, "zf", "max_product", assign_pilots="all").d2d_pairs.pilot)) <= 2


@pytest.mark.parametrize(("processing", "antennas"), [("zf", 32), ("mmse", 8)])
def test_users_with_named_pilots_move_beside_cells_with_layers(processing, antennas):
    network = drop(shadowing_db=8, antennas=antennas) | {"pilots": {"cellular": [0, 1, 2, 3, 4]}}
    network["cells"][0]["layers"] = 2
    for user in network["cellular_users"][:5]:
        del user["pilot"]
    result = solve(network, processing, "max_product", assign_pilots="all")
    assert result.moved.gain_db > 0.1
    assert result.moved.cellular_users.id
    assert result.cellular_users.pilot[:5] == [None] * 5
    assert all(len(set(result.cellular_users.pilot[u : u + 5])) == 5 for u in range(5, 45, 5))
