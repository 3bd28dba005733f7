"""`underlay study`: the paper's numerical section."""

from __future__ import annotations

import csv
import sys
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING

import click

from service.settings import Settings

if TYPE_CHECKING:
    from underlay.scenarios.study import Table

CONNECTIONS = 16


@click.command(context_settings={"show_default": True})
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    help="The folder for the tables and figures. An earlier study's are replaced.",
)
@click.option("--drops", type=click.IntRange(1, 100_000), default=1000, help="Networks to draw.")
@click.option("--seed", type=click.IntRange(0), default=0, help="The same seed, the same numbers.")
@click.option("--url", help="Solve on this service. Its key is read from UNDERLAY_API_KEY.")
@click.option(
    "--jobs",
    type=click.IntRange(1, 256),
    show_default=f"one for each core; {CONNECTIONS} with --url",
    help="Drops to solve at once.",
)
def study(out: Path, drops: int, seed: int, url: str | None, jobs: int | None) -> None:
    """Run the paper's experiments, and write their tables and figures."""
    from underlay.scenarios.running import solve_here, solve_on
    from underlay.scenarios.study import record

    began = monotonic()
    if url is None:
        solved = solve_here(seed, drops, jobs or Settings.workers)
    else:
        solved = solve_on(url, seed, drops, jobs or CONNECTIONS)
    bar = click.progressbar(solved, drops, "Solving drops", show_pos=True, file=sys.stderr)
    try:
        out.mkdir(parents=True, exist_ok=True)
        with closing(solved), bar:
            table = record(bar, drops, out)
        _report_claims(table, out)
        _draw(table, out)
    except OSError as error:
        raise click.ClickException(f"Cannot write the study to {out}: {error}") from error
    statuses = ", ".join(f"{count:,} {status}" for status, count in table.statuses.most_common())
    click.echo(f"\n{drops:,} drops in {monotonic() - began:.0f} s, written to {out}")
    click.echo(f"Solves: {statuses}")


def _report_claims(table: Table, out: Path) -> None:
    from underlay.scenarios.claims import Claim, claims

    rows = [Claim(*Claim._fields), *claims(table)]
    with (out / "claims.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def _draw(table: Table, out: Path) -> None:
    if find_spec("matplotlib") is None:
        note = "No figures were drawn: they need matplotlib, which is in Underlay's `plot` extra."
        click.echo(f"{note} Install it with: pip install matplotlib", err=True)
        return
    from underlay.scenarios.figures import save_figures

    save_figures(table, out)
