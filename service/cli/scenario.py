"""`underlay scenario`: a random network, as a solve request."""

import json
import sys
from typing import Any

import click

# Written out, so that `underlay --help` need not load the library.
OBJECTIVES = (
    "max_min",
    "max_product",
    "proportional_fair",
    "harmonic_mean",
    "max_sum_se",
    "min_power",
    "none",
)


@click.command(context_settings={"show_default": True})
@click.option("--seed", type=click.IntRange(0), default=0, help="The same seed, the same network.")
@click.option("--cells", default=9, help="Squares of 1/3 km, on the squarest wrapped grid.")
@click.option("--users", default=5, help="Cellular users that stand in each cell.")
@click.option("--pairs", default=10, help="D2D pairs in the whole network.")
@click.option("--d2d-pilots", "--pilots", default=5, help="Pilots that the pairs share.")
@click.option("--antennas", default=100, help="Antennas at each base station.")
@click.option(
    "--pair-distance-m", "--pair-distance", default=10.0, help="From one of a pair to the other."
)
@click.option(
    "--shadowing-db",
    "--shadowing",
    default=0.0,
    help="Standard deviation, independent on each path.",
)
@click.option(
    "--strongest-cell",
    is_flag=True,
    help="Serve each user from its strongest cell, not the one it stands in. The cellular pilots "
    "are then as many as the fullest cell needs, and each cell draws its own at random.",
)
@click.option(
    "--heard-by",
    type=int,
    metavar="N",
    help="Keep only N receivers of each transmitter, its own and the strongest, and write maps.",
)
@click.option(
    "--layers",
    type=int,
    metavar="N",
    help="Schedule each cell's users, N at a time, on a 20 MHz NR carrier with link adaptation.",
)
@click.option("--coherence-samples", default=200, help="Samples in a coherence block.")
@click.option(
    "--processing", type=click.Choice(["mr", "zf", "mmse"], case_sensitive=False), default="mr"
)
@click.option(
    "--objective",
    type=click.Choice(OBJECTIVES, case_sensitive=False),
    default="max_min",
)
@click.option(
    "--optimize", type=click.Choice(["data", "joint", "tied"], case_sensitive=False), default="data"
)
@click.option(
    "--min-se", type=float, metavar="SE", help="A guarantee for each link, which min_power needs."
)
@click.option("--admission", is_flag=True, help="Drop links until every guarantee can be met.")
@click.option(
    "--baseline",
    type=click.Choice(["full_power", "tuned"], case_sensitive=False),
    help="Compare with full power, or with the best open loop on that carrier.",
)
@click.option("--npz", is_flag=True, help="Write a NumPy .npz archive, which is read far faster.")
def scenario(
    seed: int,
    processing: str,
    objective: str,
    optimize: str,
    min_se: float | None,
    admission: bool,
    baseline: str | None,
    npz: bool,
    **shape: Any,
) -> None:
    """Print a solve request: by default, one drop of the paper's setup.

    \b
    underlay scenario --processing zf --optimize joint | underlay solve -
    underlay scenario --users 12 --layers 4 --antennas 16 --processing mmse --baseline tuned
    underlay scenario --cells 1000 --users 10 --pairs 2000 --pilots 20 --heard-by 32 > city.json
    underlay scenario --cells 8400 --users 10 --pairs 16800 --heard-by 32 --npz > region.npz
    """
    from underlay.formats.json_body import check_size
    from underlay.formats.npz_body import to_npz
    from underlay.formats.reading import checked_quickly
    from underlay.network.limits import DEFAULT_LIMITS
    from underlay.scenarios.drops import CARRIER, Setup, draw_with_arrays

    if npz and sys.stdout.isatty():
        raise click.UsageError("An .npz archive is binary: send it to a file or a pipe.")
    if objective == "min_power" and not min_se:
        raise click.UsageError("min_power needs a guarantee: give one, such as --min-se 0.5.")
    try:
        setup = Setup(**shape)
    except ValueError as error:
        raise click.UsageError(str(error)) from error
    if (links := setup.cells * setup.users + setup.pairs) > DEFAULT_LIMITS.links:
        raise click.UsageError(f"That is {links:,} links; the limit is {DEFAULT_LIMITS.links:,}.")
    receivers = setup.cells + setup.pairs
    if (gains := links * min(setup.heard_by or receivers, receivers)) > DEFAULT_LIMITS.gain_entries:
        raise click.UsageError(
            f"That is {gains:,} gains; the limit is {DEFAULT_LIMITS.gain_entries:,}. "
            "Keep fewer, for example with --heard-by 32."
        )
    network = draw_with_arrays(setup, seed) | ({} if min_se is None else {"min_se": min_se})
    request: dict[str, Any] = {
        "network": network | ({"carrier": CARRIER} if baseline == "tuned" else {}),
        "processing": processing,
        "objective": objective,
        "optimize": optimize,
    }
    request |= {name: on for name, on in (("admission", admission), ("baseline", baseline)) if on}
    valid = checked_quickly(request, DEFAULT_LIMITS)  # Print nothing that a solve would refuse.
    if npz:
        body = to_npz(valid)
    else:
        body = f"{json.dumps(request, default=lambda block: block.to_json())}\n".encode()
    check_size(len(body), DEFAULT_LIMITS.body_bytes)
    click.echo(body, nl=False)
