"""What must hold between the fields of a network. Each stage relies on those before it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from underlay.errors import Fault
from underlay.fault_messages import count, refuse, show, some
from underlay.network.checked_network import CheckedNetwork
from underlay.network.gain_alignment import fitted
from underlay.network.gain_checks import gain_faults
from underlay.network.gain_set import Unit
from underlay.network.limits import ReadLimits
from underlay.network.listing import LINK_LISTS, unknown_id
from underlay.network.schedule_checks import carrier_faults, floor_faults, layer_faults


def check_network(network: CheckedNetwork, limits: ReadLimits) -> CheckedNetwork:
    """The network with its gains fitted to its lists. Raises `InvalidRequest`."""
    check_lists(network, limits)
    network = replace(network, gains=fitted(network.gains, network.ids))
    check_values(network, limits, network.gains.unit)
    return network


def check_lists(network: CheckedNetwork, limits: ReadLimits) -> None:
    """Ids, serving cells and pilots."""
    if (links := network.links) > limits.links:
        detail = f"has {links:,} links, over the limit of {limits.links:,}: split the network."
        refuse([Fault("", detail)])
    stages = layer_faults, _user_faults, _crowded_cells, _pool_faults
    refuse(chain(_label_faults(network, limits), *(stage(network) for stage in stages)))


def check_values(network: CheckedNetwork, limits: ReadLimits, written_in: Unit) -> None:
    """Powers, grants, floors and gains. Advice is for the unit that gains were `written_in`."""
    if (entries := network.gains.entries) > limits.gain_entries:
        detail = (
            f"has {entries:,} gain entries, over the limit of {limits.gain_entries:,}: send "
            "maps, and leave out the weakest gains."
        )
        refuse([Fault("/gains", detail)])
    faults = _power_faults(network), carrier_faults(network), floor_faults(network)
    refuse(chain(*faults, gain_faults(network, written_in)))


def _label_faults(network: CheckedNetwork, limits: ReadLimits) -> Iterator[Fault]:
    for name, listing in network.lists.items():
        if len(listing.ids.index) < len(listing) or listing.ids.longest > limits.id_length:
            yield from _bad_labels(listing.ids.values, f"/{name}/{{}}/id", limits)
    for (pool, labels), name in zip(network.pools.items(), LINK_LISTS, strict=True):
        if network.declared_pools.get(pool) is not None:
            yield from _bad_labels(labels, f"/pilots/{pool}/{{}}", limits)
        elif any(len(str(label)) > limits.id_length for label in labels):
            for place, pilot in enumerate(network.lists[name].label("pilot").values):
                yield from _bad_labels([pilot], f"/{name}/{place}/pilot", limits)


def _bad_labels(labels: Sequence[object], at: str, limits: ReadLimits) -> Iterator[Fault]:
    seen = set()
    for place, label in enumerate(labels):
        if len(text := str(label)) > limits.id_length:
            detail = f"has {len(text):,} characters, over the limit of {limits.id_length:,}"
            yield Fault(at.format(place), f"{detail}: shorten it.")
        elif text in seen:
            yield Fault(at.format(place), f"{show(label)} is in this list twice: make it unique.")
        seen.add(text)


def _user_faults(network: CheckedNetwork) -> Iterator[Fault]:
    """Unknown cells, and users of one cell that share a pilot."""
    ids, users = network.ids, network.lists["cellular_users"]
    cells, pilots = users.label("cell"), users.label("pilot")
    taken = np.sort((cells.codes << 32 | pilots.codes)[pilots.codes >= 0])
    if (taken[1:] > taken[:-1]).all() and ids["cells"].keys() >= cells.distinct.keys():
        return
    holders: dict[tuple[str, str], int] = {}
    for place, (cell, pilot) in enumerate(zip(cells.values, pilots.values, strict=True)):
        if str(cell) not in ids["cells"]:
            yield Fault(f"/cellular_users/{place}/cell", unknown_id(str(cell), "cells", ids))
        elif (
            pilot is not None
            and not network.takes_turns[place]
            and (first := holders.setdefault((str(cell), str(pilot)), place)) != place
        ):
            yield Fault(
                f"/cellular_users/{place}/pilot",
                f"Users {show(users.ids.values[first])} and {show(users.ids.values[place])} are "
                f"both on pilot {show(pilot)} in cell {show(cell)}: give each user of a cell its "
                "own pilot.",
            )


def _crowded_cells(network: CheckedNetwork) -> Iterator[Fault]:
    """Cells with more users than the declared pool has pilots, each at one of those users."""
    users, pool = network.lists["cellular_users"], network.declared_pools.get("cellular")
    cells = users.label("cell")
    if pool is None or len(users) <= len(pool):
        return
    sizes = np.bincount(cells.codes[~network.takes_turns])
    for code in np.flatnonzero(sizes > len(pool)).tolist():
        members = np.flatnonzero(cells.codes == code)
        # The last one without a pilot is the likeliest to have just joined or been handed over.
        place = members[np.argsort(users.label("pilot").codes[members] < 0, kind="stable")][-1]
        yield Fault(
            f"/cellular_users/{place}/cell",
            f"Cell {show(cells.values[place])} has {count(len(members), 'user')}, but the cellular "
            f"pool has {count(len(pool), 'pilot')}, and each user of a cell needs its own: declare "
            f"at least {len(members):,} in `pilots.cellular` (for a live network, in a new PUT), "
            "serve some of these users from another cell, or leave them out.",
        )


def _pool_faults(network: CheckedNetwork) -> Iterator[Fault]:
    for (pool, labels), name in zip(network.pools.items(), LINK_LISTS, strict=True):
        known, pilots = set(map(str, labels)), network.lists[name].label("pilot")
        if known and known >= pilots.distinct.keys():
            continue
        for place, pilot in enumerate(pilots.values):
            # Whether a user may lack a pilot depends on the options: see `pilot_checks`.
            if (not known and pool == "d2d") if pilot is None else str(pilot) not in known:
                yield Fault(f"/{name}/{place}/pilot", _outside_pool(pilot, pool, labels))
    cellular, d2d = map(len, network.pools.values())
    length = cellular + d2d
    if length >= network.coherence_samples:
        yield Fault(
            "/coherence_samples",
            f"is {network.coherence_samples:,}, and the pilots ({cellular:,} cellular, "
            f"{d2d:,} D2D) leave no sample for data: raise it above {length:,}, or "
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


def _power_faults(network: CheckedNetwork) -> Iterator[Fault]:
    def crossed(low: float, high: float) -> str:
        return (
            f"The minimum power of {low:g} dBm is above the maximum of {high:g} dBm: lower "
            "min_power_dbm or raise max_power_dbm."
        )

    least, most = network.defaults.get("min_power_dbm"), network.defaults["max_power_dbm"]
    if least is not None and least > most:
        yield Fault("/min_power_dbm", crossed(least, most))
        return
    high, low, *_ = network.settings
    for link in np.flatnonzero(low > high).tolist():
        at = network.source(link, "min_power_dbm", "max_power_dbm")
        yield Fault(at, crossed(low[link], high[link]))
