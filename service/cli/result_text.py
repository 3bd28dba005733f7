"""A result as text: a table for people, or CSV for spreadsheets."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from service.cli.terminal import printable

if TYPE_CHECKING:
    from underlay.schema.result import LinkRef, LinkResults, Result

_HEADINGS = {
    "data_power_dbm": "data dBm",
    "pilot_power_dbm": "pilot dBm",
    "sinr_db": "SINR dB",
    "se": "bit/s/Hz",
}
_CSV_FIELDS = ("id", "pilot", *_HEADINGS, "se_approx")
_FORMULA_STARTS = ("=", "+", "-", "@")


def as_table(result: Result) -> str:
    return "".join(f"{printable(line)}\n" for line in _lines(result))


def as_csv(result: Result) -> str:
    """A row for each link. `note` says why it was dropped or misses its floor."""
    notes: dict[tuple[str, object], str] = {}
    notes |= {(note.kind, note.id): f"dropped: {note.reason}" for note in result.dropped}
    notes |= {(note.kind, note.id): f"unmet: {note.reason}" for note in result.unmet}
    text = io.StringIO()
    writer = csv.DictWriter(text, ["kind", *_CSV_FIELDS, "note"])
    writer.writeheader()
    for kind, links in (("cellular_user", result.cellular_users), ("d2d_pair", result.d2d_pairs)):
        columns = {field: getattr(links, field) for field in _CSV_FIELDS if hasattr(links, field)}
        for values in zip(*columns.values(), strict=True):
            row = dict(zip(columns, values, strict=True))
            labels = {field: _inert(row[field]) for field in ("id", "pilot")}
            writer.writerow(row | labels | {"kind": kind, "note": notes.get((kind, row["id"]))})
    return text.getvalue()


def _inert(label: int | str | None) -> str:
    """An apostrophe keeps a spreadsheet from running a cell as a formula."""
    text = "" if label is None else str(label)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def _name(link: LinkRef) -> str:
    return f"{'pair' if link.kind == 'd2d_pair' else 'user'} {link.id}"


def _table(title: str, links: LinkResults) -> Iterator[str]:
    labels: dict[str, Sequence[object]] = {title: links.id, "pilot": links.pilot}
    columns = [
        [heading, *("-" if label is None else printable(str(label)) for label in column)]
        for heading, column in labels.items()
    ]
    columns += [[text, *map(_figure, getattr(links, field))] for field, text in _HEADINGS.items()]
    first, *widths = (max(map(len, column)) for column in columns)
    for name, *cells in zip(*columns, strict=True):
        yield "  ".join([name.ljust(first), *map(str.rjust, cells, widths)])


def _lines(result: Result) -> Iterator[str]:
    for title, links in (("cellular user", result.cellular_users), ("D2D pair", result.d2d_pairs)):
        if links.id:
            yield from _table(title, links)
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
