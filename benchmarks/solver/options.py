"""What each option costs, as a multiple of the plain solve of the same network."""

from functools import partial
from math import inf
from statistics import median

import underlay
from benchmarks.solver.harness import against, ms, network, row, table, timed, validated
from testbed.networks import EIGHT

DROPS = {55: 9, 1200: 1}
# The drop's setup, fields of the network, options, and the target at 55 links.
OPTIONS = {
    "exact (≤ 6 at 55)": ({}, {}, {"d2d_model": "exact"}, 6),
    "admission (≤ 20 at 55)": ({"shadowing_db": 8}, {"min_se": 0.5}, {"admission": True}, 20),
    "min_se": ({}, {"min_se": 0.5}, {}, None),
    "min_power_dbm": ({}, {"min_power_dbm": 0}, {}, None),
    "power_step_db": ({}, {}, {"power_step_db": 1}, None),
    "assign_pilots": ({}, {}, {"assign_pilots": "d2d"}, None),
    "tied": ({}, {}, {"optimize": "tied"}, None),
}


def seconds(drop, problem, **options):
    """Infinite if the time limit cut the solve short."""
    names = dict(zip(("processing", "objective", "optimize"), problem, strict=True))
    taken, result = timed(partial(underlay.solve, validated(drop, **names | options)), 0.05)
    return inf if result.status == "time_limit" else taken


def main():
    for links, drops in DROPS.items():
        table(f"Options at {links:,} links, request to result", "Problem", "Plain, ms", *OPTIONS)
        for problem in EIGHT:
            cells = [ms(median(seconds(network(links, s), problem) for s in range(drops)))]
            for setup, fields, options, most in OPTIONS.values():
                plain = [network(links, seed, **setup) for seed in range(drops)]
                ratio = median(
                    seconds(n | fields, problem, **options) / seconds(n, problem) for n in plain
                )
                limit = most if most and links == 55 else inf
                cells.append("time limit" if ratio == inf else against(ratio, most=limit))
            row(problem, *cells)
