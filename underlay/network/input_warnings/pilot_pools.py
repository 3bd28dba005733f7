"""Pilot pools that are probably smaller than was meant."""

import re
from collections.abc import Iterator

import numpy as np

from underlay.errors import Fault
from underlay.fault_messages import pointer, some
from underlay.network.checked_network import POOLS, CheckedNetwork
from underlay.network.input_warnings.naming import named
from underlay.network.listing import LINK_LISTS

_TWO_OR_MORE = re.compile(r"[2-9]|[1-9][0-9]{1,3}")


def pools_like_counts(network: CheckedNetwork) -> Iterator[Fault]:
    """A pool whose only label is a number from 2 up, which no link gives as its pilot."""
    for pool, name in zip(POOLS, LINK_LISTS, strict=True):
        labels = network.declared_pools.get(pool) or ()
        if len(labels) != 1 or not _TWO_OR_MORE.fullmatch(text := str(labels[0])):
            continue
        if not network.lists[name].label("pilot").distinct:
            size = int(text)
            meant = [*range(size)] if size <= 4 else f"[0, 1, …, {size - 1}]"
            yield Fault(
                pointer("pilots", pool),
                f"pilots.{pool} is read as one pilot, named {size}. For {size} pilots, write "
                f"their labels: {meant}.",
            )


def undeclared_pool(network: CheckedNetwork) -> Iterator[Fault]:
    """Pairs that are left to choose among the pilots that other pairs happen to have."""
    if network.declared_pools.get("d2d") is not None:
        return
    pilots, pool = network.lists["d2d_pairs"].label("pilot"), network.pools["d2d"]
    if None in pilots.values:
        without = np.concatenate((np.zeros(network.size.users, np.bool_), pilots.codes < 0))
        yield Fault(
            pointer("d2d_pairs", pilots.values.index(None), "pilot"),
            f"A pilot is assigned to {named(network, without)} from a pool that was not declared, "
            f"and so holds only what other pairs use: {some(pool)}. "
            "Declare pilots.d2d; or, if a pilot 0 was left out, as by Go's omitempty, write it.",
        )
