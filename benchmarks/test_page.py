"""What the benchmarks print fits docs/performance.md."""

import pytest

from benchmarks import bodies, importing, joins, live, service, start
from benchmarks.page import PAGE, tables_in, with_tables
from benchmarks.solver import admission, against_peers, options, other_objectives, quality, scale
from benchmarks.tables import line

MODULES = (
    against_peers,
    other_objectives,
    scale,
    options,
    admission,
    quality,
    service,
    bodies,
    live,
    joins,
    start,
    importing,
)


def test_the_page_has_exactly_the_tables_that_the_benchmarks_print():
    shown = {title: text.splitlines()[0] for title, text in tables_in(PAGE.read_text()).items()}
    assert shown == {t.title: line(t.headings) for module in MODULES for t in module.TABLES}


def test_a_printed_table_replaces_its_own_and_nothing_else(capsys):
    page, table = PAGE.read_text(), service.THROUGHPUT
    table.print([(7, "1,234", 5, 6)])
    printed = "what make printed\n" + capsys.readouterr().out
    new = f"{line(table.headings)}\n| --- | --- | --- | --- |\n| 7 | 1,234 | 5 | 6 |\n"
    assert with_tables(page, printed) == page.replace(tables_in(page)[table.title], new)


def test_a_table_that_the_page_lacks_is_refused():
    with pytest.raises(SystemExit, match="Unheard of"):
        with_tables(PAGE.read_text(), "### Unheard of\n\n| a |\n| --- |\n")
