"""The seeded networks that the benchmarks solve, and the timers that they use."""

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
    """A drop of the paper's setup, grown to one of the `SIZES`."""
    return drop(seed, **SIZES[links] | setup)


def validated(*arguments, **options):
    """A request that has been checked already, so that no timing includes the checks."""
    return underlay.SolveRequest.model_validate(request(*arguments, **options))


def timed(work, budget=0.25):
    """The median seconds of as many runs as fit the budget, at least one, and the last's result."""
    times, spent = [], 0.0
    while spent < budget:
        began = perf_counter()
        result = work()
        times.append(perf_counter() - began)
        spent += times[-1]
    return median(times), result


def solver_seconds(work, budget=0.25):
    """The median time from arrays to powers, as the result reports it, and the last result."""
    results = []
    timed(lambda: results.append(work()), budget)
    return median(result.solver.seconds for result in results), results[-1]
