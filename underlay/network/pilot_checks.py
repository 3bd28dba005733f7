"""Whether a network's pilots, as given or yet to be assigned, can work with its options."""

from collections.abc import Iterator

import numpy as np

from underlay.errors import Fault
from underlay.fault_messages import count, show, under
from underlay.network.checked_network import CheckedNetwork
from underlay.network.options import Options


def pilot_faults(network: CheckedNetwork, options: Options) -> Iterator[Fault]:
    yield from under("/network", _missing_pilots(network, options.assign_pilots))
    if options.processing == "zf":
        yield from under("/network", _antenna_faults(network, options.assign_pilots))


def _missing_pilots(network: CheckedNetwork, mode: str) -> Iterator[Fault]:
    """Only `all` gives a user a pilot, and only from a declared pool."""
    needs = [] if mode == "all" else ["set assign_pilots to 'all'"]
    if network.declared_pools.get("cellular") is None:
        needs.append('declare the pool in the network\'s `pilots`, as in {"cellular": [0, 1]}')
    if needs:
        detail = (
            "is missing: add the field 'pilot', or give its cell `layers` if the users take turns. "
            f"To have it chosen, {' and '.join(needs)}."
        )
        without = network.lists["cellular_users"].label("pilot").codes < 0
        for place in np.flatnonzero(without & ~network.takes_turns):
            yield Fault(f"/cellular_users/{place}/pilot", detail)


def _antenna_faults(network: CheckedNetwork, mode: str) -> Iterator[Fault]:
    """ZF spends an antenna on each pilot in use, and on each of a cell's layers.

    Count the fewest possible: one for all reassignable pairs, and for reassignable users as many as
    the fullest cell has users.
    """
    cells, users, pairs = network.lists.values()
    serving = users.label("cell")
    cellular = len(users.label("pilot").distinct)
    if mode == "all":
        cellular = int(np.bincount(serving.codes[~network.takes_turns]).max(initial=0))
    fixed = len(pairs.label("pilot").distinct) if mode == "missing" else 0
    in_use = cellular + max(fixed, min(len(pairs), 1))
    fix = "use fewer, or processing 'mr' or 'mmse'"
    if mode == "all":
        fix = "serve fewer users in the fullest cell, or use processing 'mr'"
    antennas = cells.number("antennas")
    for place in np.flatnonzero(antennas <= in_use + network.layers).tolist():
        if str(cell := cells.ids.values[place]) in serving.distinct:
            spent_on, layers = f"{count(in_use, 'pilot')} in use", int(network.layers[place])
            if layers:
                spent_on = count(layers, "layer") + (f" and {spent_on}" if in_use else "")
            yield Fault(
                f"/cells/{place}/antennas",
                f"is {antennas[place]:,.0f}, but zero-forcing with {spent_on} needs at least "
                f"{in_use + layers + 1:,} antennas in cell {show(cell)}: {fix}.",
            )
