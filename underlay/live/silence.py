"""Links that have stopped reporting. What they once said fades, so that it cannot do harm for ever.

Time is counted in the network's changes, and silence against each link's own pace of reporting.
"""

from collections.abc import Mapping

import numpy as np

from underlay.live.credibility import HARMLESS_DB
from underlay.live.link_state import (
    ESTIMATE,
    HEARD_AT,
    JOINED_AT,
    PACE,
    RUN,
    SUSPECT,
    VARIANCE,
    Suspicion,
    has_measured,
    has_reported,
    patches_for,
    run_of,
)
from underlay.live.on_air import OnAir
from underlay.model.system import Indices, Mask, Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.checked_request import CheckedRequest
from underlay.network.edit import Patch

# A report that is due is waited for during GAPS more of its link's usual gaps, and for at least
# and at most so many changes.
GAPS, LEAST_WAIT, MOST_WAIT = 2, 7, 1000


def overdue(request: CheckedRequest) -> Indices:
    """The links whose report has been waited for long enough, as of the next change."""
    network = request.network
    if not has_reported(network):
        return np.empty(0, np.int64)
    pace = network.link_numbers(PACE, 1)
    is_late = _silence(request) > pace + np.clip(GAPS * pace, LEAST_WAIT, MOST_WAIT)
    return np.flatnonzero(is_late & has_measured(network))


def heard_now(request: CheckedRequest, links: Indices) -> dict[str, Vector]:
    """The columns that note a report from these links in the next change.

    A link's pace is its last gap, but at most halves, so a burst does not make it overdue after.
    """
    pace = np.maximum(_silence(request), request.network.link_numbers(PACE, 1) / 2)
    return {HEARD_AT: np.full(len(links), request.changes + 1.0), PACE: pace[links]}


def fading_patches(
    request: CheckedRequest, on_air: OnAir | None, reporting: Indices
) -> Mapping[str, Patch]:
    """What the next change, with reports from these links, does to those that are overdue.

    Each one's offset becomes as uncertain as a new link's, and is given up if it may be doing harm.
    A link's pace then counts its silence too, so one that keeps failing is tried ever less often.
    """
    network = request.network
    if not len(links := np.setdiff1d(overdue(request), reporting)):
        return {}
    harmful = _may_harm(request, on_air, reporting)[links]
    columns = {  # NaN puts a column back to its value before any report.
        field: np.where(harmful, np.nan, network.link_numbers(field)[links]) for field in ESTIMATE
    }
    run = run_of(network, links)  # It goes on, as the link may come back with the same report.
    run = run._replace(trusted_db=np.where(harmful, _default_db(network), run.trusted_db))
    columns |= zip(RUN, run, strict=True)
    columns[VARIANCE][:] = np.nan
    suspect = network.link_numbers(SUSPECT)[links]
    suspect[suspect == Suspicion.SILENT] = np.nan  # It has been on the default for a whole wait.
    columns[SUSPECT] = np.where(harmful, Suspicion.SILENT, suspect)
    return patches_for(network, links, columns | {PACE: _silence(request)[links]})


def _may_harm(request: CheckedRequest, on_air: OnAir | None, reporting: Indices) -> Mask:
    """[links], whether an offset keeps its link off the air, or is large and has missed a round.

    So a network that was measured once, and has sent no reports since, keeps what it learned.
    """
    network = request.network
    learned_db = network.link_numbers("sinr_offset_db", 0) - _default_db(network)
    is_off_air = np.zeros(network.links, np.bool_)
    if on_air is not None:
        link = on_air.links_in(network)
        is_off_air[link[on_air.is_off_air & (link >= 0)]] = True
    heard_at = network.link_numbers(HEARD_AT, 0)
    missed_a_round = (heard_at < heard_at[reporting].max(initial=0)) & (network.share > 0)
    is_large: Mask = np.abs(learned_db) > HARMLESS_DB
    harms: Mask = is_off_air & (learned_db < 0) | missed_a_round & is_large
    return harms


def _default_db(network: CheckedNetwork) -> float:
    return network.defaults.get("sinr_offset_db", 0)


def _silence(request: CheckedRequest) -> Vector:
    """[links], the changes from each one's last report, or else its arrival, to the next."""
    since = np.fmax(*(request.network.link_numbers(field, 0) for field in (HEARD_AT, JOINED_AT)))
    silence: Vector = request.changes + 1 - since
    return silence
