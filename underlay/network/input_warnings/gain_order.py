"""Gains whose rows or columns are probably in another order than the network's lists."""

import math
from collections.abc import Iterator

import numpy as np

from underlay.errors import Fault
from underlay.model.system import Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.gain_blocks import Block, GainMatrix
from underlay.network.gain_checks import (
    REPORT_CODE_ADVICE,
    TRANSPOSED_BY_DB,
    like_report_codes,
    looks_transposed,
)
from underlay.network.gain_set import GainSet, Unit, to_db

# Shadowing of 8 dB leaves up to about half of the users stronger at some other cell. Each test
# therefore allows for that, and for chance, which shrinks with the root of the number of links.
SHADOWED_DB, CHANCE_DB = 6, 26  # for the median of how much stronger they are elsewhere
SHADOWED_SHARE, CHANCE_SHARE = 0.6, 1.75  # for the share that is stronger elsewhere
HYSTERESIS_DB = 1  # A smaller difference does not count as stronger.
# Crowded pairs are often nearer to another's receiver than to their own, but then many share
# their strongest receiver. With the rows in another order, nearly each has one to itself.
PAIR_MARGIN_DB, ONE_TO_ONE_SHARE = 10, 0.85
# Where one particular other order of the columns is tried, far less evidence will do.
REGROUPED_DB, REGROUPED_CHANCE_DB = 3, 10  # for the mean of how much stronger users then are


def wrong_order(network: CheckedNetwork, user_shortfall_db: Vector) -> Iterator[Fault]:
    """`user_shortfall_db` is the `shortfall_db` of `cu_to_bs`."""
    if looks_transposed(network):
        yield Fault(
            "/gains/cu_to_bs",
            f"cu_to_bs may be transposed: users would be over {TRANSPOSED_BY_DB} dB stronger at "
            "their own cells the other way round. Rows are cells, and columns are users.",
        )
    elif mostly_stronger_elsewhere(user_shortfall_db):
        yield Fault(
            "/gains/cu_to_bs",
            "Most users are stronger at another cell than at their own. Check the order of the "
            "rows, columns or axes of cu_to_bs against the lists, and each user's cell."
            + report_code_hint(network.gains),
        )
    elif order := _likelier_column_order(network, user_shortfall_db):
        yield Fault(
            "/gains/cu_to_bs",
            f"Users would be far stronger at their own cells if the columns of cu_to_bs ran {order}"
            ". Check the order of the columns: it must be that of the list of users.",
        )
    elif _pairs_mixed_up(network):
        yield Fault(
            "/gains/d2d_to_d2d",
            "Most pairs are far stronger at another pair's receiver than at their own. Check the "
            "order of the rows and columns of d2d_to_d2d against the list of pairs."
            + report_code_hint(network.gains),
        )


def report_code_hint(gains: GainSet) -> str:
    if gains.unit != "path_loss_db" or not like_report_codes(gains):
        return ""
    return f" As path losses, report codes swap strong and weak. {REPORT_CODE_ADVICE}"


def shortfall_db(network: CheckedNetwork, name: str) -> Vector:
    """For each column of `cu_to_bs` or `d2d_to_d2d`, its strongest gain over its own."""
    users = network.size.users
    own_db = network.own_gain_db[:users] if name == "cu_to_bs" else network.own_gain_db[users:]
    if not len(own_db):
        return own_db
    return _strongest_db(network.gains.blocks[name], network.gains.unit) - own_db


def _strongest_db(block: Block, unit: Unit) -> Vector:
    stronger = np.fmin if unit == "path_loss_db" else np.fmax
    if isinstance(block, GainMatrix):
        return to_db(stronger.reduce(block.values, axis=0), unit)
    strongest = np.full(len(block.transmitters), np.nan)
    stronger.at(strongest, block.column, block.values)
    return to_db(strongest, unit)


def mostly_stronger_elsewhere(shortfall: Vector) -> bool:
    links, elsewhere = len(shortfall), np.count_nonzero(shortfall > HYSTERESIS_DB)
    if 2 * elsewhere <= links:
        return False
    too_many = elsewhere > SHADOWED_SHARE * links + CHANCE_SHARE * math.sqrt(links)
    return bool(too_many) or _median_beyond_chance(shortfall)


def _median_beyond_chance(shortfall: Vector) -> bool:
    links, ordered = len(shortfall), np.sort(shortfall)
    median = (ordered[(links - 1) // 2] + ordered[links // 2]) / 2  # np.median takes far longer
    return bool(median > SHADOWED_DB + CHANCE_DB / math.sqrt(links))


def _likelier_column_order(network: CheckedNetwork, shortfall: Vector) -> str:
    """The usual two ways to flatten [cell, user], if one fits the gains better than the list's."""
    block, users = network.gains.blocks["cu_to_bs"], len(shortfall)
    if (
        not isinstance(block, GainMatrix)
        or 4 * np.count_nonzero(shortfall > HYSTERESIS_DB) <= users
    ):
        return ""
    listed = network.receiver[:users]
    by_cell = np.sort(listed)
    rank_in_cell = np.arange(users) - np.searchsorted(by_cell, by_cell)
    by_user = by_cell[np.argsort(rank_in_cell, kind="stable")]
    for order, cell in (
        ("user by user (each cell's first user, then each cell's second)", by_user),
        ("cell by cell", by_cell),
    ):
        moved = np.flatnonzero(cell != listed)
        own_db = to_db(block.values[cell[moved], moved], network.gains.unit)
        if len(moved) and np.mean(own_db - network.own_gain_db[moved]) > (
            REGROUPED_DB + REGROUPED_CHANCE_DB / math.sqrt(len(moved))
        ):
            return order
    return ""


def _pairs_mixed_up(network: CheckedNetwork) -> bool:
    shortfall = shortfall_db(network, "d2d_to_d2d")
    if 2 * np.count_nonzero(shortfall > PAIR_MARGIN_DB) <= len(shortfall):
        return False
    if not _median_beyond_chance(shortfall - PAIR_MARGIN_DB):
        return False
    block, unit = network.gains.blocks["d2d_to_d2d"], network.gains.unit
    row, column, values = block.entries()
    best_receivers = np.unique(row[to_db(values, unit) == _strongest_db(block, unit)[column]])
    return len(best_receivers) >= ONE_TO_ONE_SHARE * len(shortfall)
