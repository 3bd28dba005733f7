"""Times max-min on pairs in many small parts that share no gain, against one large part."""

from functools import partial

import numpy as np

import underlay
from benchmarks.solver.harness import solver_seconds, validated
from benchmarks.tables import Table, ms, ratio

PARTS = Table(
    "Many small parts",
    ("Pairs", "In each part", "Problem", "ms", "÷ one part", "Status at a limit of 1 s"),
)
TABLES = [PARTS]


def rings(pairs, size):
    """Pairs in rings of this size, in which each hears the one before and the one after."""
    random, gains = np.random.default_rng(0), {}
    for j in range(pairs):
        heard = (j - j % size + (j + step) % size for step in (-1, 1))
        row = {f"pair{k}": random.uniform(-125, -100) for k in heard}
        gains[f"pair{j}"] = row | {f"pair{j}": random.uniform(-100, -80)}
    return {
        "coherence_samples": 200,
        "noise_dbm": -94,
        "max_power_dbm": 23,
        "d2d_pairs": [{"id": f"pair{j}", "pilot": j % 3} for j in range(pairs)],
        "gains": {"unit": "db", "d2d_to_d2d": gains},
    }


def rows(pairs):
    for problem in (("mr", "max_min", "data"), ("mr", "max_min", "tied")):
        one_part = None
        for size in (pairs, 3, 1):
            asked = validated(rings(pairs, size), *problem, time_limit_s=1)
            seconds, result = solver_seconds(partial(underlay.solve, asked))
            one_part = one_part or seconds
            yield (
                f"{pairs:,}",
                f"{size:,}",
                problem,
                ms(seconds),
                ratio(seconds / one_part),
                result.status,
            )


def main():
    PARTS.print(row for pairs in (30_000, 120_000) for row in rows(pairs))
