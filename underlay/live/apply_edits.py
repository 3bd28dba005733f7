"""Applying edits to a network, for a new change or to rebuild a stored version.

There are three steps: its lists, its gains as written, and the solver's gains. What an edit leaves
alone is shared or copied, and never worked out again.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from underlay.live.patch_snr_gains import merge_snr_gains
from underlay.model.system import SparseGains
from underlay.network.checked_network import CheckedNetwork
from underlay.network.checked_request import CheckedRequest
from underlay.network.edit import Edit, GainEdit, ListEdit, combined_gains
from underlay.network.gain_blocks import NO_ENTRIES, Block, Entries, GainMap, GainMatrix, Positions
from underlay.network.gain_set import BLOCKS, GainSet
from underlay.network.linear_units import snr_entries

Index = Mapping[str, int]


def apply_edits(request: CheckedRequest, edits: Sequence[Edit]) -> CheckedRequest:
    """The request after edits that were accepted for it in turn. Nothing is checked again."""
    if not edits:
        return request
    before = after = request.network
    for edit in edits:
        after = with_lists(after, edit.lists)
    gains = combined_gains(edits)
    after = with_converted_gains(before, with_gains(before, after, gains), gains)
    changes = request.changes + len(edits)
    return replace(request, network=after, changes=changes, change_warnings=edits[-1].warnings)


def with_lists(network: CheckedNetwork, edits: Mapping[str, ListEdit]) -> CheckedNetwork:
    """The first step of an edit: the network with its new lists, but still its old gains."""
    lists = {name: edit.applied_to(network.lists[name]) for name, edit in edits.items()}
    return replace(network, lists={**network.lists, **lists}, inherited_snr_gains=None)


def with_gains(before: CheckedNetwork, after: CheckedNetwork, edit: GainEdit) -> CheckedNetwork:
    """The second: gains that fit those lists. A matrix stays a matrix, and a map a map."""
    blocks = dict(before.gains.blocks)
    for name, ends in BLOCKS.items():
        if name in edit.fresh or any(end in edit.moves for end in ends):
            moves, ids = [_moves(before, edit, end) for end in ends], [after.ids[e] for e in ends]
            blocks[name] = _merged(blocks[name], moves, edit.fresh.get(name, NO_ENTRIES), *ids)
    return replace(after, gains=GainSet(before.gains.unit, blocks))


def with_converted_gains(
    before: CheckedNetwork, after: CheckedNetwork, edit: GainEdit
) -> CheckedNetwork:
    """The last step: patch `before`'s SNR gains into `after`, which must be valid.

    If `before` has not computed them, or a receiver's noise has changed, they are computed when
    needed.
    """
    if (old := before.snr_gains_at_hand) is None:
        return after
    cells, pairs = before.size.cells, _moves(before, edit, "d2d_pairs")
    staying = np.concatenate((np.arange(cells), cells + np.flatnonzero(pairs >= 0)))
    if (before.noise_dbm[staying] != after.noise_dbm[: len(staying)]).any():
        return after  # The gains are held over the noise, so a whole row is out of date.
    inherited_snr_gains: SparseGains = old
    if edit.moves or edit.fresh:
        pairs = np.where(pairs >= 0, after.size.users + pairs, -1)
        moves = np.concatenate((_moves(before, edit, "cellular_users"), pairs), dtype=np.int64)
        fresh = snr_entries(edit.fresh, after.gains.unit, after.size, after.noise_dbm)
        inherited_snr_gains = merge_snr_gains(old, staying, moves, fresh)
    return replace(after, inherited_snr_gains=inherited_snr_gains)


def _moves(before: CheckedNetwork, edit: GainEdit, name: str) -> Positions:
    return edit.moves.get(name, np.arange(len(before.lists[name]), dtype=np.int32))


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
