"""The one way in which options name a column: `heading`, `#3`, `@file`, `@row`, or `a+b`."""

from collections.abc import Callable, Collection, Iterator

from underlay.fault_messages import show
from underlay.importing.readers.cell_text import fold, trim
from underlay.importing.readers.table import Chunk, Table

Maker = Callable[[Chunk], list[str]]


class Columns:
    """A table's own columns and, after them, those that are made from a name such as `a+b`."""

    def __init__(
        self, table: Table, file_id: str, no_ids: Collection[str], *, is_only_file: bool
    ) -> None:
        self.table, self.headings = table, list(table.header)
        self._file_id, self._no_ids, self._is_only_file = file_id, no_ids, is_only_file
        self._makers: list[Maker] = []

    def find(self, name: str, option: str, joint: str = "/") -> int:
        """The index of the column. A heading that is spelled like a made one comes first."""
        is_made = "+" in name or name in ("@file", "@row")
        if not is_made or fold(name) in map(fold, self.table.header):
            return self.table.column(name, option)
        if name in self.headings:
            return self.headings.index(name)
        parts = name.split("+")
        if "@row" in parts and "@file" not in parts and not self._is_only_file:
            parts.insert(0, "@file")  # each file has a row 2
        makers = [self._part(trim(part), option) for part in parts]

        def joined(chunk: Chunk) -> list[str]:
            rows = zip(*(make(chunk) for make in makers), strict=True)
            return [joint.join(cells) if all(cells) else "" for cells in rows]

        return self.add(name, joined)

    def _part(self, name: str, option: str) -> Maker:
        if name == "@file":
            return lambda chunk: [self._file_id] * len(chunk.rows)
        if name == "@row":
            return lambda chunk: list(map(str, chunk.numbers.tolist()))
        column = self.table.column(name, option)
        return lambda chunk: [
            "" if cell.casefold() in self._no_ids else cell
            for cell in map(trim, chunk.cells(column))
        ]

    def add(self, heading: str, make: Maker) -> int:
        self.headings.append(heading)
        self._makers.append(make)
        return len(self.headings) - 1

    def chunks(self) -> Iterator[Chunk]:
        width = len(self.table.header)
        for chunk in self.table.chunks():
            if made := [make(chunk) for make in self._makers]:
                for row, cells in zip(chunk.rows, zip(*made, strict=True), strict=True):
                    row[width:] = cells
            yield chunk

    def place(self, number: int, column: int) -> str:
        label = show(self.headings[column]) if self.headings[column] else column + 1
        return f"{self.table.name}, row {number}, column {label}"
