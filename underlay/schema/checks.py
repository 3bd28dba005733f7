"""What must hold between the fields of a network, and between a network and the options."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from underlay.errors import Fault
from underlay.schema.arrays import Pools, columns_of, pools_of
from underlay.schema.base import derived
from underlay.schema.faults import count, pointer, refuse, show, some, under
from underlay.schema.gains import Unit, blocks_of, fitted, unknown_id
from underlay.schema.limits import ReadLimits
from underlay.schema.plausibility import doubts, gain_faults
from underlay.schema.tables import LINK_LISTS, ids_of, tables_of

if TYPE_CHECKING:
    from underlay.schema.request import Network, SolveRequest


def check_network(network: Network, limits: ReadLimits) -> None:
    """Each stage relies on those before it. One fits the gains to the lists, in place."""
    check_lists(network, limits)
    network.__dict__["gains"] = fitted(network.gains, ids_of(network))
    check_values(network, limits, network.gains.unit)


def check_lists(network: Network, limits: ReadLimits) -> None:
    links = len(network.cellular_users) + len(network.d2d_pairs)
    if links > limits.links:
        detail = f"has {links:,} links, over the limit of {limits.links:,}: split the network."
        refuse([Fault("", detail)])
    refuse(chain(_label_faults(network, limits), _user_faults(network), _pool_faults(network)))


def check_values(network: Network, limits: ReadLimits, written_in: Unit) -> None:
    entries = sum(block.values.size for block in blocks_of(network.gains).values())
    if entries > limits.gain_entries:
        detail = (
            f"has {entries:,} gain entries, over the limit of {limits.gain_entries:,}: send "
            "maps, and leave out the weakest gains."
        )
        refuse([Fault("/gains", detail)])
    refuse(chain(_power_faults(network), gain_faults(network, written_in)))


def _label_faults(network: Network, limits: ReadLimits) -> Iterator[Fault]:
    for name, table in tables_of(network).items():
        ids = table.columns["id"]
        if len(table.places) < len(ids) or table.longest_id > limits.id_length:
            yield from _bad_labels(ids, f"/{name}/{{}}/id", limits)
    for pool, name in zip(Pools._fields, LINK_LISTS, strict=True):
        labels = getattr(pools_of(network), pool)
        if getattr(network.pilots, pool, None) is not None:
            yield from _bad_labels(labels, f"/pilots/{pool}/{{}}", limits)
        elif any(len(str(label)) > limits.id_length for label in labels):
            for place, link in enumerate(getattr(network, name)):
                yield from _bad_labels([link.pilot], f"/{name}/{place}/pilot", limits)


def _bad_labels(labels: Sequence[object], at: str, limits: ReadLimits) -> Iterator[Fault]:
    seen = set()
    for place, label in enumerate(labels):
        if len(text := str(label)) > limits.id_length:
            detail = f"has {len(text):,} characters, over the limit of {limits.id_length:,}"
            yield Fault(at.format(place), f"{detail}: shorten it.")
        elif text in seen:
            yield Fault(at.format(place), f"{show(label)} is in this list twice: make it unique.")
        seen.add(text)


def _user_faults(network: Network) -> Iterator[Fault]:
    ids, users = ids_of(network), tables_of(network)["cellular_users"]
    cells, pilots = users.labels["cell"], users.labels["pilot"]
    seats = np.sort(cells.number << 32 | pilots.number)
    if (seats[1:] > seats[:-1]).all() and ids["cells"].keys() >= cells.distinct.keys():
        return
    holders: dict[tuple[str, str], int] = {}
    for place, user in enumerate(network.cellular_users):
        seat = str(user.cell), str(user.pilot)
        if seat[0] not in ids["cells"]:
            yield Fault(f"/cellular_users/{place}/cell", unknown_id(seat[0], "cells", ids))
        elif (first := holders.setdefault(seat, place)) != place:
            other = network.cellular_users[first]
            yield Fault(
                f"/cellular_users/{place}/pilot",
                f"Users {show(other.id)} and {show(user.id)} are both on pilot {show(user.pilot)} "
                f"in cell {show(user.cell)}: give each user of a cell its own pilot.",
            )


def _pool_faults(network: Network) -> Iterator[Fault]:
    pools = pools_of(network)
    for pool, labels, name in zip(Pools._fields, pools, LINK_LISTS, strict=True):
        known, table = set(map(str, labels)), tables_of(network)[name]
        if known and known >= table.labels["pilot"].distinct.keys():
            continue
        for place, pilot in enumerate(table.columns["pilot"]):
            if not known or (pilot is not None and str(pilot) not in known):
                yield Fault(f"/{name}/{place}/pilot", _outside_pool(pilot, pool, labels))
    length = len(pools.cellular) + len(pools.d2d)
    if length >= network.coherence_samples:
        yield Fault(
            "/coherence_samples",
            f"is {network.coherence_samples:,}, and the pilots ({len(pools.cellular):,} cellular, "
            f"{len(pools.d2d):,} D2D) leave no sample for data: raise it above {length:,}, or "
            "reuse fewer pilots.",
        )


def _outside_pool(pilot: object, pool: str, labels: Sequence[object]) -> str:
    if pilot is None:
        return (
            "The pair needs a pilot, but the D2D pool is empty: declare `pilots` in the network, "
            'as in {"d2d": [0, 1]}.'
        )
    holds = f"which holds {some(labels)}" if labels else "which is empty"
    return (
        f"{show(pilot)} is not in the {pool} pool, {holds}: use a label of the pool, or declare "
        "this one in the network's `pilots`."
    )


def _source(network: Network, link: int, *fields: str) -> str:
    """The first of these fields that the link sets itself, or else the network's default."""
    users = len(network.cellular_users)
    name, place = ("cellular_users", link) if link < users else ("d2d_pairs", link - users)
    for field in fields:
        if getattr(getattr(network, name)[place], field) is not None:
            return pointer(name, place, field)
    return pointer(fields[0])


def _power_faults(network: Network) -> Iterator[Fault]:
    def crossed(low: float, high: float) -> str:
        return (
            f"The minimum power of {low:g} dBm is above the maximum of {high:g} dBm: lower "
            "min_power_dbm or raise max_power_dbm."
        )

    if network.min_power_dbm is not None and network.min_power_dbm > network.max_power_dbm:
        yield Fault("/min_power_dbm", crossed(network.min_power_dbm, network.max_power_dbm))
        return
    high, low, *_ = columns_of(network)
    for link in np.flatnonzero(low > high).tolist():
        at = _source(network, link, "min_power_dbm", "max_power_dbm")
        yield Fault(at, crossed(low[link], high[link]))


def check_options(request: SolveRequest) -> None:
    refuse(chain(_idle_options(request), _beyond_reference(request), _unworkable(request)))


def _idle_options(request: SolveRequest) -> Iterator[Fault]:
    if request.objective != "none":
        return
    asked = {
        "optimize": request.optimize != "data",
        "admission": request.admission,
        "assign_pilots": request.assign_pilots == "d2d",
        "power_step_db": request.power_step_db is not None,
    }
    detail = "cannot apply, as objective 'none' only predicts: remove it, or choose an objective."
    yield from (Fault(f"/{name}", detail) for name, used in asked.items() if used)


def _beyond_reference(request: SolveRequest) -> Iterator[Fault]:
    if request.solver != "reference":
        return
    asked = {
        "admission": ("/admission", request.admission),
        "d2d_model 'exact'": ("/d2d_model", request.d2d_model == "exact"),
        "power_step_db": ("/power_step_db", request.power_step_db is not None),
        "assign_pilots 'd2d'": ("/assign_pilots", request.assign_pilots == "d2d"),
    }
    if floored := np.flatnonzero(columns_of(request.network).min_se > 0).tolist():
        asked["min_se"] = ("/network" + _source(request.network, floored[0], "min_se"), True)
    fix = "remove it, or use solver 'native'."
    for option, (at, used) in asked.items():
        if used:
            yield Fault(at, f"The reference solver does not support {option}: {fix}")


def _unworkable(request: SolveRequest) -> Iterator[Fault]:
    network = request.network
    if request.processing == "zf":
        yield from under("/network", _antenna_faults(network, request.assign_pilots == "d2d"))
    if request.optimize == "tied":
        for link in np.flatnonzero(~np.isnan(columns_of(network).pilot_power_dbm)).tolist():
            yield Fault(
                "/network" + _source(network, link, "pilot_power_dbm"),
                "cannot be pinned, as optimize 'tied' sends pilots at the data power: pin "
                "data_power_dbm instead, or choose 'data' or 'joint'.",
            )
    if (step := request.power_step_db) is not None:
        yield from under("/network", _grid_faults(network, step, request.optimize == "joint"))


def _antenna_faults(network: Network, reassigned: bool) -> Iterator[Fault]:
    """ZF spends an antenna on each pilot in use. Pairs that are free to can share one."""
    cells, users, pairs = tables_of(network).values()
    serving = users.labels["cell"].distinct
    fixed = 0 if reassigned else len(pairs.labels["pilot"].distinct)
    in_use = len(users.labels["pilot"].distinct) + max(fixed, bool(network.d2d_pairs))
    for place, antennas in enumerate(cells.columns["antennas"]):
        if antennas <= in_use and str((cell := network.cells[place]).id) in serving:
            yield Fault(
                f"/cells/{place}/antennas",
                f"is {cell.antennas:,}, but zero-forcing with {count(in_use, 'pilot')} in use "
                f"needs at least {in_use + 1:,} antennas in cell {show(cell.id)}: use fewer "
                "pilots, or processing 'mr'.",
            )


def _grid_faults(network: Network, step: float, joint: bool) -> Iterator[Fault]:
    high, low, _, data_pin, pilot_pin, _ = columns_of(network)
    optimised = np.isnan(data_pin) | (joint & np.isnan(pilot_pin))
    slack = 1e-9  # 0.3 is a multiple of 0.1, whatever the floats say
    between = np.floor(high / step + slack) < np.ceil(low / step - slack)
    reported = set()
    for link in np.flatnonzero(optimised & between).tolist():
        if (at := _source(network, link, "min_power_dbm", "max_power_dbm")) not in reported:
            reported.add(at)
            yield Fault(
                at,
                f"No multiple of power_step_db ({step:g}) lies between the limits of "
                f"{low[link]:g} and {high[link]:g} dBm: widen them, or use a finer step.",
            )


@derived
def _warnings(request: SolveRequest) -> tuple[str, ...]:
    found = list(doubts(request.network))
    if request.admission and not (columns_of(request.network).min_se > 0).any():
        found.append("No link has a min_se, so admission drops none.")
    return tuple(found)


def warnings_for(request: SolveRequest) -> list[str]:
    """What is doubtful in a valid request."""
    return list(_warnings(request))
