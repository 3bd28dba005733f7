"""A change as it is stored: accepted already, and by places in the lists rather than by ids."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from underlay.schema.blocks import Entries, Positions
from underlay.schema.gains import BLOCKS


class ListEdit(NamedTuple):
    """Those who stay keep their order, and those who join follow them."""

    length: int  # before
    left: list[int]  # places before
    links: dict[int, Any]  # those who join or have new terms, by their places after

    def moves(self) -> Positions:
        """Where each link goes, or -1."""
        stays = np.ones(self.length, np.bool_)
        stays[self.left] = False
        return np.where(stays, stays.cumsum(dtype=np.int32) - 1, np.int32(-1))

    def applied_to(self, links: Sequence[Any]) -> tuple[Any, ...]:
        left = set(self.left)
        staying = [link for place, link in enumerate(links) if place not in left]
        return tuple((dict(enumerate(staying)) | dict(sorted(self.links.items()))).values())


class Edit(NamedTuple):
    """It names only the lists and the blocks that it touches."""

    lists: dict[str, ListEdit]
    gains: dict[str, Entries]  # by places after, in the network's unit; NaN removes


def composed(edits: Sequence[Edit]) -> Edit:
    """One edit that does what these do in turn, so that the gains are copied only once."""
    if len(edits) == 1:
        return edits[0]
    onward: dict[str, Positions] = {}  # from the places after the edit at hand to the last ones
    links: defaultdict[str, dict[int, Any]] = defaultdict(dict)
    gains: defaultdict[str, list[Entries]] = defaultdict(list)

    def last(name: str, places: Positions) -> Positions:
        return np.append(onward[name], np.int32(-1))[places] if name in onward else places

    for edit in reversed(edits):
        for block, (row, column, values) in edit.gains.items():
            receivers, transmitters = BLOCKS[block]
            gains[block].insert(
                0, Entries(last(receivers, row), last(transmitters, column), values)
            )
        for name, listed in edit.lists.items():
            places = last(name, np.array(list(listed.links), np.int32)).tolist()
            links[name] = dict(zip(places, listed.links.values(), strict=True)) | links[name]
            links[name].pop(-1, None)
            onward[name] = last(name, listed.moves())
    return Edit(
        {
            name: ListEdit(len(moves), np.flatnonzero(moves < 0).tolist(), links[name])
            for name, moves in onward.items()
        },
        {block: _newest(parts) for block, parts in gains.items()},
    )


def _newest(parts: list[Entries]) -> Entries:
    """The last word on each gain between links that are still there, in the order given."""
    row, column, values = map(np.concatenate, zip(*parts, strict=True))
    present = np.flatnonzero((row >= 0) & (column >= 0))[::-1]
    ends = row[present].astype(np.int64) << 32 | column[present]
    kept = np.sort(present[np.unique(ends, return_index=True)[1]])
    return Entries(row[kept], column[kept], values[kept])
