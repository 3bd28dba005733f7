"""What the options win, and how near the searches come to trying everything."""

import numpy as np

from benchmarks.solver.harness import network, row, table
from testbed.exhaustive import best_over_pilots, most_served
from testbed.networks import column, drop, predict, small_drop, solve

DROPS = range(30)


def spread(values, digits=2):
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


def main():
    table(f"What the options win, over {len(DROPS)} drops", "Measure", "Median", "Least", "Most")
    for processing in ("mr", "zf"):
        gains = (exact_gain(seed, processing) for seed in DROPS)
        row(f"exact: rise of the true max-min `min_se`, {processing}, % (≥ 15)", *spread(gains, 1))
    row("admission: served of 55, 8 dB shadowing, `min_se` 0.5", *spread(map(served, DROPS), 0))
    row(
        "admission: links fewer than exhaustive search, of 12",
        *spread(map(admission_loss, DROPS), 0),
    )
    for objective in ("max_product", "max_min"):
        for title, measure in {
            "assign_pilots: dB over random, 40 pairs on 5 pilots": pilot_gain,
            "assign_pilots: dB under exhaustive search, 6 pairs on 3 pilots": pilot_loss,
            "power_step_db 1: dB over rounding to nearest": rounding_gain,
        }.items():
            row(f"{title}, {objective}", *spread((measure(s, objective) for s in DROPS), 4))
