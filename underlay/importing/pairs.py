"""The table of D2D pairs that `--pairs` names."""

from typing import NamedTuple

from underlay.fault_messages import count, show
from underlay.importing.notes import Notes, refusal
from underlay.importing.readers.cell_text import trim
from underlay.importing.readers.encodings import check_guessed_ids
from underlay.importing.readers.table import Table

PAIR_COLUMNS = ("id", "transmitter", "receiver")


class Pair(NamedTuple):
    id: str
    transmitter: str
    receiver: str
    place: str


def read_pairs(table: Table, notes: Notes) -> list[Pair]:
    columns = [table.column(name, "--pairs") for name in PAIR_COLUMNS]
    pairs = []
    first_rows: dict[tuple[int, str], int] = {}
    for chunk in table.chunks():
        for row, number in zip(chunk.rows, chunk.numbers.tolist(), strict=True):
            if not any(map(trim, row)):
                continue
            name, transmitter, receiver = cells = [trim(row[column]) for column in columns]
            for column, cell in zip(columns, cells, strict=True):
                at = f"{table.name}, row {number}, column {show(table.header[column])}"
                if not cell:
                    raise refusal(f"{at}: the cell is blank: fill it in.")
                if (first := first_rows.setdefault((column, cell), number)) != number:
                    raise refusal(
                        f"{at}: {show(cell)} is in row {first} too: give each pair its own."
                    )
            pairs.append(Pair(name, transmitter, receiver, f"{table.name}, row {number}"))
    if row_number := table.encoding_guessed_from_row:
        check_guessed_ids(table.name, row_number, (pair.id for pair in pairs), notes)
    notes.read.append(f"{table.name} ({table.description}): {count(len(pairs), 'pair')}")
    return pairs
