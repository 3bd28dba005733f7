"""An edit: a change as it is stored, accepted already and by places in the lists, not by ids."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from underlay.model.system import Mask, Vector
from underlay.network.gain_blocks import Entries, Positions
from underlay.network.gain_set import BLOCKS
from underlay.network.listing import Listing


class Patch(NamedTuple):
    """New values of some fields, for some links of a list. None or NaN removes a value."""

    places: Positions  # after links have left and joined
    values: Listing

    @classmethod
    def of(cls, places: Any, columns: Mapping[str, Sequence[Any] | Vector]) -> "Patch":
        return cls(np.asarray(places, np.int32), Listing.of_columns(len(places), columns))


class ListEdit(NamedTuple):
    """The links that stay keep their order, and those that join follow them."""

    length: int  # before
    left: Sequence[int] = ()  # places before
    joined: Listing = Listing.of_rows([])
    patches: tuple[Patch, ...] = ()

    def stays(self) -> Mask:
        stays = np.ones(self.length, np.bool_)
        stays[list(self.left)] = False
        return stays

    def moves(self) -> Positions:
        """Each link's place afterwards, or -1."""
        stays = self.stays()
        return np.where(stays, stays.cumsum(dtype=np.int32) - 1, np.int32(-1))

    def applied_to(self, links: Listing) -> Listing:
        if self.left:
            links = links.keeping(self.stays())
        if self.joined:
            links = links.followed_by(self.joined)
        for patch in self.patches:
            links = links.overwritten(*patch)
        return links


class Edit(NamedTuple):
    """A validated change, by places in the lists. Lists and blocks that it spares are absent."""

    lists: Mapping[str, ListEdit]
    gains: Mapping[str, Entries]  # by places after, in the network's unit; NaN removes
    warnings: tuple[str, ...] = ()


class GainEdit(NamedTuple):
    """What a run of edits does to the gains, so that those are copied only once."""

    moves: Mapping[str, Positions]  # for each list that links left or joined, as `ListEdit.moves`
    fresh: Mapping[str, Entries]  # by the places after the last edit


def combined_gains(edits: Sequence[Edit]) -> GainEdit:
    onward: dict[str, Positions] = {}  # from the places after the edit at hand to the last ones
    fresh: defaultdict[str, list[Entries]] = defaultdict(list)

    def last(name: str, places: Positions) -> Positions:
        return np.append(onward[name], np.int32(-1))[places] if name in onward else places

    for edit in reversed(edits):
        for block, (row, column, values) in edit.gains.items():
            receivers, transmitters = BLOCKS[block]
            fresh[block].append(Entries(last(receivers, row), last(transmitters, column), values))
        for name, listed in edit.lists.items():
            if listed.left or listed.joined:
                onward[name] = last(name, listed.moves())
    if len(edits) == 1:
        return GainEdit(onward, edits[0].gains)
    return GainEdit(onward, {block: _newest(parts[::-1]) for block, parts in fresh.items()})


def _newest(parts: list[Entries]) -> Entries:
    """The last value given for each gain between links that are still there, in order."""
    row, column, values = map(np.concatenate, zip(*parts, strict=True))
    present = np.flatnonzero((row >= 0) & (column >= 0))[::-1]
    ends = row[present].astype(np.int64) << 32 | column[present]
    kept = np.sort(present[np.unique(ends, return_index=True)[1]])
    return Entries(row[kept], column[kept], values[kept])
