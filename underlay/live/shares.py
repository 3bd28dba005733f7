"""A link's `share` of the carrier follows what its reports say that it used."""

from collections.abc import Mapping

import numpy as np

from underlay.live.link_state import LAST_REPORT, patches_for
from underlay.model.system import Indices, Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.edit import Patch

# A scheduler's shares answer to the powers, which answer to the shares. Half steps damp that loop.
STEP = 0.5


def share_patches(network: CheckedNetwork, links: Indices, used: Vector) -> Mapping[str, Patch]:
    """`used` is NaN for a link whose report does not tell.

    A link is idle from its second idle period in a row. One that sends again has its whole share
    at once, since it disturbs the others at once.
    """
    links, used = links[~np.isnan(used)], used[~np.isnan(used)]
    share, last_used = network.given_share[links], network.link_numbers(LAST_REPORT["share"])[links]
    was_idle = (share == 0) | (last_used == 0)
    share = np.where(was_idle, used, share + STEP * (used - share))
    moved = share != network.given_share[links]
    return patches_for(network, links[moved], {"share": share[moved]})
