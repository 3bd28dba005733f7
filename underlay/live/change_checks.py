"""What is wrong or doubtful in a change itself, apart from the network that it would make."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from underlay.errors import Fault
from underlay.fault_messages import pointer, show
from underlay.network.checked_network import CheckedNetwork
from underlay.network.checked_request import CheckedRequest
from underlay.network.gain_alignment import misfits
from underlay.network.gain_blocks import EMPTY, GainMap
from underlay.network.gain_checks import linear_as_db, strongest_gain_db, zero_gain_advice
from underlay.network.gain_set import BLOCKS, GainSet
from underlay.network.input_warnings.gain_order import (
    mostly_stronger_elsewhere,
    report_code_hint,
    shortfall_db,
    wrong_order,
)
from underlay.network.input_warnings.gain_units import linear_over_noise, rounded, wrong_units
from underlay.network.input_warnings.pilot_pools import pools_like_counts
from underlay.network.listing import NOUN, places, unknown_id
from underlay.schema.change import Change

_NEAR_0_DB = -10


def id_faults(request: CheckedRequest, change: Change, name: str) -> Iterator[Fault]:
    """For one list: unknown ids in `leave` or `update`, taken ids in `join`, and bad updates."""
    ids = request.network.ids
    may_lack_pilots = request.options.assign_pilots == "all" or request.network.layers.any()
    required = ("cell",) if may_lack_pilots else ("cell", "pilot")
    present = set(ids[name])
    for place, label in enumerate(getattr(change.leave, name)):
        if str(label) not in ids[name]:
            yield Fault(pointer("leave", name, place), unknown_id(str(label), name, ids))
        present.discard(str(label))
    for place, link in enumerate(getattr(change.join, name)):
        if str(link.id) in present:
            yield Fault(
                pointer("join", name, place, "id"),
                f"There is already a {NOUN[name]} {show(link.id)}: use another id, or `update`.",
            )
        present.add(str(link.id))
    updated = set()
    for place, update in enumerate(getattr(change.update, name)):
        at, text = pointer("update", name, place), str(update.id)
        if text not in present:
            yield Fault(f"{at}/id", unknown_id(text, name, {name: dict.fromkeys(present, 0)}))
        elif text in updated:
            yield Fault(f"{at}/id", f"{show(update.id)} is updated twice: merge the two.")
        updated.add(text)
        for field in required if name == "cellular_users" else ():
            if field in update.model_fields_set and getattr(update, field) is None:
                yield Fault(f"{at}/{field}", "cannot be removed: give a value, or leave it out.")


def fresh_gain_faults(fresh: GainSet, network: CheckedNetwork) -> Iterator[Fault]:
    """Faults in a change's gains. The `network` has its new lists, and still its old gains."""
    for name, block in fresh.blocks.items():
        yield from misfits(name, block, network.ids)
    for fault in linear_as_db(fresh):
        # A few gains near 0 dB are only believable among others that reach as high.
        if not strongest_gain_db(network.gains) > _NEAR_0_DB:
            yield fault
    if fresh.unit == "linear":
        yield from _own_gains_of_zero(fresh, network)


def _own_gains_of_zero(fresh: GainSet, network: CheckedNetwork) -> Iterator[Fault]:
    """Once merged into gains in dB, a linear 0 could no longer be told from a null."""
    for name in ("cu_to_bs", "d2d_to_d2d"):
        block, links = fresh.blocks.get(name, EMPTY), BLOCKS[name].transmitters
        own = network.lists[links].label("cell" if name == "cu_to_bs" else "id").values
        for entry in np.flatnonzero(block.values == 0).tolist():
            receiver, sender = map(str, block.path(entry))
            place = network.ids[links].get(sender)
            if place is not None and str(own[place]) == receiver:
                advice = zero_gain_advice(f"{NOUN[links]} {show(sender)}", "its own receiver")
                yield Fault(pointer("gains", name, receiver, sender), advice)


def change_warnings(change: Change, fresh: GainSet, network: CheckedNetwork) -> Iterator[Fault]:
    """Doubts about a change that the warnings of the `network` that it made would not show.

    `fresh` holds the change's gains as they were written. Mixed with older gains, or converted to
    their unit, they lose the pattern that gives a mistake away. Links that joined without a pilot
    must not have been given one yet.
    """
    if change.join.d2d_pairs or change.join.cellular_users:
        for at, detail in pools_like_counts(network):
            yield Fault(f"/network{at}", detail)
    if not fresh.entries or not network.links:
        return
    doubts = [*linear_over_noise(fresh), *rounded(fresh, network), *_report_codes(fresh, network)]
    if doubts:
        order = wrong_order(network, shortfall_db(network, "cu_to_bs"))
        if not any(chain(wrong_units(network), order)):
            yield from doubts


def _report_codes(fresh: GainSet, network: CheckedNetwork) -> Iterator[Fault]:
    """RSRP report codes sent as path losses, for too few users to show in the whole network."""
    block = fresh.blocks["cu_to_bs"]
    if not isinstance(block, GainMap) or not (hint := report_code_hint(fresh)):
        return
    users = places(block.transmitters, network.ids["cellular_users"])
    shortfall = shortfall_db(network, "cu_to_bs")[users]
    if len(users) > 1 and mostly_stronger_elsewhere(shortfall):
        yield Fault(
            "/gains/cu_to_bs",
            f"Most users of this change are stronger at another cell than at their own.{hint}",
        )
