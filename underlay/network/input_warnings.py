"""Warnings about input that is possible, but more often a mistake."""

from collections.abc import Iterable, Iterator

import numpy as np

from underlay.errors import Fault
from underlay.faults import some
from underlay.model.system import Mask
from underlay.network.checked_network import CheckedNetwork
from underlay.network.listing import NOUN
from underlay.network.options import Options
from underlay.network.plausibility import HIGH_POWER_DBM, TRANSPOSED_BY_DB, looks_transposed

HIGH_SNR_DB, LOW_SNR_DB = 100, -40  # at maximum power


def input_warnings(network: CheckedNetwork, options: Options) -> Iterator[Fault]:
    """Each with the place to look at, which is shown when `strict` makes a refusal of it."""
    yield from (Fault("/network", detail) for detail in _doubts(network))
    if options.admission and not (network.settings.min_se > 0).any():
        yield Fault("/admission", "No link has a min_se, so admission drops none.")


def _doubts(network: CheckedNetwork) -> Iterator[str]:
    snr_db, settings = network.own_snr_db, network.settings
    if not len(snr_db):
        return
    pinned_dbm = np.fmax(settings.data_power_dbm, settings.pilot_power_dbm)
    if (loud := np.fmax(settings.max_power_dbm, pinned_dbm) > HIGH_POWER_DBM).any():
        yield (
            f"A power above {HIGH_POWER_DBM} dBm is more than a device sends, for "
            f"{_named(network, loud)}. If it is in mW, convert it to dBm."
        )
    if 2 * np.count_nonzero(snr_db > HIGH_SNR_DB) > len(snr_db):
        yield (
            f"Most links have an SNR above {HIGH_SNR_DB} dB at maximum power. Check the gains' "
            "unit; if they are already divided by the noise, set noise_dbm to 0."
        )
    if (faint := snr_db < LOW_SNR_DB).any():
        yield (
            f"The SNR is below {LOW_SNR_DB} dB even at maximum power for "
            f"{_named(network, faint)}. Check the gains and noise_dbm."
        )
    if looks_transposed(network):
        yield (
            f"cu_to_bs may be transposed: users would be over {TRANSPOSED_BY_DB} dB stronger at "
            "their own cells the other way round. Rows are cells, and columns are users."
        )
    system = network.system
    if np.count_nonzero(np.diff(system.gains.start) == system.links) > 1:
        return  # Two receivers hear every link.
    alone = np.bincount(system.gains.link, minlength=system.links) == 1
    if alone.any() and not alone.all():
        yield (
            f"No other receiver hears {_named(network, alone)}, so no interference is counted "
            "there. Check for missing gains."
        )


def _named(network: CheckedNetwork, links: Mask) -> str:
    users = network.size.users
    groups: Iterable[tuple[str, Mask]] = (
        ("cellular_users", links[:users]),
        ("d2d_pairs", links[users:]),
    )
    phrases = []
    for name, chosen in groups:
        if ids := [network.lists[name].ids.values[k] for k in np.flatnonzero(chosen).tolist()]:
            phrases.append(f"{NOUN[name]}{'s' * (len(ids) > 1)} {some(ids)}")
    return " and ".join(phrases)
