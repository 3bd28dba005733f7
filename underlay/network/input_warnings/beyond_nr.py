"""What the model can predict, but no NR network could be configured to do."""

from collections.abc import Iterator

import numpy as np

from underlay.errors import Fault
from underlay.network.checked_network import CheckedNetwork
from underlay.network.input_warnings.naming import named
from underlay.network.nr_power_control import grant_of
from underlay.network.options import NrCarrier

_MOST_PORTS = 24  # TS 38.211 §6.4.1.1.3, from Release 18
_MOST_SIDELINK_KHZ = 120  # TS 38.211 §8.2.2
_LEAST_SIDELINK_BLOCKS = 10  # the smallest sl-SubchannelSize of TS 38.331


def beyond_nr(network: CheckedNetwork, nr: NrCarrier) -> Iterator[Fault]:
    if (pilots := _orthogonal_pilots(network)) > _MOST_PORTS:
        yield Fault(
            "/nr",
            f"The prediction counts on {pilots} orthogonal pilots, but NR's DM-RS has 12 ports, "
            f"or {_MOST_PORTS} in Release 18: reuse fewer pilots, or give the cells layers.",
        )
    if not network.size.pairs:
        return
    carrier = "/nr" if network.carrier is None else "/network/carrier"
    if nr.subcarrier_khz > _MOST_SIDELINK_KHZ:
        yield Fault(
            f"{carrier}/subcarrier_khz",
            f"NR has no sidelink at {nr.subcarrier_khz} kHz, so no pair can be given these "
            f"settings: use a carrier of at most {_MOST_SIDELINK_KHZ} kHz.",
        )
    sends = (np.arange(network.links) >= network.size.users) & (network.share > 0)
    if (narrow := sends & (grant_of(network, nr) < _LEAST_SIDELINK_BLOCKS)).any():
        name, place = network.locate(int(narrow.argmax()))
        whole = nr.resource_blocks < _LEAST_SIDELINK_BLOCKS
        yield Fault(
            f"{carrier if whole else f'/network/{name}/{place}'}/resource_blocks",
            f"NR's sidelink sends on at least {_LEAST_SIDELINK_BLOCKS} resource blocks, more than "
            f"the grant of {named(network, narrow)}: raise resource_blocks.",
        )


def _orthogonal_pilots(network: CheckedNetwork) -> int:
    """Users that take turns need only a port for each layer: scrambling tells their cells apart."""
    pools = network.pools
    cellular = len(pools["cellular"])
    if network.takes_turns.all():
        cellular = int(network.layers.max(initial=0))
    return cellular + len(pools["d2d"])
