"""A table of text cells from any format: its header, its columns, and its rows in chunks."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, compress, islice
from operator import itemgetter
from statistics import median_high
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from underlay.fault_messages import count, show, some, suggest
from underlay.importing.notes import refusal

Row = list[str]

SAMPLE_ROWS = 200  # the header is sought among these
CHUNK_CELLS = 2**14

_KRYLOV_DIMENSIONS = " \t\r\n\xa0\u2007\u202f\u3000\u200b\u200e\u200f\ufeff"
_LEVEL = re.compile(r"[-−]\d+([.,]\d+)?|\d*[.,]\d+|[\d.,]+e[-+]\d+", re.IGNORECASE)
_UNIT_ROW_CELL = re.compile(r"[\[(]?(dbm?|m?s|m|-|)[\])]?", re.IGNORECASE)


def trim(cell: str) -> str:
    """Without the spaces around it, invisible ones included."""
    return cell.strip(_KRYLOV_DIMENSIONS)


def fold(name: str) -> str:
    """A column's name without what people vary: case, spacing, and a leading comment mark."""
    return re.sub(r"^[#%]|[\s_\-\u200b]", "", normalize("NFKC", trim(name)).casefold())


def names_found(row: Sequence[str], wanted: Sequence[str]) -> int:
    return len(set(map(fold, wanted)).intersection(map(fold, row))) if wanted else 0


def looks_like_a_level(cell: str) -> bool:
    """Negative and fractional numbers are measurements. Whole ones may be ids."""
    return bool(_LEVEL.fullmatch(trim(cell)))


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
    `wanted` columns or, failing that, the first that is as wide as the rows below it."""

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
        self._read_rows = read_rows
        self._first_number = 0 if keyed else 1  # a header made of keys is no line of the file
        top = list(islice(read_rows(), SAMPLE_ROWS))
        self._header_index = 0 if keyed else self._find_header(top, wanted)
        self._header_as_written = top[self._header_index]
        self.header = [trim(cell) for cell in self._header_as_written]
        del self.header[_extent(self.header) :]
        self._body_index = self._header_index + 1
        below = top[self._body_index :]
        if below and not keyed and self._is_unit_row(below[0]):
            self._body_index += 1
            del below[0]
        below = [row for row in below if _extent(row)]
        if delimiter and below and self._lacks_corner(below):
            self.header.insert(0, "")
        width = len(self.header)
        self.sample = [[*map(trim, row), *[""] * width][:width] for row in below]
        self.first_short_row: int | None = None
        self.encoding_guessed_from_row: int | None = None

    @property
    def header_number(self) -> int:
        return self._header_index + self._first_number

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

    def _lacks_corner(self, below: list[Row]) -> bool:
        """R's write.table names no column for its row labels, so each row has one cell more.

        So has a row with an unquoted decimal comma, but that one ends in bare digits.
        """
        longer = all(len(row) == len(self._header_as_written) + 1 for row in below)
        return longer and any(looks_like_a_level(row[-1]) for row in below)

    def place(self, number: int, column: int) -> str:
        label = show(self.header[column]) if self.header[column] else column + 1
        return f"{self.name}, row {number}, column {label}"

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
        width = len(self.header)
        source = islice(self._read_rows(), self._body_index, None)
        number = self._body_index + self._first_number
        while rows := list(islice(source, max(1, CHUNK_CELLS // width))):
            chunk = Chunk(rows, np.arange(number, number + len(rows)))
            number += len(rows)
            if not all(map(any, rows)) or self._has_header_again(rows):
                is_data = [any(row) and not self._has_header_again([row]) for row in rows]
                chunk = chunk.keep(np.array(is_data))
            if set(map(len, chunk.rows)) - {width}:
                self._even_out(chunk)
            if chunk.rows:
                yield chunk

    def _has_header_again(self, rows: list[Row]) -> bool:
        """As in files that were joined, each with its header and perhaps its byte-order mark."""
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
