"""Applying edits to a network, for a new change or to rebuild a stored version.

There are three steps: its lists, its gains as written, and the solver's gains. What an edit leaves
alone is shared or copied, and never worked out again.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from underlay.live.link_state import FEEDBACK
from underlay.live.patch_snr_gains import merge_snr_gains
from underlay.model.system import Mask, SparseGains
from underlay.network.checked_network import CheckedNetwork
from underlay.network.checked_request import CheckedRequest
from underlay.network.edit import Edit, GainEdit, ListEdit, Patch, combined_gains
from underlay.network.gain_blocks import NO_ENTRIES, Entries, GainMap, GainMatrix, Positions
from underlay.network.gain_set import BLOCKS, GainSet
from underlay.network.linear_units import snr_entries


class Axis(NamedTuple):
    """What an edit does to the list that a block's rows, or its columns, follow."""

    moves: Positions  # each old item's new place, or -1
    staying: int  # how many have one; those that join follow them
    ids: Sequence[str]  # afterwards

    @classmethod
    def of(cls, before: CheckedNetwork, after: CheckedNetwork, edit: GainEdit, name: str) -> "Axis":
        moves = _moves(before, edit, name)
        return cls(moves, int(np.count_nonzero(moves >= 0)), after.lists[name].ids.texts)

    @property
    def some_left(self) -> bool:
        return self.staying < len(self.moves)

    def moved(self, places: Positions) -> Positions:
        return self.moves.take(places) if self.some_left else places


def apply_edits(request: CheckedRequest, edits: Sequence[Edit]) -> CheckedRequest:
    """The request after edits that were accepted for it in turn. Nothing is checked again."""
    if not edits:
        return request
    before = after = request.network
    for edit in edits:
        after = with_lists(after, edit.lists)
    fields: dict[str, Any] = {
        "changes": request.changes + len(edits),
        "change_warnings": edits[-1].warnings,
    }
    if all(map(is_only_feedback, edits)):
        return request.with_offsets(after.lists, **fields)
    gains = combined_gains(edits)
    after = with_converted_gains(before, with_gains(before, after, gains), gains)
    return replace(request, network=after, **fields)


def is_only_feedback(edit: Edit) -> bool:
    """Whether it sets nothing but what reports do. A controller's loop mostly makes such edits."""
    return not edit.gains and all(
        not (listed.left or listed.joined)
        and all({*new.labels, *new.numbers}.issubset(FEEDBACK) for _, new in listed.patches)
        for listed in edit.lists.values()
    )


def with_lists(network: CheckedNetwork, edits: Mapping[str, ListEdit]) -> CheckedNetwork:
    """The first step of an edit: the network with its new lists, but still its old gains."""
    lists = {name: edit.applied_to(network.lists[name]) for name, edit in edits.items()}
    return replace(network, lists={**network.lists, **lists}, inherited_snr_gains=None)


def with_patches(network: CheckedNetwork, patches: Mapping[str, Patch]) -> CheckedNetwork:
    """With new values for some links' fields, which must leave its gains alone."""
    edits = {name: ListEdit(len(network.lists[name]), patches=(p,)) for name, p in patches.items()}
    return replace(with_lists(network, edits), inherited_snr_gains=network.snr_gains_at_hand)


def with_gains(before: CheckedNetwork, after: CheckedNetwork, edit: GainEdit) -> CheckedNetwork:
    """The second: gains that fit those lists. A matrix stays a matrix, and a map a map."""
    blocks = dict(before.gains.blocks)
    for name, block in blocks.items():
        if name in edit.fresh or any(end in edit.moves for end in BLOCKS[name]):
            rows, columns = (Axis.of(before, after, edit, end) for end in BLOCKS[name])
            fresh = edit.fresh.get(name, NO_ENTRIES)
            blocks[name] = (
                _merged_matrix(block, rows, columns, fresh)
                if isinstance(block, GainMatrix)
                else _merged_map(block, rows, columns, fresh)
            )
    return replace(after, gains=GainSet(before.gains.unit, blocks))


def with_converted_gains(
    before: CheckedNetwork, after: CheckedNetwork, edit: GainEdit
) -> CheckedNetwork:
    """The last step: patch `before`'s SNR gains into `after`, whose lists must be valid.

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
        with np.errstate(over="ignore"):  # So strong a gain is about to be refused.
            fresh = snr_entries(edit.fresh, after.gains.unit, after.size, after.noise_dbm)
        inherited_snr_gains = merge_snr_gains(old, staying, moves, fresh)
    return replace(after, inherited_snr_gains=inherited_snr_gains)


def _moves(before: CheckedNetwork, edit: GainEdit, name: str) -> Positions:
    return edit.moves.get(name, np.arange(len(before.lists[name]), dtype=np.int32))


def _merged_matrix(block: GainMatrix, rows: Axis, columns: Axis, fresh: Entries) -> GainMatrix:
    values = np.empty((len(rows.ids), len(columns.ids)))
    kept = block.values
    for number, axis in enumerate((rows, columns)):
        kept = kept.compress(axis.moves >= 0, number) if axis.some_left else kept
    values[: rows.staying, : columns.staying] = kept
    values[rows.staying :] = values[:, columns.staying :] = np.nan
    values[fresh.row, fresh.column] = fresh.values
    return GainMatrix(values)


def _merged_map(block: GainMap, rows: Axis, columns: Axis, fresh: Entries) -> GainMap:
    """The gains that stay keep their order. A join alone only adds to their end."""
    kept = Entries(rows.moved(block.row), columns.moved(block.column), block.values)
    if rows.some_left or columns.some_left:
        kept = _chosen(kept, (kept.row >= 0) & (kept.column >= 0))
    if (renews := (fresh.row < rows.staying) & (fresh.column < columns.staying)).any():
        kept = _chosen(kept, ~_is_among(kept, _chosen(fresh, renews), len(columns.ids)))
    given = _chosen(fresh, ~np.isnan(fresh.values))
    if len(given.values):
        parts = [kept, given]
        kept = Entries._make(map(np.concatenate, zip(*parts, strict=True)))
    return GainMap(rows.ids, columns.ids, *kept)


def _chosen(entries: Entries, mask: Mask) -> Entries:
    return Entries._make(array[mask] for array in entries)


def _is_among(entries: Entries, few: Entries, width: int) -> Mask:
    """Whether each entry has the row and the column of one of the `few`."""
    is_among = np.isin(entries.column, few.column, kind="table")
    near, span = np.flatnonzero(is_among), np.int64(width)
    ends = entries.row[near] * span + entries.column[near]
    is_among[near] = np.isin(ends, few.row * span + few.column)
    return is_among
