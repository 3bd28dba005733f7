"""Measures what the options win in SE, dB or links served, rather than in time.

On networks small enough, it also compares admission and pilot assignment with exhaustive search.
"""

from functools import partial

import numpy as np

from benchmarks.solver.harness import network
from benchmarks.tables import Table
from testbed.exhaustive import best_over_all_pilots, best_over_pilots, most_served
from testbed.networks import column, drop, predict, small_drop, solve

DROPS = range(30)
WINS = Table("What options win", ("Option", "Measure", "Median", "Least", "Most"))
TABLES = [WINS]


def spread(values, digits):
    """The median, the least and the most."""
    low, middle, high = np.quantile(list(values), [0, 0.5, 1])
    return [f"{value:.{digits}f}" for value in (middle, low, high)]


def exact_gain(seed, processing):
    approx, exact = (solve(network(55, seed), processing, d2d_model=m) for m in ("approx", "exact"))
    return 100 * (exact.summary.min_se / approx.summary.min_se - 1)


def pilot_gain(seed, objective):
    crowded = drop(seed, pairs=40)
    given, chosen = (solve(crowded, "zf", objective, assign_pilots=a) for a in ("missing", "d2d"))
    return chosen.summary.objective_db - given.summary.objective_db


def pilot_loss(seed, objective):
    small = small_drop(seed, pairs=6, d2d_pilots=3, pair_distance_m=40)
    found = solve(small, "zf", objective, assign_pilots="d2d").summary.objective_db
    return max(best_over_pilots(small, "zf", objective) - found, 0)


def cellular_pilot_gain(seed, objective, processing="zf"):
    problem = drop(seed, pairs=0), processing, objective, "tied"
    given, chosen = (solve(*problem, assign_pilots=mode) for mode in ("missing", "all"))
    return chosen.summary.objective_db - given.summary.objective_db


def cellular_pilot_loss(seed, objective):
    small = small_drop(seed, users=3, pairs=0)
    found = solve(small, "zf", objective, assign_pilots="all").summary.objective_db
    return max(best_over_all_pilots(small, "zf", objective) - found, 0)


def served(seed):
    shadowed = network(55, seed, shadowing_db=8) | {"min_se": 0.5}
    return 55 - len(solve(shadowed, "zf", admission=True).dropped)


def admission_loss(seed):
    small = small_drop(seed, shadowing_db=8, antennas=12, pair_distance_m=40) | {"min_se": 1.5}
    return most_served(small, "zf") - (12 - len(solve(small, "zf", admission=True).dropped))


def rounding_gain(seed, objective):
    paper = network(55, seed) | {"max_power_dbm": 23}
    free = solve(paper, "zf", objective)
    nearest = predict(paper, "zf", column(free, "data_power_dbm").round(), [23] * 55)
    plain = (np.min if objective == "max_min" else np.mean)(column(nearest, "sinr_db"))
    return solve(paper, "zf", objective, power_step_db=1).summary.objective_db - plain


def rows():
    for processing in ("mr", "zf"):
        gains = (exact_gain(seed, processing) for seed in DROPS)
        measure = f"Rise in the least SE under {processing.upper()} max-min, %"
        yield "`d2d_model: exact`", measure, *spread(gains, 1)
    for measure, count in {
        "Links served of 55, with 8 dB shadowing and `min_se` 0.5": served,
        "Links fewer than exhaustive search serves, of 12": admission_loss,
    }.items():
        yield "`admission`", measure, *spread(map(count, DROPS), 0)
    for option, measure, difference_db in (
        ("`assign_pilots: d2d`", "dB over random pilots, 40 pairs on 5", pilot_gain),
        ("`assign_pilots: d2d`", "dB under exhaustive search, 6 pairs on 3", pilot_loss),
        ("`assign_pilots: all`", "dB over random pilots, no pairs, tied", cellular_pilot_gain),
        (
            "`assign_pilots: all`",
            "dB over random pilots, no pairs, tied, MR",
            partial(cellular_pilot_gain, processing="mr"),
        ),
        ("`assign_pilots: all`", "dB under exhaustive search, 4 cells of 3", cellular_pilot_loss),
        ("`power_step_db: 1`", "dB over rounding to the nearest step", rounding_gain),
    ):
        for objective in ("max_product", "max_min"):
            found = (difference_db(seed, objective) for seed in DROPS)
            yield option, f"{measure}, {objective.replace('_', '-')}", *spread(found, 4)


def main():
    WINS.print(rows())
