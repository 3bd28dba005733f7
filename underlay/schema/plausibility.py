"""Telling from the numbers that a unit or an orientation is wrong, or may be."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from underlay.errors import Fault
from underlay.model.system import Mask, Vector
from underlay.schema.arrays import columns_of, noise_dbm_of, origin, receivers_of, to_arrays
from underlay.schema.base import derived
from underlay.schema.blocks import GainMatrix
from underlay.schema.faults import pointer, show, some
from underlay.schema.gains import BLOCKS, NOUN, Gains, Unit, blocks_of, to_db

if TYPE_CHECKING:
    from underlay.schema.request import Network

# SNRs at maximum power. Beyond the first pair a request is refused, beyond the second doubted.
MOST_SNR_DB, LEAST_SNR_DB = 160, -150
HIGH_SNR_DB, LOW_SNR_DB = 100, -40
HIGH_POWER_DBM = 33
TRANSPOSED_BY_DB = 10


def extremes(gains: Gains) -> Vector:
    """The least and the greatest of the gains as written; NaN if there are none."""
    blocks = [block.values for block in blocks_of(gains).values() if block.values.size]
    if not blocks:
        return np.full(2, np.nan)
    least = np.fmin.reduce([np.fmin.reduce(values, axis=None) for values in blocks])
    return np.array([least, np.fmax.reduce([np.fmax.reduce(v, axis=None) for v in blocks])])


def linear_as_db(gains: Gains, span: Vector) -> Iterator[Fault]:
    """Gains that are all exactly 0 dB are a textbook's, and pass."""
    if gains.unit != "linear" and span[0] >= 0 and 0 < span[1] <= 1:
        yield Fault(
            "/gains/unit",
            f"is '{gains.unit}', but every gain lies between 0 and 1, as linear gains do: "
            "set the unit to 'linear'.",
        )


@derived
def _own_snr_db(network: Network) -> Vector:
    """Each link's SNR at its own receiver and its maximum power; NaN where it has no gain."""
    gains, receiver, users = network.gains, receivers_of(network), len(network.cellular_users)
    pairs = np.arange(len(network.d2d_pairs))
    own = np.concatenate([gains.cu_to_bs.at(receiver[:users]), gains.d2d_to_d2d.at(pairs)])
    budget = columns_of(network).max_power_dbm - noise_dbm_of(network)[receiver]
    return to_db(own, gains.unit) + budget


def gain_faults(network: Network, written_in: Unit) -> Iterator[Fault]:
    """The faults of the first kind found, since one wrong unit would set off all the rest.

    Advice is for the unit that the newest gains were written in, which a change may choose.
    """
    if not len(receivers_of(network)):
        return
    span = extremes(network.gains)
    kinds = (
        linear_as_db(network.gains, span),
        _too_strong(network, span, written_in),
        _linear_noise(network),
        _too_weak(network),
    )
    for faults in kinds:
        if (first := next(faults, None)) is not None:
            yield first
            yield from faults
            return


def _entry(network: Network, name: str, row: int, column: int) -> tuple[str, str, str]:
    """A gain's pointer, its transmitter and its receiver."""
    receivers, transmitters = BLOCKS[name]
    receiver = getattr(network, receivers)[row].id
    transmitter = getattr(network, transmitters)[column].id
    by_place = isinstance(getattr(network.gains, name), GainMatrix)
    return (
        pointer("gains", name, *((row, column) if by_place else (receiver, transmitter))),
        f"{NOUN[transmitters]} {show(transmitter)}",
        f"{NOUN[receivers]} {show(receiver)}",
    )


def _too_strong(network: Network, span: Vector, written_in: Unit) -> Iterator[Fault]:
    columns, noise_dbm, unit = columns_of(network), noise_dbm_of(network), network.gains.unit
    pinned_dbm = np.fmax(columns.data_power_dbm, columns.pilot_power_dbm)
    power_dbm = np.fmax(columns.max_power_dbm, pinned_dbm)
    if not np.fmax.reduce(to_db(span, unit)) + power_dbm.max() - noise_dbm.min() > MOST_SNR_DB:
        return
    for name, block in blocks_of(network.gains).items():
        (top, left), (row, column, values) = origin(network, name), block.entries()
        gain_db = to_db(values, unit)
        snr_db = gain_db + power_dbm[left + column] - noise_dbm[top + row]
        if (snr_db > MOST_SNR_DB).any():
            worst = np.nanargmax(snr_db)
            at, transmitter, receiver = _entry(network, name, int(row[worst]), int(column[worst]))
            sent, noise = power_dbm[left + column[worst]], noise_dbm[top + row[worst]]
            yield Fault(
                at,
                f"gives {transmitter} an SNR of {snr_db[worst]:.4g} dB at {receiver}, with "
                f"{sent:g} dBm sent and noise of {noise:g} dBm; over {MOST_SNR_DB} dB is not "
                f"physical. {_why_so_strong(written_in, gain_db[worst], sent)}",
            )


def _why_so_strong(unit: Unit, gain_db: float, power_dbm: float) -> str:
    if unit == "db" and gain_db > 0:
        return (
            "If these are path losses, set the unit to 'path_loss_db'; if they are already "
            "divided by the noise, set noise_dbm to 0."
        )
    if unit == "path_loss_db" and gain_db > 0:
        return "A path loss is positive: if these are gains, set the unit to 'db'."
    if power_dbm > HIGH_POWER_DBM:
        return "If the power is in mW, convert it to dBm."
    return "Check the gains' unit; if they are already divided by the noise, set noise_dbm to 0."


def _linear_noise(network: Network) -> Iterator[Fault]:
    """Noise in mW or W reads as 0 dBm, which is also right for gains divided by the noise."""
    noise_dbm = noise_dbm_of(network)
    suspect = (noise_dbm > 0) & (noise_dbm < 1e-3)
    if not suspect.any():
        return
    receiver = receivers_of(network)
    drowned = suspect[receiver] & (_own_snr_db(network) < 0)
    if drowned.any() and drowned.sum() == suspect[receiver].sum():
        first, cells = int(receiver[drowned][0]), len(network.cells)
        place = ("cells", first) if first < cells else ("d2d_pairs", first - cells)
        yield Fault(
            pointer(*(() if noise_dbm[first] == network.noise_dbm else place), "noise_dbm"),
            f"is {noise_dbm[first]:g}, which looks like mW or W and drowns every signal: convert "
            "it, dBm = 10·log10(mW).",
        )


def _too_weak(network: Network) -> Iterator[Fault]:
    snr_db, users = _own_snr_db(network), len(network.cellular_users)
    for link in np.flatnonzero(~(snr_db >= LEAST_SNR_DB)).tolist():
        if link < users:
            at, sender, cell = _entry(network, "cu_to_bs", int(receivers_of(network)[link]), link)
            receiver = f"its own {cell}"
        else:
            at, sender, _ = _entry(network, "d2d_to_d2d", link - users, link - users)
            receiver = "its own receiver"
        if np.isnan(snr_db[link]):
            detail = f"The {sender} has no gain to {receiver}: give it one, or remove the link."
        else:
            detail = (
                f"gives {sender} an SNR of {snr_db[link]:.4g} dB at {receiver} at maximum power, "
                f"below the least of {LEAST_SNR_DB} dB: check the units, or remove the link."
            )
        if link < users and _looks_transposed(network):
            detail += " The matrix looks transposed: rows are cells."
        yield Fault(at, detail)


@derived
def _looks_transposed(network: Network) -> bool:
    """Whether users would hear their own cells far better with a square matrix turned over."""
    block, users = network.gains.cu_to_bs, len(network.cellular_users)
    if not isinstance(block, GainMatrix) or users != len(network.cells):
        return False
    cell, user = receivers_of(network)[:users], np.arange(users)
    both = np.array([block.values[cell, user], block.values[user, cell]])
    given, turned = np.fmax(to_db(both, network.gains.unit), -1000)
    differ = turned != given
    return bool(differ.any() and np.median((turned - given)[differ]) > TRANSPOSED_BY_DB)


def doubts(network: Network) -> Iterator[str]:
    """What is possible, but more often a mistake."""
    snr_db, columns = _own_snr_db(network), columns_of(network)
    if not len(snr_db):
        return
    pinned_dbm = np.fmax(columns.data_power_dbm, columns.pilot_power_dbm)
    if (loud := np.fmax(columns.max_power_dbm, pinned_dbm) > HIGH_POWER_DBM).any():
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
    if _looks_transposed(network):
        yield (
            f"cu_to_bs may be transposed: users would be over {TRANSPOSED_BY_DB} dB stronger at "
            "their own cells the other way round. Rows are cells, and columns are users."
        )
    system, _ = to_arrays(network)
    if np.count_nonzero(np.diff(system.gains.start) == system.links) > 1:
        return  # Two receivers hear every link.
    alone = np.bincount(system.gains.link, minlength=system.links) == 1
    if alone.any() and not alone.all():
        yield (
            f"No other receiver hears {_named(network, alone)}, so no interference is counted "
            "there. Check for missing gains."
        )


def _named(network: Network, links: Mask) -> str:
    users = len(network.cellular_users)
    groups: Iterable[tuple[str, Mask]] = (
        ("cellular_users", links[:users]),
        ("d2d_pairs", links[users:]),
    )
    phrases = []
    for name, chosen in groups:
        if ids := [getattr(network, name)[k].id for k in np.flatnonzero(chosen).tolist()]:
            phrases.append(f"{NOUN[name]}{'s' * (len(ids) > 1)} {some(ids)}")
    return " and ".join(phrases)
