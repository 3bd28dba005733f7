"""Measurements from tables: a stream of reports, reduced to one gain for each path."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import numpy as np

from underlay.fault_messages import count, some
from underlay.importing.columns import Columns
from underlay.importing.measurements import (
    MAX_IDS,
    NO_NODE,
    Ints,
    MeasuredGains,
    best_of_each,
    too_many,
)
from underlay.importing.notes import Notes
from underlay.importing.options import ImportOptions
from underlay.importing.table_reader import Reports, TableReader
from underlay.importing.times import DayComesFirst, scan_gap
from underlay.importing.units import Floats
from underlay.network.limits import DEFAULT_LIMITS

MIN_BATCH = 2**17  # reports to gather before they are merged
_LONG_AGO = -1e300


def measure_tables(
    tables: Callable[[], Iterable[tuple[Columns, Callable[[], None]]]],
    options: ImportOptions,
    paired: Collection[str],
    notes: Notes,
) -> MeasuredGains:
    """Each table comes with a function to call after each chunk. `paired` are the ids in pairs."""
    reader = TableReader(options, paired)
    totals = _Totals(reader)
    try:
        for columns, on_chunk in tables():
            for reports in reader.read(columns, on_chunk):
                totals.add(reports)
    except DayComesFirst:
        return measure_tables(tables, replace(options, date_order="dmy"), paired, notes)
    reader.finish(notes)
    return totals.measured(notes)


class _Totals:
    """Each path's gain, and each user's share and serving cell, over a reader's reports."""

    def __init__(self, reader: TableReader) -> None:
        self.reader, self.values = reader, 0
        self.gains, self.servings, self.shares = PathTotals(), PathTotals(), PathTotals()

    def add(self, reports: Reports) -> None:
        node, time, share, serving, row, peer, gain_db = reports
        self.values += len(row)
        self.gains.add(node[row], peer, time[row], 10 ** (gain_db / 10))
        if share is not None:
            known = (node != NO_NODE) & ~np.isnan(share)
            self.shares.add(node[known], np.zeros_like(node[known]), time[known], share[known])
        if serving is not None:
            # A row with no level is a phone without service. Its cell counts only as a last resort.
            time = np.where(np.isin(np.arange(len(node)), row), time, _LONG_AGO)
            known = (node != NO_NODE) & (serving != NO_NODE)
            self.servings.add(node[known], serving[known], time[known], np.ones(known.sum()))

    def measured(self, notes: Notes) -> MeasuredGains:
        nodes, peers = self.reader.nodes, self.reader.peers
        node, peer, gain_db = self._gains(notes)
        if self.reader.options.rows == "receivers":
            return MeasuredGains(peers.names, nodes.names, peer, node, gain_db)
        serving, shares = self._serving(notes), self._mean_shares()
        return MeasuredGains(nodes.names, peers.names, node, peer, gain_db, serving, shares=shares)

    def _gains(self, notes: Notes) -> tuple[Ints, Ints, Floats]:
        scans_span_rows = len(self.reader.options.receiver) == 1
        node, peer, total, reports = self.gains.newest(scan_gap if scans_span_rows else None)
        used = int(reports.sum())
        notes.leave_out(self.values - used, "value", "older than the transmitter's newest report")
        lost = len(self.gains.path) - len(node)
        notes.leave_out(lost, "gain", "that only those older reports have")
        if lost and scans_span_rows and np.bincount(node).max() == 1:
            notes.warnings.append(
                "--latest leaves no user a neighbour. If a scan takes several rows with times of "
                "their own, name a column that numbers the scans."
            )
        if used > len(node):
            notes.read.append(
                f"{used:,} values, averaged in linear units into {count(len(node), 'gain')}"
            )
        return node, peer, 10 * np.log10(total / reports)

    def _serving(self, notes: Notes) -> Ints | None:
        if not (self.reader.options.serving or self.reader.options.serving_flag):
            return None
        node, cell, _, reports = self.servings.newest()
        serving = np.full(len(self.reader.nodes.names), NO_NODE)
        most_named = best_of_each(node, reports)
        serving[node[most_named]] = self.reader.peers.number(
            [self.reader.serving_ids.names[each] for each in cell[most_named]]
        )
        if moved := [
            self.reader.nodes.names[each] for each in np.flatnonzero(np.bincount(node) > 1)
        ]:
            notes.warnings.append(
                f"The serving cell changes among the reports of {some(moved)}. The one named most "
                "often is taken; --latest takes the newest report alone."
            )
        return serving

    def _mean_shares(self) -> dict[str, float]:
        node, _, total, reports = self.shares.newest()
        names = map(self.reader.nodes.names.__getitem__, node.tolist())
        return dict(zip(names, (total / reports).tolist(), strict=True))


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
