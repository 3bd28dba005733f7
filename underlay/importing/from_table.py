"""Measurements from tables: a row for each report, or a matrix with ids along its edges."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from underlay.fault_messages import count, show, some
from underlay.importing.carriers import is_carrier
from underlay.importing.columns import Columns
from underlay.importing.layout import Layout, is_total
from underlay.importing.measurements import (
    MAX_IDS,
    NO_ID,
    NO_NODE,
    IdNumbering,
    Ints,
    MeasuredGains,
    PathTotals,
    best_of_each,
    missing_ids,
)
from underlay.importing.notes import Notes, refusal
from underlay.importing.options import ImportOptions
from underlay.importing.readers.encodings import check_guessed_ids
from underlay.importing.readers.table import Chunk, Row, trim
from underlay.importing.times import DayComesFirst, TimeParser, scan_gap
from underlay.importing.units import MAX_REFERENCE_DBM, NOT_MEASURED, Converter, Floats

CLASH_DB = 3  # a report that lists its serving cell among the neighbours differs by less
_LONG_AGO = -1e300
_YES = {"true", "1", "1.0", "yes", "y", "t"}
_NO = {"false", "0", "0.0", "no", "n", "f", "nan"} | NOT_MEASURED
_CARRIER_ADVICE = (
    "Carriers reuse PCIs and do not interfere. Join the carrier to each id, as in --receiver "
    "pci+earfcn, and keep one with --cells '*/1300'."
)


def measure_tables(
    tables: Callable[[], Iterable[tuple[Columns, Callable[[], None]]]],
    options: ImportOptions,
    paired: Collection[str],
    notes: Notes,
) -> MeasuredGains:
    """Each table comes with a function to call after each chunk. `paired` are the ids in pairs."""
    reader = _Reader(options, paired)
    try:
        for columns, on_chunk in tables():
            reader.read(Layout(columns, options, paired), on_chunk)
    except DayComesFirst:
        return measure_tables(tables, replace(options, date_order="dmy"), paired, notes)
    return reader.finish(notes)


class _Reader:
    """Gathers the rows of one table after another. `Layout` says what nodes and peers are."""

    layout: Layout

    def __init__(self, options: ImportOptions, paired: Collection[str]) -> None:
        self.options, self.paired, self.missing_ids = options, paired, missing_ids(options)
        self.nodes, self.peers, self.filtered_nodes, self.serving_ids = (
            IdNumbering(NO_ID | self.missing_ids) for _ in range(4)
        )
        self.converter, self.times = Converter(options), TimeParser(options.date_order)
        self.gains, self.servings, self.shares = PathTotals(), PathTotals(), PathTotals()
        self.notes = Notes()  # kept apart, in case the tables must be read again
        self.skipped: Counter[tuple[str, str]] = Counter()  # by kind and reason
        self.remarks: dict[str, None] = {}
        self.carriers: set[str] = set()
        self.clash = self.nothing_kept = ""
        self.values = 0

    def read(self, layout: Layout, on_chunk: Callable[[], None]) -> None:
        self.layout, table, rows = layout, layout.table, 0
        self.converter.comma_is_decimal = table.delimiter == ";"
        known_nodes, known_peers = len(self.nodes.names), len(self.peers.names)
        self.peers.number(list(layout.header_peers.values()))
        for chunk in layout.columns.chunks():
            rows += len(chunk.rows)
            if (chunk := self._usable_rows(chunk)).rows:
                self._add(chunk)
            on_chunk()
        self.notes.read.append(f"{table.name} ({table.description}): {count(rows, 'row')}")
        self.skipped["row", "commented out"] += table.comments
        self.skipped["column", "of totals"] += layout.has_totals
        self.remarks |= dict.fromkeys(layout.remarks)
        if layout.filter.patterns and rows and not self.nodes.names:
            self.nothing_kept = f"--where keeps no row. {layout.filtered_examples()}"
        if row := table.encoding_guessed_from_row:
            new_ids = self.nodes.names[known_nodes:] + self.peers.names[known_peers:]
            check_guessed_ids(table.name, row, new_ids, self.notes)
        if row := table.first_short_row:
            self.notes.warnings.append(
                f"{table.name}, row {row}: this is the first row with fewer cells than the header. "
                "Its last columns are read as blank: check that no other cell is missing."
            )

    def _usable_rows(self, chunk: Chunk) -> Chunk:
        layout = self.layout

        def keep(kept: Iterable[bool], reason: str) -> Chunk:
            rest = chunk.keep(np.fromiter(kept, bool))
            self.skipped["row", reason] += len(chunk.rows) - len(rest.rows)
            return rest

        if layout.filter.patterns:
            kept = layout.filter.keeps(chunk)
            self.filtered_nodes.number(chunk.keep(~kept).cells(layout.node))
            chunk = keep(kept, "that --where does not keep")
        if self.missing_ids:
            ids = (trim(cell).casefold() for cell in chunk.cells(layout.node))
            chunk = keep((each not in self.missing_ids for each in ids), "whose id is --missing")
        if not layout.peers:
            return keep((not is_total(cell) for cell in chunk.cells(layout.node)), "of totals")
        if layout.node >= len(layout.table.header):  # an id such as @row would hide a total
            chunk = keep((not is_total(cell) for cell in chunk.cells(0)), "of totals")
        if all(map(str.strip, chunk.cells(layout.peers[0]))):
            return chunk
        return keep(map(self._is_report, chunk.rows), "with no report")

    def _is_report(self, row: Row) -> bool:
        """A footer or a row of totals is none. A user that heard no cell has made one."""
        if any(trim(row[column]) for column in self.layout.peers):
            return True
        node, own_cells = trim(row[self.layout.node]), row[: len(self.layout.table.header)]
        return bool(node) and not is_total(node) and sum(map(bool, map(trim, own_cells))) > 1

    def _add(self, chunk: Chunk) -> None:
        layout = self.layout
        node = self.nodes.number(chunk.cells(layout.node))
        row, peer, gain_db = self._levels(chunk)
        if (nameless := row[node[row] == NO_NODE]).size:
            raise refusal(
                f"{self._place(chunk, layout.node)(nameless[0])}: the row has a value but no id: "
                "fill it in, or leave the row out with --where."
            )
        time, named = self._times(chunk, node), node != NO_NODE
        self.values += len(row)
        self.gains.add(node[row], peer, time[row], 10 ** (gain_db / 10))
        if len(layout.peers) > 1 and not self.clash:
            self._look_for_clash(chunk, row, peer, gain_db)
        if layout.carriers:
            self.carriers.update(map(trim, set(chunk.cells(*layout.carriers))))
        if layout.share is not None:
            share = self._shares(chunk, layout.share)
            known = named & ~np.isnan(share)
            self.shares.add(node[known], np.zeros_like(node[known]), time[known], share[known])
        if (serving := self._serving_cells(chunk)) is not None:
            # A row with no level is a phone without service. Its cell counts only as a last resort.
            time = np.where(np.isin(np.arange(len(node)), row), time, _LONG_AGO)
            known = named & (serving != NO_NODE)
            self.servings.add(node[known], serving[known], time[known], np.ones(known.sum()))

    def _place(self, chunk: Chunk, *columns: int) -> Callable[[int], str]:
        """Says where an item of `chunk.cells(*columns)` stands."""
        place, width = self.layout.columns.place, len(columns)
        return lambda index: place(chunk.numbers[index // width], columns[index % width])

    def _levels(self, chunk: Chunk) -> tuple[Ints, Ints, Floats]:
        """The row, the peer and the dB of each value that was measured and is wanted."""
        layout, width = self.layout, len(self.layout.values)
        if layout.peers:
            peer_cells = chunk.cells(*layout.peers)
        else:
            peer_cells = [layout.header_peers[c] for c in layout.values] * len(chunk.rows)

        def on_diagonal(index: int) -> bool:
            return trim(chunk.rows[index // width][layout.node]) == trim(peer_cells[index])

        place = self._place(chunk, *layout.values)
        numbers = self.converter.parse(chunk.cells(*layout.values), place)
        level_db = self.converter.to_db(numbers, place, on_diagonal)
        entry, peer = self._peers(np.flatnonzero(~np.isnan(level_db)), peer_cells)
        return entry // width, peer, level_db[entry] - self._references_dbm(chunk, entry)

    def _peers(self, entry: Ints, peer_cells: list[str]) -> tuple[Ints, Ints]:
        """The measured entries that have a wanted peer, and those peers."""
        for column in self.layout.peer_filters if self.layout.peers else ():
            kept = self.layout.filter.matches(column, peer_cells)[entry]
            if self.paired:  # which are no cells, and so on no band
                kept |= np.array([trim(peer_cells[at]) in self.paired for at in entry], bool)
            self.skipped["value", "of neighbours that --where does not keep"] += int((~kept).sum())
            entry = entry[kept]
        if len(entry) < len(peer_cells):
            peer_cells = list(map(peer_cells.__getitem__, entry.tolist()))
        peer = self.peers.number(peer_cells)
        named = peer != NO_NODE
        self.skipped["value", "with no receiver's id"] += int((~named).sum())
        return entry[named], peer[named]

    def _references_dbm(self, chunk: Chunk, entry: Ints) -> Floats | float:
        """What was sent for each entry, where columns say. In a matrix, one serves its row."""
        if not (columns := self.layout.references):
            return 0.0
        cells, place = chunk.cells(*columns), self._place(chunk, *columns)
        entry = entry * len(columns) // len(self.layout.values)
        dbm = self.converter.parse(cells, place)[entry]
        if (wrong := entry[~(np.abs(dbm) <= MAX_REFERENCE_DBM)]).size:
            raise refusal(
                f"{place(wrong[0])}: {show(cells[wrong[0]])} is not a power in dBm: fill it in, or "
                "give the powers by id, as in --reference-dbm 'pico*=-5'."
            )
        return dbm

    def _shares(self, chunk: Chunk, column: int) -> Floats:
        cells, place = chunk.cells(column), self._place(chunk, column)
        share = self.converter.without_missing(self.converter.parse(cells, place))
        if (wrong := np.flatnonzero((share < 0) | (share > 1))).size:
            raise refusal(
                f"{place(wrong[0])}: {show(cells[wrong[0]])} is not a share: give the fraction of "
                "the carrier that the user takes, from 0 to 1."
            )
        return share

    def _serving_cells(self, chunk: Chunk) -> Ints | None:
        layout = self.layout
        if layout.serving is not None:
            return self.serving_ids.number(chunk.cells(layout.serving))
        if layout.serving_flag is None:
            return None
        flags = [trim(cell).casefold() for cell in chunk.cells(layout.serving_flag)]
        if strange := set(flags) - _YES - _NO:
            row = min(map(flags.index, strange))
            raise refusal(
                f"{self._place(chunk, layout.serving_flag)(row)}: {show(flags[row])} is not true, "
                "false, 1 or 0. If the column names the serving cell, give it as --serving."
            )
        cells = zip(chunk.cells(layout.peers[0]), flags, strict=True)
        return self.serving_ids.number([cell if each in _YES else "" for cell, each in cells])

    def _times(self, chunk: Chunk, node: Ints) -> Floats:
        """Each row's time. Without `latest` all are equally new, and so all are averaged."""
        time, named = np.zeros(len(node)), node != NO_NODE
        if (column := self.layout.time) is not None:
            chunk = chunk if named.all() else chunk.keep(named)
            time[named] = self.times.parse(chunk.cells(column), self._place(chunk, column))
        return time

    def _look_for_clash(self, chunk: Chunk, row: Ints, peer: Ints, gain_db: Floats) -> None:
        """One id at two levels in one report stands for two cells."""
        key = row * MAX_IDS + peer
        order = np.argsort(key)
        twice: NDArray[np.bool_] = np.diff(key[order]) == 0
        if (at := order[1:][twice & (np.abs(np.diff(gain_db[order])) > CLASH_DB)]).size:
            self.clash = (
                f"{self.layout.table.name}, row {chunk.numbers[row[at[0]]]}: the receiver "
                f"{show(self.peers.names[peer[at[0]]])} has two levels, which are averaged."
            )

    def finish(self, notes: Notes) -> MeasuredGains:
        self.times.finish()
        if self.nothing_kept and not self.nodes.names:
            raise refusal(self.nothing_kept)
        notes.read += self.notes.read
        notes.warnings += self.notes.warnings
        for (kind, reason), number in self.skipped.items():
            notes.leave_out(number, kind, reason)
        notes.leave_out(list(self.remarks), "column", "of text")
        gone = [name for name in self.filtered_nodes.names if name not in self.nodes]
        kind = "receiver" if self.options.rows == "receivers" else "user"
        notes.leave_out(gone, kind, "with no row that --where keeps")
        carriers = sorted(filter(is_carrier, self.carriers))
        if len(carriers) > 1:
            self.clash += f" The reports are on the carriers {some(carriers)}."
        if self.clash:
            notes.warnings.append(f"{self.clash.strip()} {_CARRIER_ADVICE}")
        self.converter.finish(notes)
        node, peer, gain_db = self._gains(notes)
        if self.options.rows == "receivers":
            return MeasuredGains(self.peers.names, self.nodes.names, peer, node, gain_db)
        return MeasuredGains(
            self.nodes.names,
            self.peers.names,
            node,
            peer,
            gain_db,
            serving=self._serving(notes),
            shares=self._mean_shares(),
        )

    def _gains(self, notes: Notes) -> tuple[Ints, Ints, Floats]:
        scans_span_rows = len(self.options.receiver) == 1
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
        if not (self.options.serving or self.options.serving_flag):
            return None
        node, cell, _, reports = self.servings.newest()
        serving = np.full(len(self.nodes.names), NO_NODE)
        most_named = best_of_each(node, reports)
        serving[node[most_named]] = self.peers.number(
            [self.serving_ids.names[each] for each in cell[most_named]]
        )
        if moved := [self.nodes.names[each] for each in np.flatnonzero(np.bincount(node) > 1)]:
            notes.warnings.append(
                f"The serving cell changes among the reports of {some(moved)}. The one named most "
                "often is taken; --latest takes the newest report alone."
            )
        return serving

    def _mean_shares(self) -> dict[str, float]:
        node, _, total, reports = self.shares.newest()
        names = map(self.nodes.names.__getitem__, node.tolist())
        return dict(zip(names, (total / reports).tolist(), strict=True))
