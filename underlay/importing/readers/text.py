"""Tables in text files: delimited or JSON Lines."""

import csv
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from itertools import islice
from typing import Any

from underlay.fault_messages import show
from underlay.importing.notes import refusal
from underlay.importing.readers.encodings import Text, open_text
from underlay.importing.readers.files import File
from underlay.importing.readers.table import SAMPLE_ROWS, Row, Table, fold, names_found, trim

MAX_KEYS = 20_000

# The comma comes late, as it is also a decimal mark in files that use the others.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}

# Numbers stay as they are written, since any of them may be an id.
_JSON = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def read_text(file: File, encoding: str | None, wanted: Sequence[str]) -> Table:
    text = open_text(file, encoding)
    top = list(islice(text.lines(), SAMPLE_ROWS))
    start = trim("".join(line for line in top if not _is_comment(line)))[:200]
    if start.startswith("{"):
        keys = _keys(text, wanted)
        rows = partial(_record_rows, text, keys)
        table = Table(file.name, f"JSON Lines, {text.label}", rows, wanted, keyed=True)
    elif start.startswith("[") and start[1:].lstrip().startswith(("{", "[")):
        raise refusal(
            f"{text.file.name} is one JSON list: write JSON Lines, with an object on each line, as "
            "`jq -c '.[]'` does."
        )
    else:
        delimiter = _delimiter(top, wanted)
        rows = partial(_delimited_rows, text, delimiter)
        description = f"{_DELIMITERS[delimiter]}, {text.label}"
        table = Table(file.name, description, rows, wanted, delimiter=delimiter)
    table.encoding_guessed_from_row = text.guessed_from_row
    return table


def _split(lines: Iterable[str], delimiter: str, *, strict: bool) -> Iterator[Row]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter(top: list[str], wanted: Sequence[str]) -> str:
    """The one that shows the wanted columns, and among equals the first that splits most lines."""
    lines = [line for line in top if trim(line)]

    def merit(delimiter: str) -> tuple[int, float]:
        rows: list[Row] = []
        with suppress(csv.Error):  # which reading the rows will report
            rows.extend(_split(lines, delimiter, strict=False))
        found = max((names_found(row, wanted) for row in rows), default=0)
        split = sum(len(row) > 1 for row in rows) / max(len(rows), 1)
        if delimiter == " ":  # any title has spaces, so they count only if nothing else splits
            split /= 2 * SAMPLE_ROWS
        return found if found > 1 else 0, 1 if split > 1 / 2 else split

    return max(_DELIMITERS, key=merit)


def _delimited_rows(text: Text, delimiter: str) -> Iterator[Row]:
    number = 0
    try:
        # Strictly, or a quote that is never closed would swallow the rows after it.
        for row in _split(text.lines(), delimiter, strict=True):
            number += 1
            yield row
    except csv.Error as error:
        raise refusal(
            f"{text.file.name}, row {number + 1}: a quoted cell does not end where it should "
            f"({error}): close the quote just before the next delimiter, and double any quote "
            "inside the cell."
        ) from None


def _is_comment(line: str) -> bool:
    return line.startswith(("#", "//", "```"))


def _records(text: Text) -> Iterator[dict[str, str]]:
    for number, line in enumerate(text.lines(), 1):
        line = trim(line).removesuffix(",")
        try:
            record = _JSON.decode(line) if line and not _is_comment(line) else {}
            cells = dict(_flatten(record, "")) if isinstance(record, dict) else None
        except (json.JSONDecodeError, RecursionError):
            cells = None
        if cells is None:
            raise refusal(
                f"{text.file.name}, row {number}: {show(line)} is not a whole JSON object. JSON "
                "Lines has one on each line. If the file is a request, give it to `underlay solve`."
            )
        yield cells


def _flatten(members: dict[str, Any] | list[Any], prefix: str) -> Iterator[tuple[str, str]]:
    """Nested values become columns such as `neighbours.0.rsrp`."""
    for key, value in members.items() if isinstance(members, dict) else enumerate(members):
        if isinstance(value, str):
            yield f"{prefix}{key}", value
        elif isinstance(value, dict | list):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", "" if value is None else json.dumps(value)


def _keys(text: Text, wanted: Sequence[str]) -> list[str]:
    """The first records' keys. Records may omit keys, so go on until the wanted ones turn up."""
    keys: dict[str, None] = {}
    absent = set(map(fold, wanted))
    for number, record in enumerate(_records(text), 1):
        if not record.keys() <= keys.keys():
            keys |= dict.fromkeys(record)
            absent -= set(map(fold, record))
        if len(keys) > MAX_KEYS or (wanted and number >= SAMPLE_ROWS and not absent):
            break
    if not 0 < len(keys) <= MAX_KEYS:
        raise refusal(
            f"{text.file.name} needs from 1 to {MAX_KEYS:,} different keys in its objects."
        )
    if "network.gains.unit" in keys:
        raise refusal(f"{text.file.name} is a request already: give it to `underlay solve`.")
    return list({fold(key): key for key in reversed(keys)}.values())[::-1]


def _record_rows(text: Text, keys: list[str]) -> Iterator[Row]:
    columns = {fold(key): index for index, key in enumerate(keys)}
    column_of = lru_cache(MAX_KEYS)(lambda key: columns.get(fold(key)))
    yield list(keys)
    for number, record in enumerate(_records(text), 1):
        row = [""] * len(keys)
        for key, cell in record.items():
            if (column := column_of(key)) is None:
                continue
            if row[column]:
                raise refusal(
                    f"{text.file.name}, row {number}: the key {show(key)} differs from another "
                    "only in case or spacing: rename one."
                )
            row[column] = cell
        yield row
