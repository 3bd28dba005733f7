"""NR's power control: its formula, its parameters' ranges, and the powers that it cannot give.

A device sends min(its P_CMAX, P0 + 10 log₁₀(2^μ · resource blocks) + α · path loss), in dBm, by TS
38.213 §7.1.1 (PUSCH) and §16.2.1 (PSSCH).
"""

from collections.abc import Iterator

import numpy as np

from underlay.errors import Fault
from underlay.model.system import Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.options import NrCarrier

# From TS 38.331.
ALPHAS = (0, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1)
SUBCARRIERS_KHZ = (15, 30, 60, 120, 480, 960)  # 240 kHz carries no data
MOST_RESOURCE_BLOCKS = 275
LEAST_P0_DBM, MOST_P0_DBM = -202, 24  # p0-NominalWithGrant, and sl-P0-PSSCH-PSCCH-r17
LEAST_P0_OFFSET_DB, MOST_P0_OFFSET_DB = -16, 15  # p0 in P0-PUSCH-AlphaSet

USUAL_CAP_DBM = 23  # P_CMAX of power class 3, the default in TS 38.101-1 §6.2.1
ROUNDING_DB = 1e-7  # more than a conversion to dBm loses


def grant_of(network: CheckedNetwork, carrier: NrCarrier) -> Vector | int:
    """The resource blocks on which each link sends, or on which all do."""
    return carrier.resource_blocks if network.carrier is None else network.grant


def power_at_p0_zero_dbm(
    network: CheckedNetwork, carrier: NrCarrier, alpha: Vector | float | None = None
) -> Vector:
    """[links], the terms of the formula that are not P0. By default α is the carrier's."""
    bandwidth_db = _bandwidth_db(grant_of(network, carrier), carrier.subcarrier_khz)
    return bandwidth_db - (carrier.alpha if alpha is None else alpha) * network.own_gain_db


def open_loop_dbm(network: CheckedNetwork, p0_dbm: Vector | float, alpha: Vector | float) -> Vector:
    """[links], what each sends on its own grant and path loss. The network needs a carrier."""
    return np.minimum(asked_dbm(network, p0_dbm, alpha), network.settings.max_power_dbm)


def asked_dbm(network: CheckedNetwork, p0_dbm: Vector | float, alpha: Vector | float) -> Vector:
    """The same, if it had no maximum."""
    assert network.carrier is not None
    bandwidth_db = _bandwidth_db(network.grant, network.carrier.subcarrier_khz)
    return p0_dbm + bandwidth_db - alpha * network.own_gain_db


def as_granted(network: CheckedNetwork, p0_dbm: Vector, alpha: Vector) -> CheckedNetwork:
    """With the grants that these settings lead to, [links] each. A P0 of ∞ leaves one as it is."""
    if network.narrowing is None or network.carrier is None:
        return network
    one_block_db = _bandwidth_db(1, network.carrier.subcarrier_khz)
    led_to = network.narrowing.blocks_at(p0_dbm + one_block_db - alpha * network.own_gain_db)
    blocks = np.where(np.isinf(p0_dbm), network.grant, led_to)
    return network.with_grants(network.narrowing.of_size(blocks))


def _bandwidth_db(grant: Vector | int, subcarrier_khz: int) -> Vector:
    bandwidth_db: Vector = 10 * np.log10(subcarrier_khz / SUBCARRIERS_KHZ[0] * grant)
    return bandwidth_db


def settable_range_dbm(network: CheckedNetwork, carrier: NrCarrier) -> tuple[Vector, Vector]:
    """[links] each. P0's range bounds a pair. Closed-loop commands take a user anywhere.

    The range ends at the last whole P0 within a link's limits, if there is one, wherever asking for
    more would do harm. No device stops by itself below `USUAL_CAP_DBM`. And a scheduler may narrow
    the grant of one that is out of headroom: a planned grant would not fit, and one that follows
    its share would shrink for ever.
    """
    rest_dbm, limits = power_at_p0_zero_dbm(network, carrier), network.settings
    is_pair = np.arange(network.links) >= network.size.users
    last_dbm = rest_dbm + np.floor(limits.max_power_dbm - rest_dbm + ROUNDING_DB)
    has_own_p0 = is_pair | (carrier.per == "user")
    follows_share = np.isnan(network.link_numbers("resource_blocks")) & bool(network.schedule)
    more_harms = (limits.max_power_dbm < USUAL_CAP_DBM) | follows_share | bool(network.narrowing)
    ends_there = has_own_p0 & more_harms & ~(last_dbm < limits.min_power_dbm)
    most_dbm = np.where(ends_there, last_dbm, np.inf)
    return (
        np.where(is_pair, LEAST_P0_DBM + rest_dbm, -np.inf),
        np.where(is_pair, np.minimum(MOST_P0_DBM + rest_dbm, most_dbm), most_dbm),
    )


def unsettable_powers(network: CheckedNetwork, carrier: NrCarrier) -> Iterator[Fault]:
    """Pins and minimums that no setting would give."""
    settings, (_, most_dbm) = network.settings, settable_range_dbm(network, carrier)
    for link in np.flatnonzero(~np.isnan(settings.data_power_dbm)).tolist():
        yield Fault(
            network.source(link, "data_power_dbm"),
            "cannot be pinned with `nr`, whose settings move in whole dB: give the link this power "
            "as its min_power_dbm and its max_power_dbm instead.",
        )
    for link in np.flatnonzero(settings.min_power_dbm > most_dbm).tolist():
        yield Fault(
            network.source(link, "min_power_dbm"),
            f"is above the {most_dbm[link]:.4g} dBm that a pair sends at NR's greatest P0 of "
            f"{MOST_P0_DBM} dBm: lower it, and check that the gains are not divided by the noise.",
        )
