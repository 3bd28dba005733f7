"""Times each request option, as a multiple of the plain solve of the same network."""

from functools import partial
from math import inf
from statistics import median

import underlay
from benchmarks.solver.harness import network, timed, validated
from benchmarks.solver.scale import HEARD_BY
from benchmarks.tables import Table, ms, ratio
from testbed.networks import EIGHT

DROPS = {55: 9, 1200: 1}
# For each column: the drop's setup, fields of the network, and options of the request.
OPTIONS = {
    "`d2d_model: exact`": ({}, {}, {"d2d_model": "exact"}),
    "`admission`": ({"shadowing_db": 8}, {"min_se": 0.5}, {"admission": True}),
    "`min_se`": ({}, {"min_se": 0.5}, {}),
    "`min_power_dbm`": ({}, {"min_power_dbm": 0}, {}),
    "`power_step_db`": ({}, {}, {"power_step_db": 1}),
    "`assign_pilots: d2d`": ({}, {}, {"assign_pilots": "d2d"}),
    "`optimize: tied`": ({}, {}, {"optimize": "tied"}),
}
COSTS = {
    links: Table(f"What options cost at {links:,} links", ("Problem", "Plain, ms", *OPTIONS))
    for links in DROPS
}
ALL_PILOTS = Table("What choosing every pilot costs", ("Problem", "55 links", "12,000 links"))
TABLES = [*COSTS.values(), ALL_PILOTS]


def seconds(drop, problem, **options):
    """Infinite if the time limit cut the solve short."""
    names = dict(zip(("processing", "objective", "optimize"), problem, strict=True))
    taken, result = timed(partial(underlay.solve, validated(drop, **names | options)), 0.05)
    return inf if result.status == "time_limit" else taken


def cost(drops, problem, fields, options):
    """The time with these `fields` and `options`, over that without."""
    times = median(seconds(n | fields, problem, **options) / seconds(n, problem) for n in drops)
    return "time limit" if times == inf else ratio(times)


def all_pilots_rows():
    sizes = [network(55, seed) for seed in range(DROPS[55])], [network(12000, 0, heard_by=HEARD_BY)]
    for problem in (*EIGHT, ("zf", "max_min", "tied"), ("zf", "max_product", "tied")):
        yield problem, *(cost(drops, problem, {}, {"assign_pilots": "all"}) for drops in sizes)


def rows(links):
    seeds = range(DROPS[links])
    for problem in EIGHT:
        cells = [ms(median(seconds(network(links, seed), problem) for seed in seeds))]
        for setup, fields, options in OPTIONS.values():
            plain = [network(links, seed, **setup) for seed in seeds]
            cells.append(cost(plain, problem, fields, options))
        yield problem, *cells


def main():
    for links, table in COSTS.items():
        table.print(rows(links))
    ALL_PILOTS.print(all_pilots_rows())
