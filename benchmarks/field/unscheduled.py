"""The paper's setting: four users a cell and the pairs, all on the air at once, under max-min."""

import numpy as np

from benchmarks.field import churn
from benchmarks.field.baseline import for_least
from benchmarks.field.drops import SCENARIOS, load
from benchmarks.field.loop import NOISY, Loop
from benchmarks.tables import Table

SEED = 3  # In drops 1 and 2 open loop all but silences a UMi pair, which is too easy to beat.
FRESH_GAINS_EVERY = (1, 10)

LEAST = Table(
    "The least SE",
    (
        "Channels",
        "Open loop, bit/s/Hz",
        "`optimize: data`",
        "`tied`",
        "After 5 rounds of reports",
        "After 10, with errors",
    ),
)
CHURN = Table(
    "Drift, joins and leaves",
    ("Channels", "Fresh gains", "Median round", "Worst round", "Rounds below open loop"),
)


def least_rows(client):
    for scenario in SCENARIOS:
        drop = load(scenario, SEED, pairs=True)
        exact, noisy = Loop(client, drop), Loop(client, drop, **NOISY)
        open_loop = for_least(exact.open_loop()).se.min()
        delivered = (
            exact.put(objective="max_min", optimize="data").delivered(),
            exact.put(objective="max_min").delivered(),
            exact.run(5).delivered(),
            noisy.put(objective="max_min").run(10).delivered(),
        )
        yield scenario, f"{open_loop:.2f}", *(f"{se.min() / open_loop:.2f}×" for se in delivered)


def churn_rows(client):
    for scenario in SCENARIOS:
        for every in FRESH_GAINS_EVERY:
            ours, open_loop = churn.run(client, load(scenario, SEED, pairs=True), every)
            lead = (ours / open_loop)[churn.SETTLED_AFTER :]
            yield (
                scenario,
                "Every round" if every == 1 else f"Every {every} rounds",
                f"{np.median(lead):.2f}×",
                f"{lead.min():.2f}×",
                f"{np.sum(lead < 1)} of {len(lead)}",
            )
