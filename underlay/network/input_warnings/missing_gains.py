"""Interference that is probably there, but has no gains."""

import math
from collections.abc import Iterator

import numpy as np

from underlay.errors import Fault
from underlay.fault_messages import pointer
from underlay.network.checked_network import CheckedNetwork
from underlay.network.gain_blocks import GainMatrix
from underlay.network.input_warnings.naming import named


def empty_blocks(network: CheckedNetwork) -> Iterator[Fault]:
    """Matrices of nothing but nulls. A single null is an ordinary gain that was not measured."""
    for name, block in network.gains.blocks.items():
        values = block.values
        if not isinstance(block, GainMatrix) or values.size < 2 or not math.isnan(values.item(0)):
            continue
        if np.isnan(values).all():
            yield Fault(
                pointer("gains", name),
                f"The whole block {name} is empty, so none of its interference is counted. MATLAB "
                "writes NaN as null: check how it was computed, or leave it out if that is meant.",
            )


def unheard_links(network: CheckedNetwork) -> Iterator[Fault]:
    start, link, _ = network.snr_gains
    if np.count_nonzero(start[1:] - start[:-1] == network.links) > 1:
        return  # Two receivers hear every link.
    alone = np.bincount(link, minlength=network.links) == 1
    if alone.any() and not alone.all():
        yield Fault(
            pointer(*network.locate(int(alone.argmax()))),
            f"No other receiver hears {named(network, alone)}, so no interference is counted "
            "there. Check for missing gains.",
        )
