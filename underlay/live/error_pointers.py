"""Tracing a fault in a changed request back to the part of the change that caused it."""

import numpy as np

from underlay.schema.blocks import GainMatrix
from underlay.schema.change import Change
from underlay.schema.faults import pointer, steps
from underlay.schema.gains import BLOCKS
from underlay.schema.request import Network
from underlay.schema.tables import LINK_LISTS, ids_of


def blame(at: str, network: Network, change: Change) -> str | None:
    """The place in the change that answers for a place in the changed request, if one does."""
    match steps(at)[1:]:
        case [name, place, field] if name in LINK_LISTS:
            links = getattr(network, name)
            suspects = [links[int(place)]]
            if (name, field) == ("cellular_users", "pilot"):  # either of two may have moved
                seat = str(suspects[0].cell), str(suspects[0].pilot)
                suspects += [user for user in links if (str(user.cell), str(user.pilot)) == seat]
            found = (_mention(change, name, str(link.id), field) for link in suspects)
            return next(filter(None, found), None)
        case ["gains", name, receiver, transmitter]:
            return _blame_gain(network, change, name, receiver, transmitter)
        case []:
            return "/join"
    return None


def _blame_gain(network: Network, change: Change, name: str, receiver: str, sender: str) -> str:
    """The gain, given or missing, unless it stayed and an update of either end made it wrong."""
    block, ends = getattr(network.gains, name), BLOCKS[name]
    rows, columns = (ids_of(network)[end] for end in ends)
    if isinstance(block, GainMatrix):
        receiver, sender = list(rows)[int(receiver)], list(columns)[int(sender)]
    at = pointer("gains", name, receiver, sender)
    given = change.gains and sender in getattr(change.gains, name).to_json().get(receiver, ())
    if given or np.isnan(block.at(np.full(len(columns), rows[receiver]))[columns[sender]]):
        return at
    return (
        _mention(change, ends.transmitters, sender, "max_power_dbm")
        or _mention(change, ends.receivers, receiver, "noise_dbm")
        or at
    )


def _mention(change: Change, name: str, text: str, field: str) -> str | None:
    """Where the change sets a link's field, or else where it speaks of the link at all."""
    fallback = None
    for part in ("update", "join"):
        for place, link in enumerate(getattr(getattr(change, part), name, ())):
            if str(link.id) == text:
                if part == "join" or field in link.model_fields_set:
                    return pointer(part, name, place, field)
                fallback = pointer(part, name, place)
    return fallback
