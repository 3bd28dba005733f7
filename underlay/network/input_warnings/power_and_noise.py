"""Powers, noise and SNRs that no real network has."""

import math
from collections.abc import Iterator

import numpy as np

from underlay.errors import Fault
from underlay.model.system import Mask, Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.gain_checks import (
    HIGH_POWER_DBM,
    THERMAL_BELOW_DBM,
    noise_pointer,
    own_gain_pointer,
)
from underlay.network.input_warnings.naming import named
from underlay.network.options import Options

HIGH_SNR_DB, LOW_SNR_DB = 100, -40  # at maximum power
LOW_NOISE_DBM = -155  # thermal noise in less than 100 Hz
MOST_WATTS = 1  # of a device's power, if it is written in watts
NEARBY_DB = 10  # Other links' limits this near to 0 dBm show that low limits are meant.


def odd_powers(network: CheckedNetwork, options: Options) -> Iterator[Fault]:
    """Powers in mW or W, or the 0 that some languages write for a field without a value."""
    settings = network.settings
    pinned_dbm = np.fmax(settings.data_power_dbm, settings.pilot_power_dbm)
    if np.count_nonzero(loud := np.fmax(settings.max_power_dbm, pinned_dbm) > HIGH_POWER_DBM):
        link = int(loud.argmax())
        fields = ("max_power_dbm", "data_power_dbm", "pilot_power_dbm")
        field = next(name for name in fields if getattr(settings, name)[link] > HIGH_POWER_DBM)
        yield Fault(
            network.source(link, field),
            f"A power above {HIGH_POWER_DBM} dBm is more than a device sends, for "
            f"{named(network, loud)}. If it is in mW, convert it to dBm.",
        )
    if np.count_nonzero(settings.max_power_dbm <= MOST_WATTS):
        yield from _in_watts(network, "max_power_dbm", _maxima_like_watts(network))
    if not math.isnan(pinned_dbm[0]):
        for field in ("data_power_dbm", "pilot_power_dbm"):
            pins = getattr(settings, field)
            # One pin near 0 dBm is ordinary, and so is a prediction with every link at 0 dBm.
            evaluated_at_0_dbm = options.objective == "none" and not pins.any()
            if len(pins) > 1 and (like := _like_watts(pins)).all() and not evaluated_at_0_dbm:
                yield from _in_watts(network, field, like)


def _like_watts(power_dbm: Vector) -> Mask:
    return (power_dbm >= 0) & (power_dbm <= MOST_WATTS)


def _maxima_like_watts(network: CheckedNetwork) -> Mask:
    most, least = network.settings.max_power_dbm, network.settings.min_power_dbm
    like = _like_watts(most)
    if (~like & (np.abs(most) < NEARBY_DB)).any():  # Low limits are usual in this network.
        return np.zeros_like(like)
    fixed_on_purpose: Mask = (most == least) & (most != 0)
    return like & ~fixed_on_purpose


def _in_watts(network: CheckedNetwork, field: str, links: Mask) -> Iterator[Fault]:
    # Where gains are already multiplied by power over noise, both are rightly 0 dBm.
    links = links & (network.noise_dbm[network.receiver] < THERMAL_BELOW_DBM)
    if links.any():
        first = int(links.argmax())
        yield Fault(
            network.source(first, field),
            f"{field} is {getattr(network.settings, field)[first]:g} dBm, about 1 mW, for "
            f"{named(network, links)}. Is it in watts, or a 0 for a missing value? 0.2 W is "
            "23 dBm, and a field without a value is null or left out.",
        )


def odd_noise(network: CheckedNetwork) -> Iterator[Fault]:
    noise_dbm = network.noise_dbm
    if noise_dbm[quietest := int(noise_dbm.argmin())] < LOW_NOISE_DBM:
        yield Fault(
            noise_pointer(network, quietest),
            f"A noise_dbm of {noise_dbm[quietest]:g} looks like the noise of one hertz. Add "
            "10·log10 of the bandwidth in Hz, and the noise figure: -174 dBm/Hz over 20 MHz with "
            "7 dB is -94 dBm.",
        )


def odd_snrs(network: CheckedNetwork) -> Iterator[Fault]:
    snr_db = network.own_snr_db
    if 2 * np.count_nonzero(snr_db > HIGH_SNR_DB) > len(snr_db):
        yield Fault(
            "/gains/unit",
            f"Most links have an SNR above {HIGH_SNR_DB} dB at maximum power. Check the gains' "
            "unit; if they are already divided by the noise, set noise_dbm to 0.",
        )
    if np.count_nonzero(faint := snr_db < LOW_SNR_DB):
        yield Fault(
            own_gain_pointer(network, int(faint.argmax())),
            f"The SNR is below {LOW_SNR_DB} dB even at maximum power for "
            f"{named(network, faint)}. Check the gains and noise_dbm.",
        )
