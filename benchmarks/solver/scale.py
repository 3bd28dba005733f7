"""1,200 links with dense gains, and a city of 12,000 with sparse ones."""

import tracemalloc
from functools import partial
from statistics import median

import numpy as np
import orjson
from scipy.linalg import cho_factor

import underlay
from benchmarks.solver.harness import against, ms, network, row, table, timed, validated
from testbed.networks import EIGHT, request
from underlay.formats.reading import read_request

DROPS = 3
HEARD_BY = 32


def medians(requests):
    """Seconds and objective over the drops, and every status that came up."""
    seconds, results = zip(*(timed(partial(underlay.solve, r)) for r in requests), strict=True)
    statuses = ", ".join(sorted({result.status for result in results}))
    return median(seconds), f"{median(r.summary.objective_db for r in results):.4f}", statuses


def dense():
    root = np.random.default_rng(0).standard_normal((2400, 2400))
    unit = timed(partial(cho_factor, root @ root.T + np.eye(2400)), budget=2)[0]
    table(
        f"1,200 links, dense gains; one Cholesky factorisation of order 2,400 took {ms(unit)} ms",
        *("Problem", "ms", "Objective, dB", "Status", "Factorisations", "Target"),
    )
    for problem in EIGHT:
        seconds, *outcome = medians([validated(network(1200, s), *problem) for s in range(DROPS)])
        most = {"mr": 30, "zf": 100}[problem[0]] if problem[1:] == ("max_min", "joint") else 5
        row(problem, ms(seconds), *outcome, against(seconds / unit, most=most), f"≤ {most}")


def peak_mib(body):
    """The most that is allocated from the bytes of a request to its result, kernels included."""
    tracemalloc.start()
    try:
        underlay.solve(read_request(body))
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def sparse():
    table(
        f"1,200 and 12,000 links, each heard by {HEARD_BY} receivers",
        *(
            "Problem",
            "ms",
            "Objective, dB",
            "Status",
            "Time ratio (≤ 40)",
            "MiB",
            "Memory ratio (≤ 15)",
        ),
    )
    for problem in EIGHT:
        measured = []
        for links in (1200, 12000):
            networks = [network(links, seed, heard_by=HEARD_BY) for seed in range(DROPS)]
            memory = peak_mib(orjson.dumps(request(networks[0], *problem)))
            measured.append((*medians([validated(n, *problem) for n in networks]), memory))
        (town, _, _, town_mib), (city, objective_db, status, city_mib) = measured
        row(
            problem,
            f"{ms(town)} and {ms(city)}",
            objective_db,
            status,
            against(city / town, most=40),
            f"{town_mib:.0f} and {city_mib:.0f}",
            against(city_mib / town_mib, most=15),
        )


def main():
    dense()
    sparse()
