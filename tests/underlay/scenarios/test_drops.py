import json
import tracemalloc
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from underlay.scenarios.drops import CELL_SIDE_M, Setup, draw_network
from underlay.scenarios.path_loss import path_gain_db


def matrix(network):
    gains = {name: np.array(block) for name, block in network["gains"].items()}
    return np.block(
        [[gains["cu_to_bs"], gains["d2d_to_bs"]], [gains["cu_to_d2d"], gains["d2d_to_d2d"]]]
    )


def heard(network):
    """{transmitter: {receiver: gain}} of a network written as maps."""
    by_transmitter = {}
    for name in network["gains"].keys() - {"unit"}:
        for receiver, row in network["gains"][name].items():
            for transmitter, gain in row.items():
                by_transmitter.setdefault(transmitter, {})[receiver] = gain
    return by_transmitter


def test_path_gain_has_three_slopes():
    gain = path_gain_db(np.array([0, 10, 50, 100, 1000]))
    assert gain == pytest.approx([-81.949, -81.949, -95.929, -106.465, -141.465], abs=1e-3)


def test_default_drop_is_the_papers_setup():
    network = draw_network(Setup(), 0)
    gain = matrix(network)
    assert gain.shape == (19, 55)
    assert np.diag(gain[9:, 45:]) == pytest.approx(-81.949)
    assert (gain[:9, :45].argmax(axis=0) == np.arange(45) // 5).all()
    assert {pair["pilot"] for pair in network["d2d_pairs"]} == set(range(5))
    assert Counter(user["pilot"] for user in network["cellular_users"]) == dict.fromkeys(
        range(5), 9
    )


def test_a_seed_fixes_the_drop():
    network = draw_network(Setup(), 1)
    assert json.loads(json.dumps(network)) == draw_network(Setup(), 1) != draw_network(Setup(), 2)


@pytest.mark.parametrize(
    ("cells", "grid"), [(1, (1, 1)), (7, (7, 1)), (12, (4, 3)), (1000, (40, 25))]
)
def test_nothing_is_further_than_half_the_wrapped_grid(cells, grid):
    setup = Setup(cells=cells, users=1, pair_distance_m=150)
    assert setup.grid == grid
    gain = matrix(draw_network(setup, 0))
    assert gain.min() >= path_gain_db(np.hypot(*grid) * CELL_SIDE_M / 2) - 1e-3
    assert np.diag(gain[cells:, cells:]) == pytest.approx(path_gain_db(150), abs=1e-3)


def test_shadowing_moves_the_gains_and_nothing_else():
    plain, shadowed = (draw_network(Setup(shadowing_db=db), 3) for db in (0, 8))
    assert np.std(matrix(shadowed) - matrix(plain)) == pytest.approx(8, rel=0.1)
    assert {**plain, "gains": None} == {**shadowed, "gains": None}


@pytest.mark.parametrize("count", [1, 4, 100])
@pytest.mark.parametrize("how", [{"shadowing_db": 12}, {}, {"pair_distance_m": 400}])
def test_sparse_drop_keeps_the_own_and_the_strongest_receivers_of_the_dense_one(count, how):
    setup = Setup(cells=16, **how)
    dense = draw_network(setup, 4)
    sparse = heard(draw_network(replace(setup, heard_by=count), 4))
    receivers = [receiver["id"] for receiver in dense["cells"] + dense["d2d_pairs"]]
    links = dense["cellular_users"] + dense["d2d_pairs"]
    for link, column in zip(links, matrix(dense).T, strict=True):
        gains = dict(zip(receivers, column, strict=True))
        kept = sparse[link["id"]]
        assert kept.items() <= gains.items()
        own = link.get("cell", link["id"])
        del gains[own], kept[own]
        assert sorted(kept.values())[::-1] == sorted(gains.values())[::-1][: count - 1]


def test_sparse_drop_holds_no_dense_array():
    tracemalloc.start()
    draw_network(Setup(cells=1500, users=2, pairs=500, heard_by=4), 0)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2000 * 3500 * 8 / 4


@pytest.mark.parametrize(
    "field", [{"cells": 0}, {"d2d_pilots": 0}, {"heard_by": 0}, {"shadowing_db": float("nan")}]
)
def test_impossible_setup_names_its_field(field):
    with pytest.raises(ValueError, match=next(iter(field))):
        Setup(**field)


@pytest.mark.parametrize("heard_by", [None, 3])
def test_users_can_be_served_by_their_strongest_cell_on_the_same_gains(heard_by):
    setup = Setup(cells=16, shadowing_db=8)
    usual = draw_network(setup, 1)
    network = draw_network(replace(setup, strongest_cell=True, heard_by=heard_by), 1)
    gain_db, users = np.array(usual["gains"]["cu_to_bs"]), network["cellular_users"]
    assert [user["cell"] for user in users] == [f"cell{n}" for n in gain_db.argmax(axis=0)]
    assert network["d2d_pairs"] == usual["d2d_pairs"]
    if heard_by is None:
        assert network["gains"] == usual["gains"]
    else:
        own_db = [network["gains"]["cu_to_bs"][user["cell"]][user["id"]] for user in users]
        assert own_db == gain_db.max(axis=0).tolist()

    fullest = max(Counter(user["cell"] for user in users).values())
    assert network["pilots"]["cellular"] == list(range(fullest))
    assert len({(user["cell"], user["pilot"]) for user in users}) == len(users)
    # Counting up from pilot 0 would put a user of nearly every cell on it.
    assert max(Counter(user["pilot"] for user in users).values()) < 0.8 * setup.cells
