"""What is wrong with a change in itself, before the network that it would make is looked at."""

from collections.abc import Iterator

from underlay.errors import Fault
from underlay.faults import pointer, show
from underlay.network.checked_network import CheckedNetwork
from underlay.network.gain_fitting import misfits
from underlay.network.gain_set import GainSet, to_db
from underlay.network.listing import NOUN, unknown_id
from underlay.network.plausibility import linear_as_db
from underlay.schema.change import Change

_NEAR_0_DB = -10


def id_faults(network: CheckedNetwork, change: Change, name: str) -> Iterator[Fault]:
    """Links of one list that leave or are updated but are not there, or join but are."""
    ids = network.ids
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
        for field in ("cell", "pilot") if name == "cellular_users" else ():
            if field in update.model_fields_set and getattr(update, field) is None:
                yield Fault(f"{at}/{field}", "cannot be removed: give a value, or leave it out.")


def fresh_gain_faults(fresh: GainSet, network: CheckedNetwork) -> Iterator[Fault]:
    """For a network that has its new lists, and still its old gains."""
    for name, block in fresh.blocks.items():
        yield from misfits(name, block, network.ids)
    for fault in linear_as_db(fresh, fresh.extremes()):
        # A few gains near 0 dB are only believable among others that reach as high.
        if not (to_db(network.gains.extremes(), network.gains.unit) > _NEAR_0_DB).any():
            yield fault
