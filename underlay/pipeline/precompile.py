"""Loading every kernel before the first request needs it."""

from typing import Any

from underlay.formats.reading import checked
from underlay.live.changes import apply_change
from underlay.model.kernels.compilation.background import assisted_by, note_completion
from underlay.model.kernels.compilation.dispatcher import without_collections
from underlay.pipeline.solving import solve_version
from underlay.solvers.methods.interior_point.method import CORE

# Two processes take these from opposite ends. In this order, they seldom wait for each other.
_OPTIONS: tuple[dict[str, Any], ...] = (
    {"objective": "max_min", "optimize": "joint", "assign_pilots": "all"},
    {"objective": "min_power", "optimize": "joint", "admission": True},
    {"objective": "max_product", "admission": True, "power_step_db": 1},
    {"objective": "harmonic_mean", "optimize": "tied", "processing": "mmse"},
)


def warm_up() -> None:
    """Compile the kernels, which takes about a minute, or load them from the cache."""
    with assisted_by("assist"):
        _solve_ring(_OPTIONS, pilots_given=False)
    note_completion()


def assist() -> None:
    """Start from the other end, and with no pilots to find, so as to meet other kernels first."""
    _solve_ring(_OPTIONS[::-1], pilots_given=True)


@without_collections()
def _solve_ring(every: tuple[dict[str, Any], ...], pilots_given: bool) -> None:
    # A ring of pairs, too many for one factorisation, in which the first two jam each other.
    pairs = [f"pair{j}" for j in range(CORE + 5)]
    ring = {pair: {pair: -80, pairs[j - 1]: -90 - j % 7} for j, pair in enumerate(pairs)}
    ring["pair0"]["pair1"] = ring["pair1"]["pair0"] = -70
    links = [{"id": pair, "pilot": j % 2 if pilots_given else None} for j, pair in enumerate(pairs)]
    # Max-product would starve so light a pair, so its floor binds.
    weights = {"pair9": 0.01}
    network = {
        "coherence_samples": 200,
        "noise_dbm": -94,
        "max_power_dbm": 23,
        "min_power_dbm": -40,
        "cells": [{"id": "cell", "antennas": 8}],
        "cellular_users": [{"id": "user", "cell": "cell", "pilot": 0}],
        "d2d_pairs": [link | {"weight": weights.get(str(link["id"]), 1)} for link in links],
        "pilots": {"d2d": [0, 1]},
        "gains": {"unit": "db", "cu_to_bs": [[-100]], "d2d_to_d2d": ring},
    }
    for options in every:
        floors: dict[str, Any] = {"min_se": 1} if "admission" in options else {}
        if options["objective"] == "min_power":  # It takes no weights.
            floors["d2d_pairs"] = links
        request = checked({"network": network | floors, "processing": "zf", **options})
        _, start = solve_version(request, None)
        solve_version(apply_change(request, {"leave": {"d2d_pairs": pairs[-1:]}}).request, start)
