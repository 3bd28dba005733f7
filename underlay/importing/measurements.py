"""Gains between named nodes, and what counts as a node's id."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from underlay.errors import Fault, TooLarge
from underlay.importing.options import ImportOptions
from underlay.importing.readers.cell_text import trim
from underlay.importing.units import ANDROID_UNAVAILABLE, Floats

Ints = NDArray[np.int64]

NO_NODE = -1
MAX_IDS = 1_000_000
_MAX_PCI = 1007  # TS 38.211, clause 7.4.2.1

# NA, null and None may be names. The long number is Android's CellInfo.UNAVAILABLE_LONG.
NO_ID = {"", "-", "–", "—", "n/a", "#n/a", str(ANDROID_UNAVAILABLE), str(2**63 - 1)}
# A negative number, or all ones in the 16 bits of an RNTI, the 28 of an LTE cell, or 32.
_FILLER = re.compile(rf"(-\d+|{2**16 - 1}|{2**28 - 1}|{2**32 - 1})(\.0)?")


def is_filler(name: str) -> bool:
    """Whether loggers write this where they have no id."""
    return bool(_FILLER.fullmatch(name))


def missing_ids(options: ImportOptions) -> set[str]:
    """The marks of `missing` that hold for ids too. A value's 0 or 255 must not cost that PCI."""
    marks = {trim(mark).casefold().removesuffix(".0") for mark in options.missing}
    marks -= set(map(str, range(_MAX_PCI + 1)))
    return marks | {f"{mark}.0" for mark in marks}


@dataclass(frozen=True)
class MeasuredGains:
    """What a file says, before its nodes are cast as cells, users and pairs."""

    transmitters: list[str]
    receivers: list[str]
    transmitter: Ints
    """With `receiver` and `gain_db`, an entry for each measured path. It indexes `transmitters`."""
    receiver: Ints
    gain_db: Floats
    serving: Ints | None = None
    """Each transmitter's serving receiver or NO_NODE, if the file says."""
    pilots: Ints | None = None
    """Each transmitter's pilot, if the file says."""
    shares: dict[str, float] = field(default_factory=dict)
    """By the transmitter's id, where the file says."""


def too_many(what: str, most: int) -> TooLarge:
    detail = (
        f"The file has more {what} than the limit of {most:,}: check that the options name the "
        "right columns or axes, or take a part of it, as --where does."
    )
    return TooLarge([Fault("", detail)])


class IdNumbering(dict[str, int]):
    """Numbers the ids in the order in which they are met. The keys are cells as written."""

    def __init__(self, no_ids: Collection[str]) -> None:
        self.names: list[str] = []
        self._no_ids = no_ids

    def __missing__(self, cell: str) -> int:
        if len(self) >= MAX_IDS:
            raise too_many("different ids", MAX_IDS)
        if cell != (name := trim(cell)):
            number = self[name]
        elif name.casefold() in self._no_ids:
            number = NO_NODE
        else:
            number = len(self.names)
            self.names.append(name)
        self[cell] = number
        return number

    def number(self, cells: list[str]) -> Ints:
        return np.fromiter(map(self.__getitem__, cells), np.int64, len(cells))


def best_of_each(group: Ints, merit: Floats) -> Ints:
    """The index of each group's entry with the most merit; among equals, the first."""
    order = np.lexsort((-merit, group))
    return order[np.unique(group[order], return_index=True)[1]]
