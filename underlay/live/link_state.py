"""Each link's hidden state on a live network, as extra columns of its list.

They hold its SINR offset's filter, its last report and whether that is believed, and the changes at
which it joined and was given a pilot.
"""

from collections.abc import Mapping
from datetime import UTC, datetime
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from underlay.live.credibility import Run
from underlay.live.offset_filter import PRIOR_DB, Estimate
from underlay.model.system import Indices, Mask, Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.edit import Patch
from underlay.network.gain_blocks import with_nulls
from underlay.network.listing import LINK_LISTS

# These names are stored.
JOINED_AT = "_since"  # the number of the change that brought the link, or handed it over
PILOT_SET = "_pilot_set"  # the number of the last change that gave or removed its pilot
PILOT_LEFT_OUT = "_pilot_left_out"  # 1 if the controller has left its pilot to the service
REPORT_PILOT = "_report_pilot"  # the one that it last reported on, as `System.pilot` numbers them
VARIANCE, LAST_MISS = "_offset_variance", "_offset_miss_db"
ESTIMATE = {  # `Estimate`'s fields, with their values before any report
    "sinr_offset_db": 0.0,
    VARIANCE: PRIOR_DB**2,
    "_offset_learned_db": 0.0,
    LAST_MISS: 0.0,
}
RUN = ("_run_reported_db", "_run_observed_db", "_run_sound_db", "_run_doubt")  # `Run`, in order
LAST_REPORT = {
    "version": "_report_version",
    "se": "_report_se",
    "predicted_se": "_predicted_se",
    "share": "_report_share",  # 0 if the link has said since that it was idle
    "data_power_dbm": "_report_power_dbm",
    "reported_at": "_report_time_s",
}
HEARD_AT = "_heard_at"  # the number of the change with its last report
PACE = "_report_pace"  # how many changes there usually are from one of its reports to the next
SUSPECT = "_suspect"  # a `Suspicion`, if its reports are not being believed
# All that reports set, but for the link's `share`.
FEEDBACK = (*ESTIMATE, *RUN, *LAST_REPORT.values(), REPORT_PILOT, HEARD_AT, PACE, SUSPECT)

# How far an offset may move with the pilot: it holds the model's error for the link's copilots too.
PILOT_CHANGE_DB = 3.0


class Suspicion(IntEnum):
    STUCK = 1
    IMPOSSIBLE = 2
    SILENT = 3


_REASONS = {
    Suspicion.STUCK: "its reports do not answer to its power: they are stuck, or stop at a top MCS "
    "that link_adaptation's max_se should give",
    Suspicion.IMPOSSIBLE: "its last report is over 60 dB from the model, so it is no measurement",
    Suspicion.SILENT: "it has stopped reporting, so it is tried again on the default offset",
}


def suspects(network: CheckedNetwork) -> dict[int, str]:
    """The links whose reports are not being believed, and why."""
    if not any(SUSPECT in network.lists[name].numbers for name in LINK_LISTS):
        return {}
    why = network.link_numbers(SUSPECT, 0).astype(int)
    return {link: _REASONS[why[link]] for link in np.flatnonzero(why).tolist()}


def same_ids(earlier: CheckedNetwork, later: CheckedNetwork) -> Indices:
    """For each link of one version, the link with its id in a later version, or -1."""
    numbers = []
    for name, first in zip(LINK_LISTS, (0, later.size.users), strict=True):
        ids, now = earlier.lists[name].ids, later.lists[name].ids
        place = np.arange(len(ids.values)) if ids is now else ids.places_in(now)
        numbers.append(np.where(place >= 0, first + place, -1))
    return np.concatenate(numbers, dtype=np.int64)


def same_links(earlier: CheckedNetwork, later: CheckedNetwork) -> Indices:
    """Like `same_ids`, but a link that has rejoined or been handed over is a new one."""
    link = same_ids(earlier, later)
    since = np.append(later.link_numbers(JOINED_AT, 0), np.nan)[link]
    return np.where(since == earlier.link_numbers(JOINED_AT, 0), link, -1)


def estimate_of(network: CheckedNetwork, links: Indices) -> Estimate:
    estimate = Estimate._make(
        network.link_numbers(f, prior)[links] for f, prior in ESTIMATE.items()
    )
    # The first report replaces a given offset, so what is learned counts from 0 dB, not from that.
    is_given = ~has_measured(network)[links]
    return estimate._replace(learned_db=np.where(is_given, estimate.offset_db, estimate.learned_db))


def run_of(network: CheckedNetwork, links: Indices) -> Run:
    return Run._make(network.link_numbers(field)[links] for field in RUN)


def estimate_on(network: CheckedNetwork, links: Indices, pilot: Indices) -> Estimate:
    """For these links on these pilots. It is less sure where one last reported on another."""
    estimate, reported_on = estimate_of(network, links), network.link_numbers(REPORT_PILOT)[links]
    moved = ~np.isnan(reported_on) & (reported_on != pilot)
    return estimate._replace(
        variance=estimate.variance + moved * PILOT_CHANGE_DB**2,
        miss_db=np.where(moved, 0, estimate.miss_db),
    )


def offset_deviation_db(network: CheckedNetwork, pilot: Indices) -> Vector:
    """[links], the standard error of each learned offset on these pilots; 0 without a report."""
    deviation_db = np.zeros(network.links)
    if has_reported(network):
        links = np.flatnonzero(has_measured(network))
        deviation_db[links] = np.sqrt(estimate_on(network, links, pilot[links]).variance)
    return deviation_db


def has_reported(network: CheckedNetwork) -> bool:
    return any(LAST_REPORT["se"] in network.lists[name].numbers for name in LINK_LISTS)


def has_measured(network: CheckedNetwork) -> Mask:
    """[links], whether each has reported more than its share."""
    return ~np.isnan(network.link_numbers(LAST_REPORT["se"]))


def last_reported_version(network: CheckedNetwork) -> int | None:
    return int(network.link_numbers(LAST_REPORT["version"], 0).max(initial=0)) or None


def reset_feedback(links: list[int]) -> Patch:
    """Makes these links of a list start afresh, on the network's default offset."""
    return Patch.of(links, dict.fromkeys(FEEDBACK, np.full(len(links), np.nan)))


def patches_for(
    network: CheckedNetwork, links: Indices, columns: Mapping[str, NDArray[Any]]
) -> dict[str, Patch]:
    """New values for some of all the links, as a patch for each list that they are in."""
    users, patches = network.size.users, {}
    for name, first, part in zip(
        LINK_LISTS, (0, users), (links < users, links >= users), strict=True
    ):
        if part.any():
            patches[name] = Patch.of(links[part] - first, {f: c[part] for f, c in columns.items()})
    return patches


def last_reports(network: CheckedNetwork) -> dict[str, Any]:
    """As `schema.job.Measurements` has them."""
    found, bandwidth_mhz = {}, network.carrier.bandwidth_mhz if network.carrier else np.nan
    for name in LINK_LISTS:
        links = network.lists[name]
        links = links.keeping(~np.isnan(links.number(LAST_REPORT["se"])))
        columns = {shown: links.number(field) for shown, field in LAST_REPORT.items()}
        columns["throughput_mbps"] = columns["share"] * columns["se"] * bandwidth_mhz
        found[name] = {shown: with_nulls(column) for shown, column in columns.items()} | {
            "id": links.ids.values,
            "version": columns["version"].astype(np.int64).tolist(),
            "reported_at": [
                s and datetime.fromtimestamp(s, UTC) for s in with_nulls(columns["reported_at"])
            ],
        }
    return found
