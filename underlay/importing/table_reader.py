"""From the rows of tables to numbers: who measured whom, when, and at what level."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from underlay.fault_messages import count, show
from underlay.importing.carriers import CarrierSigns
from underlay.importing.columns import Columns
from underlay.importing.layout import Layout, is_total
from underlay.importing.measurements import NO_ID, NO_NODE, IdNumbering, Ints, missing_ids
from underlay.importing.notes import Notes, refusal
from underlay.importing.options import ImportOptions
from underlay.importing.readers.cell_text import trim
from underlay.importing.readers.encodings import check_guessed_ids
from underlay.importing.readers.table import Chunk, Row
from underlay.importing.times import TimeParser
from underlay.importing.units import MAX_REFERENCE_DBM, NOT_MEASURED, Converter, Floats

_YES = {"true", "1", "1.0", "yes", "y", "t"}
_NO = {"false", "0", "0.0", "no", "n", "f", "nan"} | NOT_MEASURED


class Reports(NamedTuple):
    """Some rows of a table. `Layout` says what nodes and peers are."""

    # For each row. A row without an id has NO_NODE, and no value.
    node: Ints
    time: Floats
    share: Floats | None
    serving: Ints | None  # into the reader's `serving_ids`
    # For each measured value.
    row: Ints
    peer: Ints
    gain_db: Floats


class TableReader:
    """Reads one table after another, and numbers the ids across them all."""

    layout: Layout  # of the table being read

    def __init__(self, options: ImportOptions, paired: Collection[str]) -> None:
        """`paired` are the ids in D2D pairs."""
        self.options, self.paired, self.missing_ids = options, paired, missing_ids(options)
        self.nodes, self.peers, self.filtered_nodes, self.serving_ids = (
            IdNumbering(NO_ID | self.missing_ids) for _ in range(4)
        )
        self.converter, self.times = Converter(options), TimeParser(options.date_order)
        self.carrier_signs = CarrierSigns()
        self.notes = Notes()  # kept apart, in case the tables must be read again
        self.skipped: Counter[tuple[str, str]] = Counter()  # by kind and reason
        self.text_columns: dict[str, None] = {}
        self.nothing_kept = ""

    def read(self, columns: Columns, on_chunk: Callable[[], None]) -> Iterator[Reports]:
        self.layout = layout = Layout(columns, self.options, self.paired)
        table, rows = layout.table, 0
        self.converter.comma_is_decimal = table.delimiter == ";"
        known_nodes, known_peers = len(self.nodes.names), len(self.peers.names)
        self.peers.number(list(layout.header_peers.values()))
        for chunk in columns.chunks():
            rows += len(chunk.rows)
            if (chunk := self._usable_rows(chunk)).rows:
                yield self._reports(chunk)
            on_chunk()
        self.notes.read.append(f"{table.name} ({table.description}): {count(rows, 'row')}")
        self.skipped["row", "commented out"] += table.comments
        self.skipped["column", "of totals"] += layout.has_totals
        self.text_columns |= dict.fromkeys(layout.text_columns)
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

    def _reports(self, chunk: Chunk) -> Reports:
        layout = self.layout
        node = self.nodes.number(chunk.cells(layout.node))
        row, peer, gain_db = self._levels(chunk)
        if (nameless := row[node[row] == NO_NODE]).size:
            raise refusal(
                f"{self._place(chunk, layout.node)(nameless[0])}: the row has a value but no id: "
                "fill it in, or leave the row out with --where."
            )
        time = self._times(chunk, node)
        if len(layout.peers) > 1:
            number = chunk.numbers[row]
            self.carrier_signs.note_levels(
                layout.table.name, number, peer, gain_db, self.peers.names
            )
        if layout.carriers:
            self.carrier_signs.note_carriers(chunk.cells(*layout.carriers))
        share = None if layout.share is None else self._shares(chunk, layout.share)
        return Reports(node, time, share, self._serving_cells(chunk), row, peer, gain_db)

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

    def finish(self, notes: Notes) -> None:
        """Refuse what only the whole shows to be wrong, and say what was read and left out."""
        self.times.finish()
        if self.nothing_kept and not self.nodes.names:
            raise refusal(self.nothing_kept)
        notes.read += self.notes.read
        notes.warnings += self.notes.warnings
        for (kind, reason), number in self.skipped.items():
            notes.leave_out(number, kind, reason)
        notes.leave_out(list(self.text_columns), "column", "of text")
        gone = [name for name in self.filtered_nodes.names if name not in self.nodes]
        kind = "receiver" if self.options.rows == "receivers" else "user"
        notes.leave_out(gone, kind, "with no row that --where keeps")
        self.carrier_signs.warn(notes)
        self.converter.finish(notes)
