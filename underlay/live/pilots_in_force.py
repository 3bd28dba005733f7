"""Bringing the pilots that a solve has chosen into the later versions of its network.

A version is stored before it is solved, and more may follow meanwhile. The API merges the newest
solved pilots into each change. If a solve ends after that, the next worker merges its pilots from
the warm start.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from secrets import token_hex
from typing import Any, NamedTuple

import numpy as np

from underlay.live.changes import EditedRequest, with_pools
from underlay.live.link_state import JOINED_AT, PILOT_LEFT_OUT, PILOT_SET, patches_for
from underlay.model.system import NO_PILOT, Indices, Mask
from underlay.network.checked_network import CheckedNetwork
from underlay.network.checked_request import CheckedRequest
from underlay.network.edit import Edit
from underlay.network.listing import LINK_LISTS, Labels


class AllocatedPilots(NamedTuple):
    """The pilots of an earlier version's allocation."""

    changes: int  # between the PUT and the solved version
    # For each list, the columns `id` and `pilot`, as in a result. Any other column, `asked`, has
    # each link's `cell_and_pilot_asked` in that version.
    lists: Mapping[str, Mapping[str, Sequence[Any]]]


class InForce(NamedTuple):
    """[links] each, with pilots as `System.pilot` numbers them."""

    pilot: Indices  # what a solve starts from
    known: Indices  # what the controller has given or been told; NO_PILOT if neither


def first_version(request: CheckedRequest) -> CheckedRequest:
    """Prepare a PUT: declare both pools.

    If solves may move pilots, also mark the links that have none, and set a new `put_id`, so that
    the choices of earlier solves are ignored.
    """
    request = with_pools(request)
    if request.options.assign_pilots == "missing":
        return request
    left_out = np.flatnonzero(request.network.system.pilot == NO_PILOT)
    patches = patches_for(request.network, left_out, {PILOT_LEFT_OUT: np.ones(len(left_out))})
    return replace(EditedRequest(request, None).patched(patches).request, put_id=token_hex(8))


def cell_and_pilot_asked(network: CheckedNetwork, name: str) -> list[str]:
    """The cell and the pilot that a request gives each link of a list, as one text."""
    cells, pilots = (network.lists[name].label(field).values for field in ("cell", "pilot"))
    return [f"{cell} {pilot}" for cell, pilot in zip(cells, pilots, strict=True)]


def in_force(network: CheckedNetwork, allocated: AllocatedPilots | None) -> InForce:
    """The allocation's pilots, except for links whose cell or pilot a later change has set."""
    pilot = network.system.pilot
    known = np.where(np.isnan(network.link_numbers(PILOT_LEFT_OUT)), pilot, NO_PILOT)
    if allocated is None:
        return InForce(pilot, known)
    chosen = network.pilot_numbers({n: _by_place(network, allocated, n) for n in LINK_LISTS})
    last_say = np.maximum(network.link_numbers(JOINED_AT, 0), network.link_numbers(PILOT_SET, 0))
    stands = (chosen != NO_PILOT) & (last_say <= allocated.changes)
    merged = _without_clashes(network, np.where(stands, chosen, pilot), stands)
    return InForce(merged, np.where(stands, chosen, known))


def with_allocated_pilots(request: CheckedRequest, allocated: AllocatedPilots) -> EditedRequest:
    """The same version on the pilots in force, and the edit that puts it on them."""
    pilot = in_force(request.network, allocated).pilot
    return EditedRequest(request, Edit({}, {})).with_pilots(pilot)


def _by_place(network: CheckedNetwork, allocated: AllocatedPilots, name: str) -> Labels:
    """The allocation's pilot for each link of a list as it is now, or None."""
    then, now = allocated.lists[name], network.lists[name].ids
    place = now.places_in(Labels(tuple(then["id"])))
    if "asked" in then:
        asked_then = np.array([*then["asked"], ""], object)[place]
        place = np.where(
            asked_then == np.array(cell_and_pilot_asked(network, name), object), place, -1
        )
    return Labels(tuple(np.array([*then["pilot"], None], object)[place]))


def _without_clashes(network: CheckedNetwork, pilot: Indices, stands: Mask) -> Indices:
    """Give each cell's users distinct pilots again.

    A user that changed after the solve may be on a pilot that the solve gave to another. It moves
    to one that the solve freed.
    """
    users, stored = network.size.users, network.system.pilot
    cell = network.receiver[:users]
    for u in np.flatnonzero(~stands[:users] & (pilot[:users] >= 0)).tolist():
        neighbours = np.flatnonzero(cell == cell[u])
        if np.count_nonzero(pilot[neighbours] == pilot[u]) > 1:
            vacated = np.setdiff1d(stored[neighbours], pilot[neighbours])
            pilot[u] = vacated.max(initial=NO_PILOT)
    return pilot
