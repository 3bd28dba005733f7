"""How a scheduled network is read, refused, doubted, stored and changed."""

import json

import pytest

from testbed.networks import drop, request
from tests.support.mistakes import doubts
from tests.support.requests import GONE, faults_every_way, refusal, scheduled
from underlay import SolveRequest
from underlay.formats.npz_body import to_npz
from underlay.formats.reading import checked
from underlay.formats.stored_request import pack, pack_edit, unpack, unpack_edit
from underlay.live.apply_edits import apply_edits
from underlay.live.changes import apply_change, with_pools

N = "/network"
UE1, PAIR, NORTH = f"{N}/cellular_users/0", f"{N}/d2d_pairs/0", f"{N}/cells/0"
OPEN_LOOP = {"p0_dbm": -80, "alpha": 0.7}
NO_CARRIER = {f"{N}/carrier": GONE, "/baseline": GONE}
NO_SHARES = {f"{N}/cellular_users/{k}/share": GONE for k in range(7)}
# The cell `south` gives its users pilots of their own.
MIXED = {f"{N}/cells/1/layers": GONE} | {f"{N}/cellular_users/{4 + k}/pilot": k for k in range(3)}
EVERY_FIELD = MIXED | {
    f"{N}/min_throughput_mbps": 1,
    f"{N}/carrier/grant_step": 4,
    f"{NORTH}/baseline": OPEN_LOOP,
    "/baseline/pairs": OPEN_LOOP,
    f"{UE1}/resource_blocks": 40,
    f"{PAIR}/min_throughput_mbps": 2,
    "/nr": {"resource_blocks": 51, "subcarrier_khz": 30, "per": "cell"},
}

REFUSED = [
    ({f"{UE1}/share": 40}, f"{UE1}/share", "write 40% as 0.4"),
    ({f"{PAIR}/share": -0.1}, f"{PAIR}/share", "from 0 to 1"),
    ({f"{UE1}/resource_blocks": 52}, f"{UE1}/resource_blocks", "only 51 resource blocks"),
    ({f"{UE1}/pilot": 0}, f"{UE1}/pilot", "cell 'north' has layers"),
    ({f"{NORTH}/layers": 0}, f"{NORTH}/layers", "from 1 to"),
    ({f"{N}/pilots": {"cellular": [0]}}, f"{N}/pilots/cellular", "declare at least 2"),
    (MIXED | {f"{N}/cellular_users/4/pilot": None}, f"{N}/cellular_users/4/pilot", "`layers`"),
    ({f"{N}/carrier/subcarrier_khz": 20}, f"{N}/carrier/subcarrier_khz", "15, 30, 60"),
    ({f"{N}/carrier/grant_step": 0}, f"{N}/carrier/grant_step", "from 1 to 16"),
    ({f"{N}/link_adaptation/efficiency": 75}, f"{N}/link_adaptation/efficiency", "as 0.75"),
    (NO_CARRIER | {f"{N}/min_throughput_mbps": 1}, f"{N}/min_throughput_mbps", "add `carrier`"),
    (NO_CARRIER | {f"{PAIR}/min_throughput_mbps": 1}, f"{PAIR}/min_throughput_mbps", "a min_se"),
    (NO_CARRIER | {f"{UE1}/resource_blocks": 9}, f"{UE1}/resource_blocks", "add `carrier`"),
    (NO_CARRIER | {f"{NORTH}/baseline": OPEN_LOOP}, f"{NORTH}/baseline", "add `carrier`"),
    (NO_CARRIER | {"/baseline": OPEN_LOOP}, "/baseline", "add `carrier`"),
    (NO_CARRIER | {"/baseline": "tuned"}, "/baseline", "choose 'full_power'"),
    (NO_CARRIER | {"/nr": {"subcarrier_khz": 30}}, "/nr/resource_blocks", "add `carrier`"),
    ({"/nr": {"resource_blocks": 48}}, "/nr/resource_blocks", "the network's carrier has 51"),
    ({"/nr": {"subcarrier_khz": 15}}, "/nr/subcarrier_khz", "the network's carrier has 30"),
    ({"/nr": {"per": "link"}}, "/nr/per", "'user' or 'cell'"),
    ({"/baseline": "open_loop"}, "/baseline", "'tuned', or an object with the fields p0_dbm"),
    ({"/baseline/alpha": GONE}, "/baseline/alpha", "is missing"),
    ({"/baseline/p0_dbm": 84}, "/baseline/p0_dbm", "-202 to 24 dBm"),
    ({"/baseline": "tuned", "/objective": "none", "/optimize": GONE}, "/baseline", "to tune for"),
    ({f"{N}/min_se": 5}, f"{N}/min_se", "at most 4.6 bit/s/Hz"),
    ({f"{UE1}/min_throughput_mbps": 85}, f"{UE1}/min_throughput_mbps", "at most 84.46 Mbit/s"),
    (
        {"/processing": "zf", f"{NORTH}/antennas": 3},
        f"{NORTH}/antennas",
        "2 layers and 1 pilot in use needs at least 4",
    ),
    (
        {"/solver": "reference", "/objective": "max_min", "/processing": "mr"},
        "/solver",
        "the paper has none",
    ),
]


@pytest.mark.parametrize(("edits", "at", "fix"), REFUSED)
def test_a_fault_is_refused_once_at_its_place_with_the_fix(edits, at, fix):
    (fault,) = faults_every_way(scheduled(edits))
    assert fault.pointer == at
    assert fix in fault.detail


@pytest.mark.parametrize(
    ("edits", "at", "said"),
    [
        ({f"{N}/cellular_users/3/share": 1}, f"{NORTH}/layers", "add up to 2.7, though it has 2"),
        ({f"{UE1}/resource_blocks": 10}, f"{UE1}/resource_blocks", "at most 0.2, not 0.6"),
        ({f"{PAIR}/min_throughput_mbps": 17}, f"{PAIR}/min_throughput_mbps", "pair 'pair1'"),
        ({"/baseline": GONE, f"{NORTH}/baseline": OPEN_LOOP}, "/baseline", "nothing is compared"),
    ],
)
def test_what_no_scheduler_gives_is_doubted_and_under_strict_refused(edits, at, said):
    (doubt,) = doubts(scheduled(edits))
    assert doubt.pointer == at
    assert said in doubt.detail
    assert faults_every_way(scheduled(edits | {"/strict": True})) == [doubt]


@pytest.mark.parametrize(
    "edits",
    [
        {},
        EVERY_FIELD | {"/admission": True},
        {f"{N}/cellular_users/3/share": 0.5},  # as measured a little later than the others
        {f"{UE1}/share": 0, f"{UE1}/min_throughput_mbps": 80, "/admission": True},
    ],
)
def test_a_sound_schedule_gets_no_warning(edits):
    assert doubts(scheduled(edits)) == []


@pytest.mark.parametrize("optimize", ["data", "tied"])
def test_drawn_scheduled_networks_get_no_warning(optimize):
    for seed in range(10):
        network = drop(seed, users=20, layers=4, shadowing_db=8, strongest_cell=True)
        assert doubts(request(network, "mmse", optimize=optimize)) == []


def test_users_share_their_cells_layers_equally_and_spread_their_power_over_that_share():
    edits = NO_SHARES | {f"{N}/cells/1/layers": 4, f"{PAIR}/share": 0.01}
    share, band, _ = checked(scheduled(edits)).system.schedule
    assert share.tolist() == [0.5] * 4 + [1] * 3 + [0.01]
    assert band.tolist() == [0.5] * 4 + [1] * 3 + [1 / 51]


def test_a_share_that_is_0_but_for_rounding_is_idle():
    assert checked(scheduled({f"{UE1}/share": 0.1 + 0.2 - 0.3})).network.share[0] == 0


def test_the_cellular_pool_holds_the_pilots_in_use_and_one_for_each_layer():
    assert checked(scheduled()).network.pools["cellular"] == (0, 1)
    edits = MIXED | {f"{NORTH}/layers": 4, f"{N}/cellular_users/4/pilot": "a"}
    assert checked(scheduled(edits)).network.pools["cellular"] == ("a", 1, 2, 0)


def in_columns(body):
    def columns(items):
        return {field: [item.get(field) for item in items] for item in items for field in item}

    lists = {name: columns(body["network"][name]) for name in ("cells", "cellular_users")}
    return body | {"network": body["network"] | lists}


@pytest.mark.parametrize(
    "read",
    [
        checked,
        lambda body: checked(json.dumps(body).encode()),
        lambda body: checked(in_columns(body)),
        lambda body: checked(json.dumps(in_columns(body)).encode()),
        lambda body: checked(to_npz(checked(body))),
        lambda body: unpack(pack(checked(body))),
    ],
    ids=["dict", "JSON", "columns", "JSON columns", "npz", "stored"],
)
def test_every_field_survives_every_form(read):
    body = scheduled(EVERY_FIELD)
    assert read(body).to_json() == SolveRequest.model_validate(body).model_dump(mode="json")


def users(part, *links):
    return {part: {"cellular_users": list(links)}}


def test_a_join_lowers_the_default_shares_and_its_stored_edit_does_the_same():
    before = with_pools(checked(scheduled(NO_SHARES)))
    change = users("join", {"id": "new", "cell": "north", "resource_blocks": 30})
    change |= users("update", {"id": "ue5", "share": 0.25, "min_throughput_mbps": 4.59})
    change["gains"] = {"unit": "db", "cu_to_bs": {"north": {"new": -100}}}
    after, edit = apply_change(before, change)
    for network in after.network, apply_edits(before, [unpack_edit(pack_edit(edit))]).network:
        assert network.share == pytest.approx([0.4] * 4 + [0.25, 2 / 3, 2 / 3, 0.4, 0.2])
        assert network.grant[7] == 30
        assert network.terms.min_se[4] == pytest.approx(1)


def test_a_handover_into_a_cell_with_layers_drops_the_pilot_and_one_out_of_it_needs_one():
    moved = apply_change(checked(scheduled(MIXED)), users("update", {"id": "ue5", "cell": "north"}))
    assert "pilot" not in moved.request.to_json()["network"]["cellular_users"][4]
    back = {"id": "ue5", "cell": "south"}
    (fault,) = refusal(apply_change, moved.request, users("update", back)).faults
    assert fault.pointer == "/update/cellular_users/0"
    assert "add the field 'pilot'" in fault.detail
    assert apply_change(moved.request, users("update", back | {"pilot": 0})).request.changes == 2


@pytest.mark.parametrize(
    "fields", [{"pilot": 0}, {"resource_blocks": 52}, {"share": 2}, {"min_throughput_mbps": 99}]
)
def test_a_refusal_points_into_the_change(fields):
    change = users("update", {"id": "ue3", **fields})
    (fault,) = refusal(apply_change, checked(scheduled()), change).faults
    assert fault.pointer == f"/update/cellular_users/0/{next(iter(fields))}"
