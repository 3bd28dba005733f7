"""Checking a change to a live network, and turning it into an edit."""

import math
from bisect import bisect
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from underlay.errors import Fault, InvalidRequest
from underlay.live.editing import carry_rows, merge_gains, with_lists
from underlay.live.error_pointers import blame
from underlay.schema.arrays import PILOT_FREE, pools_of
from underlay.schema.base import known, revised, validate
from underlay.schema.blocks import NO_ENTRIES, Entries, GainMap, GainMatrix
from underlay.schema.change import Change
from underlay.schema.checks import check_lists, check_options, check_values
from underlay.schema.edit import Edit, ListEdit
from underlay.schema.faults import pointer, refuse, show, under
from underlay.schema.gains import (
    BLOCKS,
    NOUN,
    Gains,
    Ids,
    Unit,
    blocks_of,
    convert,
    misfits,
    places,
    to_db,
    unknown_id,
)
from underlay.schema.limits import DEFAULT_LIMITS, NO_LIMITS, ReadLimits
from underlay.schema.plausibility import extremes, linear_as_db
from underlay.schema.reading import as_request
from underlay.schema.request import Network, Pilots, SolveRequest
from underlay.schema.tables import LINK_LISTS, ids_of, relisted, tables_of


class Changed(NamedTuple):
    request: SolveRequest
    edit: Edit | None
    """What leads to it from the request before; None if a matrix had to become a map."""

    def with_pilots_of(self, settled: SolveRequest) -> "Changed":
        """Only a pair that the edit brings or updates can have lacked a pilot."""
        if self.edit is None or settled is self.request:
            return Changed(settled, self.edit)
        listed, pairs = self.edit.lists["d2d_pairs"], settled.network.d2d_pairs
        listed = listed._replace(links={place: pairs[place] for place in listed.links})
        return Changed(settled, Edit(self.edit.lists | {"d2d_pairs": listed}, self.edit.gains))


def with_pools(request: SolveRequest) -> SolveRequest:
    """Spell out both pools, so that the pilot length stays when a pilot falls idle."""
    request = as_request(request)
    network = request.network
    pilots = Pilots._trusted(pools_of(network)._asdict())
    if pilots == network.pilots:
        return request
    answers = known(network, (tables_of, *PILOT_FREE))
    return revised(request, network=revised(network, answers, pilots=pilots))


def with_d2d_pilots(request: SolveRequest, labels: Sequence[int | str]) -> SolveRequest:
    """Give each pair the label in its place. The pools stay as they were."""
    request = with_pools(request)
    network = request.network
    pairs = tuple(
        pair if pair.pilot == label else pair._trusted(vars(pair) | {"pilot": label})
        for pair, label in zip(network.d2d_pairs, labels, strict=True)
    )
    answers = known(network, PILOT_FREE) | {tables_of: relisted(network, {"d2d_pairs": pairs})}
    changed = revised(request, network=revised(network, answers, d2d_pairs=pairs))
    try:
        check_lists(changed.network, NO_LIMITS)
    except InvalidRequest as error:
        refuse(under("/network", error.faults))
    check_options(changed)
    return changed


def apply_change(
    request: SolveRequest, change: Change | Mapping[str, Any], limits: ReadLimits = DEFAULT_LIMITS
) -> Changed:
    """The request after the change, or `InvalidRequest` with pointers into the change."""
    request, change = with_pools(request), validate(Change, change, limits)
    before, parts = request.network, (change.leave, change.join, change.update)
    touched = [name for name in LINK_LISTS if any(getattr(part, name) for part in parts)]
    refuse(fault for name in touched for fault in _naming_faults(before, change, name))
    edit = Edit({name: _list_edit(before, change, name) for name in touched}, {})
    after = with_lists(before, edit)
    changed = revised(request, network=after)
    if change.gains is not None:
        refuse(_gain_faults(change.gains, before.gains, ids_of(after)))
    edit.gains.update(_fresh_gains(change, before.gains.unit, ids_of(after)))
    if maps := _as_maps(before, after, edit, limits):
        gains = Gains._trusted(vars(before.gains) | maps)
        before = revised(before, known(before, (tables_of, *PILOT_FREE)), gains=gains)
    try:
        try:
            check_lists(after, limits)
            merge_gains(before, after, edit)
            check_values(after, limits, (change.gains or before.gains).unit)
        except InvalidRequest as error:
            refuse(under("/network", error.faults))
        check_options(changed)
    except InvalidRequest as error:
        refuse(Fault(blame(at, after, change) or at, detail) for at, detail in error.faults)
    carry_rows(before, after, edit)
    return Changed(changed, None if maps else edit)


def _naming_faults(network: Network, change: Change, name: str) -> Iterator[Fault]:
    ids = ids_of(network)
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


def _list_edit(network: Network, change: Change, name: str) -> ListEdit:
    """A link that leaves and joins again is a new one, and has none of its old gains."""
    old, index = getattr(network, name), ids_of(network)[name]
    left = sorted({index[str(label)] for label in getattr(change.leave, name)})
    links = dict(enumerate(getattr(change.join, name), len(old) - len(left)))
    joined = {str(link.id): place for place, link in links.items()}
    for update in getattr(change.update, name):
        if (place := joined.get(str(update.id))) is None:
            was = index[str(update.id)]
            place = was - bisect(left, was)
            links[place] = old[was]
        fields = {field: getattr(update, field) for field in update.model_fields_set - {"id"}}
        links[place] = links[place]._trusted(vars(links[place]) | fields)
    return ListEdit(len(old), left, links)


def _gain_faults(fresh: Gains, stored: Gains, ids: Ids) -> Iterator[Fault]:
    for name, block in blocks_of(fresh).items():
        yield from misfits(name, block, ids)
    for fault in linear_as_db(fresh, extremes(fresh)):
        # A few gains near 0 dB are only believable among others that reach as high.
        if not (to_db(extremes(stored), stored.unit) > -10).any():
            yield fault


def _fresh_gains(change: Change, unit: Unit, ids: Ids) -> Iterator[tuple[str, Entries]]:
    if change.gains is None:
        return
    for name, (receivers, transmitters) in BLOCKS.items():
        fresh: GainMap = getattr(change.gains, name)
        if len(fresh.values):
            row = places(fresh.receivers, ids[receivers])[fresh.row]
            column = places(fresh.transmitters, ids[transmitters])[fresh.column]
            yield name, Entries(row, column, convert(fresh.values, change.gains.unit, unit))


def _as_maps(before: Network, after: Network, edit: Edit, limits: ReadLimits) -> dict[str, GainMap]:
    """The matrices that would be left empty, mostly empty or too large, and so go on as maps."""
    maps = {}
    for name, block in blocks_of(before.gains).items():
        if isinstance(block, GainMatrix):
            size = math.prod(len(getattr(after, end)) for end in BLOCKS[name])
            fits = 0 < size <= block.values.size
            if size > block.values.size:
                gains = np.count_nonzero(block.values == block.values)  # NaN is not itself
                gains += len(edit.gains.get(name, NO_ENTRIES).values)
                fits = size <= min(4 * int(gains), limits.gain_entries)
            if not fits:
                receivers, transmitters = (tuple(ids_of(before)[end]) for end in BLOCKS[name])
                maps[name] = GainMap(receivers, transmitters, *block.entries())
    return maps
