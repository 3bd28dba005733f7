"""Refusing gains and noise that are not physical, with a guess at the unit that was meant."""

from collections.abc import Iterator

import numpy as np

from underlay.errors import Fault
from underlay.faults import pointer, show
from underlay.model.system import Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.gain_blocks import GainMatrix
from underlay.network.gain_set import BLOCKS, GainSet, Unit, to_db
from underlay.network.listing import NOUN

MOST_SNR_DB, LEAST_SNR_DB = 160, -150  # at maximum power
HIGH_POWER_DBM = 33  # more than any device class sends
TRANSPOSED_BY_DB = 10


def linear_as_db(gains: GainSet, span: Vector) -> Iterator[Fault]:
    """Gains whose `span` is within 0 to 1 "dB". All exactly 0 dB, as in a textbook, is accepted."""
    if gains.unit != "linear" and span[0] >= 0 and 0 < span[1] <= 1:
        yield Fault(
            "/gains/unit",
            f"is '{gains.unit}', but every gain lies between 0 and 1, as linear gains do: "
            "set the unit to 'linear'.",
        )


def gain_faults(network: CheckedNetwork, written_in: Unit) -> Iterator[Fault]:
    """The faults of the first kind found, since one wrong unit would set off all the rest.

    Advice is for the unit that the newest gains were written in, which a change may choose.
    """
    if not network.links:
        return
    span = network.gains.extremes()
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


def _entry(network: CheckedNetwork, name: str, row: int, column: int) -> tuple[str, str, str]:
    """A gain's pointer, its transmitter and its receiver."""
    receivers, transmitters = BLOCKS[name]
    receiver = network.lists[receivers].ids.values[row]
    transmitter = network.lists[transmitters].ids.values[column]
    by_place = isinstance(network.gains.blocks[name], GainMatrix)
    return (
        pointer("gains", name, *((row, column) if by_place else (receiver, transmitter))),
        f"{NOUN[transmitters]} {show(transmitter)}",
        f"{NOUN[receivers]} {show(receiver)}",
    )


def _too_strong(network: CheckedNetwork, span: Vector, written_in: Unit) -> Iterator[Fault]:
    settings, noise_dbm, unit = network.settings, network.noise_dbm, network.gains.unit
    pinned_dbm = np.fmax(settings.data_power_dbm, settings.pilot_power_dbm)
    power_dbm = np.fmax(settings.max_power_dbm, pinned_dbm)
    if not np.fmax.reduce(to_db(span, unit)) + power_dbm.max() - noise_dbm.min() > MOST_SNR_DB:
        return
    for name, block in network.gains.blocks.items():
        (top, left), (row, column, values) = network.size.origin(name), block.entries()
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


def _linear_noise(network: CheckedNetwork) -> Iterator[Fault]:
    """Noise in mW or W reads as 0 dBm, which is also right for gains divided by the noise."""
    noise_dbm = network.noise_dbm
    suspect = (noise_dbm > 0) & (noise_dbm < 1e-3)
    if not suspect.any():
        return
    receiver = network.receiver
    drowned = suspect[receiver] & (network.own_snr_db < 0)
    if drowned.any() and drowned.sum() == suspect[receiver].sum():
        first, cells = int(receiver[drowned][0]), network.size.cells
        place = ("cells", first) if first < cells else ("d2d_pairs", first - cells)
        yield Fault(
            pointer(
                *(() if noise_dbm[first] == network.defaults["noise_dbm"] else place), "noise_dbm"
            ),
            f"is {noise_dbm[first]:g}, which looks like mW or W and drowns every signal: convert "
            "it, dBm = 10·log10(mW).",
        )


def _too_weak(network: CheckedNetwork) -> Iterator[Fault]:
    snr_db, users = network.own_snr_db, network.size.users
    for link in np.flatnonzero(~(snr_db >= LEAST_SNR_DB)).tolist():
        if link < users:
            at, sender, cell = _entry(network, "cu_to_bs", int(network.receiver[link]), link)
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
        if link < users and looks_transposed(network):
            detail += " The matrix looks transposed: rows are cells."
        yield Fault(at, detail)


def looks_transposed(network: CheckedNetwork) -> bool:
    """Whether users would hear their own cells far better with a square matrix turned over."""
    block, users = network.gains.blocks["cu_to_bs"], network.size.users
    if not isinstance(block, GainMatrix) or users != network.size.cells:
        return False
    cell, user = network.receiver[:users], np.arange(users)
    both = np.array([block.values[cell, user], block.values[user, cell]])
    given, turned = np.fmax(to_db(both, network.gains.unit), -1000)
    differ = turned != given
    return bool(differ.any() and np.median((turned - given)[differ]) > TRANSPOSED_BY_DB)
