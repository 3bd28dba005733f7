"""Tables made of records, as JSON and Parquet hold them. Nested keys are joined by dots."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import zip_longest
from typing import Any

from underlay.fault_messages import show
from underlay.importing.notes import refusal
from underlay.importing.readers.cell_text import as_text, fold
from underlay.importing.readers.table import SAMPLE_ROWS, Row, Table

Record = dict[str, Any]
Cells = dict[str, str]

MAX_KEYS = 20_000
EVERY_LIST = "*"
"""Among the wanted columns, this makes rows of every list of objects."""


def read_records(
    name: str,
    description: str,
    records: Callable[[], Iterable[Record]],
    wanted: Sequence[str],
    levels: Collection[str],
) -> Table:
    """A list that a wanted column names with a star, as in `ues.*.rsrp`, has a row for each item.

    `levels` are the columns of measurements, which those rows must not repeat.
    """
    flatten = _Flattener(wanted, levels)

    def numbered() -> Iterator[tuple[int, Cells]]:
        for number, record in enumerate(records(), 1):
            if isinstance(network := record.get("network"), dict) and "gains" in network:
                raise refusal(f"{name} is a request already: give it to `underlay solve`.")
            try:
                yield from ((number, cells) for cells in flatten.rows(record, ""))
            except RecursionError:
                raise refusal(f"{name}, row {number}: it is nested too deeply.") from None

    keys = _keys(name, numbered(), wanted)
    return Table(name, description, partial(_rows, name, numbered, keys), wanted, keyed=True)


class _Flattener:
    def __init__(self, wanted: Sequence[str], levels: Collection[str]) -> None:
        self._every_list = EVERY_LIST in wanted
        self._starred = {
            name[:at] for name in map(fold, wanted) for at, mark in enumerate(name) if mark == "*"
        }
        self._levels = set(map(fold, levels))

    def rows(self, members: Record | list[Any], prefix: str) -> list[Cells]:
        """Lists that stand side by side, such as `pci.*` and `rsrp.*`, advance together."""
        shared: Cells = {}
        lists: list[list[Cells]] = []
        for key, value in members.items() if isinstance(members, dict) else enumerate(members):
            name = f"{prefix}{key}"
            if not isinstance(value, dict | list):
                shared[name] = as_text(value)
            elif isinstance(value, list) and self._is_starred(f"{name}.", value):
                lists.append([row for item in value for row in self.rows({"*": item}, f"{name}.")])
            elif len(inner := self.rows(value, f"{name}.")) > 1:
                lists.append(inner)
            else:
                shared |= inner[0]
        if not any(lists):
            return [shared]
        repeated = {key: cell for key, cell in shared.items() if fold(key) not in self._levels}
        return [
            (repeated if index else shared) | {k: cell for row in rows for k, cell in row.items()}
            for index, rows in enumerate(zip_longest(*lists, fillvalue=Cells()))
        ]

    def _is_starred(self, prefix: str, items: list[Any]) -> bool:
        if self._every_list and all(isinstance(item, dict) for item in items):
            return True
        return bool(self._starred) and fold(prefix) in self._starred


def _keys(name: str, rows: Iterable[tuple[int, Cells]], wanted: Sequence[str]) -> list[str]:
    """The first records' keys. Records may omit keys, so go on until the wanted ones turn up."""
    keys: dict[str, None] = {}
    absent = {fold(each) for each in wanted if "+" not in each and not each.startswith("@")}
    for number, cells in rows:
        if not cells.keys() <= keys.keys():
            keys |= dict.fromkeys(cells)
            absent -= set(map(fold, cells))
        if len(keys) > MAX_KEYS or (wanted and number >= SAMPLE_ROWS and not absent):
            break
    if not 0 < len(keys) <= MAX_KEYS:
        raise refusal(f"{name} needs from 1 to {MAX_KEYS:,} different keys in its records.")
    return list({fold(key): key for key in reversed(keys)}.values())[::-1]


def _rows(
    name: str, numbered: Callable[[], Iterator[tuple[int, Cells]]], keys: list[str]
) -> Iterator[Row]:
    columns = {fold(key): index for index, key in enumerate(keys)}
    column_of = lru_cache(MAX_KEYS)(lambda key: columns.get(fold(key)))
    yield list(keys)
    for number, cells in numbered():
        row = [""] * len(keys)
        for key, cell in cells.items():
            if (column := column_of(key)) is None:
                continue
            if row[column]:
                raise refusal(
                    f"{name}, row {number}: the key {show(key)} differs from another only in case "
                    "or spacing: rename one."
                )
            row[column] = cell
        yield [*row, str(number)]
