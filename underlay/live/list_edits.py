"""From what a change says of one list of links, by id, to its edit, by place."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from underlay.live.link_state import JOINED_AT, PILOT_LEFT_OUT, PILOT_SET, reset_feedback
from underlay.network.checked_request import CheckedRequest
from underlay.network.edit import ListEdit, Patch
from underlay.network.listing import Label
from underlay.schema.change import Change
from underlay.schema.to_columns import listing_of


def list_edit(
    request: CheckedRequest, change: Change, name: str, first: Sequence[Patch]
) -> ListEdit:
    """Its ids must be valid. `first` has patches to apply beforehand, indexed by the old list.

    A link that leaves and joins again is a new one, with none of its old gains or reports.
    """
    links, number = request.network.lists[name], float(request.changes + 1)
    index, joining = links.ids.index, listing_of(getattr(change.join, name))
    left = sorted({index[str(label)] for label in getattr(change.leave, name)})
    mode, notes = request.options.assign_pilots, {JOINED_AT: np.full(len(joining), number)}
    if mode != "missing" and (left_out := joining.label("pilot").codes < 0).any():
        notes[PILOT_LEFT_OUT] = np.where(left_out, 1.0, np.nan)
    joining = replace(joining, numbers={**joining.numbers, **notes})
    moves, staying = ListEdit(len(links), left).moves(), len(links) - len(left)

    values: defaultdict[str, dict[int, Any]] = defaultdict(dict)  # by field, then by place
    afresh = []
    for update in getattr(change.update, name):
        text, fields = str(update.id), update.model_fields_set - {"id"}
        if text in joining.ids.index:
            place, handed_over = staying + joining.ids.index[text], False
        else:
            place = int(moves[index[text]])
            handed_over = "cell" in fields and str(update.cell) != str(
                links.label("cell").values[index[text]]
            )
        if handed_over:
            values[JOINED_AT][place] = number
        if handed_over or "sinr_offset_db" in fields:
            afresh.append(place)
        given = {field: getattr(update, field) for field in sorted(fields)}
        if handed_over and (mode == "all" or _has_layers(request, update.cell)):
            given.setdefault("pilot", None)  # That was for the cell that it leaves.
        if "pilot" in given and mode != "missing":
            given |= {PILOT_SET: number, PILOT_LEFT_OUT: 1.0 if given["pilot"] is None else None}
        for field, value in given.items():
            values[field][place] = value

    patches = [reset_feedback(afresh)] if afresh else []
    patches += (Patch.of([*new], {field: [*new.values()]}) for field, new in values.items())
    listed = ListEdit(len(links), left, joining, tuple(patches))
    return preceded_by(listed, first) if first else listed


def _has_layers(request: CheckedRequest, cell: Label) -> bool:
    place = request.network.ids["cells"].get(str(cell))
    return place is not None and bool(request.network.layers[place])


def preceded_by(listed: ListEdit, earlier: Sequence[Patch]) -> ListEdit:
    """With patches that apply before it, and so name links by their old places."""
    moves, patches = listed.moves(), []
    for places, values in earlier:
        stays = moves[places] >= 0
        patches.append(Patch(moves[places][stays], values.keeping(stays)))
    return listed._replace(patches=(*patches, *listed.patches))
