"""Closing the loop: what a change's reports and fresh gains do to the links' SINR offsets."""

from collections.abc import Mapping

import numpy as np

from underlay.live import offset_filter
from underlay.live.link_state import (
    ESTIMATE,
    LAST_REPORT,
    REPORT_PILOT,
    estimate_of,
    estimate_on,
    has_reported,
    patches_for,
    same_links,
)
from underlay.live.on_air import OnAir
from underlay.live.reports import Reports
from underlay.model.rates import spectral_efficiency
from underlay.model.system import Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.edit import Patch
from underlay.network.gain_blocks import GainMap
from underlay.network.gain_set import BLOCKS
from underlay.network.listing import places
from underlay.schema.change import Change
from underlay.schema.gains import gain_set

_NEGLIGIBLE_DB = 1e-6  # less than this is rounding, as when a gain is sent again in another unit


def renews_gains(network: CheckedNetwork, change: Change) -> bool:
    """Whether the change updates the gains or the noise of links that stay, once there are reports.

    The learned offsets may already make up for the old values' errors, and must then be adjusted.
    """
    if not (has_reported(network) or change.measured):
        return False
    if any("noise_dbm" in pair.model_fields_set for pair in change.update.d2d_pairs):
        return True
    for name, block in gain_set(change.gains).blocks.items() if change.gains else ():
        assert isinstance(block, GainMap)
        receivers, transmitters = (network.ids[end] for end in BLOCKS[name])
        row = places(block.receivers, receivers)[block.row]
        column = places(block.transmitters, transmitters)[block.column]
        if ((row >= 0) & (column >= 0)).any():
            return True
    return False


def report_patches(
    network: CheckedNetwork, reports: Reports, accuracy_db: float
) -> Mapping[str, Patch]:
    """The new offsets of the links that reported, by their places in the network as it stands."""
    on_air, links = reports.on_air, reports.links
    if on_air.request is None or not len(links):
        return {}
    then, now = on_air.request.network, on_air.links_in(network)[links]
    model_db = on_air.model_sinr_db(then, on_air.sending)[links]
    pilot = then.pilot_numbers(on_air.pilot_labels)[links]
    estimate, observed_db = estimate_on(network, now, pilot), reports.sinr_db - model_db
    if network.snr_gains is not then.snr_gains:
        shift_db = np.nan_to_num(on_air.shift_db(then, network)[links])
        observed_db = offset_filter.against_fresh_gains(estimate, observed_db, shift_db)
    estimate = offset_filter.after_reports(estimate, observed_db, accuracy_db)

    def se(sinr_db: Vector) -> Vector:
        return spectral_efficiency(then.system, 10 ** (sinr_db / 10))

    columns = dict(zip(ESTIMATE, estimate, strict=True)) | {
        LAST_REPORT["version"]: np.full(len(links), float(on_air.version)),
        LAST_REPORT["se"]: se(reports.sinr_db),
        LAST_REPORT["predicted_se"]: se(model_db + estimate_of(then, links).offset_db),
        REPORT_PILOT: pilot.astype(np.float64),
    }
    return patches_for(network, now, columns)


def fresh_gain_patches(
    before: CheckedNetwork, after: CheckedNetwork, on_air: OnAir
) -> Mapping[str, Patch]:
    """The offsets that keep fresh gains from being corrected twice, by their places `after`."""
    now = same_links(before, after)
    own_shift_db = np.zeros(after.links)
    own_shift_db[now[now >= 0]] = _own_snr_db(after)[now[now >= 0]] - _own_snr_db(before)[now >= 0]
    # A link that was silent or not yet there has no SINR to compare, so its own SNR stands in.
    shift_db = own_shift_db.copy()
    if on_air.request is not None:
        modelled_db, link = on_air.shift_db(before, after), on_air.links_in(after)
        known = (link >= 0) & np.isfinite(modelled_db)
        shift_db[link[known]] = modelled_db[known]

    has_learned = ~np.isnan(after.link_numbers(LAST_REPORT["se"]))
    links = np.flatnonzero(has_learned & (np.abs(shift_db) > _NEGLIGIBLE_DB))
    shifts_db = shift_db[links], own_shift_db[links]
    estimate = offset_filter.after_fresh_gains(estimate_of(after, links), *shifts_db)
    return patches_for(after, links, dict(zip(ESTIMATE, estimate, strict=True)))


def _own_snr_db(network: CheckedNetwork) -> Vector:
    """[links], for 1 mW sent."""
    return network.own_gain_db - network.noise_dbm[network.receiver]
