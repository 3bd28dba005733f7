"""The filter in a loop: a new offset moves the powers, and so the offset that is observed."""

import numpy as np
import pytest

from underlay.live.link_state import ESTIMATE
from underlay.live.offset_filter import Estimate, after_reports


@pytest.mark.parametrize("loop_gain", [0.3, 1, 1.5, 3])
def test_exact_reports_settle_though_each_step_turns_the_error_around(loop_gain):
    right_db = -3.0
    estimate = Estimate._make(np.full(1, prior) for prior in ESTIMATE.values())
    for _ in range(12):
        # It saturates, as powers do at their limits.
        reaction_db = np.clip(loop_gain * (right_db - estimate.offset_db), -2, 2)
        estimate = after_reports(estimate, right_db + reaction_db, accuracy_db=0)
    assert estimate.offset_db == pytest.approx(right_db, abs=0.2)
