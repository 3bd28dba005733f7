"""Which columns of a table hold what, by the options and, in a matrix, by its edges."""

import fnmatch
import re
from collections import Counter
from collections.abc import Collection, Iterable
from functools import reduce
from operator import and_

import numpy as np
from numpy.typing import NDArray

from underlay.fault_messages import show, some
from underlay.importing.carriers import carrier_columns
from underlay.importing.columns import Columns
from underlay.importing.measurements import NO_ID
from underlay.importing.notes import refusal
from underlay.importing.options import ImportOptions, flag, is_listed
from underlay.importing.readers.cell_text import looks_like_a_level, trim
from underlay.importing.readers.table import Chunk, Table
from underlay.importing.units import NOT_MEASURED, numbers_in

_TOTALS = {"total", "totals", "grand total", "sum", "average", "mean"}  # as a spreadsheet adds them
_NO_NUMBER = NOT_MEASURED | {"nan", "inf", "-inf", "x"}
_NEVER_AN_ID = re.compile(r"[-−][\d.,]+|[-\d.,]+e-\d+", re.IGNORECASE)


def is_total(label: str) -> bool:
    return trim(label).casefold() in _TOTALS


def _filled(cells: Iterable[str]) -> list[str]:
    return [cell for cell in cells if cell.casefold() not in _NO_NUMBER]


def _is_text(cells: Iterable[str]) -> bool:
    """Whether some cells have words, and none has a number."""
    words = _filled(cells)
    return bool(words) and not any(re.match(r"\W*\d", word) for word in words)


def _holds_no_ids(cells: Iterable[str]) -> bool:
    filled = _filled(cells)
    return bool(filled) and all(map(_NEVER_AN_ID.fullmatch, filled))


def is_bare_matrix(table: Table) -> bool:
    """Whether even the first row is all values. Above ids, the corner is a word, blank, 0 or 1."""
    filled = _filled(table.header)
    if len(numbers_in(filled)) < len(filled):
        return False
    if corner := numbers_in(table.header[:1]):
        return corner[0] > 1 or any(map(looks_like_a_level, filled))
    edge = _filled(row[0] for row in table.sample)
    return any(map(looks_like_a_level, filled)) and all(map(looks_like_a_level, edge))


class RowFilter:
    """`where`: a row must match some pattern of each column that has any."""

    def __init__(self, columns: Columns, options: ImportOptions) -> None:
        patterns: dict[int, list[str]] = {}
        for name, pattern in options.filters():
            patterns.setdefault(columns.find(name, "--where"), []).append(pattern)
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


class Layout:
    """Each row has a node of its own, and a value for each of some peers.

    A report's node is its transmitter, and its peers stand in the receiver columns. A matrix has
    its peers in the header, and its nodes are receivers if `rows` says so. The numbers are columns.
    """

    def __init__(self, columns: Columns, options: ImportOptions, paired: Collection[str]) -> None:
        """`paired` are the ids in D2D pairs."""
        self.columns, self.table = columns, columns.table
        if self._lacks_header(options):
            self.table.take_header_as_data()
            columns.headings = list(self.table.header)

        def find(option: str, joint: str = "/") -> int | None:
            name = getattr(options, option)
            return columns.find(name, flag(option), joint) if name else None

        self.filter = RowFilter(columns, options)
        self.time = find("latest", joint=" ")  # a date and a time of day
        self.serving, self.serving_flag = find("serving"), find("serving_flag")
        self.share = find("share")
        self.references = [columns.find(name, "--reference") for name in options.reference]
        self.peers = [columns.find(name, "--receiver") for name in options.receiver]
        # A pattern for the serving cell, such as its band, holds for the neighbours too.
        self.peer_filters = [
            c for c in self.filter.patterns if c in (*self.peers[:1], self.serving)
        ]
        self.carriers: list[int] = []  # those that the receivers' ids ignore
        self.header_peers: dict[int, str] = {}  # a matrix's, with those that are not read
        self.text_columns: list[str] = []  # their headings, in a matrix
        self.has_totals = False
        if options.rows:
            self._lay_out_matrix(find("transmitter"), options, paired)
        else:
            self._lay_out_reports(options)

    def _lacks_header(self, options: ImportOptions) -> bool:
        if options.rows:
            return is_bare_matrix(self.table)
        heading = self.table.header[self.table.column(options.value[0], "--value")]
        return options.value[0].startswith("#") and bool(numbers_in([heading]))

    def _lay_out_reports(self, options: ImportOptions) -> None:
        self.node = self.columns.find(options.transmitter or "", "--transmitter")
        self.values = [self.table.column(name, "--value") for name in options.value]
        column, times = Counter([self.node, *self.peers, *self.values]).most_common(1)[0]
        if times > 1:
            raise refusal(
                f"The column {show(self.columns.headings[column])} is named twice among "
                "--transmitter, --receiver and --value: give each its own."
            )
        if not carrier_columns(options.receiver[0].split("+")):
            self.carriers = carrier_columns(self.table.header)[: len(self.peers)]

    def _lay_out_matrix(
        self, ids: int | None, options: ImportOptions, paired: Collection[str]
    ) -> None:
        """The values are in the columns that no option names, and that hold no text."""
        table, by_user = self.table, options.rows == "transmitters"
        node_stem, peer_stem = ("ue", "bs") if by_user else ("bs", "ue")  # as for an array
        listed = options.cells if by_user else options.users
        names = table.header if any(table.header) else None
        in_use = [c for c, name in enumerate(table.header) if name or any(self._sample(c))]
        named = {self.time, self.serving, self.share, *self.references, *self.filter.patterns}
        texts = [c for c in in_use if c not in named and _is_text(self._sample(c))]
        given_ids = [] if ids is None else _filled(self._sample(ids))
        if given_ids and all(map(looks_like_a_level, given_ids)):
            raise refusal(
                "--transmitter is for a table of reports, or for a matrix's column of ids, and "
                f"{show(options.transmitter)} holds values."
            )
        if ids is None and names:
            ids = self._edge_column(in_use, named, texts)
        if ids is None:
            first = table.first_data_number
            ids = self.columns.add(
                "", lambda chunk: [f"{node_stem}{n}" for n in (chunk.numbers - first).tolist()]
            )
        self.node = ids
        self.text_columns = [table.header[c] or f"#{c + 1}" for c in texts if c != ids]
        columns = sorted(set(in_use if names else range(len(table.header))) - {ids, *named, *texts})
        if columns and is_total(table.header[columns[-1]]):
            self.has_totals = True
            columns.pop()
        self.header_peers = {c: names[c] if names else f"{peer_stem}{c}" for c in columns}
        # An id on both edges is read too: its gain to itself shows that they are numbered apart.
        also_read = {*paired, *self._sample(ids)}
        self.values = [
            column
            for column, name in self.header_peers.items()
            if is_listed(name, listed) or name in also_read
        ] or columns  # if the list names none, assigning the roles will say so
        if not self.values:
            raise refusal(f"{table.name} has no column of values beside its ids.")
        self._check_header_ids()

    def _sample(self, column: int) -> list[str]:
        return [row[column] for row in self.table.sample if column < len(row)]

    def _edge_column(
        self, in_use: list[int], named: set[int | None], texts: list[int]
    ) -> int | None:
        """The column of ids is normally the first. None if that one holds values too."""
        roles = (self.time, self.serving, self.share, *self.references)
        ids = next((column for column in in_use if column not in roles), 0)
        in_doubt = ids in named or any(map(looks_like_a_level, self._sample(ids)))
        if in_doubt and len(texts) == 1 and not _is_text(self._sample(ids)):
            return texts[0]
        return None if _holds_no_ids(self._sample(ids)) else ids

    def _check_header_ids(self) -> None:
        seen = set()
        for column in self.values:
            at = f"{self.table.name}, row {self.table.header_number}, column {column + 1}"
            name = self.header_peers[column]
            if name.casefold() in NO_ID or looks_like_a_level(name):
                raise refusal(
                    f"{at}: {show(name)} is not an id. Give each column of the matrix an id in the "
                    "first row, or remove all ids to have rows and columns numbered."
                )
            if name in seen:
                raise refusal(f"{at}: {show(name)} heads two columns: rename or remove one.")
            seen.add(name)

    def filtered_examples(self) -> str:
        """How the columns that `where` names begin."""
        first = next(self.columns.chunks())
        return " ".join(
            f"The column {show(self.columns.headings[column])} begins with "
            f"{some(dict.fromkeys(map(trim, first.cells(column))))}."
            for column in self.filter.patterns
        )
