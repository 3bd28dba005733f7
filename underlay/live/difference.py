"""The links of an allocation that a controller must command, given one that it has applied.

Powers are not compared by their distance. A link that crept by less than the threshold in every
version would then never be listed, however far it went. They are rounded to multiples of the
threshold instead. A link that is left out thus still rounds as it did when it was last listed, so
what it was told is within the threshold of what it should send, after any number of versions.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from underlay.model.system import Indices, Mask, Matrix
from underlay.network.listing import LINK_LISTS, Label, Labels, places

Json = Mapping[str, Any]
_LIST_OF_KIND = {"cellular_user": "cellular_users", "d2d_pair": "d2d_pairs"}


class Commands(NamedTuple):
    """What an allocation tells the items of one list."""

    ids: Sequence[Label]
    exact: Sequence[Sequence[Any]]  # columns in which any difference counts
    levels_db: Matrix  # [levels, items], to which the threshold applies; NaN if not sent


def commands_of(result: Json) -> dict[str, Commands]:
    """For the users, the pairs and the cells. Cells are told something only under `nr`."""
    nr, commands = result.get("nr"), {}
    for name in LINK_LISTS:
        links = result[name]
        exact, levels_db = [links["pilot"]], np.full((3, len(links["id"])), np.nan)
        levels_db[0], levels_db[1] = links["data_power_dbm"], links["pilot_power_dbm"]
        if nr and name == "cellular_users":  # Only the sum of the two moves a user's power.
            parts = nr[name]["p0_offset_db"], nr[name]["closed_loop_db"]
            levels_db[2] = np.array(parts, np.float64).sum(axis=0)
        elif nr:
            levels_db[2] = nr[name]["p0_dbm"]
            exact.append(nr[name]["alpha"])
        commands[name] = Commands(links["id"], exact, levels_db)
    cells = nr["cells"] if nr else dict.fromkeys(("id", "p0_nominal_dbm", "alpha"), ())
    exact = [cells["p0_nominal_dbm"], cells["alpha"]]
    return commands | {"cells": Commands(cells["id"], exact, np.empty((0, len(cells["id"]))))}


class Comparison(NamedTuple):
    """Of one list in two allocations."""

    listed: Sequence[int]  # places in the later one
    joined: Sequence[Label]
    left: Sequence[Label]


def compare(before: Commands, after: Commands, threshold_db: float) -> Comparison:
    was_at = _places_before(before.ids, after.ids)
    stayed = np.flatnonzero(was_at >= 0)
    then = was_at[stayed]
    old, new = (
        _in_steps(levels_db, threshold_db)
        for levels_db in (before.levels_db[:, then], after.levels_db[:, stayed])
    )
    differs = ((old != new) & ~(np.isnan(old) & np.isnan(new))).any(axis=0)
    # A column that only one of them has comes with NR's levels, which then differ too.
    for old_column, new_column in zip(before.exact, after.exact, strict=False):
        if old_column != new_column or after.ids != before.ids:
            differs |= _differ_as_text(old_column, then, new_column, stayed)
    is_listed, has_left = np.ones(len(after.ids), np.bool_), np.ones(len(before.ids), np.bool_)
    is_listed[stayed], has_left[then] = differs, False
    return Comparison(
        np.flatnonzero(is_listed).tolist(),
        [after.ids[k] for k in np.flatnonzero(was_at < 0).tolist()],
        [before.ids[k] for k in np.flatnonzero(has_left).tolist()],
    )


def only_listed(result: Json, compared: Mapping[str, Comparison]) -> dict[str, Any]:
    """The result with its vectors, and `dropped`, cut down to the items that are listed."""

    def cut(lists: Json, name: str) -> dict[str, list[Any]]:
        return {f: [vector[k] for k in compared[name].listed] for f, vector in lists[name].items()}

    short = {name: cut(result, name) for name in LINK_LISTS}
    ids = {kind: set(short[name]["id"]) for kind, name in _LIST_OF_KIND.items()}
    dropped = [note for note in result["dropped"] if note["id"] in ids[note["kind"]]]
    nr = result.get("nr") and {name: cut(result["nr"], name) for name in result["nr"]}
    return {**result, **short, "dropped": dropped, "nr": nr}


def _places_before(before: Sequence[Label], after: Sequence[Label]) -> Indices:
    if before == after:
        return np.arange(len(after))
    return places(map(str, after), Labels(tuple(before)).index).astype(np.int64)


def _in_steps(levels_db: Matrix, step_db: float) -> Matrix:
    # Not np.rint, whose ties to even would put two levels a whole step apart into one.
    return np.floor(levels_db / step_db + 0.5) if step_db else levels_db


def _differ_as_text(old: Sequence[Any], then: Indices, new: Sequence[Any], now: Indices) -> Mask:
    """The pilots 1 and "1" are the same."""
    old_values, new_values = np.array(old, object)[then], np.array(new, object)[now]
    differs: Mask = old_values != new_values
    differs[differs] = old_values[differs].astype(str) != new_values[differs].astype(str)
    return differs
