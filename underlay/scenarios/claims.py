"""The paper's claims, each beside what a study measured."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from underlay.model.system import Vector
from underlay.scenarios.drops import MAX_POWER_DBM
from underlay.scenarios.study import DISTANCE_RUNS, PROCESSINGS, Run, Table

OBJECTIVES = {"max_min": "max-min", "max_product": "max-product"}
FULL_POWER_DBM = MAX_POWER_DBM - 0.01  # an interior-point method stops just short of a limit


class Claim(NamedTuple):
    quantity: str
    paper: str
    measured: str


def share_helped(table: Table, processing: str, control: str) -> float:
    """The share of quantiles at which the users' SE beats that at full power."""
    controlled, full = (np.sort(table.users(Run(processing, c))) for c in (control, "full_power"))
    return float(np.mean(controlled > full))


def claims(table: Table) -> Iterator[Claim]:
    for processing, objective, paper in (
        ("mr", "max_min", "40%"),
        ("zf", "max_min", "0.064%"),
        ("mr", "max_product", "80%"),
    ):
        share = share_helped(table, processing, f"{objective}_data")
        yield Claim(f"{_name(processing, objective)}: users helped", paper, f"{share:.1%}")
    yield from _with_and_without_d2d(table)
    yield from _zf_at_full_power(table)
    yield from _joint_against_data(table)
    yield from _approximation(table)
    yield Claim(
        "MR max-min: median user SE, pairs "
        + " / ".join(f"{run.pair_distance_m:g}" for run in DISTANCE_RUNS)
        + " m apart",
        "falls sharply",
        _medians(*map(table.users, DISTANCE_RUNS)),
    )


def _name(processing: str, objective: str) -> str:
    return f"{processing.upper()} {OBJECTIVES[objective]}"


def _medians(*samples: Vector) -> str:
    return " / ".join(f"{np.median(sample):#.3g}".rstrip(".") for sample in samples)


def _with_and_without_d2d(table: Table) -> Iterator[Claim]:
    for quantity, read, paper in (
        ("user SE", table.users, "almost equal"),
        ("sum SE", table.sum_se, "higher with"),
    ):
        for processing, objective in product(PROCESSINGS, OBJECTIVES):
            runs = (Run(processing, f"{objective}_{mode}") for mode in ("data", "cu_only"))
            name = f"{_name(processing, objective)}: median {quantity}, with / without D2D"
            yield Claim(name, paper, _medians(*map(read, runs)))


def _zf_at_full_power(table: Table) -> Iterator[Claim]:
    run, full = Run("zf", "max_product_data"), Run("zf", "full_power")
    for quantity, read in (("user SE", table.users), ("sum SE", table.sum_se)):
        name = f"ZF max-product: median {quantity}, optimised / at full power"
        yield Claim(name, "almost equal", _medians(read(run), read(full)))
    shares = (
        np.mean(read(run, "data_power_dbm") >= FULL_POWER_DBM)
        for read in (table.links, table.users, table.pairs)
    )
    measured = " / ".join(f"{share:.1%}" for share in shares)
    yield Claim("ZF max-product: links / users / pairs at full power", "all", measured)


def _joint_against_data(table: Table) -> Iterator[Claim]:
    for quantity, read, paper in (
        ("user SE", table.users, ["most", "less", "less", "least"]),
        ("sum SE", table.sum_se, ["a gain", "a clear gain", "a gain", "almost none"]),
    ):
        problems = product(PROCESSINGS, OBJECTIVES)
        for (processing, objective), says in zip(problems, paper, strict=True):
            data, joint = (
                np.mean(read(Run(processing, f"{objective}_{mode}"))) for mode in ("data", "joint")
            )
            name = f"{_name(processing, objective)}: mean {quantity}, joint over data only"
            yield Claim(name, says, f"{joint / data - 1:+.1%}")


def _approximation(table: Table) -> Iterator[Claim]:
    closed_form = table.d2d_se("se_approx")
    excess = closed_form - table.d2d_se()
    for where, paper, sample in (
        ("under 3 bit/s/Hz", "negligible", excess[closed_form < 3]),
        ("from 3 bit/s/Hz", "up to 0.5", excess[closed_form >= 3]),
    ):
        measured = "{:.2f} / {:.2f} / {:.2f}".format(*np.quantile(sample, [0, 0.5, 1]))
        yield Claim(f"D2D closed form - exact, {where}: least / median / most", paper, measured)
