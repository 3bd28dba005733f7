"""What the benchmarks print fits docs/performance.md."""

import pytest

from benchmarks import bodies, live, service, start
from benchmarks.page import PAGE, tables_in, with_tables
from benchmarks.solver import against_peers, per_cell, scheduled
from benchmarks.tables import line

MODULES = against_peers, scheduled, per_cell, service, bodies, live, start


def test_every_table_of_the_page_is_one_that_a_benchmark_prints():
    shown = {title: text.splitlines()[0] for title, text in tables_in(PAGE.read_text()).items()}
    printed = {t.title: line(t.headings) for module in MODULES for t in module.TABLES}
    assert shown
    assert shown.items() <= printed.items()


def test_a_printed_table_replaces_its_own_and_nothing_else(capsys):
    page, table = PAGE.read_text(), start.FIRST
    table.print([(7, "1,234", 5, 6, 8)])
    service.THROUGHPUT.print([(1, 2)])
    printed = "what make printed\n" + capsys.readouterr().out
    new = f"{line(table.headings)}\n{line(['---'] * 5)}\n| 7 | 1,234 | 5 | 6 | 8 |\n"
    assert with_tables(page, printed) == page.replace(tables_in(page)[table.title], new)


def test_output_with_none_of_the_pages_tables_is_refused():
    with pytest.raises(SystemExit, match="none"):
        with_tables(PAGE.read_text(), "### Unheard of\n\n| a |\n| --- |\n")
