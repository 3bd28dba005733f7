"""A table gives the same request however it was saved, or a message that names the place."""

import gzip
import io
import json
import re
import sys
import zipfile
from datetime import datetime

import openpyxl
import pyarrow.parquet
import pytest

from tests.support.importing import MATRIX, gains, ids, imported, left_out, refused

CLEAN = "ue,cell,level\n007,nörd,-90.5\n007,süd,-110.25\n1e3,süd,-95\nNA,süd,-99\n"
GAINS = {("007", "nörd"): -90.5, ("007", "süd"): -110.25, ("1e3", "süd"): -95, ("NA", "süd"): -99}
ROWS = [line.split(",") for line in CLEAN.splitlines()]
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
JSON_LINES = "".join(
    json.dumps({"ue": ue, "cell": cell, "level": float(level)}) + "\n"
    for ue, cell, level in ROWS[1:]
)
RECORDS = list(map(json.loads, JSON_LINES.splitlines()))
JSON_LIST = json.dumps(RECORDS, indent=2)


def parquet(rows):
    columns = {name: cells for name, *cells in zip(*rows, strict=True)}
    columns["level"] = list(map(float, columns["level"]))
    pyarrow.parquet.write_table(pyarrow.table(columns), saved := io.BytesIO(), row_group_size=3)
    return saved.getvalue()


def strict_open_xml(content):
    """With the namespaces that Excel writes for that format."""
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as strict:
        for name, part in parts.items():
            usual = rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/"
            part = re.sub(usual, rb"purl.oclc.org/ooxml/\1/", part)
            strict.writestr(name, part.replace(b"<workbook ", b'<workbook conformance="strict" '))
    return saved.getvalue()


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


FORMS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "UTF-8 with rows from Windows": CLEAN[:30].encode() + CLEAN[30:].encode("cp1252"),
    "a Cyrillic title": "Замеры\n".encode("cp1251") + CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "semicolons and decimal commas": GERMAN,
    "Excel's sep line": "sep=;\n" + GERMAN,
    "titles with commas": "Drive test, north\nMonday, 2 March\n\n" + GERMAN,
    "quoted decimal commas": CLEAN.replace("-90.5", '"-90,5"'),
    "a title and empty rows": "Level by cell,,\n,,\n\n" + CLEAN.replace("\n1e3", "\n,,\n  \n1e3"),
    "spaces and capitals": " UE , Cell\xa0,LEVEL \n" + BODY.replace(",", " , "),
    "a commented header": "# " + CLEAN,
    "a commented header and spaces": "# " + CLEAN.replace(",", " "),
    "a row of units": f"{HEADER}\n,,dB\n{BODY}",
    "units in the cells": CLEAN.replace("-95", "-95 dB"),
    "a typeset minus": CLEAN.replace("-", "−"),
    "full-width digits": CLEAN.replace("-90.5", "－９０．５"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "two files joined": CLEAN + "\ufeff" + CLEAN,
    "a total and a footer": CLEAN + "Total,,-494.75\nExported on Monday\n",
    "R's row names": HEADER + "\n" + "".join(f"{n},{x}\n" for n, x in enumerate(BODY.split())),
    "JSON Lines": JSON_LINES,
    "JSON Lines with a bare 1e3": "# log\n" + JSON_LINES.replace('"1e3"', "1e3") + "\n",
    "rows commented out": CLEAN.replace("\nNA", "\n# u9,c1,-90\n#u8,c1,-9,x\n% u7,c1,-90\nNA"),
    "a JSON list": JSON_LIST,
    "a JSON list on one long line": json.dumps([RECORDS[0] | {"pad": "x" * 2**23}, *RECORDS[1:]]),
    "indented JSON objects": "".join(json.dumps(each, indent=2) for each in RECORDS),
    "Parquet": parquet(ROWS),
    "Strict Open XML": strict_open_xml(workbook(data=ROWS)),
    "xlsx": workbook(
        notes=[["see", "next"]], data=[["Title"], [], *([None, *row] for row in ROWS)]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_gives_the_clean_request(form):
    request = imported(FORMS[form])
    assert gains(request) == GAINS
    assert request == imported(CLEAN)


MATRICES = {
    "clean": "ue,1,2\na,-90.5,\nb,-100,-80\n",
    "no corner, as R writes": '"1" "2"\n"a" -90.5 NA\n"b" -100 -80\n',
    "a title, semicolons and a margin": "Gains, in dB\n\n;;1;2\n;a;-90,5;-\n;b;-100;-80\n",
    "totals": "ue,1,2,Grand Total\na,-90.5,,-90.5\nb,-100,-80,-90\nGrand Total,-95,-80,-90\n",
    "remarks": "ue,1,2,note\na,-90.5,,indoors\nb,-100,-80,\n",
    "ids last": "1,2,ue\n-90.5,,a\n-100,-80,b\n",
    "xlsx with numbers for ids": workbook(s=[[None, 1, 2.0], ["a", -90.5], ["b", -100, -80]]),
}


@pytest.mark.parametrize("form", MATRICES)
def test_a_matrix_as_people_save_it_gives_its_gains(form):
    request = imported(MATRICES[form], MATRIX)
    assert gains(request) == {("a", "1"): -90.5, ("b", "1"): -100, ("b", "2"): -80}
    assert (ids(request), ids(request, "cells")) == (["a", "b"], ["1", "2"])


def zipped(name, text):
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        archive.writestr(name, text)
    return saved.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-95", "weak"), "row 4, column 'level': 'weak' is not a number"),
        (CLEAN.replace("-95", "-9_5"), "row 4, column 'level': '-9_5' is not a number"),
        (CLEAN.replace("-95", "-9 5"), "row 4, column 'level': '-9 5' is not a number"),
        ("Title\n\n" + CLEAN.replace("-95", "-95,5"), "row 6, column 4: '5' lies beyond the 3"),
        (CLEAN.replace(".", ","), "row 2, column 4: '5' lies beyond"),
        (CLEAN.replace("-95", "-95123"), "row 4, column 'level': -95123 is too far from 0"),
        (CLEAN.replace("1e3", ""), "row 4, column 'ue': the row has a value but no id"),
        (CLEAN.replace("1e3", '"1e3'), "row 4: a quoted cell does not end"),
        (CLEAN.replace("1e3", "1\0e3"), "row 4: there is a zero byte"),
        (CLEAN.replace("level", "levels"), "no column 'level'. Did you mean 'levels'?"),
        ("ue,cell,level,level\na,b,-1,-2\n", "Choose one by its number: '#3', '#4'"),
        ("ue,cell,level\nКлиент,b,-90\n".encode("cp1251"), "row 2: the text is not UTF-8"),
        (JSON_LINES[:-9], 'row 4: \'{"ue": "NA"'),
        (f"[{JSON_LINES}]", "row 2, column 1: the JSON is broken or cut off (Expecting ','"),
        (JSON_LIST[:-1], "row 22, column 1: the JSON is broken or cut off"),
        ("[[-90, -95], [-99, -80]]", "has a list where an object should be"),
        (parquet(ROWS)[:-9], "damaged or cut off as Parquet"),
        ('{"network": {"gains": {"unit": "db"}}}', "is a request already"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged or cut off as gzip"),
        (workbook(a=ROWS)[:-99], "damaged or cut off as zip"),
        (workbook(a=ROWS, b=ROWS), "the sheets 'a', 'b': choose one with --sheet"),
        (zipped("a.csv", CLEAN), "a zip archive of 'a.csv'"),
        (b"\xd0\xcf\x11\xe0....", "an .xls workbook"),
        (HEADER, "has no measured value"),
        ("words", "has no table"),
        ("", "is empty"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_doubtful_table_is_refused_with_its_place_and_cause(content, message):
    assert message in refused(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,-90.5,-100\nb,-100,-80\n", "row 1, column 2: '-90.5' is not an id"),
        (",1.0,2.0\n0,-90,-100\n", "row 1, column 2: '1.0' is not an id"),
        ("ue,x,x\na,-90,-100\n", "row 1, column 3: 'x' heads two columns"),
        ("ue,x,,z\na,-90,-95,-100\n", "row 1, column 3: '' is not an id"),
    ],
)
def test_a_matrix_without_an_id_for_each_column_is_refused(content, message):
    assert message in refused(content, MATRIX)


def test_a_mark_is_no_comment_where_every_id_has_it_or_a_spreadsheet_wrote_it():
    assert ids(imported("ue,cell,level\n#1,x,-90\n#2,x,-95\n")) == ["#1", "#2"]
    request = imported("t,ue,cell,level\n1,a,x,-90\n#N/A,b,x,-95\n#2,c,x,-99\n")
    assert (ids(request), left_out(request)) == (["a", "b"], ["1 row commented out"])


def test_reports_without_a_header_keep_their_first_row():
    assert gains(imported(BODY, transmitter="#1", receiver="#2", value="#3")) == GAINS


def test_without_pyarrow_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    assert "`parquet` extra" in refused(FORMS["Parquet"])


def test_options_settle_what_the_file_leaves_open():
    cyrillic = imported("ue,cell,level\nКлиент,b,-90\n".encode("cp1251"), encoding="cp1251")
    assert ids(cyrillic) == ["Клиент"]
    assert gains(imported(workbook(a=ROWS[:2], b=ROWS), sheet="B")) == GAINS
    assert gains(imported("ue,cell,level,level\na,b,-81,-82\n", value="#4")) == {("a", "b"): -82}


def test_a_guessed_code_page_and_a_short_row_are_warned_of():
    warning = imported(CLEAN.encode("cp1252")).warnings[0]
    assert "row 2: the text is not UTF-8, and as Windows-1252 it has the id 'nörd'" in warning
    assert (
        "row 3: this is the first row with fewer"
        in imported("ue,x,y\na,-90,-99\nb,-80\n", MATRIX).warnings[0]
    )


def test_json_lines_may_nest_and_bring_a_key_late():
    line = '{"ue": "a", "own": {"pci": 1, "db": -90}%s}\n'
    text = line % "" * 300 + line % ', "near": [{"pci": 2, "db": -100}]'
    request = imported(text, receiver=["own.pci", "near.0.pci"], value=["own.db", "near.0.db"])
    assert gains(request) == {("a", "1"): -90, ("a", "2"): -100}


def newest(*times, **options):
    """Which of the times is taken for the newest."""
    rows = [["t", "ue", "cell", "level"], *([t, "a", "b", -80 - n] for n, t in enumerate(times))]
    as_text = isinstance(times[0], str)
    content = "\n".join(";".join(map(str, row)) for row in rows) if as_text else workbook(s=rows)
    return -80 - gains(imported(content, latest="t", **options))["a", "b"]


@pytest.mark.parametrize(
    ("older", "newer"),
    [
        ("9.5", "10"),
        ("9,5", "10,25"),
        ("1772442900000", "1772442900001"),
        ("2026-03-02T09:15:00.5", "2026-03-02 09:15:00.75"),
        ("2026-03-02T10:00:00+02:00", "2026-03-02T09:00:00Z"),
        ("2026-03-02 10:00 GMT+2", "2026-03-02 09:00 UTC"),
        ("2026/3/9 9:00", "2026/3/10 8:00"),
        ("2026.03.02_09.15.00", "2026.03.02_10.00.00"),
        ("02.03.2026 09:00", "01.04.2026 09:00"),
        ("25/03/2026", "01/04/2026"),
        ("3/25/26 11:00 AM", "3/25/26 1:00 PM"),
        ("03/02/2026 09:00", "03/04/2026 08:00"),
        ("Mar 9, 2026 09:00", "1 April 2026 08:00"),
        ("9:59:59", "10:00:00"),
        (datetime(2026, 3, 2, 9), datetime(2026, 3, 2, 10)),
    ],
    ids=str,
)
def test_times_are_ordered_as_times_and_not_as_text(older, newer):
    assert (newest(older, newer), newest(newer, older)) == (1, 0)


@pytest.mark.parametrize(
    "times",
    [
        ("2026-05-04T10:00:00.10", "2026-05-04T10:00:00.22", "2026-05-04T10:00:00.26"),
        (0.1, 0.22, 0.26),
        (1772442900100, 1772442900220, 1772442900260),
        (1772442900100000, 1772442900220000, 1772442900260000),
    ],
    ids=str,
)
def test_rows_milliseconds_apart_are_one_scan_and_the_report_before_is_another(times):
    text = "t,ue,cell,level\n{},a,old,-70\n{},a,x,-90\n{},a,y,-99\n".format(*times)
    assert gains(imported(text, latest="t")) == {("a", "x"): -90, ("a", "y"): -99}


def test_a_scan_that_may_have_been_split_is_warned_of():
    request = imported("ms,ue,cell,level\n101,a,x,-90\n103,a,y,-99\n", latest="ms")
    assert "name a column that numbers the scans" in request.warnings[0]


def test_a_date_and_a_time_of_day_may_stand_in_two_columns():
    text = "day,clock,ue,cell,level\n2026-03-03,08:00,a,x,-90\n2026-03-02,09:00,a,x,-80\n"
    assert gains(imported(text, latest="day+clock")) == {("a", "x"): -90}


def test_a_late_date_settles_the_order_of_day_and_month_for_the_earlier_ones():
    assert newest("02/03/2026", "01/04/2026", "13/01/2026") == 1
    assert newest("02/03/2026", "01/04/2026", "01/13/2026") == 0
    assert newest("02/03/2026", "01/04/2026", date_order="dmy") == 1


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (("02/03/2026", "01/04/2026"), "row 3, column 't': '01/04/2026' may have the day or the"),
        (("2026-03-02", "17"), "row 3, column 't': '17' is a number, but '2026-03-02' is a date"),
        (("2026-03-02T09:00", "2026-03-02T09:00Z"), "is a date with a time zone, but"),
        (("2026-03-02 09:00 CET", "2026-04-02 09:00 CEST"), "time zone called CEST"),
        (("2026-03-02", ""), "row 3, column 't': '' is not a time"),
    ],
)
def test_times_whose_order_is_in_doubt_are_refused(times, message):
    text = "t,ue,cell,level\n" + "".join(f"{time},a,b,-90\n" for time in times)
    assert message in refused(text, latest="t")


def test_remarks_and_totals_are_reported_as_left_out():
    assert "1 column of text: 'note'" in left_out(imported(MATRICES["remarks"], MATRIX))
    assert {"1 column of totals", "1 row of totals"} < {
        *left_out(imported(MATRICES["totals"], MATRIX))
    }
