"""Gains between named nodes, and how a stream of reports is reduced to one gain for each path."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from underlay.errors import Fault, TooLarge
from underlay.importing.options import ImportOptions
from underlay.importing.readers.table import trim
from underlay.importing.units import ANDROID_UNAVAILABLE, Floats
from underlay.network.limits import DEFAULT_LIMITS

Ints = NDArray[np.int64]

NO_NODE = -1
MAX_IDS = 1_000_000
MIN_BATCH = 2**17  # reports to gather before they are merged

# NA, null and None may be names. The long number is Android's CellInfo.UNAVAILABLE_LONG.
NO_ID = {"", "-", "–", "—", "n/a", "#n/a", str(ANDROID_UNAVAILABLE), str(2**63 - 1)}
# A negative number, or all ones in the 16 bits of an RNTI, the 28 of an LTE cell, or 32.
_FILLER = re.compile(rf"(-\d+|{2**16 - 1}|{2**28 - 1}|{2**32 - 1})(\.0)?")


def is_filler(name: str) -> bool:
    """Whether loggers write this where they have no id."""
    return bool(_FILLER.fullmatch(name))


def missing_ids(options: ImportOptions) -> set[str]:
    """The marks of `missing` that hold for ids. Gains in dB need `0` for their values alone."""
    marks = {trim(mark).casefold().removesuffix(".0") for mark in options.missing}
    if options.unit in ("db", "path_loss_db"):
        marks.discard("0")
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


class PathTotals:
    """The sum and the count of each path's newest reports, in memory that grows with the paths.

    A batch is merged once it is as long as the totals, so the time is linear in the reports.
    """

    def __init__(self) -> None:
        self.path: Ints = np.empty(0, np.int64)
        self.time, self.sum, self.count = np.empty(0), np.empty(0), np.empty(0)
        self._batch: list[tuple[Ints, Floats, Floats, Floats]] = []
        self._batch_size = 0

    def add(self, transmitter: Ints, receiver: Ints, time: Floats, value: Floats) -> None:
        self._batch.append((transmitter * MAX_IDS + receiver, time, value, np.ones(len(value))))
        self._batch_size += len(value)
        if self._batch_size >= max(MIN_BATCH, len(self.path)):
            self._merge()

    def _merge(self) -> None:
        parts = zip((self.path, self.time, self.sum, self.count), *self._batch, strict=True)
        path, time, value, count = map(np.concatenate, parts)
        self._batch, self._batch_size = [], 0
        self.path, group = np.unique(path, return_inverse=True)
        if len(self.path) > DEFAULT_LIMITS.gain_entries:
            raise too_many("different gains", DEFAULT_LIMITS.gain_entries)
        self.time = np.full(len(self.path), -np.inf)
        np.maximum.at(self.time, group, time)
        is_newest = time == self.time[group]
        self.sum = np.bincount(group, value * is_newest).astype(float)
        self.count = np.bincount(group, count * is_newest).astype(float)

    def newest(
        self, scan_gap: Callable[[Floats], Floats] | None = None
    ) -> tuple[Ints, Ints, Floats, Floats]:
        """Transmitter, receiver, sum and count, of each path in its transmitter's newest report.

        A report is what has one time, or else what follows within the `scan_gap` of a time.
        """
        self._merge()
        transmitter, receiver = np.divmod(self.path, MAX_IDS)
        order = np.lexsort((-self.time, transmitter))
        time = self.time[order]
        is_first = np.diff(transmitter[order], prepend=NO_NODE) != 0
        is_older = -np.diff(time, prepend=0) > (scan_gap(time) if scan_gap else 0)
        report = np.cumsum(is_first | is_older)
        kept = np.sort(order[report == np.maximum.accumulate(report * is_first)])
        return transmitter[kept], receiver[kept], self.sum[kept], self.count[kept]


def best_of_each(group: Ints, merit: Floats) -> Ints:
    """The index of each group's entry with the most merit; among equals, the first."""
    order = np.lexsort((-merit, group))
    return order[np.unique(group[order], return_index=True)[1]]
