"""Tracing a fault in a changed request back to the part of the change that caused it."""

import numpy as np

from underlay.fault_messages import pointer, steps
from underlay.network.checked_network import CheckedNetwork
from underlay.network.gain_blocks import GainMatrix
from underlay.network.gain_set import BLOCKS
from underlay.network.listing import LINK_LISTS
from underlay.schema.change import Change


def pointer_into_change(at: str, network: CheckedNetwork, change: Change) -> str | None:
    """The place in the change that caused a fault `at` a place in the changed request, if any."""
    match steps(at)[1:]:
        case [name, place, field] if name in LINK_LISTS:
            links, suspects = network.lists[name], [int(place)]
            if (name, field) == ("cellular_users", "pilot"):  # either of two may have moved
                cell, pilot = links.label("cell").codes, links.label("pilot").codes
                suspects += [*np.flatnonzero((cell == cell[suspects]) & (pilot == pilot[suspects]))]
            found = (_mention(change, name, str(links.ids.values[k]), field) for k in suspects)
            return next(filter(None, found), None)
        case ["gains", name, receiver, transmitter]:
            return _cause_of_gain(network, change, name, receiver, transmitter)
        case [] if at == "/network":
            return "/join"
    return None


def _cause_of_gain(
    network: CheckedNetwork, change: Change, name: str, receiver: str, sender: str
) -> str:
    """Point at the gain if the change sets it or it is missing, or else at an update of an end."""
    block, ends = network.gains.blocks[name], BLOCKS[name]
    rows, columns = (network.ids[end] for end in ends)
    if isinstance(block, GainMatrix):
        receiver, sender = list(rows)[int(receiver)], list(columns)[int(sender)]
    at = pointer("gains", name, receiver, sender)
    if receiver not in rows or sender not in columns:  # A pointer clips a very long id.
        return at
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
