"""Stored edits lead to the very request that was checked, in whatever strides they are read."""

import random
from dataclasses import asdict, is_dataclass
from functools import cached_property

import numpy as np
import pytest

from testbed import networks
from testbed.networks import LISTS, as_maps, drop
from tests.support.changes import random_change
from tests.support.requests import example
from underlay.formats.reading import checked
from underlay.formats.stored_request import bulk_bytes, pack, pack_edit, unpack, unpack_edit
from underlay.live.apply_edits import apply_edits
from underlay.live.changes import apply_change, with_pools
from underlay.live.on_air import OnAir
from underlay.pipeline.solving import solve_once, with_missing_pilots

POOLS = {"/network/pilots": {"cellular": list(range(8)), "d2d": list(range(8))}}


def with_updates(rng, change, links):
    """Also new terms, for links that stay or have just joined."""
    terms = {"weight": [None, 2], "max_power_dbm": [None, 10]}
    for_pairs = {"noise_dbm": [None, -90], "pilot": [None, 0]}
    change["update"] = {name: [] for name in LISTS}
    for name in LISTS:
        for link in links[name]:
            if rng.random() < 0.2:
                field, values = rng.choice(
                    [*(terms | for_pairs if "d2d" in name else terms).items()]
                )
                change["update"][name].append({"id": link, field: rng.choice(values)})
    return change


def history(seed, maps):
    """Each version's request, and the packed edit that led to it, or None."""
    body, rng = example(POOLS), random.Random(seed)
    links = {name: {link["id"]: link for link in body["network"][name]} for name in LISTS}
    request = checked(body | {"network": as_maps(body["network"])} if maps else body)
    yield request, None
    for _ in range(rng.choice([3, 30])):
        changed = apply_change(request, with_updates(rng, random_change(rng, links, {}), links))
        request, edit = with_missing_pilots(changed)
        yield request, edit and pack_edit(edit)


def assert_same(found, expected):
    assert pack(found) == pack(expected)
    afresh = checked(expected.to_json()).network
    for request in (found, expected):
        system, terms = request.network.system, request.network.terms
        np.testing.assert_equal(tuple(system.gains), tuple(afresh.system.gains))
        np.testing.assert_equal(system.pilot, afresh.system.pilot)
        np.testing.assert_equal(system.receiver, afresh.system.receiver)
        np.testing.assert_equal(terms.weight, afresh.terms.weight)


@pytest.mark.parametrize("maps", [False, True], ids=["matrices", "maps"])
@pytest.mark.parametrize("stride", [1, 2, 7])
def test_replayed_edits_give_the_request_and_the_arrays_of_the_change(maps, stride):
    replays = 0
    for seed in range(12):
        for request, edit in history(seed, maps):
            if edit is None:
                held, unread = unpack(pack(request)), []
                continue
            unread.append(unpack_edit(edit))
            if len(unread) == stride:
                held, unread, replays = apply_edits(held, unread), [], replays + 1
                assert_same(held, request)
    assert replays >= 10


def test_an_edit_converts_no_gain_again_and_shares_the_blocks_that_it_leaves_alone():
    before = checked(example())
    assert before.network.snr_gains
    after = apply_edits(before, [apply_change(before, {"leave": {"d2d_pairs": ["pair1"]}}).edit])
    assert after.network.snr_gains_at_hand
    assert after.network.gains.blocks["cu_to_bs"] is before.network.gains.blocks["cu_to_bs"]


def test_reports_alone_keep_what_was_derived_and_it_is_still_right():
    before = with_pools(checked(example({"/network/max_power_dbm": 40})))
    on_air = OnAir.of(1, before, solve_once(before).model_dump())
    reports = {"measured": {"d2d_pairs": [{"id": "pair1", "se": 1}]}}
    changed = apply_change(before, reports, on_air=on_air)
    for after in changed.request, apply_edits(before, [unpack_edit(pack_edit(changed.edit))]):
        afresh = unpack(pack(after))
        assert after.network.settings is before.network.settings
        assert after.warnings == afresh.warnings != ()
        assert after.network.system.sinr_offset is not None
        for name, member in vars(type(after.network)).items():
            if isinstance(member, cached_property) and name != "_grants":  # It needs a carrier.
                found, expected = (getattr(request.network, name) for request in (after, afresh))
                np.testing.assert_equal(
                    *(asdict(x) if is_dataclass(x) else x for x in (found, expected))
                )


def test_a_change_that_turns_a_matrix_into_a_map_has_no_edit():
    everyone = {"leave": {"d2d_pairs": ["pair1", "pair2"]}}
    assert apply_change(checked(example()), everyone).edit is None


@pytest.mark.parametrize(
    "change",
    [
        {"update": {"cellular_users": [{"id": "ue0", "weight": 2, "min_se": 1}]}},
        {
            "join": {"d2d_pairs": [{"id": "new", "pilot": 0, "noise_dbm": -90}]},
            "gains": {"unit": "db", "d2d_to_d2d": {"new": {"new": -80}}},
        },
    ],
    ids=["first use of a field", "a row and a column of nulls"],
)
def test_a_request_grows_by_no_more_than_its_edit_and_its_bulk(change):
    before = with_pools(checked(networks.request(drop(cells=25))))
    after, edit = apply_change(before, change)
    growth = len(pack(after)) - len(pack(before))
    assert len(pack_edit(edit)) < growth
    assert growth <= len(pack_edit(edit)) + bulk_bytes(after) - bulk_bytes(before)
