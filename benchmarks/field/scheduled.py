"""Scheduled cells under the real service's NR settings, against open loop at its best."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.field.drops import SCENARIOS, load_scheduled, mcs_table
from benchmarks.field.frontier import Frontier, mean_at
from benchmarks.tables import Table
from examples.simulator.gnbs import BLOCK_DB, Gnbs
from examples.simulator.slots import Figures, Uplink

NAME, ROUNDS = "field-scheduled", 4
OBJECTIVES = ("harmonic_mean", "proportional_fair")


class Case(NamedTuple):
    label: str
    seeds: tuple[int, ...] = (5, 6, 7)  # Drops 1 to 4 served to shape the model, and are left out.
    pairs: bool = False
    bursty: bool = False
    layers: int = 4
    gain_error_db: float = 0
    cells_heard: int | None = None
    nr_per: str = "user"


FULL_BUFFERS = Case("Full buffers")
CASES = (
    FULL_BUFFERS,
    Case("21 D2D pairs", pairs=True),
    Case("Half idle, in turn", bursty=True),
    Case("Four cells heard, 2 dB off", gain_error_db=2, cells_heard=4),
    Case("`nr.per: cell`", nr_per="cell"),
    Case("One layer", seeds=(5,), layers=1),
)

GAIN = Table(
    "Against open loop",
    ("Case", "Harmonic: same edge", "Mean", "Edge", "Fair: same edge", "Mean", "Edge"),
)
PREDICTED = Table(
    "Predicted and delivered",
    ("Channels", "Objective", "Mean, predicted", "Delivered", "Edge, predicted", "Delivered"),
)


class Trial(NamedTuple):
    """Ratios. All but the first are over the open loop that is best for the mean."""

    at_same_edge: float  # the mean, over the best open loop's with that edge
    mean: float
    edge: float
    predicted_mean: float  # by the first result and its `baseline`
    predicted_edge: float


def trials(client, case, reported, scored, table):
    """One drop under each objective. Counters come from one fading, and figures from another."""
    uplink = Uplink(reported, table, case.layers, case.bursty, seed=1)
    scored = replace(uplink, channels=scored, seed=0)
    gnbs = Gnbs(
        uplink,
        gain_error_db=case.gain_error_db,
        cells_heard=case.cells_heard,
    )
    frontier = Frontier(scored)
    tried, today = frontier.tried.values(), frontier.tried[frontier.for_mean]

    # The baseline is the open loop that is best for the mean.
    block_p0_dbm, alpha = frontier.p0_and_alpha(*frontier.for_mean[:2], slice(frontier.users))
    request = {
        "network": gnbs.network(),
        "processing": "mmse",
        "optimize": "tied",
        "baseline": {"p0_dbm": block_p0_dbm - BLOCK_DB, "alpha": alpha},
        "nr": {"per": case.nr_per},
    }
    for objective in OBJECTIVES:
        first, last = control(client, gnbs, request | {"objective": objective})
        ours = scored.run(gnbs.block_power_dbm(last)).figures()
        predicted = np.divide(figures_of(first.summary), figures_of(first.baseline.summary))
        yield Trial(ours.mean / mean_at(ours.edge, tried), *np.divide(ours, today), *predicted)


def control(client, gnbs, request):
    """The first result and the last, with the shares measured anew between any two."""
    results = [client.wait(client.put_network(NAME, request, wait=60)).result]
    while len(results) < ROUNDS:
        period = gnbs.uplink.run(gnbs.block_power_dbm(results[-1]))
        job = client.change_network(NAME, {"update": gnbs.shares(period)}, wait=60)
        results.append(client.wait(job).result)
    return results[0], results[-1]


def figures_of(summary):
    return Figures(summary.geometric_mean_mbps, summary.p5_mbps)


def measure(client):
    """For each case, scenario and objective, a `Trial` of vectors over the drops."""
    found = {}
    for case in CASES:
        for scenario in SCENARIOS:
            drops = (load_scheduled(scenario, seed, pairs=case.pairs) for seed in case.seeds)
            by_seed = (list(trials(client, case, *drop, mcs_table())) for drop in drops)
            for objective, by_drop in zip(OBJECTIVES, zip(*by_seed, strict=True), strict=True):
                found[case, scenario, objective] = Trial(*np.transpose(by_drop))
    return found


def gain_rows(found):
    for case, scenario in itertools.product(CASES, SCENARIOS):
        both = (found[case, scenario, objective] for objective in OBJECTIVES)
        columns = (column for of in both for column in (of.at_same_edge, of.mean, of.edge))
        yield f"{case.label}, {scenario}", *map(spread, columns)


def predicted_rows(found):
    for (case, scenario, objective), drops in found.items():
        if case == FULL_BUFFERS:
            columns = drops.predicted_mean, drops.mean, drops.predicted_edge, drops.edge
            yield scenario, f"`{objective}`", *map(spread, columns)


def spread(ratios):
    """The gain on each drop."""
    return ", ".join(f"{round(100 * ratio - 100):+}%" for ratio in ratios).replace("-", "−")
