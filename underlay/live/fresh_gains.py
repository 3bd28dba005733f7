"""What a change's fresh gains do to the offsets that were learned against the old ones."""

from collections.abc import Mapping

import numpy as np

from underlay.live import offset_filter
from underlay.live.link_state import (
    ESTIMATE,
    RUN,
    estimate_of,
    has_measured,
    has_reported,
    patches_for,
    run_of,
    same_links,
)
from underlay.live.on_air import OnAir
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

    links = np.flatnonzero(has_measured(after) & (np.abs(shift_db) > _NEGLIGIBLE_DB))
    shifts_db = shift_db[links], own_shift_db[links]
    old, run = estimate_of(after, links), run_of(after, links)
    new = offset_filter.after_fresh_gains(old, *shifts_db)
    back_db = new.offset_db - old.offset_db
    run = run._replace(observed_db=run.observed_db + back_db, trusted_db=run.trusted_db + back_db)
    return patches_for(after, links, dict(zip((*ESTIMATE, *RUN), (*new, *run), strict=True)))


def _own_snr_db(network: CheckedNetwork) -> Vector:
    """[links], for 1 mW sent."""
    return network.own_gain_db - network.noise_dbm[network.receiver]
