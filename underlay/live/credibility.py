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
# The *probe* is how far the model's SINR has moved during a run. Before a report that stays can be
# blamed, one that repeats to the last digit needs next to none. Others need more than their noise,
# and than the 5 dB by which the model's own error was seen to move on TR 38.901 channels.
LEAST_PROBE_IF_REPEATED_DB, LEAST_PROBE_DB = 0.2, 5.0
# Reports from a table of CQIs or MCSs repeat in good health, until the SINR moves by a step of
# about 2 dB. They are known by so many different values that each occur more than once.
LEAST_PROBE_IN_STEPS_DB, RECURRING_VALUES = 3.0, 3
PLAUSIBLE_DB = 8.0  # A run that asks for more would do too much harm while that probe builds up.
# A link is suspect from a doubt of 1. Noisy reports take two failures to get there, and then their
# doubt wears off, so that a link that was only unlucky is tried again.
NOISY_FAILURE, MOST_DOUBT, WEARS_OFF = 0.9, 1.9, 1 / 32


class Run(NamedTuple):
    reported_db: Vector  # the SINR of its first report; NaN if there has been none
    observed_db: Vector  # the offset that this report showed
    trusted_db: Vector  # the link's offset before it, to which a suspect link returns
    doubt: Vector


class Evidence(NamedTuple):
    """One more report from each link."""

    reported_db: Vector
    observed_db: Vector  # the reported SINR less the model's
    is_nothing: Mask  # an SE of 0
    repeats: Mask  # it is the last report again, to the last digit
    misses_again: Mask  # it misses the prediction to the same side as the last one
    in_steps: bool  # the network's reports are quantised


class Verdict(NamedTuple):
    run: Run
    answered: Mask  # the report has followed the model, which bears the run out
    failed: Mask  # it has stood still while the model moved

    @property
    def suspect(self) -> Mask:
        return self.run.doubt >= 1


def come_in_steps(se: Vector, last_se: Vector) -> bool:
    _, counts = np.unique(np.append(se, last_se), return_counts=True, equal_nan=False)
    return bool(np.count_nonzero(counts > 1) >= RECURRING_VALUES)


def judge(run: Run, new: Evidence, offset_db: Vector, accuracy_db: float) -> Verdict:
    """Each link's run after one more report. One that ends gives way to a new one, in no doubt."""
    noise_db = 2**0.5 * accuracy_db  # of the difference of two reports
    moved_db = new.reported_db - run.reported_db
    model_moved_db = moved_db - (new.observed_db - run.observed_db)
    probe_db, response_db = np.abs(model_moved_db), moved_db * np.sign(model_moved_db)
    answered = (probe_db > 2 * noise_db) & (response_db > probe_db / 2)
    stands_still = new.repeats | (np.abs(moved_db) <= 3 * noise_db) & new.misses_again
    goes_on = stands_still & ~answered & ~np.isnan(run.reported_db)

    asked_db = new.observed_db - run.trusted_db
    may_be_a_step = new.in_steps & (np.abs(asked_db) <= PLAUSIBLE_DB)
    if_repeated_db = np.where(may_be_a_step, LEAST_PROBE_IN_STEPS_DB, LEAST_PROBE_IF_REPEATED_DB)
    least_probe_db = np.where(new.repeats, if_repeated_db, LEAST_PROBE_DB + 2 * noise_db)
    is_deaf = (probe_db > least_probe_db) & (response_db < probe_db / 3)
    # Too high a report costs only its own link, so it takes a repeat to doubt one.
    matters = np.where(new.repeats, np.abs(asked_db), -asked_db) > HARMLESS_DB
    # Nothing, twice over, is far more often a link with nothing to send than one in outage.
    failed = goes_on & matters & (is_deaf | new.repeats & new.is_nothing)

    added = np.select(
        [failed & new.repeats, failed, new.repeats], [1, NOISY_FAILURE, 0], -WEARS_OFF
    )
    longer = run._replace(doubt=np.clip(run.doubt + added, 0, MOST_DOUBT))
    fresh = Run(new.reported_db, new.observed_db, offset_db, np.zeros(len(offset_db)))
    return Verdict(Run(*np.where(goes_on, longer, fresh)), answered, failed)
