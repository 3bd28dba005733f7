"""Whether to believe a link's reports: they must answer to its power.

A link that reports too little is given a better SINR. If it truly is worse than the model, its
reports then rise. If they are stuck, or stop at the top MCS, they stand still, and to go on
believing them would give that link everything. So each link's *run* is followed: its last reports,
as far back as they have stood at one level and missed the prediction to one side.

All quantities are in dB, and all vectors are over the same links.
"""

from typing import NamedTuple

import numpy as np

from underlay.model.system import Mask, Vector

HARMLESS_DB = 3.0  # A run that asks for a smaller change of the offset is always believed.
# How far the model's SINR must move before a report that stays can be blamed. One that repeats to
# the last digit needs next to nothing. Others need more than their noise, and than the 5 dB by
# which the model's own error was seen to move with the powers on TR 38.901 channels.
TELLING_IF_REPEATED_DB, TELLING_DB = 0.2, 5.0
# A link is suspect from a doubt of 1. Noisy reports take two failures to get there, and then their
# doubt wears off, so that a link that was only unlucky is tried again.
NOISY_FAILURE, MOST_DOUBT, WEARS_OFF = 0.9, 1.9, 1 / 32


class Run(NamedTuple):
    reported_db: Vector  # the SINR of its first report; NaN if there has been none
    observed_db: Vector  # the offset that this report showed
    sound_db: Vector  # the link's offset before it
    doubt: Vector


class Heard(NamedTuple):
    """One more report from each link."""

    reported_db: Vector
    observed_db: Vector  # the reported SINR less the model's
    is_nothing: Mask  # an SE of 0
    repeats: Mask  # the report before it, exactly
    misses_again: Mask  # the prediction, to the same side as the report before it


class Verdict(NamedTuple):
    run: Run
    answered: Mask  # the report has followed the model, which bears the run out
    failed: Mask  # it has stood still while the model moved

    @property
    def suspect(self) -> Mask:
        return self.run.doubt >= 1


def judge(run: Run, heard: Heard, offset_db: Vector, accuracy_db: float) -> Verdict:
    noise_db = 2**0.5 * accuracy_db  # of the difference of two reports
    moved_db = heard.reported_db - run.reported_db
    model_moved_db = moved_db - (heard.observed_db - run.observed_db)
    followed_db, expected_db = moved_db * np.sign(model_moved_db), np.abs(model_moved_db)

    answered = (expected_db > 2 * noise_db) & (followed_db > expected_db / 2)
    stands = (np.abs(moved_db) <= 3 * noise_db) & heard.misses_again
    goes_on = (stands | heard.repeats) & ~answered & ~np.isnan(run.reported_db)
    telling_db = np.where(heard.repeats, TELLING_IF_REPEATED_DB, TELLING_DB + 2 * noise_db)
    # Too high a report costs only its own link, so it takes a repeat to doubt one.
    asked_db = heard.observed_db - run.sound_db
    matters = np.where(heard.repeats, np.abs(asked_db), -asked_db) > HARMLESS_DB
    is_deaf = (expected_db > telling_db) & (followed_db < expected_db / 3)
    # Nothing, twice over, is far more often a link with nothing to send than one in outage.
    failed = goes_on & matters & (is_deaf | heard.repeats & heard.is_nothing)

    if_failed = np.where(heard.repeats, 1, NOISY_FAILURE)
    otherwise = np.where(heard.repeats, 0, -WEARS_OFF)
    doubt = np.clip(run.doubt + np.where(failed, if_failed, otherwise), 0, MOST_DOUBT)
    fresh = Run(heard.reported_db, heard.observed_db, offset_db, np.zeros(len(doubt)))
    return Verdict(Run(*np.where(goes_on, run._replace(doubt=doubt), fresh)), answered, failed)
