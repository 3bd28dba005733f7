"""A table of text cells from any format: its header, its columns, and its rows in chunks."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, compress, islice
from operator import itemgetter
from statistics import median_high

import numpy as np
from numpy.typing import NDArray

from underlay.fault_messages import count, show, some, suggest
from underlay.importing.notes import refusal
from underlay.importing.readers.cell_text import fold, looks_like_a_level, looks_like_a_number, trim

Row = list[str]

SAMPLE_ROWS = 200  # the header is sought among these
CHUNK_CELLS = 2**14

_UNIT_ROW_CELL = re.compile(r"[\[(]?(dbm?|m?s|m|-|)[\])]?", re.IGNORECASE)
# A spreadsheet's errors, such as #N/A and #REF!, are no comments.
_COMMENT = re.compile(r"\s*(#(?!N/A$|[A-Z/0]+[!?]$)|%|//)")
_SPACED_COMMENT = re.compile(r"\s*(#+|%+|//)\s")


def names_found(row: Sequence[str], wanted: Sequence[str]) -> int:
    return len(set(map(fold, wanted)).intersection(map(fold, row))) if wanted else 0


def _extent(row: Row) -> int:
    """The number of cells up to the last filled one."""
    return next((end for end in range(len(row), 0, -1) if trim(row[end - 1])), 0)


@dataclass(frozen=True)
class Chunk:
    rows: list[Row]
    numbers: NDArray[np.int64]
    """Each row's number in the file, as an editor or a spreadsheet shows it."""

    def cells(self, *columns: int) -> list[str]:
        """The cells of some columns, row by row."""
        picked = map(itemgetter(*columns), self.rows)
        return list(picked if len(columns) == 1 else chain.from_iterable(picked))

    def keep(self, mask: NDArray[np.bool_]) -> "Chunk":
        return Chunk(list(compress(self.rows, mask.tolist())), self.numbers[mask])


class Table:
    """`read_rows` starts from the top at each call. The header is the first row with most of the
    `wanted` columns or, failing that, the first that is as wide as the rows below it.

    A `keyed` table is made of records. Its first row is their keys, and each other row ends in the
    number of its record.
    """

    def __init__(
        self,
        name: str,
        description: str,
        read_rows: Callable[[], Iterator[Row]],
        wanted: Sequence[str],
        *,
        delimiter: str | None = None,
        keyed: bool = False,
    ) -> None:
        self.name, self.description, self.delimiter = name, description, delimiter
        self._read_rows, self._keyed = read_rows, keyed
        top = list(islice(read_rows(), SAMPLE_ROWS))
        header_index = 0 if keyed else self._find_header(top, wanted)
        self.header_number = header_index + 1
        self._header_as_written: Row | None = top[header_index]
        self.header = [trim(cell) for cell in top[header_index]]
        del self.header[_extent(self.header) :]
        self.first_data_number = self.header_number + 1
        below = top[header_index + 1 :]
        if below and not keyed and self._is_unit_row(below[0]):
            self.first_data_number += 1
            del below[0]
        below = [row for row in below if _extent(row)]
        # Where every row begins with a mark, as #1 and #2 do, it belongs to the ids.
        all_marked = all(_COMMENT.match(row[0]) for row in below)
        self._comment = _SPACED_COMMENT if all_marked else _COMMENT
        self._below = [row for row in below if not self._is_comment(row)]
        if delimiter and self._below and self._lacks_corner(top[header_index]):
            self.header.insert(0, "")
        elif delimiter == " " and self.header[0] in ("#", "%") and self._is_one_too_wide():
            del self.header[0]  # a comment mark, as numpy.savetxt writes before its header
        self._above = top[:header_index]
        self.sample = self._sample()
        self.comments = 0
        self.first_short_row: int | None = None
        self.encoding_guessed_from_row: int | None = None

    def _sample(self) -> list[Row]:
        width = len(self.header)
        return [[*map(trim, row), *[""] * width][:width] for row in self._below]

    def take_header_as_data(self) -> None:
        """For a table without headings, whose columns are then known only by their numbers."""
        if self._header_as_written and not self._keyed:
            self._below.insert(0, self._header_as_written)
            self.first_data_number = self.header_number
            for row in reversed(self._above):  # narrow rows of data were taken for titles
                if not any(map(looks_like_a_number, row)) or self._is_comment(row):
                    break
                self._below.insert(0, row)
                self.first_data_number -= 1
            self.header = [""] * max(map(_extent, self._below))
            self.sample, self._header_as_written = self._sample(), None

    def _is_comment(self, row: Row) -> bool:
        return not self._keyed and bool(self._comment.match(row[0]))

    def _find_header(self, top: list[Row], wanted: Sequence[str]) -> int:
        found = [names_found(row, wanted) for row in top]
        if max(found, default=0) > 1:
            return found.index(max(found))
        extents = {
            index: _extent(row)
            for index, row in enumerate(top)
            if any(map(trim, row[1:])) and not row[0].startswith("# ")
        } or {index: _extent(row) for index, row in enumerate(top) if any(map(trim, row[1:]))}
        if not extents:
            raise refusal(
                f"{self.name} has no table in its first {SAMPLE_ROWS} rows: it needs a header, and "
                "at least two columns, parted by commas, semicolons or tabs."
            )
        usual = median_high(extents.values())
        index = next(index for index, extent in extents.items() if extent >= usual)
        # That row is data if the header lacks a cell, as R's does, or is itself a comment.
        above = top[index - 1] if index else []
        if any(map(looks_like_a_level, top[index])) and _extent(above) >= max(usual - 1, 2):
            return index - 1
        return index

    @staticmethod
    def _is_unit_row(row: Row) -> bool:
        cells = list(map(trim, row))
        return "db" in "".join(cells).lower() and all(map(_UNIT_ROW_CELL.fullmatch, cells))

    def _lacks_corner(self, header: Row) -> bool:
        """R's write.table names no column for its row labels, so each row has one cell more.

        So has a row with an unquoted decimal comma, but that one ends in bare digits.
        """
        longer = all(len(row) == len(header) + 1 for row in self._below)
        return longer and any(looks_like_a_level(row[-1]) for row in self._below)

    def _is_one_too_wide(self) -> bool:
        return all(_extent(row) < len(self.header) for row in self._below)

    def column(self, name: str, option: str) -> int:
        """The index of the column that an option names: by its heading, or as `#3`."""
        for same in (trim, fold):
            found = [index for index, each in enumerate(self.header) if same(each) == same(name)]
            if len(found) == 1:
                return found[0]
            if found:
                numbers = [f"#{index + 1}" for index in found]
                raise refusal(
                    f"{option}: {self.name} has {len(found)} columns named {show(name)} in row "
                    f"{self.header_number}. Choose one by its number: {some(numbers)}."
                )
            if re.fullmatch(r"#[1-9]\d{0,5}", name) and int(name[1:]) <= len(self.header):
                return int(name[1:]) - 1
        raise refusal(
            f"{option}: {self.name} has no column {show(name)}.{suggest(name, self.header)} "
            f"Its columns are {some(self.header, 60)}."
        )

    def chunks(self) -> Iterator[Chunk]:
        """The rows of data, each at least as wide as the header. Blank rows are skipped."""
        width, number = len(self.header), self.first_data_number
        source = islice(self._read_rows(), number - 1, None)
        while rows := list(islice(source, max(1, CHUNK_CELLS // width))):
            if self._keyed:
                chunk = Chunk(rows, np.array([int(row.pop()) for row in rows]))
            else:
                chunk = Chunk(rows, np.arange(number, number + len(rows)))
            number += len(rows)
            if not all(map(any, rows)) or self._has_header_again(rows):
                is_data = [any(row) and not self._has_header_again([row]) for row in rows]
                chunk = chunk.keep(np.array(is_data))
            if any(map("".join(chunk.cells(0)).__contains__, "#%/")):
                is_comment = np.array(list(map(self._is_comment, chunk.rows)))
                self.comments += int(is_comment.sum())
                chunk = chunk.keep(~is_comment)
            if set(map(len, chunk.rows)) - {width}:
                self._even_out(chunk)
            if chunk.rows:
                yield chunk

    def _has_header_again(self, rows: list[Row]) -> bool:
        """As in files that were joined, each with its header and perhaps its byte-order mark."""
        if self._header_as_written is None:
            return False
        first, *rest = self._header_as_written
        return self._header_as_written in rows or ["\ufeff" + first, *rest] in rows

    def _even_out(self, chunk: Chunk) -> None:
        width = len(self.header)
        for row, number in zip(chunk.rows, chunk.numbers.tolist(), strict=True):
            if len(row) < width:
                if self.delimiter and len(row) > 1 and self.first_short_row is None:
                    self.first_short_row = number
                row += [""] * (width - len(row))
            elif any(map(trim, row[width:])):
                fix = "give that column a heading, or clear the cell"
                if self.delimiter == ",":
                    fix = f"if a comma is part of a number or an id, quote the cell; if not, {fix}"
                raise refusal(
                    f"{self.name}, row {number}, column {_extent(row)}: "
                    f"{show(row[_extent(row) - 1])} lies beyond the {count(width, 'column')} of "
                    f"the header in row {self.header_number}: {fix}."
                )
