"""Fitting blocks of gains to a network's lists: matrices by their shape, and maps by their ids."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from underlay.errors import Fault
from underlay.faults import count, pointer, refuse
from underlay.network.gain_blocks import EMPTY, Block, GainMap, GainMatrix
from underlay.network.gain_set import BLOCKS, Ends, GainSet
from underlay.network.listing import NOUN, Ids, places, unknown_id


def fitted(gains: GainSet, ids: Ids) -> GainSet:
    """Each matrix in its full shape, and each map indexed by the lists and without nulls."""
    blocks = dict(gains.blocks)
    refuse(fault for name, block in blocks.items() for fault in misfits(name, block, ids))
    for name, block in blocks.items():
        receivers, transmitters = (ids[end] for end in BLOCKS[name])
        if isinstance(block, GainMap) or not block.values.size:
            blocks[name] = _reindexed(
                block if isinstance(block, GainMap) else EMPTY, receivers, transmitters
            )
        elif block.values.ndim == 1:
            blocks[name] = GainMatrix(block.values.reshape(len(receivers), len(transmitters)))
    return GainSet(gains.unit, blocks)


def _reindexed(
    block: GainMap, receivers: Mapping[str, int], transmitters: Mapping[str, int]
) -> GainMap:
    """The map's gains between the given receivers and transmitters."""
    row = places(block.receivers, receivers)[block.row]
    column = places(block.transmitters, transmitters)[block.column]
    kept = (row >= 0) & (column >= 0) & ~np.isnan(block.values)
    return GainMap(
        tuple(receivers), tuple(transmitters), row[kept], column[kept], block.values[kept]
    )


def misfits(name: str, block: Block, ids: Ids) -> Iterator[Fault]:
    """A matrix of the wrong shape, or a map's unknown ids."""
    ends = BLOCKS[name]
    if isinstance(block, GainMatrix):
        if detail := _wrong_shape(block.values.shape, ends, ids):
            yield Fault(pointer("gains", name), detail)
        return
    receivers, transmitters = ids[ends.receivers], ids[ends.transmitters]
    strangers = [text for text in block.receivers if text not in receivers]
    if strangers and all(text in transmitters for text in block.receivers):
        yield Fault(
            pointer("gains", name, strangers[0]),
            f"is a {NOUN[ends.transmitters]}, but the outer keys are receivers, here "
            f"{NOUN[ends.receivers]}s: transpose the map.",
        )
        return
    for text in strangers:
        yield Fault(pointer("gains", name, text), unknown_id(text, ends.receivers, ids))
    for column in np.flatnonzero(places(block.transmitters, transmitters) < 0).tolist():
        if (uses := np.flatnonzero(block.column == column)).size:
            at = pointer("gains", name, *block.path(uses[0]))
            yield Fault(at, unknown_id(block.transmitters[column], ends.transmitters, ids))


def _wrong_shape(shape: tuple[int, ...], ends: Ends, ids: Ids) -> str | None:
    rows, columns = len(ids[ends.receivers]), len(ids[ends.transmitters])
    size = math.prod(shape)
    if shape == (rows, columns):
        return None
    if size == rows * columns and (size == 0 or (len(shape) == 1 and 1 in (rows, columns))):
        return None
    has = f"{count(shape[0], 'row')} of {shape[1]:,}" if shape[1:] else count(size, "gain")
    lists = " and ".join(count(len(ids[end]), NOUN[end]) for end in dict.fromkeys(ends))
    fix = (
        "Rows are receivers: transpose it."
        if shape == (columns, rows)
        else "Write a row per receiver, each with a gain per transmitter."
    )
    return f"has {has}, but with {lists} it needs {count(rows, 'row')} of {columns:,}. {fix}"
