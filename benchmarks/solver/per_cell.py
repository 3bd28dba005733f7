"""What `nr.per: cell` costs and gains on a drive test: 100 cells, with 10,000 measured points."""

from functools import partial

import underlay
from benchmarks.solver.harness import solver_seconds, validated
from benchmarks.tables import Table, ms, ratio
from testbed.networks import drop

DRIVE_TEST = {"cells": 100, "users": 100, "pairs": 0, "antennas": 16, "layers": 4}
RADIO = {"shadowing_db": 8, "strongest_cell": True, "heard_by": 8}
SETTINGS = Table(
    "Settings for each cell",
    ("Objective", "Plain, ms", "`nr.per: cell`, times that", "Over the best common P0 and α, dB"),
)
TABLES = [SETTINGS]


def rows():
    network = drop(0, **DRIVE_TEST, **RADIO)
    for objective in ("harmonic_mean", "proportional_fair", "max_min"):
        request = partial(validated, network, "mmse", objective, "tied")
        plain, _ = solver_seconds(partial(underlay.solve, request()))
        per_cell = request(nr={"per": "cell"}, baseline="tuned")
        seconds, result = solver_seconds(partial(underlay.solve, per_cell))
        assert result.status == "feasible"
        gain_db = result.summary.objective_db - result.baseline.summary.objective_db
        yield f"`{objective}`", ms(plain), ratio(seconds / plain), f"{gain_db:+.2f}"


def main():
    SETTINGS.print(rows())
