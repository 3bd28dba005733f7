import json
import random

import numpy as np
import pytest

from tests.support.changes import UNITS, random_change
from tests.support.columns import as_wire, pack, to_arrays, unpack
from tests.support.requests import GONE, example, refusal
from underlay import Change
from underlay.errors import InvalidRequest
from underlay.formats.reading import as_request, checked, read_change, read_request
from underlay.live import changes
from underlay.live.changes import EditedRequest, with_pools
from underlay.network.gain_blocks import GainMap, GainMatrix
from underlay.network.gain_set import BLOCKS
from underlay.network.limits import ReadLimits
from underlay.schema import change as change_schema
from underlay.schema import request as request_schema

N = "/network"


def apply_change(request, *arguments):
    return as_wire(changes.apply_change(checked(request), *arguments).request)


def on_pilots(request, numbers):
    return EditedRequest(with_pools(request), None).with_pilots(np.array(numbers)).request


def pairs(*links):
    return {"d2d_pairs": list(links)}


def users(*links):
    return {"cellular_users": list(links)}


def own_gains(*names):
    return {"unit": "db", "d2d_to_d2d": {name: {name: -80} for name in names}}


def gains_db(network):
    """{(receiver, transmitter): dB}, as the solver will see them."""
    start, link, value = to_arrays(network)[0].gains
    receivers = [item.id for item in network.cells + network.d2d_pairs]
    links = [item.id for item in network.cellular_users + network.d2d_pairs]
    rows = np.repeat(receivers, np.diff(start)).tolist()
    ends = list(zip(rows, (links[k] for k in link), strict=True))
    assert len(set(ends)) == len(ends)
    return dict(zip(ends, 10 * np.log10(value) + network.noise_dbm, strict=True))


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("seed", range(3))
def test_random_changes_leave_the_links_and_gains_that_plain_dicts_would(unit, seed):
    body = example({f"{N}/pilots": {"cellular": list(range(8)), "d2d": list(range(8))}})
    written = body["network"]["gains"]
    written |= {name: UNITS[unit](np.array(written[name])) for name in BLOCKS} | {"unit": unit}
    request, rng = as_request(body), random.Random(f"{unit}{seed}")
    names = ("cellular_users", "d2d_pairs")
    links = {name: {link["id"]: link for link in body["network"][name]} for name in names}
    gains = gains_db(request.network)
    for _ in range(25):
        change = read_change(json.dumps(random_change(rng, links, gains)).encode())
        request = unpack(pack(apply_change(request, change)))
        dumped = request.model_dump(mode="json")
        assert {name: dumped["network"][name] for name in names} == {
            name: list(links[name].values()) for name in names
        }
        assert gains_db(request.network) == pytest.approx(gains)
        assert gains_db(as_request(dumped).network) == pytest.approx(gains)


def test_the_documented_change_applies_to_the_documented_request():
    network = apply_change(as_request(request_schema.EXAMPLE), change_schema.EXAMPLE).network
    assert [(pair.id, pair.pilot) for pair in network.d2d_pairs] == [("pair2", None)]
    assert to_arrays(network)[0].receiver.tolist() == [0, 0, 2]


def test_an_update_merges_and_its_nulls_remove_even_after_a_dump():
    request = as_request(example({f"{N}/d2d_pairs/0/weight": 2, f"{N}/d2d_pairs/0/min_se": 1}))
    change = Change(update=pairs({"id": "pair1", "weight": None, "max_power_dbm": 10}))
    for sent in (change, change.model_copy(), read_change(change.model_dump_json().encode())):
        pair = apply_change(request, sent).network.d2d_pairs[0]
        assert pair.model_dump() == {"id": "pair1", "pilot": 0, "min_se": 1, "max_power_dbm": 10}
    assert change != Change(update=pairs({"id": "pair1", "max_power_dbm": 10}))


def test_a_network_empties_and_fills_again_with_the_same_pilot_length():
    leave = pairs("pair1", "pair2") | users("ue1", "ue2", "ue3", "ue4")
    empty = apply_change(as_request(example()), {"leave": leave})
    system, _ = to_arrays(read_request(empty.model_dump_json().encode()).network)
    assert (system.links, system.pilot_length) == (0, 4)
    refilled = apply_change(empty, {"join": pairs({"id": "pair1"}), "gains": own_gains("pair1")})
    assert gains_db(refilled.network) == pytest.approx({("pair1", "pair1"): -80})
    assert to_arrays(refilled.network)[0].pilot_length == 4


def test_a_matrix_stays_one_until_joins_would_leave_it_mostly_empty():
    def block_after(joining):
        names = [f"new{k}" for k in range(joining)]
        change = {"join": pairs(*({"id": name} for name in names)), "gains": own_gains(*names)}
        return apply_change(as_request(example()), change).network.gains.d2d_to_d2d

    assert isinstance(block_after(1), GainMatrix)
    assert isinstance(block_after(500), GainMap)
    assert len(block_after(500).values) == 504


NEW = {"join": pairs({"id": "new"})}
HANDOVER = users({"id": "ue1", "cell": "south", "pilot": 0})


@pytest.mark.parametrize(
    ("change", "at", "words"),
    [
        ({"leve": {}}, "/leve", "Did you mean 'leave'?"),
        ({"leave": pairs("pair1", "pair3")}, "/leave/d2d_pairs/1", "No pair has the id 'pair3'"),
        ({"join": pairs({"id": "pair1"})}, "/join/d2d_pairs/0/id", "already"),
        ({"join": pairs({"id": 1}, {"id": "1"})}, "/join/d2d_pairs/1/id", "already"),
        ({"join": pairs({"id": "x" * 200})}, "/join/d2d_pairs/0/id", "limit of 128"),
        ({"join": pairs({"id": "new", "pilot": 9})}, "/join/d2d_pairs/0/pilot", "not in the d2d"),
        (NEW, "/gains/d2d_to_d2d/new/new", "'new' has no gain"),
        (
            {"join": pairs({"id": "pair1"}), "leave": pairs("pair1")},
            "/gains/d2d_to_d2d/pair1/pair1",
            "no gain",
        ),
        (
            {"update": pairs({"id": "pair1"}), "leave": pairs("pair1")},
            "/update/d2d_pairs/0/id",
            "No pair",
        ),
        ({"update": pairs({"id": "pair1"}, {"id": "pair1"})}, "/update/d2d_pairs/1/id", "twice"),
        (
            {"update": users({"id": "ue2", "cell": None})},
            "/update/cellular_users/0/cell",
            "removed",
        ),
        (
            {"update": users({"id": "ue2", "cell": "west"})},
            "/update/cellular_users/0/cell",
            "No cell",
        ),
        ({"update": HANDOVER}, "/update/cellular_users/0/pilot", "'ue1' and 'ue3' are both"),
        ({"update": users({"id": "ue3", "cell": "north"})}, "/update/cellular_users/0", "both"),
        (
            {"update": pairs({"id": "pair2", "min_power_dbm": 30})},
            "/update/d2d_pairs/0/min_power_dbm",
            "above",
        ),
        (
            {"update": pairs({"id": "pair2", "noise_dbm": -290})},
            "/update/d2d_pairs/0/noise_dbm",
            "not physical",
        ),
        ({"gains": own_gains("pair9")}, "/gains/d2d_to_d2d/pair9", "No pair"),
        ({"gains": {"unit": "db", "d2d_to_bs": [[-99]]}}, "/gains/d2d_to_bs", "not a map"),
        (
            {"gains": {"unit": "db", "cu_to_bs": {"south": {"ue3": None}}}},
            "/gains/cu_to_bs/south/ue3",
            "no gain",
        ),
        (
            {"gains": {"unit": "db", "cu_to_bs": {"south": {"ue1": 120}}}},
            "/gains/cu_to_bs/south/ue1",
            "path_loss_db",
        ),
        (
            {"gains": {"unit": "path_loss_db", "cu_to_bs": {"south": {"ue1": -120}}}},
            "/gains/cu_to_bs/south/ue1",
            "set the unit to 'db'",
        ),
        (
            {"gains": {"unit": "db", "cu_to_bs": {"south": {"ue1": 1e-12}}}},
            "/gains/unit",
            "'linear'",
        ),
    ],
)
def test_a_bad_change_is_refused_at_its_own_place_and_changes_nothing(change, at, words):
    request = as_request(example())
    pointer, detail = refusal(apply_change, request, change).faults[0]
    assert pointer == at
    assert words in detail
    assert request == as_request(example())


def test_a_pair_that_joins_where_the_pool_is_empty_is_told_to_declare_pilots():
    gains = {"unit": "db", "cu_to_bs": example()["network"]["gains"]["cu_to_bs"]}
    request = as_request(example({f"{N}/d2d_pairs": GONE, f"{N}/gains": gains}))
    ((at, detail),) = refusal(apply_change, request, NEW | {"gains": own_gains("new")}).faults
    assert at == "/join/d2d_pairs/0/pilot"
    assert "declare `pilots`" in detail


def test_a_change_is_held_to_the_stored_options_and_to_the_limits():
    tied = as_request(example({"/optimize": "tied"}))
    pin = {"update": pairs({"id": "pair2", "pilot_power_dbm": 0})}
    assert refusal(apply_change, tied, pin).faults[0].pointer.startswith("/update/d2d_pairs/0/pil")
    join = NEW | {"gains": own_gains("new")}
    assert "/join: " in str(refusal(apply_change, tied, join, ReadLimits(links=6)))
    assert "limit of 24" in str(refusal(apply_change, tied, join, ReadLimits(gain_entries=24)))


def test_a_join_is_not_refused_for_the_nulls_that_it_would_add_to_the_matrices():
    join = NEW | {"gains": own_gains("new")}
    network = apply_change(as_request(example()), join, ReadLimits(gain_entries=25)).network
    assert len(gains_db(network)) == 25


def test_a_very_long_id_without_its_gain_is_refused_like_any_other():
    request = as_request(
        example({f"{N}/gains/d2d_to_d2d": own_gains("pair1", "pair2")["d2d_to_d2d"]})
    )
    join = {"join": pairs({"id": "x" * 300})}
    assert "no gain" in str(refusal(apply_change, request, join, ReadLimits(id_length=300)))


def test_pools_are_spelled_out_in_order_of_first_use():
    request = as_wire(with_pools(checked(example({f"{N}/d2d_pairs/0/pilot": "b"}))))
    assert request.network.pilots.model_dump() == {"cellular": (0, 1), "d2d": ("b", 1)}


def test_new_d2d_pilots_keep_the_pools_and_the_gains_arrays():
    request = checked(example())
    before, changed = request.network.system, on_pilots(request, [0, 1, 0, 1, 3, 3])
    after, _ = to_arrays(unpack(pack(as_wire(changed))).network)
    assert (after.pilot[4:].tolist(), after.pilot_length) == ([3, 3], 4)
    assert changed.network.system.gains is before.gains
    assert "both on pilot 0" in str(refusal(on_pilots, request, [0, 0, 0, 1, 3, 3]))


def test_matlabs_empty_field_in_an_update_removes_nothing():
    capped = apply_change(
        as_request(example()), {"update": pairs({"id": "pair1", "max_power_dbm": 5})}
    )
    update = {"id": "pair1", "weight": 2, "max_power_dbm": [], "pilot": []}
    pair = apply_change(capped, {"update": pairs(update)}).network.d2d_pairs[0]
    assert (pair.weight, pair.max_power_dbm, pair.pilot) == (2, 5, 0)


def test_a_null_row_of_gains_is_refused_rather_than_ignored():
    with pytest.raises(InvalidRequest, match=r"/gains/cu_to_d2d: .*write null for each gain"):
        read_change(b'{"gains": {"unit": "db", "cu_to_d2d": {"pair1": null}}}')
