"""Gains that were probably written in another unit than the one stated, or lost their digits."""

import math
from collections.abc import Iterator

import numpy as np

from underlay.errors import Fault
from underlay.fault_messages import count, pointer
from underlay.model.system import Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.gain_checks import THERMAL_BELOW_DBM, gain_pointer, greatest
from underlay.network.gain_set import GainSet, to_db

NEAR_0_DB = 1  # A linear gain is below 1, so read as dB it lies within this of 0 dB.
MOST_LINEAR_GAIN = 0.01  # of a real path, which loses at least 20 dB
REAL_PATHS_BELOW_DB = -30  # the median gain, unless the gains are divided by the noise

# Linear gains over the noise crowd between 0 and 1. Gains in dB spread over tens of dB.
CROWD_SHARE, CROWD_COUNT = 1 / 3, 3
TINY = 1e-3  # No gain in dB is written as so small a number.

LOST_SNR_DB = -20  # Rounding matters if a gain that became 0 may have had this SNR.
LEAST_DISTINCT_GAINS = 4  # Fewer are as likely to be round numbers that someone typed.


def wrong_units(network: CheckedNetwork) -> Iterator[Fault]:
    """A wrong unit shows as gains near or above 0 dB, and rounding as linear gains of 0."""
    snr_per_mw, noise_dbm = network.snr_gains.value, network.noise_dbm
    gain_bound_db = 10 * math.log10(greatest(snr_per_mw)) + greatest(noise_dbm)  # on every gain
    if gain_bound_db >= -NEAR_0_DB:
        yield from [*_too_near_0_db(network)] or linear_over_noise(network.gains)
    if network.gains.unit == "linear":
        yield from rounded(network.gains, network)


def _too_near_0_db(network: CheckedNetwork) -> Iterator[Fault]:
    """Gains of 0 dB or more, among others that are those of real paths."""
    if network.noise_dbm.min() >= THERMAL_BELOW_DBM:
        return
    gains = network.gains
    entries = {name: block.entries() for name, block in gains.blocks.items()}
    block_db = {name: to_db(values, gains.unit) for name, (_, _, values) in entries.items()}
    others = np.concatenate([db[np.abs(db) > MOST_LINEAR_GAIN] for db in block_db.values()])
    if not len(others) or (typical_db := np.median(others)) > REAL_PATHS_BELOW_DB:
        return
    among = f"among gains near {typical_db:.0f} dB"
    for name, gain_db in block_db.items():
        row, column, _ = entries[name]
        zero, near_zero = gain_db == 0, np.abs(gain_db) <= MOST_LINEAR_GAIN
        if (gain_db > MOST_LINEAR_GAIN).any() and not (gain_db < -MOST_LINEAR_GAIN).any():
            yield Fault(
                pointer("gains", name),
                f"No gain of {name} is below 0 dB, {among}. Is this block in another unit? "
                f"Write every block in '{gains.unit}'.",
            )
        elif (near_zero & ~zero).any() and near_zero.all():
            yield Fault(
                pointer("gains", name),
                f"The block {name} looks linear but is read as dB, {among}. Convert it: "
                "dB = 10·log10(gain).",
            )
        elif near_zero.any():
            linear = near_zero & ~zero
            odd = linear if linear.any() else zero
            first, number = odd.argmax(), count(int(odd.sum()), "gain")
            yield Fault(
                gain_pointer(network, name, int(row[first]), int(column[first])),
                f"{name} has {number} very near 0 dB, {among}. A linear gain may have been read "
                "as dB: convert it, dB = 10·log10(gain)."
                if linear.any()
                else f"{name} has {number} of exactly 0 dB, {among}. That is a path with no loss "
                "at all: for a gain that was not measured, write null.",
            )


def linear_over_noise(gains: GainSet) -> Iterator[Fault]:
    """Linear gains under a dB unit that escaped refusal, because some are above 1."""
    if gains.unit == "linear":
        return
    blocks = {name: b.values for name, b in gains.blocks.items() if b.values.size}
    unsigned = {n: v for n, v in blocks.items() if not v.item(0) < 0 and not (v < 0).any()}
    if not unsigned:
        return
    everything = len(unsigned) == len(blocks)
    if everything and _look_linear(np.concatenate([v.ravel() for v in blocks.values()])):
        yield Fault(
            "/gains/unit",
            f"The gains look linear, though their unit is '{gains.unit}': none is negative, and "
            "many lie between 0 and 1. If they are, set the unit to 'linear'.",
        )
        return
    for name, values in unsigned.items():
        if _look_linear(values):
            yield Fault(
                pointer("gains", name),
                f"The block {name} looks linear but is read as dB: none of its gains is negative, "
                "and many lie between 0 and 1. Convert it: dB = 10·log10(gain).",
            )


def _look_linear(values: Vector) -> bool:
    positive = values[values > 0]
    if len(positive) and positive.max() < TINY:
        return True
    return int(np.count_nonzero(positive < 1)) >= max(CROWD_COUNT, CROWD_SHARE * len(positive))


def rounded(gains: GainSet, network: CheckedNetwork) -> Iterator[Fault]:
    """Linear gains cut to a fixed number of decimals, so that the weak ones became 0."""
    blocks = [block.values for block in gains.blocks.values()]
    if gains.unit != "linear" or all(values.all() for values in blocks):
        return
    least = min(values.min(where=values > 0, initial=np.inf) for values in blocks)
    if least == np.inf:
        return
    # The least gain that survived is a few units of the last decimal that was kept.
    decimals = -int(f"{least:e}".partition("e")[2])
    loudest_db = network.settings.max_power_dbm.max() - network.noise_dbm.min()
    lost_snr_db = 10 * math.log10(0.5) - 10 * decimals + loudest_db
    if decimals <= 0 or lost_snr_db < LOST_SNR_DB or not _whole(least * 10.0**decimals):
        return
    steps = np.concatenate([values[values > 0] for values in blocks]) * 10.0**decimals
    if not _whole(steps):
        return
    distinct = np.unique(steps.round())
    # Gains with one significant digit each, such as 1e-8 and 3e-10, are not a sign of rounding.
    several_digits = distinct % 10 ** np.floor(np.log10(distinct)) > 0
    if len(distinct) >= LEAST_DISTINCT_GAINS and several_digits.any():
        yield Fault(
            "/gains",
            f"The gains look rounded to {count(decimals, 'decimal')}, as by pandas' to_json, so a "
            f"gain of 0 may hide interference with an SNR of up to {lost_snr_db:.0f} dB. Send the "
            "gains in dB.",
        )


def _whole(numbers: Vector) -> bool:
    return np.allclose(numbers, np.round(numbers), rtol=1e-7, atol=0)  # also through a float32
