"""The request that a file's measurements and the user's options make."""

from typing import Any

import numpy as np

from underlay.fault_messages import count, show, some
from underlay.importing.measurements import Ints, MeasuredGains
from underlay.importing.notes import Notes, refusal
from underlay.importing.options import ImportOptions
from underlay.importing.roles import Roles
from underlay.importing.settings import (
    cell_settings,
    coherence_samples,
    note_defaults,
    scheduled_pilots,
    validate,
    with_settings,
)
from underlay.network.limits import DEFAULT_LIMITS

DECIMALS = 9  # hides the round-off of averaging, and so the order of the rows


def build_request(
    measured: MeasuredGains, roles: Roles, options: ImportOptions, notes: Notes
) -> dict[str, Any]:
    cell_ids = [measured.receivers[cell] for cell in roles.cells]
    user_ids = [measured.transmitters[user] for user in roles.users]
    links = len(user_ids) + len(roles.pair_ids)
    if not links:
        raise notes.explain_absence("The file gives no link to solve for.")
    if links > DEFAULT_LIMITS.links:
        raise refusal(
            f"The file gives {links:,} links, and the limit is {DEFAULT_LIMITS.links:,}: take a "
            "part of it with --where, --cells or --users."
        )
    pilots = (
        _pilots_in_order(roles.serving) if measured.pilots is None else measured.pilots[roles.users]
    )
    cellular_pool, d2d_pool = _pool_sizes(measured, roles, pilots, options)

    def share_of(transmitter: str) -> dict[str, Any]:
        share = measured.shares.get(transmitter)
        return {} if share is None else {"share": round(share, DECIMALS)}

    users = [
        {"id": name, "cell": measured.receivers[cell]} | share_of(name)
        for name, cell in zip(user_ids, roles.serving, strict=True)
    ]
    # The solver chooses pilots to raise the objective, so it cannot where there is none.
    solver_assigns = measured.pilots is None and options.objective != "none" and not options.layers
    if not (solver_assigns or options.layers):
        users = [user | {"pilot": k} for user, k in zip(users, pilots.tolist(), strict=True)]
    receivers = {"bs": (roles.cells, cell_ids), "d2d": (roles.pair_receivers, roles.pair_ids)}
    transmitters = {"cu": (roles.users, user_ids), "d2d": (roles.pair_transmitters, roles.pair_ids)}
    blocks = {
        f"{sender}_to_{hearer}": _block(measured, *receivers[hearer], *transmitters[sender])
        for hearer in receivers
        for sender in transmitters
    }
    network = {
        "cells": [{"id": name} | cell_settings(options) for name in cell_ids],
        "cellular_users": users,
        "d2d_pairs": [
            {"id": name} | share_of(measured.transmitters[transmitter])
            for name, transmitter in zip(roles.pair_ids, roles.pair_transmitters, strict=True)
        ],
        "pilots": {"cellular": list(range(cellular_pool)), "d2d": list(range(d2d_pool))},
        "gains": {"unit": "db"} | {name: block for name, block in blocks.items() if block},
    }
    request = with_settings(network, options) | ({"assign_pilots": "all"} if solver_assigns else {})
    notes.warnings += validate(request).warnings
    _describe(measured, roles, cellular_pool, d2d_pool, options, notes)
    note_defaults(request, options, notes)
    return request


def _describe(
    measured: MeasuredGains,
    roles: Roles,
    cellular_pool: int,
    d2d_pool: int,
    options: ImportOptions,
    notes: Notes,
) -> None:
    if users := len(roles.users):
        cell = "its strongest cell" if measured.serving is None else "the cell that the file names"
        on = count(options.layers, "layer") if options.layers else count(cellular_pool, "pilot")
        notes.read.append(f"{count(users, 'cellular user')} on {on}, each served by {cell}")
    if pairs := len(roles.pair_ids):
        notes.read.append(f"{count(pairs, 'D2D pair')} on {count(d2d_pool, 'pilot')}")
    if cells := [measured.receivers[cell] for cell in roles.cells]:
        notes.read.append(f"{count(len(cells), 'cell')}: {some(cells)}")


def _pilots_in_order(serving: Ints) -> Ints:
    """0, 1, 2 and so on for the users of each cell."""
    order = np.argsort(serving, kind="stable")
    pilots = np.empty_like(order)
    pilots[order] = np.arange(len(order)) - np.searchsorted(serving[order], serving[order])
    return pilots


def _pool_sizes(
    measured: MeasuredGains, roles: Roles, pilots: Ints, options: ImportOptions
) -> tuple[int, int]:
    """By default, as many cellular pilots as the fullest cell needs, and a D2D pilot a pair."""
    needed, pairs = int(pilots.max(initial=-1)) + 1, len(roles.pair_ids)
    cellular = needed
    if options.layers:  # the users take turns, however many they are
        needed, cellular = 0, scheduled_pilots(options)
    cellular = cellular if options.cellular_pilots is None else options.cellular_pilots
    d2d = pairs if options.d2d_pilots is None else options.d2d_pilots
    samples = coherence_samples(options)
    if pairs and not d2d:
        raise refusal(f"--d2d-pilots is 0, but there are {count(pairs, 'pair')}: give at least 1.")
    if cellular < needed or needed >= samples:
        fullest = measured.receivers[roles.serving[pilots.argmax()]]
        room = (
            count(cellular, "cellular pilot")
            if cellular < needed
            else f"{samples:,} samples in a coherence block"
        )
        raises = [f"--cellular-pilots to {needed}"] * (cellular < needed)
        raises += [f"--coherence-samples above {needed + d2d}"] * (needed + d2d >= samples)
        raise refusal(
            f"Cell {show(fullest)} has {count(needed, 'user')}, and each needs a pilot of its "
            f"own, but the network has only {room}. If users take turns, give --layers. If not, "
            "keep those that send at the same time, with --users or --where, or raise "
            f"{' and '.join(raises)}."
        )
    if cellular + d2d >= samples:
        raise refusal(
            f"The pilots ({cellular:,} cellular, {d2d:,} D2D) leave none of the {samples:,} "
            "samples of a coherence block for data: lower --d2d-pilots, which pairs can share, "
            "or --cellular-pilots, or raise --coherence-samples."
        )
    return cellular, d2d


def _block(
    measured: MeasuredGains, rows: Ints, row_ids: list[str], columns: Ints, column_ids: list[str]
) -> list[list[float | None]] | dict[str, dict[str, float]] | None:
    """A matrix if at least half of it was measured, otherwise a map."""
    row = _places(rows, len(measured.receivers))[measured.receiver]
    column = _places(columns, len(measured.transmitters))[measured.transmitter]
    paths = np.flatnonzero((row >= 0) & (column >= 0))
    paths = paths[np.lexsort((column[paths], row[paths]))]
    row, column, gain_db = row[paths], column[paths], measured.gain_db[paths].round(DECIMALS)
    if not len(paths):
        return None
    if len(rows) * len(columns) <= min(2 * len(paths), DEFAULT_LIMITS.gain_entries):
        matrix = np.full((len(rows), len(columns)), None, object)
        matrix[row, column] = gain_db
        return list(matrix.tolist())
    block: dict[str, dict[str, float]] = {}
    for receiver, transmitter, gain in zip(
        row.tolist(), column.tolist(), gain_db.tolist(), strict=True
    ):
        block.setdefault(row_ids[receiver], {})[column_ids[transmitter]] = gain
    return block


def _places(chosen: Ints, size: int) -> Ints:
    """The place of each of `size` nodes among the chosen ones, or -1."""
    places = np.full(size, -1)
    places[chosen] = np.arange(len(chosen))
    return places
