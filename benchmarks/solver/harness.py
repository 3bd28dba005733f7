"""The networks, the timer and the tables that the solver's benchmarks share."""

from functools import cache
from statistics import median
from time import perf_counter

import underlay
from testbed.networks import drop, request

SIZES = {
    55: {},
    300: {"cells": 25, "users": 10, "pairs": 50, "d2d_pilots": 10},
    1200: {"cells": 100, "users": 10, "pairs": 200, "d2d_pilots": 20},
    12000: {"cells": 1000, "users": 10, "pairs": 2000, "d2d_pilots": 20},
}


@cache
def network(links, seed, **setup):
    return drop(seed, **SIZES[links] | setup)


def validated(*arguments, **options):
    return underlay.SolveRequest.model_validate(request(*arguments, **options))


def timed(work, budget=0.25):
    """The median seconds of as many runs as fit the budget, at least one, and the last's result."""
    times = []
    while sum(times) < budget:
        began = perf_counter()
        result = work()
        times.append(perf_counter() - began)
    return median(times), result


def solver_seconds(work, budget=0.25):
    """The median time from arrays to powers, as the result reports it, and the last result."""
    results = []
    timed(lambda: results.append(work()), budget)
    return median(result.solver.seconds for result in results), results[-1]


def ms(seconds):
    return f"{1000 * seconds:,.{2 if seconds < 0.01 else 1 if seconds < 0.1 else 0}f}"


def against(ratio, *, least=None, most=None):
    """A ratio, marked if it misses its target."""
    missed = ratio < least if most is None else ratio > most
    return f"{ratio:,.{2 if ratio < 3 else 1 if ratio < 100 else 0}f}" + " (missed)" * missed


def table(title, *headings):
    print(f"\n### {title}\n")
    row(*headings)
    row(*["---"] * len(headings))


def row(*cells):
    print(
        "|",
        " | ".join(" ".join(c) if isinstance(c, tuple) else str(c) for c in cells),
        "|",
        flush=True,
    )
