"""Carrying out edits. What they leave alone is shared or copied, and never worked out again."""

from collections.abc import Mapping, Sequence

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.system import Indices, SparseGains
from underlay.schema.arrays import by_rows, noise_dbm_of, rows_of
from underlay.schema.base import known, remember, revised
from underlay.schema.blocks import NO_ENTRIES, Block, Entries, GainMap, GainMatrix, Positions
from underlay.schema.edit import Edit, composed
from underlay.schema.gains import BLOCKS, Gains, blocks_of
from underlay.schema.request import Network, SolveRequest
from underlay.schema.tables import ids_of, relisted, tables_of

Index = Mapping[str, int]

_BEYOND = 2**32  # any link


def replay(request: SolveRequest, edits: Sequence[Edit]) -> SolveRequest:
    """The request after edits that were accepted for it in turn. Nothing is checked again."""
    if not edits:
        return request
    edit, before = composed(edits), request.network
    after = with_lists(before, edit)
    merge_gains(before, after, edit)
    carry_rows(before, after, edit)
    return revised(request, network=after)


def with_lists(network: Network, edit: Edit) -> Network:
    """The network with its new lists. Its gains fit them only after `merge_gains`."""
    lists = {name: part.applied_to(getattr(network, name)) for name, part in edit.lists.items()}
    return revised(network, {tables_of: relisted(network, lists)}, **lists)


def merge_gains(before: Network, after: Network, edit: Edit) -> None:
    """Give `after` its gains. A matrix stays a matrix, and a map a map."""
    blocks = blocks_of(before.gains)
    for name, ends in BLOCKS.items():
        fresh, ids = edit.gains.get(name, NO_ENTRIES), [ids_of(after)[end] for end in ends]
        moved = any(
            (end in edit.lists and edit.lists[end].left) or len(now) != len(ids_of(before)[end])
            for end, now in zip(ends, ids, strict=True)
        )
        if moved or len(fresh.values):
            moves = [_moves(before, edit, end) for end in ends]
            blocks[name] = _merged(blocks[name], moves, fresh, *ids)
    after.__dict__["gains"] = Gains._trusted({"unit": before.gains.unit, **blocks})


def _moves(before: Network, edit: Edit, name: str) -> Positions:
    if name in edit.lists:
        return edit.lists[name].moves()
    return np.arange(len(getattr(before, name)), dtype=np.int32)


def _merged(
    block: Block, moves: list[Positions], fresh: Entries, receivers: Index, transmitters: Index
) -> Block:
    """`moves` says where each old row and column goes, or -1. `fresh` overwrites or removes."""
    if isinstance(block, GainMatrix):
        kept = block.values
        for axis, move in enumerate(moves):
            kept = kept.compress(move >= 0, axis) if (move < 0).any() else kept
        values, (height, width) = np.empty((len(receivers), len(transmitters))), kept.shape
        values[:height, :width] = kept
        values[height:] = values[:, width:] = np.nan
        values[fresh.row, fresh.column] = fresh.values
        return GainMatrix(values)
    row, column, gain = block.entries()
    row, column = moves[0][row], moves[1][column]
    stays = (row >= 0) & (column >= 0)
    near = np.flatnonzero(stays & np.isin(row, fresh.row) & np.isin(column, fresh.column))
    span = np.int64(len(transmitters))
    stays[near] = ~np.isin(row[near] * span + column[near], fresh.row * span + fresh.column)
    given = ~np.isnan(fresh.values)
    return GainMap(
        tuple(receivers),
        tuple(transmitters),
        np.concatenate([row[stays], fresh.row[given]]),
        np.concatenate([column[stays], fresh.column[given]]),
        np.concatenate([gain[stays], fresh.values[given]]),
    )


def carry_rows(before: Network, after: Network, edit: Edit) -> None:
    """Spare a valid `after` the conversion of every gain, if `before` has been through it."""
    rows = known(before, [rows_of]).get(rows_of)
    if rows is None:
        return
    cells, users = len(before.cells), len(after.cellular_users)
    pairs = _moves(before, edit, "d2d_pairs")
    staying = np.concatenate((np.arange(cells), cells + np.flatnonzero(pairs >= 0)))
    if (noise_dbm_of(before)[staying] != noise_dbm_of(after)[: len(staying)]).any():
        return  # The gains are held over the noise, so a whole row is out of date.
    pairs[pairs >= 0] += users
    moves = np.concatenate((_moves(before, edit, "cellular_users"), pairs))
    remember(after, rows_of, _patched(rows, staying, moves, by_rows(after, edit.gains)))


@kernel
def _patched(
    old: SparseGains, staying: Indices, moves: Positions, fresh: SparseGains
) -> SparseGains:
    """Merge each fresh row into the old one that stays in its place. A fresh 0 removes."""
    old_start, old_link, old_value = old
    most, count = len(old_link) + len(fresh.link), np.uint32(0)
    start, link, value = np.zeros_like(fresh.start), np.empty(most, np.uint32), np.empty(most)
    for r in range(len(start) - 1):
        e = end = np.uint32(0)
        if r < len(staying):
            e, end = np.uint32(old_start[staying[r]]), np.uint32(old_start[staying[r] + 1])
        last = fresh.start[r + 1]
        for f in range(fresh.start[r], last + 1):
            upto = np.int64(fresh.link[f]) if f < last else _BEYOND
            while e < end:
                j = moves[old_link[e]]
                if j > upto:
                    break
                if 0 <= j < upto:
                    link[count], value[count] = j, old_value[e]
                    count = np.uint32(count + 1)
                e = np.uint32(e + 1)
            if f < last and fresh.value[f]:
                link[count], value[count] = upto, fresh.value[f]
                count = np.uint32(count + 1)
        start[r + 1] = count
    return SparseGains(start, link[:count], value[:count])
