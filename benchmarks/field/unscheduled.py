"""The paper's setting: four users a cell and the pairs, all on the air at once, under max-min."""

import numpy as np

from benchmarks.field import churn
from benchmarks.field.drops import SCENARIOS, load
from benchmarks.tables import Table

SEED = 3  # In drops 1 and 2 open loop all but silences a UMi pair, which is too easy to beat.
FRESH_GAINS_EVERY = (1, 10)

CHURN = Table(
    "Drift, joins and leaves",
    ("Channels", "Fresh gains", "Median round", "Worst round", "Rounds below open loop"),
)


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
