"""The filter on 2,000 links at once, so that its errors can be averaged."""

import numpy as np
import pytest

from underlay.live.link_state import ESTIMATE
from underlay.live.offset_filter import Estimate, after_reports

LINKS = 2000


def tracked(truths_db, noise_db=1.0, accuracy_db=1.0):
    """The error of each link's offset after each report."""
    noise = np.random.default_rng(0)
    estimate, errors = Estimate._make(np.full(LINKS, prior) for prior in ESTIMATE.values()), []
    for truth_db in truths_db:
        observed_db = truth_db + noise_db * noise.standard_normal(LINKS)
        estimate = after_reports(estimate, observed_db, accuracy_db)
        errors.append(estimate.offset_db - truth_db)
    return np.array(errors)


def rms(errors):
    return np.sqrt(np.mean(errors**2, axis=-1))


def test_the_first_report_is_taken_almost_whole():
    assert tracked([-5], noise_db=0) == pytest.approx(0, abs=0.2)


def test_exact_reports_are_followed_exactly():
    assert tracked([-5, -3.5, -4], noise_db=0, accuracy_db=0) == pytest.approx(0, abs=1e-12)


def test_the_estimate_steadies_as_noisy_reports_add_up():
    error = rms(tracked([-3] * 30))
    assert error[0] > error[2] > error[8]
    assert error[10:].max() < 0.5


def test_a_drift_is_followed():
    walk = np.random.default_rng(1).normal(0, 0.5, (100, LINKS)).cumsum(axis=0)
    assert rms(tracked(walk))[5:].max() < 0.8
    assert rms(tracked(0.5 * np.arange(60)))[5:].max() < 1.5


@pytest.mark.parametrize("wild_db", [-200, -25, 10, 40])
@pytest.mark.parametrize("accuracy_db", [0, 1])
def test_one_wild_report_hardly_moves_a_settled_offset(wild_db, accuracy_db):
    truths = np.array([-3.0] * 8 + [-3 + wild_db, -3])
    offsets = tracked(truths, 0, accuracy_db)[:, 0] + truths
    assert offsets[-2:] == pytest.approx(-3, abs=1)


@pytest.mark.parametrize("jump_db", [-25, 10])
def test_a_second_report_confirms_a_real_jump(jump_db):
    assert tracked([0] * 8 + [jump_db] * 2, noise_db=0)[-1] == pytest.approx(0, abs=0.5)


def test_a_wild_first_report_is_soon_forgotten():
    assert tracked([30, -3, -3], noise_db=0)[-1] == pytest.approx(0, abs=1)
