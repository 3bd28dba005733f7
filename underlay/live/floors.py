"""The floors of a live network's links, which its reports are held against."""

from typing import Any

import numpy as np

from underlay.network.checked_network import CheckedNetwork
from underlay.network.listing import LINK_LISTS


def floors(network: CheckedNetwork) -> dict[str, Any]:
    """As `schema.job.Floors` has them."""
    by_list = np.split(network.settings.min_se, [network.size.users])
    return {
        name: {
            "id": network.lists[name].keeping(min_se > 0).ids.values,
            "min_se": min_se[min_se > 0].tolist(),
        }
        for name, min_se in zip(LINK_LISTS, by_list, strict=True)
    }
