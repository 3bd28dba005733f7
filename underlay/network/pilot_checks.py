"""Whether a network's pilots, as given or yet to be assigned, can work with its options."""

from collections.abc import Iterator

import numpy as np

from underlay.errors import Fault
from underlay.faults import count, show, under
from underlay.network.checked_network import CheckedNetwork
from underlay.network.options import Options


def pilot_faults(network: CheckedNetwork, options: Options) -> Iterator[Fault]:
    if options.processing == "zf":
        yield from under("/network", _antenna_faults(network, options.assign_pilots == "d2d"))


def _antenna_faults(network: CheckedNetwork, reassigned: bool) -> Iterator[Fault]:
    """ZF spends an antenna on each pilot in use. Pairs that are free to can share one."""
    cells, users, pairs = network.lists.values()
    serving = users.label("cell").distinct
    fixed = 0 if reassigned else len(pairs.label("pilot").distinct)
    in_use = len(users.label("pilot").distinct) + max(fixed, min(len(pairs), 1))
    antennas = cells.number("antennas")
    for place in np.flatnonzero(antennas <= in_use).tolist():
        if str(cell := cells.ids.values[place]) in serving:
            yield Fault(
                f"/cells/{place}/antennas",
                f"is {antennas[place]:,.0f}, but zero-forcing with {count(in_use, 'pilot')} in use "
                f"needs at least {in_use + 1:,} antennas in cell {show(cell)}: use fewer "
                "pilots, or processing 'mr'.",
            )
