"""Naming links in a warning."""

import numpy as np

from underlay.fault_messages import some
from underlay.model.system import Mask
from underlay.network.checked_network import CheckedNetwork
from underlay.network.listing import LINK_LISTS, NOUN


def named(network: CheckedNetwork, links: Mask) -> str:
    """As in "cellular users 'a', 'b' and pair 'c'". The mask may end after the users."""
    users, phrases = network.size.users, []
    for name, chosen in zip(LINK_LISTS, (links[:users], links[users:]), strict=True):
        if ids := [network.lists[name].ids.values[k] for k in np.flatnonzero(chosen).tolist()]:
            phrases.append(f"{NOUN[name]}{'s' * (len(ids) > 1)} {some(ids)}")
    return " and ".join(phrases)
