"""Measurements from a table: a row for each report, or a matrix with ids along its edges."""

import fnmatch
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from functools import reduce
from operator import and_

import numpy as np
from numpy.typing import NDArray

from underlay.fault_messages import count, show, some
from underlay.importing.measurements import (
    NO_NODE,
    IdNumbering,
    Ints,
    MeasuredGains,
    PathTotals,
    best_of_each,
)
from underlay.importing.notes import Notes, refusal
from underlay.importing.options import ImportOptions
from underlay.importing.readers.encodings import check_guessed_ids
from underlay.importing.readers.table import Chunk, Row, Table, looks_like_a_level, trim
from underlay.importing.times import DayComesFirst, TimeParser
from underlay.importing.units import NOT_MEASURED, Converter, Floats

_TOTALS = {"total", "totals", "grand total", "sum", "average", "mean"}  # as a spreadsheet adds them


def _is_total(label: str) -> bool:
    return trim(label).casefold() in _TOTALS


def _is_text(cells: Iterable[str]) -> bool:
    """Whether some cells have words, and none has a number."""
    words = {cell.casefold() for cell in cells} - NOT_MEASURED - {"nan", "inf", "-inf", "x"}
    return bool(words) and not any(re.match(r"\W*\d", word) for word in words)


def measure_table(
    table: Table,
    options: ImportOptions,
    pair_receivers: Collection[str],
    notes: Notes,
    on_chunk: Callable[[], None],
) -> MeasuredGains:
    try:
        return _TableReader(table, options, pair_receivers).read(notes, on_chunk)
    except DayComesFirst:
        options = replace(options, date_order="dmy")
        return _TableReader(table, options, pair_receivers).read(notes, on_chunk)


class _RowFilter:
    """`where`: a row must match some pattern of each column that has any."""

    def __init__(self, table: Table, options: ImportOptions) -> None:
        patterns: dict[int, list[str]] = {}
        for name, pattern in options.filters():
            patterns.setdefault(table.column(name, "--where"), []).append(pattern)
        self.patterns = {
            column: re.compile(
                "|".join([*map(fnmatch.translate, each), *(re.escape(x) + r"\Z" for x in each)])
            )
            for column, each in patterns.items()
        }

    def matches(self, column: int, cells: list[str]) -> NDArray[np.bool_]:
        verdicts = {cell: bool(self.patterns[column].match(trim(cell))) for cell in set(cells)}
        return np.fromiter(map(verdicts.__getitem__, cells), bool, len(cells))

    def keeps(self, chunk: Chunk) -> NDArray[np.bool_]:
        return reduce(and_, (self.matches(each, chunk.cells(each)) for each in self.patterns))


class _TableReader:
    """Each row has a node of its own, and a value for each of some peers.

    A report's node is its transmitter, and its peers stand in the receiver columns. A matrix has
    its peers in the header, and is transposed at the end if its rows are receivers.
    """

    def __init__(
        self, table: Table, options: ImportOptions, pair_receivers: Collection[str]
    ) -> None:
        self.table, self.options, self.pair_receivers = table, options, pair_receivers
        self.nodes, self.peers, self.filtered_nodes = IdNumbering(), IdNumbering(), IdNumbering()
        self.skipped: Counter[tuple[str, str]] = Counter()  # by kind and reason
        self.remarks: list[str] = []  # a matrix's columns of text
        self.filter = _RowFilter(table, options)
        self.time_column = table.column(options.latest, "--latest") if options.latest else None
        self.serving_column = (
            table.column(options.serving, "--serving") if options.serving else None
        )
        self.peer_columns = [table.column(name, "--receiver") for name in options.receiver]
        if options.transmitter is None:
            self.node_column, self.value_columns = self._matrix_columns()
            self.header_peers = self.peers.number([table.header[c] for c in self.value_columns])
        else:
            self.node_column = table.column(options.transmitter, "--transmitter")
            self.value_columns = [table.column(name, "--value") for name in options.value]
            self._check_columns_differ()
        # A pattern for the serving cell, such as its band, holds for the neighbours too.
        own_cell_columns = {*self.peer_columns[:1], self.serving_column}
        self.peer_filters = [c for c in self.filter.patterns if c in own_cell_columns]
        self.converter = Converter(options, comma_is_decimal=table.delimiter == ";")
        self.times = TimeParser(options.date_order)
        self.gains, self.servings = PathTotals(), PathTotals()
        self.newest: Floats = np.empty(0)  # the time of each node's newest report
        self.rows = self.values = 0

    def _check_columns_differ(self) -> None:
        columns = Counter([self.node_column, *self.peer_columns, *self.value_columns])
        column, times = columns.most_common(1)[0]
        if times > 1:
            raise refusal(
                f"The column {show(self.table.header[column])} is named twice among --transmitter, "
                "--receiver and --value: give each its own."
            )

    def _matrix_columns(self) -> tuple[int, list[int]]:
        """The column of ids, normally the first, and the columns of values that no option names."""
        table, header = self.table, self.table.header
        in_use = [c for c in range(len(header)) if header[c] or any(row[c] for row in table.sample)]
        named = {self.time_column, self.serving_column, *self.filter.patterns}
        texts = [c for c in in_use if c not in named and _is_text(row[c] for row in table.sample)]
        ids = next((c for c in in_use if c not in (self.time_column, self.serving_column)), 0)
        in_doubt = ids in named or any(looks_like_a_level(row[ids]) for row in table.sample)
        if in_doubt and len(texts) == 1 and not _is_text(row[ids] for row in table.sample):
            ids = texts[0]
        remarks = [column for column in texts if column != ids]
        self.remarks = [header[column] or f"#{column + 1}" for column in remarks]
        columns = sorted(set(in_use) - {ids, *named, *remarks})
        if columns and _is_total(header[columns[-1]]):
            self.skipped["column", "of totals"] = 1
            columns.pop()
        if not columns:
            raise refusal(f"{table.name} has no column of values beside its ids.")
        seen = set()
        for column in columns:
            at, name = (
                f"{table.name}, row {table.header_number}, column {column + 1}",
                header[column],
            )
            if IdNumbering()[name] == NO_NODE or looks_like_a_level(name):
                raise refusal(
                    f"{at}: {show(name)} is not an id. A matrix needs ids in its first row and its "
                    "first column: add them, or save the bare numbers as .npy or .mat."
                )
            if name in seen:
                raise refusal(f"{at}: {show(name)} heads two columns: rename or remove one.")
            seen.add(name)
        return ids, columns

    def read(self, notes: Notes, on_chunk: Callable[[], None]) -> MeasuredGains:
        for chunk in self.table.chunks():
            self.rows += len(chunk.rows)
            if (chunk := self._usable_rows(chunk)).rows:
                self._add(chunk)
            on_chunk()
        self.times.finish()
        if row := self.table.encoding_guessed_from_row:
            check_guessed_ids(self.table.name, row, self.nodes.names + self.peers.names, notes)
        notes.read.append(
            f"{self.table.name} ({self.table.description}): {count(self.rows, 'row')}"
        )
        self._note_omissions(notes)
        self.converter.finish(notes)
        return self._measurements(notes)

    def _usable_rows(self, chunk: Chunk) -> Chunk:
        if self.filter.patterns:
            kept = self.filter.keeps(chunk)
            self.skipped["row", "that --where does not keep"] += int((~kept).sum())
            self.filtered_nodes.number(chunk.keep(~kept).cells(self.node_column))
            chunk = chunk.keep(kept)
        if self.peer_columns:
            if all(map(str.strip, chunk.cells(self.peer_columns[0]))):
                return chunk
            kept, reason = np.array(list(map(self._is_report, chunk.rows))), "with no report"
        else:
            kept = np.array([not _is_total(cell) for cell in chunk.cells(self.node_column)], bool)
            reason = "of totals"
        self.skipped["row", reason] += int((~kept).sum())
        return chunk.keep(kept)

    def _is_report(self, row: Row) -> bool:
        """A footer or a row of totals is none. A user that heard no cell has made one."""
        if any(trim(row[column]) for column in self.peer_columns):
            return True
        node = trim(row[self.node_column])
        return bool(node) and not _is_total(node) and sum(map(bool, map(trim, row))) > 1

    def _add(self, chunk: Chunk) -> None:
        width = len(self.value_columns)
        node = self.nodes.number(chunk.cells(self.node_column))
        peer_cells = chunk.cells(*self.peer_columns) if self.peer_columns else None

        def place(index: int) -> str:
            row, column = divmod(index, width)
            return self.table.place(chunk.numbers[row], self.value_columns[column])

        def on_diagonal(index: int) -> bool:
            row, column = divmod(index, width)
            peer = (
                peer_cells[index] if peer_cells else self.table.header[self.value_columns[column]]
            )
            return trim(chunk.rows[row][self.node_column]) == trim(peer)

        numbers = self.converter.parse(chunk.cells(*self.value_columns), place)
        gain_db = self.converter.to_gain_db(numbers, place, on_diagonal)
        entry = np.flatnonzero(~np.isnan(gain_db))
        if peer_cells is None:
            peer = self.header_peers[entry % width]
        else:
            entry, peer = self._peers(entry, peer_cells)
        row = entry // width
        if (nameless := row[node[row] == NO_NODE]).size:
            raise refusal(
                f"{self.table.place(chunk.numbers[nameless[0]], self.node_column)}: the row has "
                "a value but no id: fill it in, or leave the row out with --where."
            )
        time = self._times(chunk, node)
        self.values += len(entry)
        self.gains.add(node[row], peer, time[row], 10 ** (gain_db[entry] / 10))
        if self.serving_column is not None:
            serving = self.peers.number(chunk.cells(self.serving_column))
            known = (node != NO_NODE) & (serving != NO_NODE)
            self.servings.add(node[known], serving[known], time[known], np.ones(known.sum()))

    def _peers(self, entry: Ints, peer_cells: list[str]) -> tuple[Ints, Ints]:
        """The measured entries that have a wanted receiver, and those receivers."""
        cells = peer_cells
        for column in self.peer_filters:
            kept = self.filter.matches(column, peer_cells)[entry]
            if self.pair_receivers:  # which are no cells, and so on no band
                kept |= np.array(
                    [trim(peer_cells[at]) in self.pair_receivers for at in entry], bool
                )
            self.skipped["value", "of neighbours that --where does not keep"] += int((~kept).sum())
            entry = entry[kept]
        if len(entry) < len(peer_cells):
            cells = list(map(peer_cells.__getitem__, entry.tolist()))
        peer = self.peers.number(cells)
        named = peer != NO_NODE
        self.skipped["value", "with no receiver's id"] += int((~named).sum())
        return entry[named], peer[named]

    def _times(self, chunk: Chunk, node: Ints) -> Floats:
        """Each row's time. Without `latest` all are equally new, and so all are averaged."""
        time, named = np.zeros(len(node)), node != NO_NODE
        if (column := self.time_column) is not None:
            chunk = chunk if named.all() else chunk.keep(named)
            time[named] = self.times.parse(
                chunk.cells(column), lambda row: self.table.place(chunk.numbers[row], column)
            )
        if (known := len(self.nodes.names)) > len(self.newest):
            self.newest = np.concatenate([self.newest, np.full(known, -np.inf)])
        np.maximum.at(self.newest, node[named], time[named])
        return time

    def _note_omissions(self, notes: Notes) -> None:
        for (kind, reason), number in self.skipped.items():
            notes.leave_out(number, kind, reason)
        notes.leave_out(self.remarks, "column", "of text")
        gone = [name for name in self.filtered_nodes.names if name not in self.nodes]
        kind = "receiver" if self.options.rows == "receivers" else "user"
        notes.leave_out(gone, kind, "with no row that --where keeps")
        if self.filter.patterns and not self.nodes.names and self.rows:
            raise refusal(" ".join(["--where keeps no row.", *self._examples()]))
        if row := self.table.first_short_row:
            notes.warnings.append(
                f"{self.table.name}, row {row}: this is the first row with fewer cells than the "
                "header. Its last columns are read as blank: check that no other cell is missing."
            )

    def _examples(self) -> Iterator[str]:
        for column in self.filter.patterns:
            cells = dict.fromkeys(row[column] for row in self.table.sample)
            yield f"The column {show(self.table.header[column])} begins with {some(cells)}."

    def _measurements(self, notes: Notes) -> MeasuredGains:
        node, peer, total, reports = self.gains.at(self.newest)
        used = int(reports.sum())
        notes.leave_out(self.values - used, "value", "older than the transmitter's newest report")
        if self.time_column is not None and (lost := len(self.gains.path) - len(node)):
            notes.leave_out(lost, "gain", "that only those older reports have")
        if used > len(node):
            notes.read.append(
                f"{used:,} values, averaged in linear units into {count(len(node), 'gain')}"
            )
        gain_db = 10 * np.log10(total / reports)
        if self.options.rows == "receivers":
            return MeasuredGains(self.peers.names, self.nodes.names, peer, node, gain_db)
        serving = None if self.serving_column is None else self._serving(notes)
        return MeasuredGains(self.nodes.names, self.peers.names, node, peer, gain_db, serving)

    def _serving(self, notes: Notes) -> Ints:
        node, cell, _, reports = self.servings.at(self.newest)
        serving = np.full(len(self.nodes.names), NO_NODE)
        most_named = best_of_each(node, reports)
        serving[node[most_named]] = cell[most_named]
        if moved := [self.nodes.names[each] for each in np.flatnonzero(np.bincount(node) > 1)]:
            notes.warnings.append(
                f"The serving cell changes among the reports of {some(moved)}. The one named most "
                "often is taken; --latest takes the newest report alone."
            )
        return serving
