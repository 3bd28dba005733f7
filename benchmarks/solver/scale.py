"""Times large solves: 1,200 links with dense gains, and up to 12,000 with sparse ones."""

import tracemalloc
from functools import partial
from statistics import median

import orjson

import underlay
from benchmarks.solver.harness import network, timed, validated
from benchmarks.solver.other_objectives import TWELVE, guaranteed
from benchmarks.tables import Table, ms, ratio
from testbed.networks import EIGHT, request
from underlay.formats.reading import read_request

DROPS = 3
HEARD_BY = 32  # receivers that each transmitter has a gain to, in a sparse network

DENSE = Table("Dense gains", ("Problem", "1,200 links, ms", "Objective, dB", "Status"))
SPARSE = Table(
    "Sparse gains",
    (
        *("Problem", "1,200 links, ms", "12,000 links, ms", "Time ratio"),
        *("1,200 links, MiB", "12,000 links, MiB", "Objective, dB", "Status"),
    ),
)
TABLES = [DENSE, SPARSE]


def medians(requests):
    """Seconds and objective over the drops, and every status that came up."""
    seconds, results = zip(*(timed(partial(underlay.solve, r)) for r in requests), strict=True)
    statuses = ", ".join(sorted({result.status for result in results}))
    return median(seconds), f"{median(r.summary.objective_db for r in results):.4f}", statuses


def dense_rows():
    for problem in EIGHT:
        seconds, *outcome = medians([validated(network(1200, s), *problem) for s in range(DROPS)])
        yield problem, ms(seconds), *outcome


def peak_mib(body):
    """The most that is allocated from the bytes of a request to its result, kernels included."""
    tracemalloc.start()
    try:
        underlay.solve(read_request(body))
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def sparse_rows():
    for problem in EIGHT + TWELVE:
        measured = []
        for links in (1200, 12000):
            networks = [network(links, seed, heard_by=HEARD_BY) for seed in range(DROPS)]
            networks = [guaranteed(drawn, problem[1]) for drawn in networks]
            memory = peak_mib(orjson.dumps(request(networks[0], *problem)))
            measured.append((*medians([validated(n, *problem) for n in networks]), memory))
        (town, _, _, town_mib), (city, objective_db, status, city_mib) = measured
        times = ms(town), ms(city), ratio(city / town)
        yield problem, *times, f"{town_mib:.0f}", f"{city_mib:.0f}", objective_db, status


def main():
    DENSE.print(dense_rows())
    SPARSE.print(sparse_rows())
