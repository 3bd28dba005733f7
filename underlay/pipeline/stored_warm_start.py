"""The stored form of a warm start. Links are named by id, as later versions have other lists.

Format 2 adds `put_id` to the header, and `pilots` where the solve has chosen them. Format 3
adds each user's `cell` and the links that were `dropped`, by which a history tells what changed,
and `no_room_in`. It gives a dropped link zeros, where the earlier formats have NaN for its powers.
"""

from typing import Any, NamedTuple

import numpy as np

from underlay.formats.stored_format import Format, Reader, to_bytes
from underlay.live.pilots_in_force import AllocatedPilots, cell_and_pilot_asked
from underlay.network.checked_network import CheckedNetwork
from underlay.network.checked_request import CheckedRequest
from underlay.network.listing import LINK_LISTS, Labels
from underlay.planning.plan import Plan
from underlay.solvers.problem import Restart

_WARM_START = Format("warm start", b"ULWS", 3)
_FIELDS = ("data_mw", "pilot_mw", "multiplier")  # of `Restart`, in the stored order


class WarmStart(NamedTuple):
    restart: Restart
    put_id: str  # of the request that left it
    pilots: AllocatedPilots | None
    no_room_in: int | None  # see `Plan`


class Roster(NamedTuple):
    """The links of the version that left a warm start."""

    ids: dict[str, Labels]  # by list
    cells: list[str] | None  # of its users; None before format 3
    dropped: list[int]  # numbered over both lists


def pack_start(request: CheckedRequest, plan: Plan) -> bytes:
    network = request.network
    values = np.zeros((len(_FIELDS), network.links))
    restart = plan.solution.restart and plan.solution.restart()
    for row, field in zip(values, _FIELDS, strict=True):
        row[plan.served] = np.nan if restart is None else getattr(restart, field)
    header: dict[str, Any] = {name: network.lists[name].ids.values for name in LINK_LISTS}
    header["put_id"] = request.put_id
    header["cell"] = network.lists["cellular_users"].label("cell").texts
    header["dropped"] = np.delete(np.arange(network.links), plan.served).tolist()
    header["no_room_in"] = plan.no_room_in and plan.no_room_in()
    if request.options.assign_pilots != "missing":
        header["pilots"] = _chosen_pilots(request, plan)
    return to_bytes(_WARM_START, header, [values.T])


def _chosen_pilots(request: CheckedRequest, plan: Plan) -> dict[str, Any]:
    network, chosen = request.network, dict[str, Any](changes=request.changes)
    for name, pilot in zip(LINK_LISTS, np.split(plan.pilot, [network.size.users]), strict=True):
        chosen[name] = {"pilot": network.labels_of(pilot).tolist()}
        if not request.put_id:  # `run_version` is given whole requests, with no record of changes.
            chosen[name]["asked"] = cell_and_pilot_asked(network, name)
    return chosen


def roster_of(stored: bytes) -> Roster:
    header = Reader(_WARM_START, stored).header
    ids = {name: Labels(tuple(header[name])) for name in LINK_LISTS}
    return Roster(ids, header.get("cell"), header.get("dropped", []))


def unpack_start(network: CheckedNetwork, stored: bytes) -> WarmStart:
    """For a later version of the network.

    Links that have joined since get NaN. Those that were dropped get 0, which is what they sent.
    """
    reader, parts, width = Reader(_WARM_START, stored), [], len(_FIELDS)
    for name in LINK_LISTS:
        before = Labels(tuple(reader.header[name]))
        rows = reader.take("<f8", width * len(before.values)).reshape(-1, width)
        rows = np.vstack((rows, np.full(width, np.nan)))  # The last is for links that have joined.
        if "no_room_in" not in reader.header:
            rows[np.flatnonzero(np.isnan(rows[:-1, 0]))] = 0
        parts.append(rows.take(network.lists[name].ids.places_in(before), axis=0))
    restart = Restart(**dict(zip(_FIELDS, np.concatenate(parts).T.copy(), strict=True)))
    pilots = None
    if chosen := reader.header.get("pilots"):
        lists = {name: chosen[name] | {"id": reader.header[name]} for name in LINK_LISTS}
        pilots = AllocatedPilots(chosen["changes"], lists)
    return WarmStart(
        restart, reader.header.get("put_id", ""), pilots, reader.header.get("no_room_in")
    )
