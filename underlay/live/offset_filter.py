"""Estimating each link's SINR offset, its true SINR less the model's, from noisy reports.

Every link has a scalar Kalman filter for a random walk. All quantities are in dB, and all vectors
are over the same links.
"""

from typing import NamedTuple

import numpy as np

from underlay.model.system import Vector
from underlay.network.checked_network import MOST_OFFSET_DB

PRIOR_DB = 6.0  # how far off the model may be for a link that has never reported
DRIFT_DB = 0.25  # how far an offset wanders from one report to the next
# A new offset moves the powers, and under other powers the model errs by another amount: about
# this share of the step.
STEP_SHARE = 0.3
# A report is doubted when it is this many standard deviations from the estimate, each taken to be
# at least LEAST_SPREAD_DB.
WILD_DEVIATIONS = 3.0
LEAST_SPREAD_DB = 1.0
LASTING_PER_DB = 3.0  # see `after_fresh_gains`
# Two misses in a row are more than noise when both exceed this many times the reports' accuracy.
CLEAR_DEVIATIONS = 1.5
# A step has overshot when the next report takes back more than this share of the miss behind it.
OVERSHOOT_SHARE = 0.5


class Estimate(NamedTuple):
    offset_db: Vector
    variance: Vector  # of its error, in dB²
    learned_db: Vector  # the part of it that stale gains may explain, and fresh ones take back
    miss_db: Vector  # the last report less the offset that was expected of it


def after_reports(estimate: Estimate, observed_db: Vector, accuracy_db: float) -> Estimate:
    """Take in one observed offset for each link, whose error has this standard deviation."""
    innovation = np.clip(observed_db, -MOST_OFFSET_DB, MOST_OFFSET_DB) - estimate.offset_db
    # Two reports in a row that miss to the same side, by more than their noise, show a real move.
    noise_db = CLEAR_DEVIATIONS * accuracy_db
    moved = np.maximum(np.abs(_shared_part(innovation, estimate.miss_db)) - noise_db, 0)
    variance = estimate.variance + DRIFT_DB**2 + moved**2
    spread = variance + accuracy_db**2
    # Beyond the gate, the wilder a report the less it counts, until the next one confirms it.
    gate = WILD_DEVIATIONS**2 * (spread + LEAST_SPREAD_DB**2)
    kalman_gain = variance / spread * gate / np.maximum(innovation**2, gate)
    kalman_gain = np.minimum(
        kalman_gain, _gain_after_overshoot(innovation, estimate.miss_db, noise_db)
    )
    step = kalman_gain * innovation
    return Estimate(
        estimate.offset_db + step,
        (1 - kalman_gain) * variance + (STEP_SHARE * step) ** 2,
        estimate.learned_db + step,
        innovation,
    )


def _gain_after_overshoot(innovation: Vector, last_miss_db: Vector, noise_db: float) -> Vector:
    """The most that a report should count: 1, unless it shows that the last step went too far.

    Where links drown each other's pilots, a few dB of offset move their powers by ten and more,
    and the model's error moves with them. Whole steps would then swing between two allocations
    for ever. The right offset lies between the two, where the secant through the misses is zero.
    """
    last, back = np.abs(last_miss_db), np.abs(innovation)
    reverses = np.abs(_shared_part(innovation, -last_miss_db)) > noise_db
    overshot = reverses & (back > OVERSHOOT_SHARE * last)
    most: Vector = np.divide(last, last + back, out=np.ones_like(last), where=overshot)
    return most


def at_other_power(estimate: Estimate, moved_db: Vector) -> Estimate:
    """An offset holds near the power at which it was learned, and a join can move that far."""
    return estimate._replace(variance=estimate.variance + (STEP_SHARE * moved_db) ** 2)


def after_fresh_gains(estimate: Estimate, shift_db: Vector, own_shift_db: Vector) -> Estimate:
    """Allow for fresh gains that have moved the model's SINR by `shift_db`.

    Where reports had moved the offset the same way, both tell of one change in the channel, and
    the offset gives that part back. The rest of the shift is news, and stands. `own_shift_db` is
    how far the link's own gain has moved.
    """
    twice = _shared_part(shift_db, estimate.learned_db)
    # An own gain that moves against the offset was not stale in that direction. So more of the
    # offset is a lasting error of the model, which later gains must not take back.
    lasting = _shared_part(-LASTING_PER_DB * own_shift_db, estimate.learned_db - twice)
    return Estimate(
        np.clip(estimate.offset_db - twice, -MOST_OFFSET_DB, MOST_OFFSET_DB),
        # That split is a guess, so the next report should count for more.
        np.minimum(estimate.variance + (shift_db / 2) ** 2, PRIOR_DB**2),
        estimate.learned_db - twice - lasting,
        estimate.miss_db - _shared_part(shift_db, estimate.miss_db),
    )


def against_fresh_gains(estimate: Estimate, observed_db: Vector, shift_db: Vector) -> Vector:
    """An offset that was observed against gains which fresh ones have since replaced.

    The report may already include any part of their `shift_db`. Subtract the part that brings it
    nearest to the estimate, so that the shift is not counted twice.
    """
    return observed_db - _shared_part(shift_db, observed_db - estimate.offset_db)


def _shared_part(a: Vector, b: Vector) -> Vector:
    """The smaller of the two where their signs agree, and else 0."""
    shared: Vector = np.clip(a, np.minimum(b, 0), np.maximum(b, 0))
    return shared
