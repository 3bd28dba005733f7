"""Which of a file's nodes are cells, cellular users and D2D pairs, and which cell serves whom."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import compress
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from underlay.fault_messages import show, some, suggest
from underlay.importing.carriers import carrier_patterns
from underlay.importing.measurements import NO_NODE, Ints, MeasuredGains, best_of_each, is_filler
from underlay.importing.notes import Notes, refusal
from underlay.importing.options import ImportOptions
from underlay.importing.pairs import Pair

# What a terminal, a web page or a second line leaves in an id, and pandas' 101.0 for 101.
_DECORATION = re.compile(r"\x1b\[[\d;]*m|</?\w+>|&nbsp;|\*\*|[\t\r\n].*|\.0$", re.DOTALL)


@dataclass(frozen=True)
class Roles:
    """The arrays index the measurements' transmitters and receivers."""

    cells: Ints
    users: Ints
    serving: Ints
    """Each user's cell, as a receiver."""
    pair_ids: list[str]
    pair_transmitters: Ints
    pair_receivers: Ints


def assign_roles(
    measured: MeasuredGains, pairs: Sequence[Pair], options: ImportOptions, notes: Notes
) -> Roles:
    transmitters = {name: index for index, name in enumerate(measured.transmitters)}
    receivers = {name: index for index, name in enumerate(measured.receivers)}
    for pair in pairs:
        _check_known(pair.place, pair.transmitter, transmitters, "transmitter")
        _check_known(pair.place, pair.receiver, receivers, "receiver")

    # In a survey of devices, one id both sends and receives, but never to itself: the diagonal is
    # blank or 0 dB. Where user 1 has a gain to cell 1, the two kinds are numbered apart.
    namesake = np.array([receivers.get(name, NO_NODE) for name in transmitters], np.int64)
    to_itself = namesake[measured.transmitter] == measured.receiver
    ids_are_devices = measured.serving is None and not measured.gain_db[to_itself].any()
    cells, users = _cells_and_users(transmitters, receivers, pairs, ids_are_devices, options, notes)
    _warn_of_lookalikes([*receivers, *transmitters], notes)
    _warn_of_fillers([*users, *cells], notes)
    _warn_of_carriers(cells, options, notes)

    cell_indices = np.array([receivers[name] for name in cells], np.int64)
    user_indices = np.array([transmitters[name] for name in users], np.int64)
    usable = ~to_itself if ids_are_devices else np.ones_like(to_itself)
    user_indices, serving = _serve(measured, usable, cell_indices, user_indices, notes)
    pair_transmitters = np.array([transmitters[pair.transmitter] for pair in pairs], np.int64)
    pair_receivers = np.array([receivers[pair.receiver] for pair in pairs], np.int64)
    heard = _is_measured(measured, pair_transmitters, pair_receivers)
    ids = [pair.id for pair in pairs]
    notes.leave_out(list(compress(ids, ~heard)), "pair", "whose own gain was not measured")
    return Roles(
        cell_indices,
        user_indices,
        serving,
        list(compress(ids, heard)),
        pair_transmitters[heard],
        pair_receivers[heard],
    )


def _cells_and_users(
    transmitters: Collection[str],
    receivers: Collection[str],
    pairs: Sequence[Pair],
    ids_are_devices: bool,
    options: ImportOptions,
    notes: Notes,
) -> tuple[list[str], list[str]]:
    """Those that the options list, or else all receivers and transmitters with no other role."""
    sending, receiving = {pair.transmitter for pair in pairs}, {pair.receiver for pair in pairs}
    not_cells, not_users = set(receiving), set(sending)
    if ids_are_devices:
        if both := sorted(sending & receiving):
            raise refusal(f"--pairs: {some(both)} would both send and receive: give each one role.")
        not_cells = not_users = sending | receiving
    cells = _listed("--cells", options.cells, receivers, not_cells, "receiver")
    users = _listed("--users", options.users, transmitters, not_users, "transmitter")
    if ids_are_devices:
        not_cells, not_users = not_cells.union(users or ()), not_users.union(cells or ())
    if cells is None:
        cells = [name for name in receivers if name not in not_cells]
    if users is None:
        users = [name for name in transmitters if name not in not_users]
        # Small numbers may have been a user's and a cell's after all.
        namesakes = [x for x in options.cells or () if x in not_users and x in transmitters]
        namesakes = [x for x in namesakes if x.isdecimal()]
        notes.leave_out(namesakes, "transmitter", "taken to be the cell of the same number")

    heard, sent = receiving.union(cells), sending.union(users)
    if ids_are_devices:
        if twice := sorted(heard & sent):
            notes.warnings.append(
                f"The same id is both a cell and a user for {some(twice, 3)}. If each is one "
                "device, name the base stations with --cells, or give --cells '' for none."
            )
        sent |= heard
        heard = sent.union(transmitters)  # a spare device is counted once, as a transmitter
    notes.leave_out([x for x in receivers if x not in heard], "receiver", "not in --cells")
    notes.leave_out([x for x in transmitters if x not in sent], "transmitter", "not in --users")
    return cells, users


def _check_known(at: str, name: str, known: Collection[str], kind: str) -> None:
    if name not in known:
        hint = suggest(name, known) or f" It has {some(known, 3) or 'none'}."
        raise refusal(f"{at}: the file has no {kind} {show(name)}.{hint}")


def _listed(
    option: str, items: Sequence[str] | None, known: Collection[str], in_pairs: set[str], kind: str
) -> list[str] | None:
    """The nodes that a list of ids or shell-style patterns names, in its order."""
    if items is None:
        return None
    names: list[str] = []
    for item in items:
        if item in in_pairs:
            raise refusal(f"{option}: {show(item)} is in a pair too: give it one role.")
        matches = [item] if item in known else [name for name in known if fnmatchcase(name, item)]
        if not matches:
            _check_known(option, item, known, kind)
        names += (name for name in matches if name not in in_pairs)
    return list(dict.fromkeys(names))


def _is_measured(measured: MeasuredGains, transmitter: Ints, receiver: Ints) -> NDArray[np.bool_]:
    width = len(measured.receivers)
    return np.isin(transmitter * width + receiver, measured.transmitter * width + measured.receiver)


def _serve(
    measured: MeasuredGains, usable: NDArray[np.bool_], cells: Ints, users: Ints, notes: Notes
) -> tuple[Ints, Ints]:
    """The users that can be served, and their cells."""

    def keep(kept: NDArray[np.bool_], reason: str) -> Ints:
        notes.leave_out([measured.transmitters[user] for user in users[~kept]], "user", reason)
        return users[kept]

    if (serving := measured.serving) is None:
        paths = np.flatnonzero(usable & np.isin(measured.receiver, cells))
        strongest = paths[best_of_each(measured.transmitter[paths], measured.gain_db[paths])]
        serving = np.full(len(measured.transmitters), NO_NODE)
        serving[measured.transmitter[strongest]] = measured.receiver[strongest]
        users = keep(serving[users] != NO_NODE, "with no measured gain to any cell")
    else:
        users = keep(serving[users] != NO_NODE, "with no serving cell")
        users = keep(np.isin(serving[users], cells), "whose serving cell is not in --cells")
        heard = _is_measured(measured, users, serving[users])
        users = keep(heard, "with no measured gain to the serving cell")
    return users, serving[users]


def _warn_of_lookalikes(names: Sequence[str], notes: Notes) -> None:
    """An id that is written in two ways would split a node in two."""
    first: dict[str, str] = {}
    for name in names:
        other = first.setdefault(_DECORATION.sub("", normalize("NFC", name).casefold()), name)
        if other != name:
            notes.warnings.append(
                f"The ids {show(other)} and {show(name)} are read as two nodes. If they are one, "
                "write it in one way."
            )
            return


def _warn_of_fillers(names: Sequence[str], notes: Notes) -> None:
    ids = (part for name in names for part in name.split("/"))
    if fillers := list(dict.fromkeys(filter(is_filler, ids))):
        notes.warnings.append(
            f"The ids include {some(fillers)}, as loggers write where they have none. If that is "
            f"so here, add --missing={fillers[0]}."
        )


def _warn_of_carriers(cells: Sequence[str], options: ImportOptions, notes: Notes) -> None:
    if len(patterns := carrier_patterns(cells, "".join(options.receiver[:1]))) > 1:
        notes.warnings.append(
            f"The cells' ids match {some(patterns)}. If those are carriers, they do not interfere: "
            f"import one at a time, as with --cells '{patterns[0]}'."
        )
