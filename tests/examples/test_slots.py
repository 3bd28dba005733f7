"""The scheduled simulator, on which the field figures rest."""

from dataclasses import replace

import numpy as np
import pytest

from examples.simulator import slots
from examples.simulator.link_adaptation import LinkAdaptation, shannon_table
from examples.simulator.slots import GROUPS, Scheduler, Uplink, irc_sinr
from examples.simulator.town import scheduled_town


@pytest.fixture(scope="module")
def channels():
    return scheduled_town(1)


def test_the_scheduler_fills_its_layers_evenly_and_keeps_within_headroom(channels):
    users, random = len(channels.cell), np.random.default_rng(0)
    rate, most_groups = random.uniform(0.5, 5, users), np.full(users, GROUPS)
    most_groups[0] = 2
    scheduler = Scheduler(channels, layers=4)
    grants = np.array([scheduler.grant(rate, most_groups, random) for _ in range(100)])

    assert np.all(channels.cell[grants] == np.arange(6)[:, None, None])
    assert np.all(np.diff(np.sort(grants)) > 0)  # Nobody has two layers of one group.
    assert np.sum(grants == 0, axis=(1, 2, 3)).max() == 2
    share = np.bincount(grants.ravel()) / (100 * GROUPS)
    assert share[1:8] == pytest.approx((4 - 2 / GROUPS) / 7, rel=0.05)
    assert share[8:] == pytest.approx(0.5, rel=0.05)


def test_on_exact_estimates_irc_has_the_textbook_sinr():
    own, others = np.random.default_rng(0).normal(0, 3, (2, 1, 3, 4, 2)) @ [1, 1j]
    everyone = np.vstack([own[0], others[0]])
    for layer, h in enumerate(own[0]):
        rest = np.delete(everyone, layer, axis=0)
        textbook = h.conj() @ np.linalg.solve(rest.T @ rest.conj() + np.eye(4), h)
        assert irc_sinr(own, own, others)[0, layer] == pytest.approx(textbook.real)
        assert irc_sinr(own, own + 0.5, others)[0, layer] < textbook.real


def test_the_outer_loop_settles_at_a_tenth_of_blocks_lost():
    adaptation, link = LinkAdaptation(shannon_table(), links=1), np.array([0])
    decoded = []
    for sinr_db in np.random.default_rng(0).normal(10, 3, (1000, 1)):
        sent = adaptation.se[adaptation.mcs()]
        decoded.append(adaptation.decode(link, sinr_db) / sent)
    assert np.mean(decoded[100:]) == pytest.approx(0.9, abs=0.01)


def test_a_device_that_is_told_too_much_power_gets_one_group_and_idle_time_counts(channels):
    asked_dbm = np.zeros(channels.gain.shape[1])
    asked_dbm[0] = slots.MAX_POWER_DBM
    period = replace(Uplink(channels, shannon_table()), bursty=True).run(asked_dbm)
    assert period.resource_blocks[0] == slots.GROUP_BLOCKS
    assert period.share[0] == pytest.approx(0.5 / GROUPS)
    assert period.share[: len(channels.cell)].max() == pytest.approx(0.5)
