"""From what a change says of one list of links, by id, to its edit, by place."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from underlay.live.link_history import SINCE, forgetting
from underlay.network.checked_request import CheckedRequest
from underlay.network.edit import ListEdit, Patch
from underlay.schema.change import Change
from underlay.schema.to_columns import listing_of


def list_edit(request: CheckedRequest, change: Change, name: str, first: Patch | None) -> ListEdit:
    """The change's ids must have been checked. `first` applies before it, by the old places.

    A link that leaves and joins again is a new one, with none of its old gains or reports.
    """
    links, number = request.network.lists[name], float(request.changes + 1)
    index, joining = links.ids.index, listing_of(getattr(change.join, name))
    left = sorted({index[str(label)] for label in getattr(change.leave, name)})
    joining = replace(joining, numbers={**joining.numbers, SINCE: np.full(len(joining), number)})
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
            values[SINCE][place] = number
        if handed_over or "sinr_offset_db" in fields:
            afresh.append(place)
        for field in sorted(fields):
            values[field][place] = getattr(update, field)

    patches = [forgetting(afresh)] if afresh else []
    patches += (Patch.of([*new], {field: [*new.values()]}) for field, new in values.items())
    if first is not None:
        stays = moves[first.places] >= 0
        patches.insert(0, Patch(moves[first.places][stays], first.values.keeping(stays)))
    return ListEdit(len(links), left, joining, tuple(patches))
