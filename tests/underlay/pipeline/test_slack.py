"""`slack` under max-min."""

import numpy as np
import pytest

import underlay
from testbed.networks import column, drop, solve

NETWORK = drop(1)  # One weak link holds its level down.
PROBLEM = ("zf", "max_min", "tied")


def test_slack_lifts_the_links_that_cost_the_level_little():
    tight, slack = (
        column(solve(NETWORK, *PROBLEM, d2d_model="exact", slack=asked), "se")
        for asked in (False, True)
    )
    assert np.ptp(tight) < 0.01
    assert 0.85 * tight.min() < slack.min() < tight.min()
    assert np.median(slack) > 1.5 * tight.min()


def test_slack_serves_the_same_links_and_keeps_their_floors():
    floored = NETWORK | {"min_se": 1.5}
    tight, slack = (solve(floored, *PROBLEM, admission=True, slack=s) for s in (False, True))
    assert slack.dropped == tight.dropped != []
    assert slack.summary.min_se >= 1.5
    assert slack.summary.sum_se > tight.summary.sum_se


def test_slack_is_refused_under_another_objective():
    with pytest.raises(
        underlay.InvalidRequest, match="/slack: applies only to objective 'max_min'"
    ):
        solve(NETWORK, "zf", "max_product", slack=True)
