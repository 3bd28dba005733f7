"""Sound input gets no warning, and the advice to tie pilots comes where it pays."""

import random

import numpy as np
import pytest

from testbed.cases import CASES, load_case, shared_file
from testbed.networks import as_maps, drop, request, solve
from tests.support.changes import random_change
from tests.support.mistakes import body_of, converted, doubts, saved
from tests.support.requests import example
from tests.support.sectored import sectored_drop, served_by_strongest
from underlay import Change
from underlay.formats.reading import checked
from underlay.live.change_checks import change_warnings
from underlay.live.changes import apply_change
from underlay.schema.gains import gain_set

SHAPES = {
    "two users": ({"cells": 2, "users": 1, "pairs": 1}, 40),
    "a square matrix": ({"cells": 4, "users": 1, "pairs": 2}, 40),
    "small": ({"cells": 4, "users": 2, "pairs": 4}, 40),
    "long pairs": ({"cells": 1, "pairs": 30, "pair_distance_m": 100}, 20),
    "large": ({"cells": 25, "users": 8, "pairs": 40}, 3),
    "sparse": ({"cells": 49, "users": 2, "pairs": 40, "heard_by": 8}, 3),
}


def drowned(network, **options):
    return [d.detail for d in doubts(request(network, **options)) if d.pointer == "/optimize"]


def tied_over_data_db(network):
    data, tied = (solve(network, "zf", optimize=o, tolerance_db=0.1) for o in ("data", "tied"))
    return tied.summary.objective_db - data.summary.objective_db


def rewritten(network, unit, convert, **fields):
    blocks = {n: convert(np.array(b)) for n, b in network["gains"].items() if n != "unit"}
    return network | fields | {"gains": {"unit": unit, **blocks}}


@pytest.mark.parametrize("shadowing_db", [0, 4, 8])
@pytest.mark.parametrize(("shape", "seeds"), SHAPES.values(), ids=SHAPES)
def test_drops_of_other_shapes_are_not_taken_for_misread(shape, seeds, shadowing_db):
    for seed in range(seeds):
        network = drop(seed, shadowing_db=shadowing_db, **shape)
        # Shadowing now and then gives a small network a near user that does drown a pilot.
        assert doubts(request(network, optimize="tied" if shadowing_db else "data")) == []


@pytest.mark.parametrize(
    ("unit", "convert", "fields"),
    [
        ("db", lambda db: db + 94, {"noise_dbm": 0}),
        ("db", lambda db: (db + 94).round(), {"noise_dbm": 0}),  # Some are exactly 0 dB.
        ("db", lambda db: db + 117, {"noise_dbm": 0, "max_power_dbm": 0}),
        ("linear", lambda db: 10 ** (db / 10 + 9.4), {"noise_dbm": 0}),
        ("linear", lambda db: 10 ** (db / 10 + 11.7), {"noise_dbm": 0, "max_power_dbm": 0}),
        ("linear", lambda db: np.where(db > -135, 10 ** (db / 10), 0), {}),
        ("linear", lambda db: (10 ** (db / 10)).round(15), {}),  # What is lost is far below noise.
        ("path_loss_db", lambda db: -db.round(), {}),
        ("path_loss_db", lambda db: -db - 94, {"noise_dbm": 0}),
    ],
)
def test_gains_over_the_noise_or_in_other_units_are_not_taken_for_misread(unit, convert, fields):
    for seed in range(12):
        shape = {"cells": 2, "users": 2, "pairs": 2} if seed % 2 else {}
        network = rewritten(drop(seed, shadowing_db=8, **shape), unit, convert, **fields)
        assert doubts(request(network, optimize="tied")) == []


@pytest.mark.parametrize("name", CASES)
def test_the_cases_get_no_warning(name):
    assert doubts(request(load_case(name)["network"])) == []


@pytest.mark.parametrize("users_per_cell", [1, 4, 30])
def test_ray_traced_gains_get_no_warning(users_per_cell):
    path = shared_file("data/wi_5bs_824ue_beamavg_rsrp_dbm.csv")
    points = np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:]
    for seed in range(15):
        gain_db = np.random.default_rng(seed).permutation(points).T
        assert doubts(request(served_by_strongest(gain_db, users_per_cell))) == []


def capped(*limits):
    users = body_of()["network"]["cellular_users"]
    return [user | {"max_power_dbm": dbm} for user, dbm in zip(users, limits, strict=True)]


ROUND_NUMBERS = {"unit": "linear", "cu_to_bs": [[1e-8, 2e-9, 0, 1e-10], [3e-10, 0, 1e-9, 1e-8]]}
SOUND = {
    "the reference": saved("reference"),
    "a transposed d2d_to_d2d, which cannot be seen": saved("pandas_to_dict_d2d_transposed"),
    "low limits, one near 0 dBm": body_of(cellular_users=capped(-3, 0.4, 5, 23)),
    "round linear gains": body_of(
        gains=converted("linear", lambda db: np.where(db > -100, 1e-9, 1e-10)) | ROUND_NUMBERS
    ),
    "a block left out": body_of(gains={"d2d_to_bs": None}),
    "the noise of an NB-IoT tone": body_of(noise_dbm=-135),
    "one pilot named 5": body_of(
        pilots={"d2d": [5]}, d2d_pairs=[{"id": "p1", "pilot": 5}, {"id": "p2"}]
    ),
    "a declared pool": body_of("go_omitempty_pair_pilot", pilots={"d2d": [0, 1]}),
    "a textbook's gains": body_of(
        noise_dbm=-10, max_power_dbm=0, gains=converted("db", lambda db: np.where(db > -98, 0, -40))
    ),
}


@pytest.mark.parametrize("body", SOUND.values(), ids=SOUND)
def test_what_only_resembles_a_mistake_gets_no_warning(body):
    assert doubts(body) == []


def test_ordinary_changes_get_no_warning_of_their_own():
    body = example({"/network/pilots": {"cellular": list(range(8)), "d2d": list(range(8))}})
    network, live, rng = as_maps(body["network"]), checked(body), random.Random(0)
    links = {n: {link["id"]: link for link in network[n]} for n in ("cellular_users", "d2d_pairs")}
    for _ in range(60):
        change = Change.model_validate(random_change(rng, links, {}))
        live = apply_change(live, change).request
        assert list(change_warnings(change, gain_set(change.gains), live.network)) == []


@pytest.mark.parametrize("shadowing_db", [0, 4, 8])
def test_the_papers_setup_gets_no_warning_with_pilots_at_full_power(shadowing_db):
    for seed in range(60):
        assert doubts(request(drop(seed, shadowing_db=shadowing_db))) == []


@pytest.mark.parametrize("scenario", ["UMa", "UMi"])
def test_sectored_drops_get_the_advice_to_tie_and_gain_by_it(scenario):
    networks = (sectored_drop(scenario, seed) for seed in range(20))
    advised = [network for network in networks if drowned(network)]
    assert len(advised) >= 17
    assert "'tied'" in drowned(advised[0])[0]
    assert drowned(as_maps(advised[0])) == drowned(advised[0])
    assert min(map(tied_over_data_db, advised[:3])) > 3


def test_the_advice_names_the_drowned_user_and_the_one_that_drowns_it():
    gain_db = np.array([[-60.0, -125], [-85, -110]])
    (advice,) = drowned(served_by_strongest(gain_db, 1))
    assert "at the cell of 'ue1', the pilot of 'ue0' is 25 dB above its own" in advice


def test_no_advice_to_tie_is_given_where_pilots_are_already_controlled():
    network = sectored_drop("UMa", 0)
    users, gain_db = network["cellular_users"], np.array(network["gains"]["cu_to_bs"])

    def each_with(field, dbm):
        values = np.broadcast_to(dbm, len(users))
        return network | {"cellular_users": [u | {field: values[k]} for k, u in enumerate(users)]}

    open_loop_dbm = np.minimum(-70 - 0.8 * gain_db.max(axis=0), 23)
    assert drowned(each_with("pilot_power_dbm", open_loop_dbm)) == []
    assert drowned(each_with("min_power_dbm", 20)) == []  # Tied pilots could not back off.
    for options in ({"objective": "none"}, {"optimize": "tied"}, {"optimize": "joint"}):
        assert drowned(network, **options) == []
    assert "pin no pilot_power_dbm" in drowned(each_with("pilot_power_dbm", 20))[0]
