"""`underlay import`: a file of measurements, as a solve request."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click
from click.core import ParameterSource

import underlay
from service.cli.terminal import tell
from underlay.importing.options import CHOICES, MAX_INFLATED_BYTES
from underlay.network.limits import DEFAULT_LIMITS

BAR_STEPS = 1000


class AnyCase(click.Choice[str]):
    """Takes `dB` and `path-loss-dB`, as a request does."""

    def normalize_choice(self, choice: object, ctx: click.Context | None) -> str:
        return str(choice).lower().replace("-", "_")


class NoSilentOverride(click.Command):
    """Refuses an option that is given two values, of which Click would keep the last."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        options = [each for each in self.params if isinstance(each, click.Option)]
        tally = click.Command(None, params=[click.Option(x.opts, multiple=True) for x in options])
        given = tally.make_context(None, list(args), resilient_parsing=True).params
        for option in options:
            if not option.multiple and len(set(given.get(str(option.name)) or ())) > 1:
                raise click.UsageError(
                    f"{option.opts[0]} is given more than once, and takes one value. A list in "
                    "JSON is read with a star, as in ues.*.rnti, and columns are joined with +.",
                    ctx,
                )
        return super().parse_args(ctx, args)


@click.command("import", cls=NoSilentOverride)
@click.argument("file", nargs=-1, required=True)
@click.option("--transmitter", metavar="COL", help="The column of the user or sender.")
@click.option(
    "--receiver",
    metavar="COL",
    multiple=True,
    help="Reports: the column of the cell. Repeat it, and --value, for neighbours.",
)
@click.option("--value", metavar="COL", multiple=True, help="Reports: the column of the level.")
@click.option("--rows", type=AnyCase(CHOICES["rows"]), help="A matrix: what its rows are.")
@click.option("--variable", metavar="NAME", help="An array: its name, if the file has several.")
@click.option(
    "--axes", metavar="LIST", help="An array: its axes in order, from bs, cell, user, path, drop."
)
@click.option("--drop", type=int, metavar="N", help="An array: which drop, counted from 0.")
@click.option(
    "--unit",
    type=AnyCase(CHOICES["unit"]),
    metavar="UNIT",
    help=f"Of the values: {', '.join(CHOICES['unit'])}.",
)
@click.option(
    "--reference-dbm",
    metavar="[PATTERN=]DBM",
    multiple=True,
    help="For RSRP: the power sent per resource element, by all cells or by those that match.",
)
@click.option(
    "--reference", metavar="COL", multiple=True, help="Or that power's column, for each --receiver."
)
@click.option(
    "--where",
    metavar="COL=PATTERN",
    multiple=True,
    help="Keep the rows that match a shell-style pattern. May be repeated.",
)
@click.option(
    "--latest",
    metavar="COL",
    help="Keep each transmitter's newest report, by this time. Otherwise reports are averaged.",
)
@click.option("--serving", metavar="COL", help="Each user's cell. Otherwise its strongest.")
@click.option("--serving-flag", metavar="COL", help="Or a column that is true on that cell's row.")
@click.option("--share", metavar="COL", help="The fraction of the carrier that each user takes.")
@click.option("--pairs", metavar="FILE", help="A table id,transmitter,receiver of D2D pairs.")
@click.option(
    "--cells",
    metavar="LIST",
    help="The base stations, as ids or patterns. Otherwise all other receivers.",
)
@click.option(
    "--users", metavar="LIST", help="The cellular users. Otherwise all other transmitters."
)
@click.option(
    "--noise-dbm", type=float, metavar="DBM", help="Noise power at each receiver. Required."
)
@click.option(
    "--max-power-dbm", type=float, metavar="DBM", help="The most that a device sends. Required."
)
@click.option("--antennas", type=int, metavar="N", help="At each base station. By default 100.")
@click.option(
    "--coherence-samples",
    type=int,
    metavar="N",
    help="In a coherence block. By default 200, or 168 with --layers.",
)
@click.option(
    "--cellular-pilots",
    type=int,
    metavar="N",
    help="By default as many as the fullest cell has users.",
)
@click.option("--d2d-pilots", type=int, metavar="N", help="By default one for each pair.")
@click.option("--min-se", type=float, metavar="SE", help="A guarantee for each link, in bit/s/Hz.")
@click.option(
    "--layers",
    type=int,
    metavar="N",
    help="How many users a cell serves on one resource. They take turns, so any number fits.",
)
@click.option("--resource-blocks", type=int, metavar="N", help="Of the carrier.")
@click.option("--subcarrier-khz", type=int, metavar="KHZ", help="Of the carrier.")
@click.option(
    "--grant-step",
    type=int,
    metavar="N",
    help="The blocks by which a grant's size moves, if grants keep within a device's headroom.",
)
@click.option(
    "--baseline",
    metavar="P0,ALPHA",
    help="The open loop to compare with; or full_power; or tuned, the default with --layers.",
)
@click.option("--nr", type=AnyCase(CHOICES["nr"]), help="Ask for NR settings for each of these.")
@click.option(
    "--processing", metavar="NAME", default="mr", help="mr, or mmse with --layers; or give zf."
)
@click.option(
    "--objective",
    metavar="NAME",
    default="max_min",
    help="max_min, or harmonic_mean with --layers; or give any other of a request's.",
)
@click.option(
    "--optimize",
    metavar="NAME",
    default="data",
    help="data, or tied with --layers or --nr; or give joint.",
)
@click.option(
    "--missing",
    metavar="VALUE",
    multiple=True,
    help="A further mark for 'not measured' or 'no id'. May be repeated.",
)
@click.option("--sheet", metavar="NAME", help="The workbook's sheet, if several fit.")
@click.option(
    "--encoding", metavar="NAME", help="A code page such as cp1251, for text that is not Unicode."
)
@click.option("--date-order", type=AnyCase(CHOICES["date_order"]), help="How to read 01/02/2026.")
@click.option(
    "--max-inflated-bytes",
    type=click.IntRange(min=1),
    metavar="N",
    default=MAX_INFLATED_BYTES,
    help="What a compressed file may inflate to. By default 1 GiB.",
)
def import_(file: tuple[str, ...], **options: Any) -> None:
    """Print a solve request made from the measurements in FILE.

    FILE is a table of reports or a matrix (CSV, TSV, JSON, .xlsx, Parquet), or holds an array
    (.mat, .npz, .npy). It may be gzipped, and - is standard input. A COL is a heading, a number
    as '#3', @file, @row, or several joined by +. What was read and what was left out goes to
    standard error. Begin with no options, to see what the file holds and a command to try:

    \b
    underlay import reports.csv
    underlay import losses.csv --rows transmitters --unit path_loss_db \\
        --noise-dbm -94 --max-power-dbm 23 | underlay solve -
    """
    source_of = click.get_current_context().get_parameter_source
    options = {name: x for name, x in options.items() if source_of(name) != ParameterSource.DEFAULT}
    with _progress_bar() as progress:
        sources = [sys.stdin.buffer if name == "-" else name for name in file]
        request = underlay.import_file(sources, progress=progress, **options)
    text = json.dumps(request)
    tell("read", request.read)
    tell("left out", request.left_out)
    tell("warning", request.warnings)
    if len(text) >= DEFAULT_LIMITS.body_bytes:
        tell("warning", [f"The request is large: solve it with --max-body-bytes {len(text) + 2}."])
    click.echo(text)


@contextmanager
def _progress_bar() -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, which appears only once a file has taken more than one step."""
    bar = click.progressbar(length=BAR_STEPS, label="Reading", file=sys.stderr)
    with ExitStack() as stack:

        def advance(share: float) -> None:
            if share < 1 and not bar.entered and sys.stderr.isatty():
                stack.enter_context(bar)
            if bar.entered and (steps := round(share * BAR_STEPS) - bar.pos) > 0:
                bar.update(steps)

        yield advance
