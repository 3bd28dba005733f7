"""What the field benchmark does without Sionna. tests/service/test_closed_loop.py runs its loop."""

import sys

import pytest

from benchmarks.field import drops, report
from benchmarks.page import PAGE, tables_in
from benchmarks.tables import line


def test_the_page_has_exactly_the_tables_that_the_benchmark_prints():
    page = PAGE.with_name("field.md").read_text()
    shown = {title: text.splitlines()[0] for title, text in tables_in(page).items()}
    assert shown == {table.title: line(table.headings) for table in report.TABLES}


def test_without_sionna_it_names_the_extra(monkeypatch, tmp_path):
    monkeypatch.setattr(drops, "CACHE", tmp_path)
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(SystemExit, match=r"needs torch: pip install --editable '\.\[field\]'"):
        drops.load("UMa", 1)
    assert not any(tmp_path.iterdir())
