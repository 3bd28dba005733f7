"""`underlay solve`: one request, here or on a service."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from typing import BinaryIO

import click

import underlay
from service.cli.result_text import as_csv, as_table
from service.cli.terminal import tell
from underlay.network.limits import DEFAULT_LIMITS, ReadLimits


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
@click.option("--csv", is_flag=True, help="Print a row of CSV for each link.")
@click.option("--strict", is_flag=True, help="Refuse input that would get a warning.")
@_limit_options
def solve(
    file: BinaryIO, url: str | None, as_json: bool, csv: bool, strict: bool, **limits: int
) -> None:
    """Solve the request in FILE, JSON or .npz, or on standard input if FILE is -.

    Warnings go to standard error.
    """
    if as_json and csv:
        raise click.UsageError("Give --json or --csv, not both.")
    body = _body(file, limits["body_bytes"])
    if url is None:
        request = _read(body, ReadLimits(**limits), strict)  # before the solver has to load
        result = underlay.solve(request)
    else:
        # `strict` travels in the body, which must then be written again.
        sent = _read(body, ReadLimits(**limits), strict) if strict else body
        with underlay.Client(url, retry_for=5) as client:
            result = client.solve(sent)
    if csv:
        text = as_csv(result)
    else:
        text = result.model_dump_json() + "\n" if as_json else as_table(result)
    click.echo(text.encode(), nl=False)
    if csv:
        tell("status", [result.status])
        if result.nr:  # a cell's settings have no link's row to stand in
            cells = result.nr.cells
            settings = zip(cells.id, cells.p0_nominal_dbm, cells.alpha, strict=True)
            tell(
                "cell",
                (f"{cell}: P0 nominal {p0} dBm, alpha {alpha}" for cell, p0, alpha in settings),
            )
    tell("warning", result.warnings)


def _body(file: BinaryIO, most_bytes: int) -> bytes:
    from underlay.formats.json_body import check_size

    body = bytearray()
    while chunk := file.read(2**20):
        body += chunk
        check_size(len(body), most_bytes)
    return bytes(body)


def _read(body: bytes, limits: ReadLimits, strict: bool) -> underlay.SolveRequest:
    from underlay.formats.reading import read_request
    from underlay.schema.base import validate

    request = read_request(body, limits)
    if strict:
        return validate(underlay.SolveRequest, request.model_copy(update={"strict": True}), limits)
    return request
