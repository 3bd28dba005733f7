"""A result as text: a table for people, or CSV for spreadsheets."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from service.cli.terminal import printable

if TYPE_CHECKING:
    from underlay.schema.result import Baseline, LinkRef, Result, Summary

Columns = dict[str, Sequence[Any]]

_FIGURES = {
    "data_power_dbm": "data dBm",
    "pilot_power_dbm": "pilot dBm",
    "resource_blocks": "blocks",
    "sinr_db": "SINR dB",
    "se": "bit/s/Hz",
    "throughput_mbps": "Mbit/s",
}
_NR_SETTINGS = {
    "p0_nominal_dbm": "P0 nominal dBm",
    "p0_offset_db": "P0 offset dB",
    "closed_loop_db": "closed loop dB",
    "p0_dbm": "P0 dBm",
    "alpha": "alpha",
}
_MOST_POINTS = 20  # more measured points would only scroll the cells' settings out of sight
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
    users, pairs = (
        {field: vector for field, vector in links if vector is not None}
        for links in (result.cellular_users, result.d2d_pairs)
    )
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
    return _aligned(columns)


def _aligned(columns: Sequence[Sequence[str]]) -> Iterator[str]:
    """A block of rows, with a blank line below it."""
    first, *widths = (max(map(len, column)) for column in columns)
    for name, *cells in zip(*columns, strict=True):
        yield "  ".join([name.ljust(first), *map(str.rjust, cells, widths)])
    yield ""


def _rates(summary: Summary) -> tuple[str, float | None, float | None]:
    """The unit, the geometric mean and the 5th percentile: of throughput, where there is one."""
    if summary.geometric_mean_mbps is None:
        return "bit/s/Hz", summary.geometric_mean_se, summary.p5_se
    return "Mbit/s", summary.geometric_mean_mbps, summary.p5_mbps


def _gains(summary: Summary, baseline: Baseline) -> Iterator[str]:
    (unit, *ours), (_, *theirs) = _rates(summary), _rates(baseline.summary)
    name = "full power"
    if baseline.p0_dbm is not None:
        name = f"P0 {baseline.p0_dbm:g} dBm, alpha {baseline.alpha:g}"
    if baseline.pairs is not None:
        name += f"; pairs {baseline.pairs.p0_dbm:g} dBm, {baseline.pairs.alpha:g}"
    rows = [("predicted", f"baseline ({name})", "this result", "change")]
    for measure, old, new in zip(("geometric mean", "5th percentile"), theirs, ours, strict=True):
        gain = f"{new / old - 1:+.1%}" if old and new is not None else "-"
        rows.append((f"{measure}, {unit}", _figure(old), _figure(new), gain))
    for measure, field in (
        ("mean power, dBm", "mean_power_dbm"),
        ("objective, dB", "objective_db"),
    ):
        old, new = getattr(baseline.summary, field), getattr(summary, field)
        change = "-" if old is None or new is None else f"{new - old:+.2f} dB"
        rows.append((measure, _figure(old), _figure(new), change))
    return _aligned([*zip(*rows, strict=True)])


def _lines(result: Result) -> Iterator[str]:
    if result.nr and result.nr.cells.id:
        yield from _table("cell", dict(result.nr.cells))
    if result.baseline:
        yield from _gains(result.summary, result.baseline)
    users, pairs = _link_columns(result)
    if result.options and result.options.nr and result.options.nr.get("per") == "cell":
        del users["p0_offset_db"], users["closed_loop_db"]  # all 0
        if len(users["id"]) > _MOST_POINTS:
            yield from (f"--csv lists the {len(users.pop('id')):,} cellular users.", "")
    for title, vectors in (("cellular user", users), ("D2D pair", pairs)):
        if vectors.get("id"):
            yield from _table(title, vectors)
    yield from _facts(result)


def _facts(result: Result) -> Iterator[str]:
    summary, solver = result.summary, result.solver
    facts = [
        ("status", result.status),
        ("SE", f"least {_figure(summary.min_se)}, sum {summary.sum_se:.2f} bit/s/Hz"),
    ]
    if summary.geometric_mean_mbps is not None:
        mean, edge = _figure(summary.geometric_mean_mbps), _figure(summary.p5_mbps)
        facts.append(("throughput", f"geometric mean {mean}, 5th percentile {edge} Mbit/s"))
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
