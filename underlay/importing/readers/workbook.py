"""Tables in .xlsx workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any, BinaryIO

import openpyxl

from underlay.fault_messages import show, some, suggest
from underlay.importing.notes import refusal
from underlay.importing.readers.cell_text import as_text, fold
from underlay.importing.readers.files import File, damage_reported
from underlay.importing.readers.table import SAMPLE_ROWS, Row, Table, names_found

MAX_SHEET_ROWS = 2**20  # Excel's own limit

# Strict Open XML has other namespaces for the same cells, and openpyxl knows only the usual ones.
_STRICT, _USUAL = b"http://purl.oclc.org/ooxml/", b"http://schemas.openxmlformats.org/"
_NAMESPACES = {
    _STRICT + b"spreadsheetml/": _USUAL + b"spreadsheetml/2006/",
    _STRICT + b"officeDocument/": _USUAL + b"officeDocument/2006/",
}


def read_workbook(file: File, sheet: str | None, wanted: Sequence[str]) -> Table:
    with damage_reported(file.name, "xlsx"), warnings.catch_warnings(action="ignore"):
        stream = _in_usual_namespaces(file.stream)
        # The warnings are about styles and extensions, which are not read.
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
    sheets = {each.title: each for each in book.worksheets}
    if not sheets:
        raise refusal(f"{file.name} has no sheet that can be read: save it again, or as CSV.")
    if sheet is None:
        title = _only_fitting_sheet(file, sheets, wanted)
    elif not (title := {fold(each): each for each in sheets}.get(fold(sheet), "")):
        raise refusal(
            f"--sheet: {file.name} has no sheet {show(sheet)}.{suggest(sheet, sheets)} "
            f"Its sheets are {some(sheets, 20)}."
        )
    return Table(file.name, f"sheet {show(title)}", partial(_rows, file, sheets[title]), wanted)


def _in_usual_namespaces(stream: BinaryIO) -> BinaryIO:
    with zipfile.ZipFile(stream) as book:
        if _STRICT not in book.read("xl/workbook.xml"):
            return stream
        with zipfile.ZipFile(rewritten := io.BytesIO(), "w") as copy:
            for name in book.namelist():
                part = book.read(name)
                for strict, usual in _NAMESPACES.items():
                    part = part.replace(strict, usual)
                copy.writestr(name, part)
    return rewritten


def _only_fitting_sheet(file: File, sheets: dict[str, Any], wanted: Sequence[str]) -> str:
    """The visible sheet that has a table, and of several the one with the wanted columns."""
    found = {}
    for title, sheet in sheets.items():
        if sheet.sheet_state == "visible":
            top = [row for row in islice(_rows(file, sheet), SAMPLE_ROWS) if any(row[1:])]
            if top:
                found[title] = max(names_found(row, wanted) for row in top)
    fitting = [title for title in found if found[title] == max(found.values())]
    if not fitting:
        raise refusal(f"{file.name} has no table on a visible sheet. It has {some(sheets, 20)}.")
    if len(fitting) > 1:
        raise refusal(
            f"{file.name} has tables on the sheets {some(fitting, 20)}: choose one with --sheet."
        )
    return fitting[0]


def _rows(file: File, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs write a size that would cut the table short
    with damage_reported(file.name, "xlsx"):
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            if number > MAX_SHEET_ROWS:
                raise ValueError("more rows than a sheet can have")
            yield list(map(as_text, row))
