"""Pilots on a live network, with the API's and the worker's steps taken in any order."""

from copy import deepcopy

import numpy as np
import pytest

import underlay
from testbed.networks import LISTS, as_maps, column, drop, links_of, request, without
from underlay.formats.reading import checked
from underlay.formats.stored_request import pack, pack_edit, unpack, unpack_edit
from underlay.live.apply_edits import apply_edits
from underlay.live.changes import EditedRequest, apply_change
from underlay.live.on_air import OnAir
from underlay.live.pilots_in_force import AllocatedPilots, first_version, with_allocated_pilots
from underlay.network.edit import Edit
from underlay.pipeline import run_version
from underlay.pipeline.solving import solve_version, with_missing_pilots

MODES = pytest.mark.parametrize("mode", ["d2d", "all"])
OBJECTIVES = pytest.mark.parametrize("objective", ["max_min", "max_product"])


class Live:
    def __init__(self, network, objective="max_product", mode="all", **options):
        self.asked = request(network, "zf", objective, assign_pilots=mode, **options)
        self.start = None
        self.put()

    def put(self):
        first = with_missing_pilots(EditedRequest(first_version(checked(self.asked)), None)).request
        self.stored, self.solved = unpack(pack(first)), None

    def in_force(self):
        if self.solved is None:
            return EditedRequest(self.stored, Edit({}, {}))
        allocated = AllocatedPilots(self.solved.changes, self.result.model_dump())
        return with_allocated_pilots(self.stored, allocated)

    def commit(self, **change):
        current, on_air = self.in_force(), None
        if "measured" in change:
            on_air = OnAir.of(1, self.solved, self.result.model_dump())
        changed = apply_change(current.request, change, on_air=on_air).with_earlier_edit(current)
        after, edit = with_missing_pilots(changed)
        self.stored = apply_edits(self.stored, [unpack_edit(pack_edit(edit))]) if edit else after
        assert pack(self.stored) == pack(after)

    def solve(self, version=None):
        self.solved = version or self.stored
        self.result, self.start = solve_version(self.solved, self.start)
        return self.result

    def change(self, **change):
        self.commit(**change)
        return self.solve()

    def shown(self):
        links = links_of(self.in_force().request.to_json()["network"])
        return {link["id"]: link["pilot"] for link in links}

    def report(self, error_db, accuracy_db=1):
        """Each served link reports the model's SINR, without its offset, plus an error."""
        offset_db = self.solved.network.link_numbers("sinr_offset_db", 0)
        with np.errstate(divide="ignore"):
            sinr = np.expm1(
                np.log(2) * column(self.result, "se") / self.solved.network.system.prelog
            )
            sinr_db = 10 * np.log10(sinr) - offset_db + error_db
        reported = dict(zip(column(self.result, "id"), sinr_db, strict=True))
        measured = {
            name: [
                {"id": link, "sinr_db": reported[link]}
                for link in getattr(self.result, name).id
                if np.isfinite(reported[link])
            ]
            for name in LISTS
        }
        return self.change(measured=measured | {"accuracy_db": accuracy_db})


def pilots(result):
    return dict(zip(column(result, "id"), column(result, "pilot"), strict=True))


def moves(result):
    """Each moved link's pilot before and after."""
    lists = [getattr(result.moved, name) for name in LISTS]
    rows = [zip(moved.id, moved.previous_pilot, moved.pilot, strict=True) for moved in lists]
    return {link: (before, after) for row in rows for link, before, after in row}


def differences(before, after):
    return {u: (t, after[u]) for u, t in before.items() if after.get(u, t) != t}


def joining(network, link, **fields):
    """The change by which a link of this network joins it, without a pilot."""
    gains = deepcopy(as_maps(network)["gains"])
    for name in set(gains) - {"unit"}:
        rows = gains[name].items()
        gains[name] = {r: {u: g for u, g in row.items() if link in (r, u)} for r, row in rows}
    name = "cellular_users" if link.startswith("ue") else "d2d_pairs"
    (item,) = (item for item in network[name] if item["id"] == link)
    return {"join": {name: [item | {"pilot": None} | fields]}, "gains": gains}


@MODES
@OBJECTIVES
def test_chosen_pilots_stay_put_and_the_next_solve_is_warm(mode, objective):
    for seed in range(3):
        network = drop(seed, pairs=20)
        live = Live(network, objective, mode, optimize="tied")
        first, alone = live.solve(), underlay.solve(live.asked)
        assert first.summary.objective_db >= alone.summary.objective_db
        given = {link["id"]: link["pilot"] for link in links_of(network)}
        assert moves(first) == differences(given, pilots(first)) != {}
        assert moves(alone) == differences(given, pilots(alone))
        assert live.shown() == pilots(first)
        again = live.change()
        assert (pilots(again), moves(again), again.moved.gain_db) == (pilots(first), {}, 0)
        assert again.solver.iterations < first.solver.iterations / 4


@pytest.mark.parametrize(("mode", "link"), [("d2d", "pair7"), ("all", "pair7"), ("all", "ue7")])
@OBJECTIVES
def test_a_join_moves_other_links_only_for_the_stated_gain(mode, link, objective):
    moved = []
    for seed in range(7):
        network = drop(seed, pairs=20)
        live = Live(without(network, [link]), objective, mode)
        before = pilots(live.solve())
        live.commit(**joining(network, link))
        unmoved = underlay.solve(live.stored.to_json() | {"assign_pilots": "missing"})
        result = live.solve()
        assert moves(result) == differences(before, pilots(result))
        gain_db = result.summary.objective_db - unmoved.summary.objective_db
        assert result.moved.gain_db == pytest.approx(gain_db, abs=0.003)
        each_db = 0.2 if objective == "max_min" else 1 / 65
        assert result.moved.gain_db >= each_db * len(moves(result))
        moved.append(len(moves(result)))
    assert np.median(moved) <= 2


@OBJECTIVES
def test_a_user_that_a_copilot_comes_to_drown_is_moved(objective):
    live = Live(drop(1), objective)
    before = pilots(live.solve())
    own_db = live.asked["network"]["gains"]["cu_to_bs"][0][:5]
    weakest = f"ue{np.argmin(own_db)}"
    (copilot,) = (f"ue{k}" for k in range(20, 25) if before[f"ue{k}"] == before[weakest])
    result = live.change(gains={"unit": "db", "cu_to_bs": {"cell0": {copilot: min(own_db) + 6}}})
    assert pilots(result)[weakest] != pilots(result)[copilot]
    assert moves(result) == differences(before, pilots(result))


def test_a_change_is_checked_against_the_pilots_in_force():
    network = drop(1)
    live = Live(without(network, ["ue0"]))
    chosen = pilots(live.solve())
    (free,) = set(range(5)) - {chosen[f"ue{k}"] for k in range(1, 5)}
    assert free != 0
    with pytest.raises(underlay.InvalidRequest, match=r"/join/cellular_users/0/pilot.*both on"):
        live.commit(**joining(network, "ue0", pilot=0))
    live.commit(**joining(network, "ue0", pilot=free))
    assert live.shown() == chosen | {"ue0": free}


def test_a_user_that_is_handed_over_gets_a_free_pilot_unless_the_cell_is_full():
    live = Live(without(drop(0), ["ue5"]))
    live.solve()
    result = live.change(update={"cellular_users": [{"id": "ue0", "cell": "cell1"}]})
    assert {pilots(result)[f"ue{k}"] for k in (0, 6, 7, 8, 9)} == set(range(5))
    assert "ue0" not in moves(result)
    with pytest.raises(underlay.InvalidRequest, match=r"/update/cellular_users/0/cell.*6 users"):
        live.commit(update={"cellular_users": [{"id": "ue1", "cell": "cell1"}]})
    live.commit(update={"cellular_users": [{"id": "ue1", "pilot": None}]})
    assert live.shown()["ue1"] not in {pilots(result)[f"ue{k}"] for k in (2, 3, 4)}


def test_only_all_lets_a_user_join_without_a_pilot():
    network = drop(0)
    live = Live(without(network, ["ue0"]), mode="d2d")
    with pytest.raises(underlay.InvalidRequest, match=r"/join/cellular_users/0/pilot.*'all'"):
        live.commit(**joining(network, "ue0"))


def test_a_change_that_gets_in_before_the_solve_ends_loses_none_of_its_pilots():
    network = drop(1)
    live = Live(without(network, ["ue0"]))
    first = live.stored
    live.commit(**joining(network, "ue0", pilot=0))
    chosen = pilots(live.solve(first))
    (vacated,) = set(range(5)) - {chosen[f"ue{k}"] for k in range(1, 5)}
    assert vacated != 0
    assert live.shown() == chosen | {"ue0": vacated}
    result = live.solve()
    assert moves(result) == differences(chosen | {"ue0": 0}, pilots(result))
    assert len(moves(result)) <= 5


def test_a_pilot_that_a_change_sets_is_not_overwritten_by_the_allocation_before():
    live = Live(drop(0), "max_min")
    other = (pilots(live.solve())["pair0"] + 1) % 5
    live.commit(update={"d2d_pairs": [{"id": "pair0", "pilot": other}]})
    assert live.shown()["pair0"] == other
    result = live.solve()
    assert (pilots(result)["pair0"], moves(result)) == (other, {})


def test_a_put_starts_from_its_own_pilots_even_if_a_change_overtakes_it():
    live = Live(drop(0))
    first = live.solve()
    live.change(leave={"cellular_users": ["ue3"]})
    live.put()
    assert moves(live.change()) == moves(first)


def test_run_version_keeps_chosen_pilots_unless_the_request_has_changed_them():
    asked = request(drop(0), "zf", "max_min", assign_pilots="all")
    first, start = run_version(underlay.SolveRequest.model_validate(asked), None)
    other = min({1, 2, 3} - {pilots(first)["pair0"], asked["network"]["d2d_pairs"][0]["pilot"]})
    asked["network"]["d2d_pairs"][0]["pilot"] = other
    second, _ = run_version(underlay.SolveRequest.model_validate(asked), start)
    assert pilots(second) == pilots(first) | {"pair0": other}


@OBJECTIVES
def test_noisy_reports_do_not_make_pilots_churn(objective):
    random, moved = np.random.default_rng(0), 0
    for seed in range(3):
        live = Live(drop(seed), objective, optimize="tied")
        live.solve()
        moved += sum(len(moves(live.report(random.normal(0, 1, 55)))) for _ in range(15))
    assert moved == 0


def test_a_link_trusts_its_first_report_on_another_pilot_more():
    def step_db(move):
        live = Live(drop(0), mode="missing")
        pilot = pilots(live.solve())["pair0"]
        for _ in range(6):
            live.report(0)
        live.change(update={"d2d_pairs": [{"id": "pair0", "pilot": (pilot + move) % 5}]})
        live.report(-2)
        return live.stored.network.link_numbers("sinr_offset_db")[45]

    assert step_db(move=1) < -1.7 < -0.7 < step_db(move=0)
