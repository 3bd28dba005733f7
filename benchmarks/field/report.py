"""Runs the trials on every drop, and prints the tables of docs/field.md."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import underlay
from benchmarks.field import churn, trials
from benchmarks.field.drops import from_the_extra, load
from benchmarks.tables import Table
from testbed.stack import Serve

SCENARIOS = ("UMa", "UMi")
SEEDS = (1, 2, 3)
CHURN_SEED = 3  # In the others a UMi pair is all but silenced under open loop: too easy to beat.
FRESH_GAINS_EVERY = (1, 10)
PLOT = Path("build/field.png")

COLUMNS = (*SCENARIOS, *(f"{scenario}, pairs" for scenario in SCENARIOS))
LEAST = Table("The least SE", ("Max-min, over open loop", *COLUMNS))
PREDICTIONS = Table("Predictions", ("Links within 15% of their predicted SE", *COLUMNS))
FLOORS = Table("Floors", ("Max-product with `min_se`", *COLUMNS))
BOTH = Table("The least and the mean at once", ("Over open loop", *COLUMNS))
CHURN = Table(
    "Drift, joins and leaves",
    ("Channels", "Fresh gains", "Median round", "Worst round", "Rounds below open loop"),
)
LESS = Table(
    "Where the gain is smaller",
    (
        "Case",
        "Open loop's least",
        "Max-min over it",
        "Open loop's mean",
        "Proportional fair over it",
    ),
)
CONTROL = Table(
    "The control", ("Delivered over predicted", "Users, by the bound", "Users", "Pairs")
)
TABLES = (LEAST, PREDICTIONS, FLOORS, BOTH, CHURN, LESS, CONTROL)

TIMES, SE, SHARE, COUNT = "{:.2f}×", "{:.2f}", "{:.0%}", "{:.0f}"


def spread(runs, name, form):
    """The median of a figure over some drops, and in brackets the lowest."""
    values = [run[name] for run in runs]
    median = form.format(np.median(values))
    return f"{median} ({form.format(min(values))})" if len(values) > 1 else median


def by_column(table, columns, rows):
    table.print(
        (label, *(spread(runs, name, form) for runs in columns)) for label, name, form in rows
    )


def max_min_tables(columns):
    exact, noisy = (
        "Exact gains and reports, 5 rounds",
        "2 dB gain error, 1 dB report noise, 10 rounds",
    )
    cases = {
        "Exact gains, no reports": "no reports",
        exact: "exact",
        "The same, scored on the reports' own samples": "exact, same samples",
        "2 dB gain error, no reports": "wrong gains",
        noisy: "noisy",
        "The same, through `nr` settings": "nr",
    }
    first = [
        ("Open loop itself, bit/s/Hz", "open loop", SE),
        ("`optimize: data`, exact gains, no reports", "data", TIMES),
    ]
    by_column(LEAST, columns, first + [(label, name, TIMES) for label, name in cases.items()])
    by_column(PREDICTIONS, columns, [(k, (name, "close"), SHARE) for k, name in cases.items()])


FLOOR_ROWS = [
    ("The floor, bit/s/Hz", "floor", SE),
    ("Links that it binds", "binding", COUNT),
    ("Least SE over the floor, no reports", "before", SHARE),
    ("After 6 rounds, on the reports' own samples", "reported", "{:.1%}"),
    ("After 6 rounds, on other samples", "after", "{:.1%}"),
]
BOTH_ROWS = [
    ("Open loop's geometric mean, bit/s/Hz", "open loop's mean", SE),
    ("Exact gains and reports: least SE", ("exact", "least"), TIMES),
    ("Exact gains and reports: geometric mean", ("exact", "mean"), TIMES),
    ("2 dB error, 1 dB noise: least SE", ("noisy", "least"), TIMES),
    ("2 dB error, 1 dB noise: geometric mean", ("noisy", "mean"), TIMES),
]


def churn_rows(traces):
    for (name, every), (ours, open_loop) in traces.items():
        lead = (ours / open_loop)[churn.SETTLED_AFTER :]
        yield (
            name,
            "Every round" if every == 1 else f"Every {every} rounds",
            TIMES.format(np.median(lead)),
            TIMES.format(lead.min()),
            f"{np.sum(lead < 1)} of {len(lead)}",
        )


def smaller_gain_rows(client):
    cases = {
        "MR": ("mr", SEEDS[:2], False),
        "MMSE-IRC": ("irc", SEEDS[:2], False),
        "ZF, 80% indoors": ("zf", SEEDS[:1], True),
    }
    for label, (receiver, seeds, indoor) in cases.items():
        for scenario in SCENARIOS:
            drops = (load(scenario, seed, indoor=indoor) for seed in seeds)
            runs = [trials.each_alone(client, drop, receiver) for drop in drops]
            yield (
                f"{label}, {scenario}",
                spread(runs, "open loop's least", SE),
                spread(runs, "least", TIMES),
                spread(runs, "open loop's mean", SE),
                spread(runs, "mean", TIMES),
            )


def control_rows(client):
    for receiver in ("zf", "mr"):
        runs = [trials.control(client, load(s, 1, pairs=True), receiver) for s in SCENARIOS]
        shares = (np.concatenate([run[name] for run in runs]) for name in runs[0])
        cells = (
            "{:.3f} ({:.2f} to {:.2f})".format(*np.percentile(s, [50, 0, 100])) for s in shares
        )
        yield receiver.upper(), *cells


def measure(client):
    drops = [
        [load(scenario, seed, pairs=pairs) for seed in SEEDS]
        for pairs in (False, True)
        for scenario in SCENARIOS
    ]
    max_min = [[trials.max_min(client, drop) for drop in column] for column in drops]
    max_min_tables(max_min)

    floors = [
        [trials.floors(client, drop, run["level"]) for drop, run in zip(*column, strict=True)]
        for column in zip(drops, max_min, strict=True)
    ]
    by_column(FLOORS, floors, FLOOR_ROWS)

    both = [[trials.both_at_once(client, drop) for drop in column] for column in drops]
    by_column(BOTH, both, BOTH_ROWS)

    traces = {
        (scenario, every): churn.run(client, load(scenario, CHURN_SEED, pairs=True), every)
        for scenario in SCENARIOS
        for every in FRESH_GAINS_EVERY
    }
    CHURN.print(churn_rows(traces))
    LESS.print(smaller_gain_rows(client))
    CONTROL.print(control_rows(client))
    return dict(zip(COLUMNS, max_min, strict=True)), both, traces


def main():
    plot = from_the_extra("benchmarks.field.plot")
    with (
        TemporaryDirectory() as folder,
        Serve(folder, workers=1) as service,
        underlay.Client(service.url) as client,
    ):
        found = measure(client)

    PLOT.parent.mkdir(exist_ok=True)
    plot.draw(*found).savefig(PLOT, dpi=110)
    print(f"\nThe plot is in {PLOT}.")
