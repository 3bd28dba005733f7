"""Closing the loop: what a change's reports do to the links' SINR offsets and shares."""

import time
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from underlay.live import offset_filter
from underlay.live.credibility import Evidence, come_in_steps, judge
from underlay.live.link_state import (
    ESTIMATE,
    LAST_MISS,
    LAST_REPORT,
    REPORT_PILOT,
    RUN,
    SUSPECT,
    Suspicion,
    estimate_of,
    estimate_on,
    patches_for,
    run_of,
)
from underlay.live.offset_filter import Estimate
from underlay.live.reports import Reports
from underlay.live.shares import share_patches
from underlay.live.silence import heard_now
from underlay.model.rates import sinr_for, spectral_efficiency
from underlay.model.system import Indices, Mask, Vector
from underlay.network.checked_network import MOST_OFFSET_DB, CheckedNetwork
from underlay.network.checked_request import CheckedRequest
from underlay.network.edit import Patch

# Until a link has answered to its power, its offset moves only so far from the one that was on the
# air: this many times the median miss of all links, which is three standard deviations.
REACH_IN_MEDIANS, LEAST_REACH_DB = 4.5, 6.0
# So many links with exactly the same highest report may be at a cap. A short step will tell.
TIED_AT_TOP, REACH_AT_TOP_DB = 4, 1.0


class Compared(NamedTuple):
    """Reports beside the model. Each vector is over `reports.links`."""

    pilot: Indices
    model_db: Vector  # the SINR without any offset
    estimate: Estimate  # of the offset, before these reports
    observed_db: Vector  # the offset that they show; NaN where they show nothing
    at_cap: Mask


def compare(network: CheckedNetwork, reports: Reports) -> Compared:
    """`network` is as it stands. The model is that of the allocation which was on the air."""
    on_air, links, then = reports.on_air, reports.links, reports.on_air.network
    model_db = on_air.model_sinr_db(then, on_air.sending)[links]
    pilot = then.pilot_numbers(on_air.pilot_labels)[links]
    estimate, observed_db = estimate_on(network, reports.now, pilot), reports.sinr_db - model_db
    last_dbm = network.link_numbers(LAST_REPORT["data_power_dbm"])[reports.now]
    estimate = offset_filter.at_other_power(
        estimate, np.nan_to_num(on_air.data_dbm[links] - last_dbm)
    )
    if network.snr_gains is not then.snr_gains:  # Gains have changed since.
        shift_db = np.nan_to_num(on_air.shift_db(then, network)[links])
        observed_db = offset_filter.against_fresh_gains(estimate, observed_db, shift_db)

    # A report at the top MCS, or within its noise of that, says only "at least this", and one of
    # nothing says "at most this". Neither is news if the prediction is already beyond it.
    max_se = then.system.link_adaptation.max_se
    cap_db = 10 * np.log10(sinr_for(then.system, np.array(max_se)))
    # No link delivers more than the top MCS, so the excess is an error, as of a rounded share.
    is_over = (reports.se > max_se) & (observed_db <= MOST_OFFSET_DB)
    observed_db = np.where(is_over, observed_db - (reports.sinr_db - cap_db), observed_db)
    at_cap = reports.sinr_db > cap_db - 2 * reports.accuracy_db - 0.01
    miss_db = observed_db - estimate.offset_db
    is_no_news = at_cap & (miss_db < 0) | (reports.se == 0) & (miss_db > 0)
    return Compared(pilot, model_db, estimate, np.where(is_no_news, np.nan, observed_db), at_cap)


def report_patches(request: CheckedRequest, reports: Reports) -> list[Mapping[str, Patch]]:
    """All that reports set, by the links' places in the network as it stands."""
    if not len(reports.links):
        return []
    network, on_air, links, now = request.network, reports.on_air, reports.links, reports.now
    compared, then = compare(network, reports), on_air.network
    heard = {
        LAST_REPORT["version"]: np.full(len(links), float(on_air.version)),
        LAST_REPORT["share"]: then.share[links],
        LAST_REPORT["reported_at"]: np.full(len(links), round(time.time(), 3)),
    }
    predicted = 10 ** ((compared.model_db + estimate_of(then, links).offset_db) / 10)
    learned = _learned(network, reports, compared) | {
        LAST_REPORT["se"]: reports.se,
        LAST_REPORT["predicted_se"]: spectral_efficiency(then.system, predicted),
        LAST_REPORT["data_power_dbm"]: on_air.data_dbm[links],
        REPORT_PILOT: compared.pilot.astype(np.float64),
    }
    sent, idle = ~np.isnan(reports.se), now[then.share[links] == 0]
    cleared = idle[~np.isnan(network.link_numbers(SUSPECT)[idle])]  # Their runs are kept.
    return [
        patches_for(network, now, heard | heard_now(request, now)),
        patches_for(network, now[sent], {field: values[sent] for field, values in learned.items()}),
        patches_for(network, cleared, {SUSPECT: np.full(len(cleared), np.nan)}),
        share_patches(network, now, reports.share),
    ]


def _learned(network: CheckedNetwork, reports: Reports, compared: Compared) -> dict[str, Vector]:
    """Each link's offset after its report, as far as that is believed, and why it is not."""
    before, observed_db, run = compared.estimate, compared.observed_db, run_of(network, reports.now)
    is_impossible = np.abs(observed_db) > MOST_OFFSET_DB
    is_news = np.abs(observed_db) <= MOST_OFFSET_DB  # Neither holds if the report shows nothing.
    miss_db = np.where(is_news, observed_db - before.offset_db, 0)

    last_se = network.link_numbers(LAST_REPORT["se"])
    evidence = Evidence(
        reports.sinr_db,
        observed_db,
        is_nothing=reports.se == 0,
        repeats=reports.se == last_se[reports.now],
        misses_again=miss_db * before.miss_db > 0,
        in_steps=come_in_steps(reports.se, last_se),
    )
    verdict = judge(run, evidence, before.offset_db, reports.accuracy_db)
    is_judged = is_news & ~compared.at_cap  # At a known cap, reports have reason to stand still.
    is_stuck = is_judged & verdict.suspect
    is_believed = is_news & ~is_stuck & ~(is_judged & verdict.failed)

    filtered = offset_filter.after_reports(before, before.offset_db + miss_db, reports.accuracy_db)
    least_db, most_db = _reach(network, reports, before.offset_db, miss_db)
    cautious_db = np.clip(filtered.offset_db, least_db, most_db)
    believed_db = np.where(verdict.answered, filtered.offset_db, cautious_db)
    unbelieved_db = np.where(is_stuck, verdict.run.trusted_db, before.offset_db)
    offset_db = np.where(is_believed, believed_db, unbelieved_db)
    variance = np.where(is_believed, filtered.variance, before.variance)
    after = Estimate(offset_db, variance, before.learned_db + offset_db - before.offset_db, miss_db)
    # An impossible report leaves a run as it was. A bound, such as the cap, ends it.
    run_after = np.where(is_judged, verdict.run, np.where(is_impossible, run, np.nan))
    suspect = np.select([is_stuck, is_impossible], [Suspicion.STUCK, Suspicion.IMPOSSIBLE], np.nan)
    return dict(zip((*ESTIMATE, *RUN, SUSPECT), (*after, *run_after, suspect), strict=True))


def _reach(
    network: CheckedNetwork, reports: Reports, offset_db: Vector, miss_db: Vector
) -> tuple[Vector, Vector]:
    """The least and the most that each offset may become, unless its link has answered."""
    misses_db = network.link_numbers(LAST_MISS, 0)
    misses_db[reports.now] = miss_db
    median_db = np.median(np.abs(misses_db[misses_db != 0])) if misses_db.any() else 0
    reach_db = np.full(len(miss_db), max(REACH_IN_MEDIANS * median_db, LEAST_REACH_DB))
    if np.count_nonzero(at_top := reports.se == np.fmax.reduce(reports.se)) >= TIED_AT_TOP:
        reach_db[at_top & (miss_db < 0)] = REACH_AT_TOP_DB
    on_air_db = estimate_of(reports.on_air.network, reports.links).offset_db
    return np.minimum(on_air_db - reach_db, offset_db), np.maximum(on_air_db + reach_db, offset_db)
