"""Loading every kernel before the first request needs it."""

from typing import Any

from underlay.pipeline.solving import solve
from underlay.solvers.interior import CORE

_OPTIONS: tuple[dict[str, Any], ...] = (
    {"objective": "max_min", "optimize": "joint"},
    {"objective": "max_product", "admission": True, "power_step_db": 1},
)


def warm_up() -> None:
    """Compile the kernels, which takes a minute or two, or load them from the cache."""
    # A ring of pairs, too many for one factorisation.
    pairs = range(CORE + 1)
    network = {
        "coherence_samples": 200,
        "noise_dbm": -94,
        "max_power_dbm": 23,
        "min_se": 0.1,
        "cells": [{"id": 0, "antennas": 8}],
        "cellular_users": [{"id": 0, "cell": 0, "pilot": 0}],
        "d2d_pairs": [{"id": j} for j in pairs],
        "pilots": {"d2d": [0, 1]},
        "gains": {
            "unit": "db",
            "cu_to_bs": [[-100]],
            "d2d_to_d2d": {str(j): {str(j): -80, str(pairs[j - 1]): -90 - j % 7} for j in pairs},
        },
    }
    for options in _OPTIONS:
        solve({"network": network, "processing": "zf", **options})
