"""Checking each block's shape or ids against the network's lists, and indexing it by them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from underlay.errors import Fault
from underlay.fault_messages import count, pointer, refuse
from underlay.network.gain_blocks import EMPTY, Block, Entries, GainMap, GainMatrix
from underlay.network.gain_set import BLOCKS, Ends, GainSet
from underlay.network.listing import NOUN, Ids, places, unknown_id

_SQUARE_BLOCK_TOO = "Check d2d_to_d2d too, where nothing shows that it is transposed."


class FrameBlock(GainMap):
    """A DataFrame. Each axis is labelled with ids, or else numbered in the order of its list."""


class SparseBlock(GainMap):
    """A sparse matrix. Both axes are numbered in the order of their lists."""


class PlacedBlock(GainMap):
    """Triplets that are indexed by the lists already. Its labels only point at a bad gain."""


def numbered(size: int) -> tuple[str, ...]:
    """The labels of an axis that has only positions."""
    return tuple(map(str, range(size)))


def fitted(gains: GainSet, ids: Ids) -> GainSet:
    """Each matrix in its full shape, and each map indexed by the lists and without nulls."""
    blocks = {name: _with_ids(name, block, ids) for name, block in gains.blocks.items()}
    refuse(fault for name, block in blocks.items() for fault in misfits(name, block, ids))
    for name, block in blocks.items():
        receivers, transmitters = (ids[end] for end in BLOCKS[name])
        if isinstance(block, GainMap) or not block.values.size:
            entries = _reindexed(
                block if isinstance(block, GainMap) else EMPTY, receivers, transmitters
            )
            blocks[name] = GainMap(tuple(receivers), tuple(transmitters), *entries)
        elif block.values.ndim == 1:
            blocks[name] = GainMatrix(block.values.reshape(len(receivers), len(transmitters)))
    return GainSet(gains.unit, blocks)


def _with_ids(name: str, block: Block, ids: Ids) -> Block:
    """A DataFrame or a sparse matrix with the ids of the lists on each axis that is numbered."""
    if not isinstance(block, (FrameBlock, SparseBlock)):
        return block
    ends, axes = BLOCKS[name], [block.receivers, block.transmitters]
    for axis, (labels, end) in enumerate(zip(axes, ends, strict=True)):
        are_ids = isinstance(block, FrameBlock) and ids[end].keys() >= set(labels)
        if are_ids or labels != numbered(len(labels)):
            continue
        shape = len(block.receivers), len(block.transmitters)
        if len(labels) != len(ids[end]) and (detail := _wrong_shape(shape, ends, ids)):
            refuse([Fault(pointer("gains", name), detail)])
        axes[axis] = tuple(ids[end])
    return replace(block, receivers=axes[0], transmitters=axes[1])


def _reindexed(
    block: GainMap, receivers: Mapping[str, int], transmitters: Mapping[str, int]
) -> Entries:
    """The same gains without the nulls, with rows and columns counted in the network's lists."""
    row, column, values = block.entries()
    if not isinstance(block, PlacedBlock):
        row = places(block.receivers, receivers)[row]
        column = places(block.transmitters, transmitters)[column]
    kept = (row >= 0) & (column >= 0) & ~np.isnan(values)
    if kept.all():
        return Entries(row, column, values)
    return Entries(row[kept], column[kept], values[kept])


def misfits(name: str, block: Block, ids: Ids) -> Iterator[Fault]:
    """A matrix of the wrong shape, a place beyond its list, or a map's unknown ids."""
    ends = BLOCKS[name]
    if isinstance(block, PlacedBlock):
        for labels, end in zip((block.receivers, block.transmitters), ends, strict=True):
            if len(labels) > len(ids[end]):
                there = f"there are {count(len(ids[end]), NOUN[end])}"
                beyond = f"names the place {len(labels) - 1:,}, but {there}: count them from 0."
                yield Fault(pointer("gains", name), beyond)
        return
    if isinstance(block, GainMatrix):
        if detail := _wrong_shape(block.values.shape, ends, ids):
            yield Fault(pointer("gains", name), detail)
        return
    receivers, transmitters = ids[ends.receivers], ids[ends.transmitters]
    strangers = [text for text in block.receivers if text not in receivers]
    if strangers and all(text in transmitters for text in block.receivers):
        yield Fault(pointer("gains", name, strangers[0]), _transposed_map(block, ends))
        return
    by_position = ""
    if isinstance(block, FrameBlock):
        by_position = " To read a DataFrame in the order of the lists, give its to_numpy()."
    for text in strangers:
        detail = unknown_id(text, ends.receivers, ids)
        yield Fault(pointer("gains", name, text), detail + by_position)
    for column in np.flatnonzero(places(block.transmitters, transmitters) < 0).tolist():
        if (uses := np.flatnonzero(block.column == column)).size:
            at = pointer("gains", name, *block.path(uses[0]))
            detail = unknown_id(block.transmitters[column], ends.transmitters, ids)
            yield Fault(at, detail + by_position)


def _transposed_map(block: GainMap, ends: Ends) -> str:
    receivers = f"receivers, here {NOUN[ends.receivers]}s"
    if isinstance(block, FrameBlock):
        fix = f"the rows are {receivers}: transpose the DataFrame."
    else:
        fix = (
            f"the outer keys are {receivers}: transpose the map. In pandas, to_dict() and "
            "to_json() are keyed by column, so give them orient='index'."
        )
    return f"is a {NOUN[ends.transmitters]}, but {fix} {_SQUARE_BLOCK_TOO}"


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
        f"Rows are receivers: transpose it. {_SQUARE_BLOCK_TOO}"
        if shape == (columns, rows)
        else "Write a row per receiver, each with a gain per transmitter."
    )
    return f"has {has}, but with {lists} it needs {count(rows, 'row')} of {columns:,}. {fix}"
