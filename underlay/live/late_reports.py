"""Reports that name no version may be late. A round of them shows which allocation it fits.

Compared with a newer one, they would seem not to have answered to the last corrections. Those would
be made again and again, and the loop would swing ever wider.
"""

from collections.abc import Sequence

import numpy as np

from underlay.errors import InvalidRequest
from underlay.live.feedback import compare
from underlay.live.link_state import HEARD_AT, LAST_REPORT
from underlay.live.on_air import OnAir
from underlay.live.reports import read_reports
from underlay.network.checked_request import CheckedRequest
from underlay.schema.measured import Measured

LEAST_REPORTS = 4  # Fewer cannot tell one allocation from another.
MOST_LATE, MOST_LATER = 12, 3  # in versions: than the newest, and than the last round was
# A misfit is a sum of squared misses, each in its own standard deviations. One report adds at most
# WILD to it, so no single link can outvote the head start of the usual delay.
WILD, HEAD_START = 5.0, 6.0
MODEL_ERROR_DB = 0.5  # keeps exact reports from being held to an exact fit


def versions_to_try(request: CheckedRequest, measured: Measured, newest: int) -> list[int]:
    """Those that the reports may be of: first the one that is as late as the last round was."""
    if len(measured.cellular_users) + len(measured.d2d_pairs) < LEAST_REPORTS:
        return [newest]
    heard_at, usual = request.network.link_numbers(HEARD_AT, 0), newest
    if heard_at.any():
        last = heard_at.argmax()
        last_version = request.network.link_numbers(LAST_REPORT["version"])[last]
        usual = min(int(last_version + request.changes + 1 - heard_at[last]), newest)
    recent = range(max(usual - MOST_LATER, newest - MOST_LATE, 1), newest + 1)
    return sorted(recent, key=lambda version: abs(version - usual))


def best_fit(measured: Measured, candidates: Sequence[OnAir], request: CheckedRequest) -> OnAir:
    """The allocation under which these reports are the most likely. The first has a head start."""
    if len(candidates) == 1:
        return candidates[0]
    misfits = np.array([_misfit(measured, on_air, request) for on_air in candidates])
    misfits[0] -= HEAD_START
    return candidates[int(misfits.argmin())]


def _misfit(measured: Measured, on_air: OnAir, request: CheckedRequest) -> float:
    try:
        reports = read_reports(measured, on_air, request)
    except InvalidRequest:
        return np.inf
    if not len(reports.links):
        return np.inf
    compared = compare(request.network, reports)
    variance = compared.estimate.variance + reports.accuracy_db**2 + MODEL_ERROR_DB**2
    squares = (compared.observed_db - compared.estimate.offset_db) ** 2 / variance
    # The highest report may be a cap that many links are at, which would fit an old allocation.
    telling = reports.se < np.fmax.reduce(reports.se)
    unexplained = len(measured.cellular_users) + len(measured.d2d_pairs) - len(reports.links)
    return WILD * unexplained + float(np.nansum(np.minimum(squares, WILD)[telling]))
