"""Shares that a scheduler cannot give, or that cannot carry a link's floor."""

from collections.abc import Iterator

import numpy as np

from underlay.errors import Fault
from underlay.fault_messages import count, pointer, show
from underlay.network.checked_network import CheckedNetwork
from underlay.network.input_warnings.naming import named

# Shares are measured over different periods, and a grant's size varies, so neither bound is sharp.
OVER_LAYERS, OVER_GRANT = 1.2, 1.5


def odd_shares(network: CheckedNetwork) -> Iterator[Fault]:
    if network.layers.any():
        yield from _overbooked_cells(network)
    if network.carrier is not None:
        yield from _beyond_grants(network, network.carrier.resource_blocks)
    if (max_se := network.link_adaptation.get("max_se")) is not None:
        yield from _short_of_floors(network, max_se)


def _overbooked_cells(network: CheckedNetwork) -> Iterator[Fault]:
    (cells, users, _), layers = network.size, network.layers
    load = np.bincount(network.receiver[:users], network.share[:users], cells)
    if len(overbooked := np.flatnonzero((layers > 0) & (load > OVER_LAYERS * layers))):
        cell, more = int(overbooked[0]), len(overbooked) - 1
        yield Fault(
            pointer("cells", cell, "layers"),
            f"The shares in cell {show(network.lists['cells'].ids.values[cell])} add up to "
            f"{load[cell]:.3g}, though it has {count(int(layers[cell]), 'layer')}"
            f"{f', and likewise in {more:,} more' if more else ''}. Throughput and interference "
            "are then overstated. A share is the fraction of the carrier's time and frequency on "
            "which a link sends: check the shares, and the layers.",
        )


def _beyond_grants(network: CheckedNetwork, carrier_blocks: int) -> Iterator[Fault]:
    beyond = network.share * carrier_blocks > OVER_GRANT * network.grant
    if beyond.any():
        link = int(beyond.argmax())
        yield Fault(
            network.source(link, "resource_blocks"),
            f"The share is more than a grant in every slot would give, for {named(network, beyond)}"
            f": {network.grant[link]:g} of {carrier_blocks} resource blocks are a share of at most "
            f"{network.grant[link] / carrier_blocks:.2g}, not {network.share[link]:.2g}. "
            "Throughput is then overstated. Give the link's share, or a larger resource_blocks.",
        )


def _short_of_floors(network: CheckedNetwork, max_se: float) -> Iterator[Fault]:
    if (short := network.settings.min_se > max_se).any():
        yield Fault(
            network.source(int(short.argmax()), "min_throughput_mbps"),
            f"No power can meet min_throughput_mbps for {named(network, short)}: the share is too "
            "small to carry it, even at max_se. Raise the share, or lower the floor.",
        )
