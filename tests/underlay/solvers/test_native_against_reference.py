"""Two solvers that share no equation reach the same objective."""

import pytest

import underlay
from testbed.box import EIGHT
from underlay.scenarios.drops import Setup, draw_network

TIED = [name.replace("joint", "tied") for name in EIGHT if "joint" in name]


def plain():
    """Uneven cells, missing gains, shared pilots, and an idle pilot in each pool."""
    setup = Setup(cells=4, users=2, pairs=3, d2d_pilots=2, shadowing_db=4, heard_by=5)
    network = draw_network(setup, 1)
    network["pilots"] = {"cellular": [0, 1, 2, 3], "d2d": [0, 1, 2]}
    network["cellular_users"][1] |= {"cell": "cell1", "pilot": 2}
    network["gains"]["cu_to_bs"]["cell1"]["ue1"] = -112
    return network


def with_terms(*, pin_pilots):
    network = plain() | {"min_power_dbm": -5}
    users, pairs = network["cellular_users"], network["d2d_pairs"]
    users[0] |= {"data_power_dbm": 15}
    users[2] |= {"weight": 3, "max_power_dbm": 20}
    users[4] |= {"min_power_dbm": 21}
    pairs[0] |= {"weight": 0.25}
    pairs[1] |= {"data_power_dbm": 10}
    if pin_pilots:
        users[3] |= {"pilot_power_dbm": 26}
        pairs[2] |= {"pilot_power_dbm": 5}
    return network


def assert_solvers_agree(network, name):
    options = dict(zip(["processing", "objective", "optimize"], name.split("/"), strict=True))
    native, reference = (
        underlay.solve({"network": network, "solver": solver, **options})
        for solver in ("native", "reference")
    )
    convex = name.startswith("mr") or name.endswith("data")
    assert reference.status == ("optimal" if convex else "locally_optimal")
    assert native.status == ("optimal" if name.endswith("max_min/tied") else reference.status)
    assert (reference.solver.name, reference.summary.gap_db) == ("reference", None)
    assert reference.solver.method == "reference"
    assert native.summary.objective_db == pytest.approx(reference.summary.objective_db, abs=0.001)


@pytest.mark.parametrize("name", EIGHT + TIED)
def test_native_agrees_with_reference(name):
    assert_solvers_agree(plain(), name)


@pytest.mark.parametrize("name", EIGHT + TIED)
def test_native_agrees_with_reference_under_pins_minimum_powers_and_weights(name):
    assert_solvers_agree(with_terms(pin_pilots=name not in TIED), name)
