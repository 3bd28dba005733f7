"""`underlay solve`: one request, here or on a service."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from threading import Timer
from typing import TYPE_CHECKING, BinaryIO

import click

import underlay
from underlay.network.limits import DEFAULT_LIMITS, ReadLimits

if TYPE_CHECKING:
    from underlay.schema.result import LinkRef, LinkResults, Result

_HEADINGS = {
    "data_power_dbm": "data dBm",
    "pilot_power_dbm": "pilot dBm",
    "sinr_db": "SINR dB",
    "se": "bit/s/Hz",
}


def _limit_options(command: Callable[..., None]) -> Callable[..., None]:
    """The service's input limits, under the same names."""
    for name, default in reversed(asdict(DEFAULT_LIMITS).items()):
        command = click.option(
            f"--max-{name.replace('_', '-')}",
            name,
            type=click.IntRange(min=1),
            default=default,
            show_default=True,
            envvar=f"UNDERLAY_MAX_{name.upper()}",
        )(command)
    return command


@click.command()
@click.argument("file", type=click.File("rb"))
@click.option("--url", help="Solve on this service. Its key is read from UNDERLAY_API_KEY.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON, not as a table.")
@_limit_options
def solve(file: BinaryIO, url: str | None, as_json: bool, **limits: int) -> None:
    """Solve the request in FILE, or on standard input if FILE is -."""
    from underlay.formats.json_body import check_size
    from underlay.formats.reading import read_request

    body = bytearray()
    while chunk := file.read(2**20):
        body += chunk
        check_size(len(body), limits["body_bytes"])
    if url is None:
        request = read_request(bytes(body), ReadLimits(**limits))  # before the solver has to load
        result = _solve_here(request)
    else:
        with underlay.Client(url, retry_for=5) as client:
            result = client.solve(bytes(body))
    text = result.model_dump_json() if as_json else "\n".join(map(_printable, _report(result)))
    click.echo(text.encode())


def _solve_here(request: underlay.SolveRequest) -> Result:
    note = "Still working. The first solve after an install takes a minute to compile."
    timer = Timer(5, click.echo, [note], {"err": True})
    if sys.stderr.isatty():
        timer.start()
    try:
        return underlay.solve(request)
    finally:
        timer.cancel()


def _printable(text: str) -> str:
    """Ids come from the file, and must not steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def _name(link: LinkRef) -> str:
    return f"{'pair' if link.kind == 'd2d_pair' else 'user'} {link.id}"


def _table(title: str, links: LinkResults) -> Iterator[str]:
    labels: dict[str, Sequence[object]] = {title: links.id, "pilot": links.pilot}
    columns = [
        [heading, *("-" if label is None else _printable(str(label)) for label in column)]
        for heading, column in labels.items()
    ]
    columns += [[text, *map(_figure, getattr(links, field))] for field, text in _HEADINGS.items()]
    first, *widths = (max(map(len, column)) for column in columns)
    for name, *cells in zip(*columns, strict=True):
        yield "  ".join([name.ljust(first), *map(str.rjust, cells, widths)])


def _report(result: Result) -> Iterator[str]:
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
    facts += [("warning", warning) for warning in result.warnings]
    yield from (f"{label:<12}{text}" for label, text in facts)
