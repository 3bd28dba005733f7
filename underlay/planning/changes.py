"""Applying a change to a live network. The gains stay in arrays throughout."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from underlay.errors import Fault, InvalidRequest
from underlay.schema.arrays import LINK_LISTS, PILOT_FREE, ids_of, pools_of
from underlay.schema.base import revised, validate
from underlay.schema.blocks import EMPTY, Block, GainMap, GainMatrix, Positions
from underlay.schema.change import Change
from underlay.schema.checks import check_lists, check_options, check_values
from underlay.schema.faults import pointer, refuse, show, steps, under
from underlay.schema.gains import (
    BLOCKS,
    NOUN,
    Gains,
    Ids,
    blocks_of,
    convert,
    misfits,
    places,
    reindexed,
    to_db,
    unknown_id,
)
from underlay.schema.limits import DEFAULT_LIMITS, NO_LIMITS, ReadLimits
from underlay.schema.plausibility import extremes, linear_as_db
from underlay.schema.reading import as_request
from underlay.schema.request import Network, Pilots, SolveRequest

Index = Mapping[str, int]


def with_pools(request: SolveRequest) -> SolveRequest:
    """Spell out both pools, so that the pilot length stays when a pilot falls idle."""
    request = as_request(request)
    pilots = Pilots._trusted(pools_of(request.network)._asdict())
    if pilots == request.network.pilots:
        return request
    return revised(request, network=revised(request.network, PILOT_FREE, pilots=pilots))


def with_d2d_pilots(request: SolveRequest, labels: Sequence[int | str]) -> SolveRequest:
    """Give each pair the label in its place. The pools stay as they were."""
    request = with_pools(request)
    pairs = tuple(
        pair if pair.pilot == label else pair._trusted(vars(pair) | {"pilot": label})
        for pair, label in zip(request.network.d2d_pairs, labels, strict=True)
    )
    changed = revised(request, network=revised(request.network, PILOT_FREE, d2d_pairs=pairs))
    try:
        check_lists(changed.network, NO_LIMITS)
    except InvalidRequest as error:
        refuse(under("/network", error.faults))
    check_options(changed)
    return changed


def apply_change(
    request: SolveRequest, change: Change | Mapping[str, Any], limits: ReadLimits = DEFAULT_LIMITS
) -> SolveRequest:
    """The request after the change, or `InvalidRequest` with pointers into the change."""
    request, change = with_pools(request), validate(Change, change, limits)
    before = request.network
    refuse(fault for name in LINK_LISTS for fault in _naming_faults(before, change, name))
    after = revised(before, (), **{name: _links(before, change, name) for name in LINK_LISTS})
    changed = revised(request, network=after)
    if change.gains is not None:
        refuse(_gain_faults(change.gains, before.gains, ids_of(after)))
    try:
        try:
            check_lists(after, limits)
            after.__dict__["gains"] = _gains(before, after, change, limits)
            check_values(after, limits, (change.gains or before.gains).unit)
        except InvalidRequest as error:
            refuse(under("/network", error.faults))
        check_options(changed)
    except InvalidRequest as error:
        refuse(Fault(_blame(at, after, change) or at, detail) for at, detail in error.faults)
    return changed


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


def _links(network: Network, change: Change, name: str) -> tuple[Any, ...]:
    links = dict(zip(ids_of(network)[name], getattr(network, name), strict=True))
    for label in getattr(change.leave, name):
        links.pop(str(label), None)
    links.update((str(link.id), link) for link in getattr(change.join, name))
    for update in getattr(change.update, name):
        link = links[str(update.id)]
        fields = {field: getattr(update, field) for field in update.model_fields_set - {"id"}}
        links[str(update.id)] = link._trusted(vars(link) | fields)
    return tuple(links.values())


def _gain_faults(fresh: Gains, stored: Gains, ids: Ids) -> Iterator[Fault]:
    for name, block in blocks_of(fresh).items():
        yield from misfits(name, block, ids)
    for fault in linear_as_db(fresh, extremes(fresh)):
        # A few gains near 0 dB are only believable among others that reach as high.
        if not (to_db(extremes(stored), stored.unit) > -10).any():
            yield fault


def _gains(before: Network, after: Network, change: Change, limits: ReadLimits) -> Gains:
    ids, unit = ids_of(after), before.gains.unit
    # A link that leaves and joins again is a new one, and has none of its old gains.
    staying = dict(ids)
    for name in LINK_LISTS:
        left = set(map(str, getattr(change.leave, name)))
        staying[name] = {**ids[name], **dict.fromkeys(left & ids[name].keys(), -1)}
    blocks: dict[str, Block] = {}
    for name, block in blocks_of(before.gains).items():
        ends, fresh = BLOCKS[name], EMPTY
        if change.gains is not None:
            fresh = getattr(change.gains, name)
            fresh = replace(fresh, values=convert(fresh.values, change.gains.unit, unit))
        moves = [places(list(ids_of(before)[end]), staying[end]) for end in ends]
        blocks[name] = _merged(
            block, moves, fresh, ids[ends.receivers], ids[ends.transmitters], limits
        )
    return Gains._trusted({"unit": unit, **blocks})


def _merged(
    block: Block,
    moves: list[Positions],
    fresh: GainMap,
    receivers: Index,
    transmitters: Index,
    limits: ReadLimits,
) -> Block:
    """`moves` says where each old row and column goes, or -1. `fresh` overwrites or removes."""
    fresh_row = places(fresh.receivers, receivers)[fresh.row]
    fresh_column = places(fresh.transmitters, transmitters)[fresh.column]
    shape = len(receivers), len(transmitters)
    if isinstance(block, GainMatrix):
        kept = block.values
        for axis, move in enumerate(moves):
            kept = kept.compress(move >= 0, axis) if (move < 0).any() else kept
        if kept.shape == shape and not len(fresh.values):
            return GainMatrix(kept) if kept.size else reindexed(EMPTY, receivers, transmitters)
        # A matrix that joins would leave mostly empty, or too large, goes on as a map.
        known = kept.size - int(np.count_nonzero(np.isnan(kept))) + len(fresh.values)
        if 0 < shape[0] * shape[1] <= min(4 * known, limits.gain_entries):
            values = np.full(shape, np.nan)
            values[: kept.shape[0], : kept.shape[1]] = kept  # those who stay come first
            values[fresh_row, fresh_column] = fresh.values
            return GainMatrix(values)
    row, column, gain = block.entries()
    row, column = moves[0][row], moves[1][column]
    stays = (row >= 0) & (column >= 0)
    near = np.flatnonzero(stays & np.isin(row, fresh_row) & np.isin(column, fresh_column))
    width = np.int64(len(transmitters))
    stays[near] = ~np.isin(row[near] * width + column[near], fresh_row * width + fresh_column)
    given = ~np.isnan(fresh.values)
    return GainMap(
        tuple(receivers),
        tuple(transmitters),
        np.concatenate([row[stays], fresh_row[given]]),
        np.concatenate([column[stays], fresh_column[given]]),
        np.concatenate([gain[stays], fresh.values[given]]),
    )


def _blame(at: str, network: Network, change: Change) -> str | None:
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
