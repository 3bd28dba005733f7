"""The links of an allocation that a controller must command, given one that it has applied.

Powers are not compared by their distance. A link that crept by less than the threshold in every
version would then never be listed, however far it went. They are rounded to multiples of the
threshold instead. A link that is left out thus still rounds as it did when it was last listed, so
what it was told is within the threshold of what it should send, after any number of versions.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from underlay.model.system import Matrix
from underlay.network.listing import KIND, LINK_LISTS, Label, Labels

Json = Mapping[str, Any]
_HALF = 0.5 + 1e-7  # of a step, and a hair more: in binary, 0.3 / 0.2 falls just short of its tie


class Commands(NamedTuple):
    """What an allocation tells the items of one list."""

    ids: Labels
    exact: Sequence[Labels]  # columns in which any difference counts, as text
    levels_db: Matrix  # [levels, items], to which the threshold applies; NaN if not sent

    @classmethod
    def of(cls, ids: Sequence[Label], exact: Sequence[Any], levels_db: Matrix) -> "Commands":
        return cls(Labels(tuple(ids)), [Labels(tuple(column)) for column in exact], levels_db)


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
        commands[name] = Commands.of(links["id"], exact, levels_db)
    cells = nr["cells"] if nr else dict.fromkeys(("id", "p0_nominal_dbm", "alpha"), ())
    exact = [cells["p0_nominal_dbm"], cells["alpha"]]
    return commands | {"cells": Commands.of(cells["id"], exact, np.empty((0, len(cells["id"]))))}


class Comparison(NamedTuple):
    """Of one list in two allocations."""

    listed: Sequence[int]  # places in the later one
    joined: Sequence[Label]
    left: Sequence[Label]


def compare(before: Commands, after: Commands, threshold_db: float) -> Comparison:
    was_at = after.ids.places_in(before.ids)
    stayed = np.flatnonzero(was_at >= 0)
    then = was_at[stayed]
    old, new = (
        _in_steps(levels_db, threshold_db)
        for levels_db in (before.levels_db.take(then, axis=1), after.levels_db.take(stayed, axis=1))
    )
    differs = ((old != new) & ~(np.isnan(old) & np.isnan(new))).any(axis=0)
    same_items = before.ids == after.ids
    # A column that only one of them has comes with NR's levels, which then differ too.
    for old_column, new_column in zip(before.exact, after.exact, strict=False):
        if not (same_items and old_column == new_column):
            old, new = (np.array(column.texts, object) for column in (old_column, new_column))
            differs |= old[then] != new[stayed]
    is_listed, has_left = (np.ones(len(c.ids.values), np.bool_) for c in (after, before))
    is_listed[stayed], has_left[then] = differs, False
    return Comparison(
        np.flatnonzero(is_listed).tolist(),
        [after.ids.values[k] for k in np.flatnonzero(was_at < 0).tolist()],
        [before.ids.values[k] for k in np.flatnonzero(has_left).tolist()],
    )


def only_listed(result: Json, compared: Mapping[str, Comparison]) -> dict[str, Any]:
    """The result with its vectors, and `dropped`, cut down to the items that are listed."""

    def cut(lists: Json, name: str) -> dict[str, list[Any]]:
        return {f: [vector[k] for k in compared[name].listed] for f, vector in lists[name].items()}

    short = {name: cut(result, name) for name in LINK_LISTS}
    ids = {kind: set(short[name]["id"]) for name, kind in KIND.items()}
    dropped = [note for note in result["dropped"] if note["id"] in ids[note["kind"]]]
    nr = result.get("nr") and {name: cut(result["nr"], name) for name in result["nr"]}
    if baseline := result.get("baseline"):
        short["baseline"] = baseline | {name: cut(baseline, name) for name in LINK_LISTS}
    return {**result, **short, "dropped": dropped, "nr": nr}


def _in_steps(levels_db: Matrix, step_db: float) -> Matrix:
    # Not np.rint, whose ties to even would put two levels a whole step apart into one.
    return np.floor(levels_db / step_db + _HALF) if step_db else levels_db
