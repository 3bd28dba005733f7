"""Idle, late, stuck, capped and wild reports harm only their own link.

The network is the paper's, with 55 links. Its true offsets are 2 dB, and its reports 1 dB off.
"""

import json
from copy import deepcopy
from pathlib import Path
from uuid import uuid4

import numpy as np
import pytest

import underlay
from testbed.networks import LISTS, column, drop, links_of, request

PAPER = drop(2)
LINKS, USERS, PRELOG = 55, 45, 0.95
EVERYONE = np.arange(LINKS)
ROUNDS, SETTLED = 20, 5


@pytest.fixture(scope="module")
def client(service_url):
    with underlay.Client(service_url) as client:
        yield client


def se_of(sinr_db):
    return PRELOG * np.log2(1 + 10 ** (sinr_db / 10))


class Loop:
    """A live network, and the true one that it controls."""

    def __init__(self, client, objective="max_min", network=None, seed=0, **options):
        self.client, self.name, self.random = client, uuid4().hex, np.random.default_rng(seed)
        self.offset_db, self.idle = self.random.normal(0, 2, LINKS), np.zeros(LINKS, bool)
        self.results = []
        put = request(PAPER | (network or {}), "zf", objective, "tied", **options)
        self._apply(client.put_network(self.name, put, wait=60))

    def _apply(self, job):
        self.result = job.result
        self.results.append(job.result)
        self.ids = column(job.result, "id")

    def true_se(self, result=None):
        """Under an allocation, by default the newest. NaN for a link that is idle or dropped."""
        power_dbm = column(result or self.result, "data_power_dbm")
        silent, truth = (
            self.idle | np.isnan(power_dbm),
            PAPER | deepcopy({n: PAPER[n] for n in LISTS}),
        )
        for link, dbm, offset_db in zip(
            links_of(truth), np.where(silent, -150, power_dbm), self.offset_db, strict=True
        ):
            link.update(data_power_dbm=dbm, pilot_power_dbm=dbm, sinr_offset_db=offset_db)
        se = column(underlay.solve(request(truth, "zf", "none")), "se")
        return np.where(silent, np.nan, se)

    def noisy(self, se):
        sinr_db = 10 * np.log10(2 ** (se / PRELOG) - 1)
        return se_of(sinr_db + self.random.normal(0, 1, np.shape(se)))

    def report(self, se, links=EVERYONE, share=None, **measured):
        lists = {name: [] for name in LISTS}
        for u in links:
            said = {"share": 0} if self.idle[u] else {"se": float(se[u]), "share": share}
            if self.idle[u] or not np.isnan(se[u]):
                lists[LISTS[int(u >= USERS)]].append({"id": self.ids[u]} | said)
        self._apply(self.client.report_measurements(self.name, lists | measured, wait=60))

    def run(self, rounds, said=lambda se: se, late=0, **how):
        """Reports that name no version. Returns [round, link] of what each new allocation gives."""
        delivered = []
        for _ in range(rounds):
            measured = self.results[max(len(self.results) - 1 - late, 0)]
            self.report(said(self.noisy(self.true_se(measured))), **how)
            delivered.append(self.true_se())
        return np.array(delivered)

    def suspects(self):
        return [self.ids.index(note.id) for note in self.result.suspect]

    def offsets_db(self):
        network = self.client.get_network(self.name).request.network
        return np.array([u.sinr_offset_db or 0 for u in network.cellular_users + network.d2d_pairs])

    def power_dbm(self, last):
        return np.array([column(result, "data_power_dbm") for result in self.results[-last:]])


def stuck(link, value):
    return lambda se: np.where(np.equal(EVERYONE, link), value() if callable(value) else value, se)


def others(delivered, link):
    """Their median SE in each round."""
    return np.median(np.delete(delivered, link, axis=-1), axis=-1)


@pytest.fixture(scope="module")
def healthy(client):
    """The loop under max-min on good reports, and what it delivered."""
    loop = Loop(client)
    return loop, loop.run(ROUNDS)


@pytest.fixture(scope="module")
def level(healthy):
    return np.median(healthy[1][-1])


@pytest.fixture(scope="module")
def weakest(healthy):
    """The link that holds the level down, so that whatever more it gets costs the others most."""
    return healthy[0].ids.index(healthy[0].result.summary.bottleneck[0].id)


def test_good_reports_settle_at_once_and_nobody_is_suspect(healthy):
    loop, delivered = healthy
    error = np.sqrt(np.mean((delivered / np.median(delivered[-1]) - 1) ** 2, axis=1))
    assert error[0] < 0.15
    assert error[SETTLED:].max() < 0.08
    assert not any(result.suspect for result in loop.results)


@pytest.mark.parametrize("value", [0, 0.5])
@pytest.mark.parametrize("good_rounds", [0, SETTLED])
def test_the_others_keep_their_level_beside_a_stuck_link(client, level, value, good_rounds):
    loop = Loop(client)
    loop.run(good_rounds)
    delivered = loop.run(8, stuck(7, value))
    assert others(delivered, 7).min() > 0.85 * level
    assert loop.suspects() == [7]
    assert "do not answer to its power" in loop.result.suspect[0].reason
    assert "not being believed" in loop.result.warnings[-1]
    assert client.history(loop.name).items[0].counts.suspect == 1

    assert loop.run(3)[-1, 7] > 0.8 * level
    assert loop.suspects() == []


@pytest.mark.parametrize("noisy", [False, True])
def test_even_the_weakest_link_is_found_out_when_it_is_stuck(client, level, weakest, noisy):
    loop = Loop(client)
    loop.run(SETTLED)
    delivered = loop.run(12, stuck(weakest, (lambda: loop.noisy(0.5)) if noisy else 0.5))
    assert np.sum(others(delivered, weakest) < 0.85 * level) <= 3 * noisy
    assert loop.suspects() == [weakest]


@pytest.mark.parametrize("bad_reports", [1, 5])
def test_the_others_recover_after_reports_of_nothing_and_then_silence(
    client, level, weakest, bad_reports
):
    loop = Loop(client)
    loop.run(bad_reports, stuck(weakest, 0))
    delivered = loop.run(10, links=np.delete(EVERYONE, weakest))
    assert others(delivered[-1], weakest) > 0.85 * level
    assert loop.suspects() == [weakest]


def test_powers_stay_steady_when_a_link_is_stuck_below_its_floor(client):
    loop = Loop(client, "proportional_fair", {"min_se": 1})
    loop.run(ROUNDS, stuck(7, 0.5))
    assert np.ptp(loop.power_dbm(10)[:, 7]) < 1
    assert np.median(np.ptp(loop.power_dbm(10), axis=0)) < 1
    assert (loop.suspects(), loop.result.unmet) == ([7], [])


def test_a_link_that_is_truly_20_db_worse_and_answers_to_power_is_believed(client):
    loop = Loop(client)
    loop.run(SETTLED)
    loop.offset_db[7] -= 20
    loop.run(5)
    assert loop.offsets_db()[7] == pytest.approx(loop.offset_db[7], abs=2)
    assert not any(result.suspect for result in loop.results)


def test_reports_in_steps_of_2_db_make_nobody_suspect_but_a_link_that_is_stuck(client):
    loop = Loop(client, "proportional_fair")

    def in_steps(_):
        sinr_db = 10 * np.log10(2 ** (loop.true_se() / PRELOG) - 1)
        return se_of(2 * np.round(sinr_db / 2))

    loop.run(SETTLED, in_steps)
    assert not any(result.suspect for result in loop.results)
    loop.run(3, lambda se: stuck(7, 0.2)(in_steps(se)))
    assert loop.suspects() == [7]


def test_reports_that_are_three_versions_late_and_name_none_still_settle(client, level):
    loop = Loop(client)
    delivered = loop.run(ROUNDS, late=3)
    assert np.median(delivered, axis=1).min() > 0.8 * level
    assert delivered[SETTLED:].min() > 0.7 * level
    assert loop.suspects() == []


def test_nine_cells_may_each_report_on_the_allocation_in_force(client):
    loop = Loop(client)
    se = loop.noisy(loop.true_se())
    for users in np.split(np.arange(USERS), 9):
        loop.report(se, users, version=1)
    assert loop.offsets_db()[:USERS] == pytest.approx(loop.offset_db[:USERS], abs=3)
    assert loop.suspects() == []


def test_a_report_that_is_64_versions_old_is_accepted(client):
    name = uuid4().hex
    client.put_network(name, silenced("network"), wait=60)
    for _ in range(63):
        client.change_network(name, {}, wait=60)
    client.report_measurements(name, {"version": 1, "cellular_users": [{"id": "u1", "se": 1.9}]})
    assert client.measurements(name).cellular_users.version == [1]


@pytest.mark.parametrize("share_on_return", [1, None])
def test_idle_links_teach_nothing_false_and_the_edge_holds_when_they_return(
    client, share_on_return
):
    loop = Loop(client, "proportional_fair", {"min_se": 1})
    edge_before = np.percentile(loop.run(SETTLED)[-1], 5)
    loop.idle[::2] = True
    loop.run(10)
    assert np.sqrt(np.mean((loop.offsets_db() - loop.offset_db) ** 2)) < 0.6
    loop.idle[:] = False
    assert np.percentile(loop.run(1, share=share_on_return), 5) > 0.85 * edge_before
    assert loop.suspects() == []


def test_with_max_se_a_report_at_the_cap_is_only_a_lower_bound(client):
    capped = {"link_adaptation": {"max_se": 1.5}}
    loop = Loop(client, "max_product", capped | {"min_se": 1}, admission=True)
    delivered = loop.run(10, lambda se: np.minimum(se, 1.5))
    assert np.mean(delivered[-1] > 1.5) > 0.25
    assert (loop.offsets_db() > np.minimum(loop.offset_db, 0) - 2).all()
    assert (loop.suspects(), loop.result.dropped) == ([], [])
    with pytest.raises(underlay.InvalidRequest, match=r"at most 1\.5 bit/s/Hz"):
        Loop(client, "max_product", capped | {"min_se": 2})


@pytest.mark.parametrize("objective", ["min_power", "proportional_fair"])
def test_without_max_se_capped_reports_are_noticed_and_not_chased(client, objective):
    loop = Loop(client, objective, {"min_se": 1.5}, admission=True)
    delivered = loop.run(ROUNDS, lambda se: np.minimum(se, 1))
    assert not any(result.dropped for result in loop.results)
    assert len(loop.suspects()) > LINKS / 2
    assert "max_se" in loop.result.suspect[0].reason
    assert np.median(delivered[-1]) > 1.3


def silenced(part):
    return json.loads((Path(__file__).parent / f"inputs/silenced_{part}.json").read_text())


def test_a_stacks_filler_for_no_value_is_not_believed(client):
    name = uuid4().hex
    client.put_network(name, silenced("network"), wait=60)
    for _ in range(2):
        result = client.change_network(name, silenced("report"), wait=60).result
        assert result.cellular_users.data_power_dbm[0] == pytest.approx(3.9, abs=0.05)
        assert "'u1'" in result.warnings[0]
        assert "no measurement" in result.suspect[0].reason


@pytest.mark.parametrize("admission", [False, True], ids=["silenced", "dropped"])
@pytest.mark.parametrize(
    "meanwhile",
    [{}, {"measured": {"cellular_users": [{"id": "u3", "se": 2}]}}],
    ids=["quiet", "busy"],
)
def test_a_link_that_a_wild_report_took_off_the_air_is_tried_again(client, admission, meanwhile):
    name, wild = uuid4().hex, {"cellular_users": [{"id": "u2", "sinr_db": -8}]}
    first = client.put_network(name, silenced("network") | {"admission": admission}, wait=60).result

    def changes_off_the_air():
        result, changes = client.report_measurements(name, wild, wait=60).result, 0
        while result.cellular_users.se[1] < 1 and changes < 50:
            result, changes = client.change_network(name, meanwhile, wait=60).result, changes + 1
        assert [note.id for note in result.suspect] == ["u2"]
        return changes, result

    changes, result = changes_off_the_air()
    assert 0 < changes < 10
    assert result.cellular_users.data_power_dbm[1] == pytest.approx(
        first.cellular_users.data_power_dbm[1], abs=0.5
    )
    assert changes_off_the_air()[0] > 2 * changes
