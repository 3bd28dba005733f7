"""Tables in text files: delimited, JSON or JSON Lines."""

import csv
import json
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice

from underlay.fault_messages import show
from underlay.importing.notes import refusal
from underlay.importing.readers.cell_text import trim
from underlay.importing.readers.encodings import Text, open_text
from underlay.importing.readers.files import File
from underlay.importing.readers.records import Record, read_records
from underlay.importing.readers.table import SAMPLE_ROWS, Row, Table, names_found

# The comma comes late, as it is also a decimal mark in files that use the others.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}

# Numbers stay as they are written, since any of them may be an id.
_JSON = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_BETWEEN_VALUES = re.compile(r"[\s,]*")


def read_text(
    file: File, encoding: str | None, wanted: Sequence[str], levels: Collection[str]
) -> Table:
    text = open_text(file, encoding)
    top = list(islice(text.lines(), SAMPLE_ROWS))
    filled = [line for line in map(trim, top) if line and not _is_comment(line)]
    if re.match(r"\{|\[\s*[{[]", "".join(filled[:2])):
        kind, records = _json_records(text, filled[0])
        table = read_records(file.name, f"{kind}, {text.label}", records, wanted, levels)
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


def _json_records(text: Text, first_line: str) -> tuple[str, Callable[[], Iterable[Record]]]:
    """JSON Lines are streamed. Any other JSON is read whole."""
    if _object_on(first_line) is not None:
        return "JSON Lines", partial(_json_lines, text)
    text.file.check_inflated(text.file.size)
    records = list(_json_values(text))
    return "JSON", lambda: records


def _object_on(line: str) -> Record | None:
    with suppress(json.JSONDecodeError, RecursionError):
        if isinstance(record := _JSON.decode(line.removesuffix(",")), dict):
            return record
    return None


def _json_lines(text: Text) -> Iterator[Record]:
    for number, line in enumerate(map(trim, text.lines()), 1):
        if (record := _object_on(line) if line and not _is_comment(line) else {}) is None:
            raise refusal(
                f"{text.file.name}, row {number}: {show(line)} is not a whole JSON object. JSON "
                "Lines has one on each line."
            )
        yield record


def _json_values(text: Text) -> Iterator[Record]:
    """The objects of a list, or objects that follow each other, as a gNB's metrics log has them."""
    name, end = text.file.name, 0
    whole = "".join("\n" if _is_comment(line) else line for line in text.lines())
    while (gap := _BETWEEN_VALUES.match(whole, end)) and gap.end() < len(whole):
        try:
            value, end = _JSON.raw_decode(whole, gap.end())
        except json.JSONDecodeError as error:
            at = f"{name}, row {error.lineno}, column {error.colno}"
            raise refusal(f"{at}: the JSON is broken or cut off ({error.msg}).") from None
        except RecursionError:
            raise refusal(f"{name} is nested too deeply.") from None
        for record in value if isinstance(value, list) else [value]:
            if not isinstance(record, dict):
                raise refusal(
                    f"{name} has {show(record)} where an object should be: write each report as "
                    "an object, or save a matrix as CSV."
                )
            yield record
