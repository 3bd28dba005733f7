"""What must hold in a scheduled network: between its carrier, layers, grants and floors."""

from collections.abc import Iterator

import numpy as np

from underlay.errors import Fault
from underlay.fault_messages import count, show
from underlay.network.checked_network import CheckedNetwork

ADD_A_CARRIER = 'add `carrier` to the network, as in {"resource_blocks": 51, "subcarrier_khz": 30}'


def layer_faults(network: CheckedNetwork) -> Iterator[Fault]:
    """A cell with layers lends its users pilots as it schedules them, one for each layer."""
    if not (most := int(network.layers.max(initial=0))):
        return
    users = network.lists["cellular_users"]
    for place in np.flatnonzero(network.takes_turns & (users.label("pilot").codes >= 0)).tolist():
        yield Fault(
            f"/cellular_users/{place}/pilot",
            f"cannot apply, as cell {show(users.label('cell').values[place])} has layers, so its "
            "users take turns on the pilots: remove it, or remove the cell's layers.",
        )
    if (pilots := len(network.pools["cellular"])) < most:
        yield Fault(
            "/pilots/cellular",
            f"has {count(pilots, 'pilot')}, but a cell has {count(most, 'layer')}, and each layer "
            f"needs its own: declare at least {most:,}, or leave this pool out.",
        )


def carrier_faults(network: CheckedNetwork) -> Iterator[Fault]:
    if network.carrier is None:
        yield from _needing_a_carrier(network)
        return
    grant, blocks = network.link_numbers("resource_blocks"), network.carrier.resource_blocks
    for at, link in network.sources(grant > blocks, "resource_blocks"):
        yield Fault(
            at,
            f"is {grant[link]:g}, but the carrier has only {count(blocks, 'resource block')}: give "
            "the size of one grant, or correct the carrier.",
        )


def _needing_a_carrier(network: CheckedNetwork) -> Iterator[Fault]:
    instead = {"min_throughput_mbps": "give a min_se", "resource_blocks": "remove it"}
    for field, otherwise in instead.items():
        for at, _ in network.sources(~np.isnan(network.link_numbers(field)), field):
            yield Fault(at, f"needs the bandwidth: {ADD_A_CARRIER}, or {otherwise}.")
    cells = network.lists["cells"]
    for place in np.flatnonzero(~np.isnan(cells.number("baseline.p0_dbm"))).tolist():
        yield Fault(f"/cells/{place}/baseline", open_loop_needs_a_carrier("remove it"))


def open_loop_needs_a_carrier(otherwise: str) -> str:
    return f"needs a carrier, as P0 is a power per resource block: {ADD_A_CARRIER}, or {otherwise}."


def floor_faults(network: CheckedNetwork) -> Iterator[Fault]:
    """Floors that the top MCS cannot carry, at any share.

    One that only a link's present share rules out gets a warning. It is no fault of the request,
    as reports and other users' joins change the shares of a live network.
    """
    if (max_se := network.link_adaptation.get("max_se")) is None:
        return
    most = {"min_se": (max_se, "bit/s/Hz")}
    if network.carrier is not None:
        most["min_throughput_mbps"] = max_se * network.carrier.bandwidth_mhz, "Mbit/s"
    for field, (limit, unit) in most.items():
        floor = network.link_numbers(field)
        for at, link in network.sources(floor > limit, field):
            yield Fault(
                at,
                f"is {floor[link]:g}, but at link_adaptation's max_se a link gets at most "
                f"{limit:.4g} {unit}: lower it, or raise max_se.",
            )
