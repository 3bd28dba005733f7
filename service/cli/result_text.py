"""A result as text: a table for people, or CSV for spreadsheets."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from service.cli.terminal import printable

if TYPE_CHECKING:
    from underlay.schema.result import LinkRef, Result

Columns = dict[str, Sequence[Any]]

_FIGURES = {
    "data_power_dbm": "data dBm",
    "pilot_power_dbm": "pilot dBm",
    "sinr_db": "SINR dB",
    "se": "bit/s/Hz",
}
_NR_SETTINGS = {
    "p0_nominal_dbm": "P0 nominal dBm",
    "p0_offset_db": "P0 offset dB",
    "closed_loop_db": "closed loop dB",
    "p0_dbm": "P0 dBm",
    "alpha": "alpha",
}
# A spreadsheet may split a row at any of these separators, whatever the quotes say.
_BEFORE_A_FORMULA = re.compile(r'(?:^|(?<=[,;|]))(?=[ "]*[=+@-])')


def as_table(result: Result) -> str:
    return "".join(f"{printable(line)}\n" for line in _lines(result))


def as_csv(result: Result) -> str:
    """A row for each link. `note` says why it was dropped or misses its floor."""
    notes: dict[tuple[str, object], str] = {}
    notes |= {(note.kind, note.id): f"dropped: {note.reason}" for note in result.dropped}
    notes |= {(note.kind, note.id): f"unmet: {note.reason}" for note in result.unmet}
    users, pairs = _link_columns(result)
    text = io.StringIO()
    writer = csv.DictWriter(text, ["kind", *(pairs | users), "note"])
    writer.writeheader()
    for kind, columns in (("cellular_user", users), ("d2d_pair", pairs)):
        for values in zip(*columns.values(), strict=True):
            row = dict(zip(columns, values, strict=True))
            row |= {"kind": kind, "note": notes.get((kind, row["id"]))}
            writer.writerow(row | {field: _inert(row[field]) for field in ("id", "pilot", "note")})
    return text.getvalue()


def _link_columns(result: Result) -> tuple[Columns, Columns]:
    """The users' and the pairs' vectors by field, with their NR settings if there are any."""
    users, pairs = dict(result.cellular_users), dict(result.d2d_pairs)
    if result.nr is None:
        return users, pairs
    return users | dict(result.nr.cellular_users), pairs | dict(result.nr.d2d_pairs)


def _inert(label: int | str | None) -> str:
    """Control characters are spelled out, and an apostrophe keeps a formula from being run."""
    return "" if label is None else _BEFORE_A_FORMULA.sub("'", printable(str(label)))


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def _label(value: object) -> str:
    return "-" if value is None else printable(str(value))


def _name(link: LinkRef) -> str:
    return f"{'pair' if link.kind == 'd2d_pair' else 'user'} {link.id}"


def _table(title: str, vectors: Columns) -> Iterator[str]:
    headings = {"id": title, "pilot": "pilot", **_FIGURES, **_NR_SETTINGS}
    columns = [
        [heading, *map(_figure if field in _FIGURES else _label, vectors[field])]
        for field, heading in headings.items()
        if field in vectors
    ]
    first, *widths = (max(map(len, column)) for column in columns)
    for name, *cells in zip(*columns, strict=True):
        yield "  ".join([name.ljust(first), *map(str.rjust, cells, widths)])


def _lines(result: Result) -> Iterator[str]:
    users, pairs = _link_columns(result)
    cells = dict(result.nr.cells) if result.nr else {}
    for title, vectors in (("cell", cells), ("cellular user", users), ("D2D pair", pairs)):
        if vectors.get("id"):
            yield from _table(title, vectors)
            yield ""
    summary, solver = result.summary, result.solver
    facts = [
        ("status", result.status),
        ("SE", f"least {_figure(summary.min_se)}, sum {summary.sum_se:.2f} bit/s/Hz"),
    ]
    if summary.objective_db is not None:
        gap = "" if summary.gap_db is None else f", within {summary.gap_db:.2g} dB of the optimum"
        facts.append(("objective", f"{summary.objective_db:.3f} dB{gap}"))
    if summary.bottleneck:
        facts.append(("bottleneck", ", ".join(map(_name, summary.bottleneck))))
    effort = f"{solver.name}, {solver.iterations} iterations, {solver.seconds * 1e3:,.1f} ms"
    facts.append(("solver", effort))
    facts += [("dropped", f"{_name(note)}: {note.reason}") for note in result.dropped]
    facts += [("unmet", f"{_name(note)}: {note.reason}") for note in result.unmet]
    yield from (f"{label:<12}{text}" for label, text in facts)
