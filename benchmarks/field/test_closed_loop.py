"""The loop through the real service, on the simulated town's correlated channels.

Reports come from one set of fading samples, and what is delivered from another.
"""

from dataclasses import replace

import numpy as np
import pytest

import underlay
from benchmarks.field import baseline, churn
from benchmarks.field.drops import Drop, uncorrelated
from benchmarks.field.loop import CARRIER, NAME, NOISY, Loop
from examples.simulator.town import FRAME, town


@pytest.fixture
def client(service_url):
    with underlay.Client(service_url) as client:
        yield client
        client.delete_network(NAME)


@pytest.fixture(scope="module")
def drop():
    seed = 2  # The example's test has seed 1.
    return Drop(seed, FRAME, reported=town(seed, 0), scored=town(seed, 1))


@pytest.fixture(scope="module")
def open_loop_least(drop):
    network = Loop(None, drop).open_loop()
    return network.se(network.tuned_for_least()).min()


def share_of_prediction(loop, **how):
    return loop.delivered(**how) / loop.predicted()


@pytest.mark.parametrize("receiver", ["zf", "mr"])
def test_on_the_models_own_channels_the_prediction_needs_no_reports(client, drop, receiver):
    independent = drop._replace(scored=uncorrelated(drop.scored))
    loop = Loop(client, independent, receiver).put(objective="max_min")
    share = share_of_prediction(loop, hardened=True)
    assert np.median(share) == pytest.approx(1, abs=0.02)
    assert share == pytest.approx(1, abs=0.1)


def test_exact_reports_bring_delivery_to_the_prediction_and_past_open_loop(
    client, drop, open_loop_least
):
    loop = Loop(client, drop).put(objective="max_min")
    assert share_of_prediction(loop).min() < 0.8

    loop.run(5)
    assert loop.ran.delivered_se() == pytest.approx(loop.predicted(), rel=0.02)
    # Two sets of samples differ by about 5% in each link's SE.
    assert share_of_prediction(loop) == pytest.approx(1, abs=0.15)
    assert loop.delivered().min() > 1.25 * open_loop_least


def test_nr_settings_beat_open_loop_on_wrong_gains_and_noisy_reports(client, drop, open_loop_least):
    loop = Loop(client, drop, **NOISY).put(objective="max_min", nr=CARRIER)
    assert loop.delivered().min() < 0.7 * open_loop_least

    loop.run(10)
    allocated = loop.ran.by_link(loop.result, "data_power_dbm", np.nan)
    assert loop.ran.sent.data_power_dbm == pytest.approx(allocated, abs=1e-9)
    assert np.mean(abs(share_of_prediction(loop) - 1) < 0.15) >= 0.85
    assert loop.delivered().min() > 1.15 * open_loop_least


def test_floors_come_to_hold_on_the_air(client, drop, open_loop_least):
    loop = Loop(client, drop, gain_error_db=2)
    loop.put({"min_se": open_loop_least}, objective="max_product")
    assert loop.ran.delivered_se().min() < 0.8 * open_loop_least

    assert loop.run(6).ran.delivered_se().min() > 0.97 * open_loop_least


def test_under_drift_and_churn_every_round_beats_open_loop_retuned_for_it(
    client, monkeypatch, tmp_path
):
    monkeypatch.setattr(baseline, "CACHE", tmp_path)
    seed, users = 2, 8  # in each cell. With 4, one P0 and α suit them all nearly as well.
    frame = replace(FRAME, cellular_pilots=users)
    crowded = Drop(seed, frame, reported=town(seed, 0, users), scored=town(seed, 1, users))
    ours, open_loop = churn.run(client, crowded, rounds=15, gains_every=1)
    lead = (ours / open_loop)[churn.SETTLED_AFTER :]
    assert np.median(lead) > 1.2
    assert lead.min() > 1.05
