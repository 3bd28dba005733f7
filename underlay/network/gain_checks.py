"""Refusing gains and noise that are not physical, with a guess at the unit that was meant.

`input_warnings` shares its tests for units and for a transposed matrix.
"""

import math
from collections.abc import Iterator

import numpy as np

from underlay.errors import Fault
from underlay.fault_messages import pointer, show
from underlay.model.system import Mask, Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.gain_blocks import GainMatrix
from underlay.network.gain_set import BLOCKS, GainSet, Unit, to_db
from underlay.network.listing import NOUN, Label

MOST_SNR_DB, LEAST_SNR_DB = 160, -150  # at maximum power
HIGH_POWER_DBM = 33  # more than any device class sends
TRANSPOSED_BY_DB = 10
THERMAL_BELOW_DBM = -50  # With more noise than this, the gains are taken to be divided by it.
MOST_LINEAR_NOISE = 1e-3  # A `noise_dbm` between 0 and this looks like mW or W.
MOST_REPORT_CODE = 127  # RSRP-Range of TS 38.331; LTE's codes end at 97
_ROUNDING = 1e-9  # left on a whole number by a conversion to linear and back
_NO_COUPLING_DB = -1000  # stands for null where gains are subtracted

REPORT_CODE_ADVICE = (
    "If these are RSRP report codes, convert them with `underlay import --unit rsrp_nr_code` or "
    "`rsrp_lte_code`."
)


def greatest(values: Vector) -> float:
    """`values.max()` by way of argmax, which is several times faster on small arrays."""
    return values.item(values.argmax())


def least(values: Vector) -> float:
    return values.item(values.argmin())


def linear_as_db(gains: GainSet) -> Iterator[Fault]:
    """Gains in dB that all lie from 0 to 1. All exactly 0 dB, as in a textbook, is accepted."""
    if gains.unit == "linear":
        return
    low, high = gains.extremes()
    if low >= 0 and 0 < high <= 1:
        yield Fault(
            "/gains/unit",
            f"is '{gains.unit}', but every gain lies between 0 and 1, as linear gains do: "
            "set the unit to 'linear'.",
        )


def gain_faults(network: CheckedNetwork, written_in: Unit) -> Iterator[Fault]:
    """The faults of the first kind found, since one wrong unit would set off all the rest.

    The advice is for the unit that the newest gains were `written_in`. After a change, that need
    not be the unit that the network is stored in.
    """
    if not network.links:
        return
    strongest_db = strongest_gain_db(network.gains)
    kinds = (
        linear_as_db(network.gains) if abs(strongest_db) <= 1 else iter(()),
        _too_strong(network, strongest_db, written_in),
        _linear_noise(network),
        _too_weak(network),
    )
    for faults in kinds:
        if (first := next(faults, None)) is not None:
            yield first
            yield from faults
            return


def strongest_gain_db(gains: GainSet) -> float:
    """NaN if there is no gain."""
    stronger = np.fmin if gains.unit == "path_loss_db" else np.fmax
    blocks = (block.values for block in gains.blocks.values() if block.values.size)
    each = [float(to_db(stronger.reduce(values, axis=None), gains.unit)) for values in blocks]
    return max((db for db in each if not math.isnan(db)), default=math.nan)


def like_report_codes(gains: GainSet) -> bool:
    """Whether every gain, as written, is a whole number in the range of 3GPP's RSRP reports."""
    values = np.concatenate([block.values.ravel() for block in gains.blocks.values()])
    return _are_report_codes(values[~np.isnan(values)])


def _are_report_codes(values: Vector) -> bool:
    return bool((np.abs(values - values.clip(0, MOST_REPORT_CODE).round()) < _ROUNDING).all())


def _ends(network: CheckedNetwork, name: str, row: int, column: int) -> tuple[Label, Label]:
    """The ids of a gain's receiver and transmitter."""
    receivers, transmitters = (network.lists[end].ids.values for end in BLOCKS[name])
    return receivers[row], transmitters[column]


def gain_pointer(network: CheckedNetwork, name: str, row: int, column: int) -> str:
    by_place = isinstance(network.gains.blocks[name], GainMatrix)
    path = (row, column) if by_place else _ends(network, name, row, column)
    return pointer("gains", name, *path)


def _own_entry(network: CheckedNetwork, link: int) -> tuple[str, int, int]:
    """The block, row and column of a link's gain to its own receiver."""
    name, place = network.locate(link)
    if name == "cellular_users":
        return "cu_to_bs", int(network.receiver[link]), place
    return "d2d_to_d2d", place, place


def own_gain_pointer(network: CheckedNetwork, link: int) -> str:
    return gain_pointer(network, *_own_entry(network, link))


def noise_pointer(network: CheckedNetwork, receiver: int) -> str:
    """To the receiver's own `noise_dbm`, or else to the network's."""
    cells = network.size.cells
    name, place = ("cells", receiver) if receiver < cells else ("d2d_pairs", receiver - cells)
    is_default = network.noise_dbm[receiver] == network.defaults["noise_dbm"]
    return pointer("noise_dbm") if is_default else pointer(name, place, "noise_dbm")


def _named_ends(network: CheckedNetwork, name: str, row: int, column: int) -> list[str]:
    """A gain's receiver and transmitter, as a message names them."""
    ids = _ends(network, name, row, column)
    return [f"{NOUN[end]} {show(label)}" for end, label in zip(BLOCKS[name], ids, strict=True)]


def _too_strong(network: CheckedNetwork, strongest_db: float, written_in: Unit) -> Iterator[Fault]:
    settings, noise_dbm, unit = network.settings, network.noise_dbm, network.gains.unit
    pinned_dbm = np.fmax(settings.data_power_dbm, settings.pilot_power_dbm)
    power_dbm = np.fmax(settings.max_power_dbm, pinned_dbm)
    if not strongest_db + greatest(power_dbm) - least(noise_dbm) > MOST_SNR_DB:
        return
    for name, block in network.gains.blocks.items():
        (top, left), (row, column, values) = network.size.origin(name), block.entries()
        gain_db = to_db(values, unit)
        snr_db = gain_db + power_dbm[left + column] - noise_dbm[top + row]
        if (snr_db > MOST_SNR_DB).any():
            worst = np.nanargmax(snr_db)
            entry = name, int(row[worst]), int(column[worst])
            receiver, transmitter = _named_ends(network, *entry)
            sent, noise = power_dbm[left + column[worst]], noise_dbm[top + row[worst]]
            yield Fault(
                gain_pointer(network, *entry),
                f"gives {transmitter} an SNR of {snr_db[worst]:.4g} dB at {receiver}, with "
                f"{sent:g} dBm sent and noise of {noise:g} dBm; over {MOST_SNR_DB} dB is not "
                f"physical. {_why_so_strong(network, written_in, gain_db[worst], sent)}",
            )


def _why_so_strong(network: CheckedNetwork, unit: Unit, gain_db: float, power_dbm: float) -> str:
    if unit == "db" and gain_db > 0:
        return _why_positive_db(network)
    if unit == "path_loss_db" and gain_db > 0:
        return "A path loss is positive: if these are gains, set the unit to 'db'."
    if power_dbm > HIGH_POWER_DBM:
        return "If the power is in mW, convert it to dBm."
    return "Check the gains' unit; if they are already divided by the noise, set noise_dbm to 0."


def _why_positive_db(network: CheckedNetwork) -> str:
    gains = network.gains
    # In a live network, the gains of a change stand among older ones that are right.
    every_db = np.concatenate([to_db(b.values, gains.unit).ravel() for b in gains.blocks.values()])
    positive_db, own_db = every_db[every_db > 0], network.own_gain_db[network.own_gain_db > 0]
    codes = _are_report_codes(positive_db)
    if codes and len(own_db) > 1 and np.median(own_db) > np.median(positive_db):
        return (
            "They are not path losses either, as links have their highest values at their own "
            f"receivers. {REPORT_CODE_ADVICE}"
        )
    if network.noise_dbm.min() >= THERMAL_BELOW_DBM:
        otherwise = "if they are linear, set it to 'linear'"
    else:
        otherwise = "if they are already divided by the noise, set noise_dbm to 0"
    advice = f"If these are path losses, set the unit to 'path_loss_db'; {otherwise}."
    return f"{advice} {REPORT_CODE_ADVICE}" if codes else advice


def _linear_noise(network: CheckedNetwork) -> Iterator[Fault]:
    """Noise in mW or W reads as nearly 0 dBm.

    That is also right for gains divided by the noise, so it is refused only where it leaves every
    link below the noise.
    """
    noise_dbm = network.noise_dbm
    if greatest(noise_dbm) <= 0:
        return
    suspect = (noise_dbm > 0) & (noise_dbm < MOST_LINEAR_NOISE)
    receiver = network.receiver
    drowned = suspect[receiver] & (network.own_snr_db < 0)
    if drowned.any() and drowned.sum() == suspect[receiver].sum():
        first = int(receiver[drowned][0])
        yield Fault(
            noise_pointer(network, first),
            f"is {noise_dbm[first]:g}, which looks like mW or W and drowns every signal: convert "
            "it, dBm = 10·log10(mW).",
        )


def _too_weak(network: CheckedNetwork) -> Iterator[Fault]:
    snr_db, users = network.own_snr_db, network.size.users
    weak = (~(snr_db >= LEAST_SNR_DB)).nonzero()[0]
    if not len(weak):
        return
    zero = _own_gain_is_zero(network)
    if_user = ""
    if looks_transposed(network):
        if_user = " The matrix looks transposed: rows are cells."
    elif users > 1 and 2 * np.count_nonzero(weak < users) > users and _some_user_is_heard(network):
        if_user = " Most users are like this: check the order of cu_to_bs against the lists."
    for link in weak.tolist():
        entry = _own_entry(network, link)
        receiver, sender = _named_ends(network, *entry)
        receiver = f"its own {receiver if link < users else 'receiver'}"
        if zero[link]:
            detail = zero_gain_advice(sender, receiver)
        elif np.isnan(snr_db[link]):
            detail = f"The {sender} has no gain to {receiver}: give it one, or remove the link."
        else:
            detail = (
                f"gives {sender} an SNR of {snr_db[link]:.4g} dB at {receiver} at maximum power, "
                f"below the least of {LEAST_SNR_DB} dB: check the units, or remove the link."
            )
        yield Fault(gain_pointer(network, *entry), detail + (if_user if link < users else ""))


def _some_user_is_heard(network: CheckedNetwork) -> bool:
    """Whether some cell hears some user above the least SNR that is accepted."""
    gain_db = to_db(network.gains.blocks["cu_to_bs"].values, network.gains.unit)
    loudest_db = network.settings.max_power_dbm.max() - network.noise_dbm.min()
    return bool((gain_db + loudest_db >= LEAST_SNR_DB).any())


def _own_gain_is_zero(network: CheckedNetwork) -> Mask:
    """[links], whether each one's gain to its own receiver is a linear 0."""
    blocks, (_, users, pairs) = network.gains.blocks, network.size
    own = blocks["cu_to_bs"].at(network.receiver[:users]), blocks["d2d_to_d2d"].at(np.arange(pairs))
    zero: Mask = np.concatenate(own) == 0
    return zero & (network.gains.unit == "linear")


def zero_gain_advice(sender: str, receiver: str) -> str:
    return (
        f"is 0, so the {sender} has no gain to {receiver}. It may have been rounded, as pandas' "
        "to_json keeps only 10 decimals: send the gains in dB."
    )


def looks_transposed(network: CheckedNetwork) -> bool:
    """Whether `cu_to_bs` is square, and its transpose makes users far stronger at their cells."""
    block, users = network.gains.blocks["cu_to_bs"], network.size.users
    if not isinstance(block, GainMatrix) or users != network.size.cells:
        return False
    cell, user = network.receiver[:users], np.arange(users)
    both = np.array([block.values[cell, user], block.values[user, cell]])
    given, turned = np.fmax(to_db(both, network.gains.unit), _NO_COUPLING_DB)
    differ = turned != given
    return bool(differ.any() and np.median((turned - given)[differ]) > TRANSPOSED_BY_DB)
