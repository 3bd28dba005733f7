"""Times scheduled MMSE networks against the paper's model and against peers, and tied max-min."""

from functools import partial
from itertools import product
from statistics import median

import numpy as np

import underlay
from benchmarks.peers import Peer, scheduled
from benchmarks.solver.against_peers import SAME_DB, run_peer
from benchmarks.solver.harness import network, solver_seconds, validated
from benchmarks.solver.scale import HEARD_BY
from benchmarks.tables import Table, ms, ratio
from testbed.networks import column
from underlay.formats.reading import checked
from underlay.pipeline.build_problem import DB_PER_LN, problem_of
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.problem import Powers

DROPS = 3
SCHEDULED = {"layers": 4, "antennas": 16}
GAINS = {55: {}, 300: {}, 1200: {}, 12000: {"heard_by": HEARD_BY}}
PEERS = [
    Peer("NumPy peer", bool, scheduled.in_numpy),
    Peer("Peer on our kernels", bool, scheduled.on_our_kernels),
]

SPEED = Table(
    "Scheduled networks",
    ("Links", "Objective", "ms", "÷ the paper's model", *(f"{p.name} ÷ native" for p in PEERS)),
)
TIED = Table("Tied max-min", ("Links", "Receiver", "ms", "÷ tied max-product", "Status"))
TABLES = [SPEED, TIED]


def seconds(*asked):
    return solver_seconds(partial(underlay.solve, validated(*asked)))


def smoothed_db(problem, powers):
    """The objective with the top MCS's corner rounded off, which is what every solver maximises."""
    log_problem = LogProblem(problem)
    return -DB_PER_LN * log_problem.value_at(log_problem.variables(powers))


def spread(ratios):
    return f"{ratio(median(ratios))} ({ratio(min(ratios))}–{ratio(max(ratios))})"


def race(links, objective, seed):
    """The native seconds, then those over the paper's model's, then each peer's over them."""
    asked = network(links, seed, **GAINS[links], **SCHEDULED), "mmse", objective, "tied"
    ours, result = seconds(*asked)
    paper, _ = seconds(network(links, seed, **GAINS[links]), "zf", "proportional_fair", "tied")
    problem = problem_of(checked(validated(*asked)))
    mw = np.power(10, column(result, "data_power_dbm") / 10)
    native_db = smoothed_db(problem, Powers(mw, mw))
    runs = [run_peer(peer, problem, native_db, judge=smoothed_db) for peer in PEERS]
    assert all(abs(run.short_db) <= SAME_DB for run in runs), runs
    return ours, ours / paper, *(run.seconds / ours for run in runs)


def speed_rows():
    for links, objective in product((55, 1200, 12000), ("harmonic_mean", "proportional_fair")):
        ours, *ratios = zip(*(race(links, objective, seed) for seed in range(DROPS)), strict=True)
        yield f"{links:,}", f"`{objective}`", ms(median(ours)), *map(spread, ratios)


def tied_rows():
    for links, processing in product(GAINS, ("mr", "zf")):
        drops = [network(links, seed, **GAINS[links]) for seed in range(DROPS)]
        ours, results = zip(
            *(seconds(n, processing, "max_min", "tied") for n in drops), strict=True
        )
        product_s = [seconds(n, processing, "max_product", "tied")[0] for n in drops]
        ratios = [a / b for a, b in zip(ours, product_s, strict=True)]
        statuses = ", ".join(sorted({result.status for result in results}))
        yield f"{links:,}", processing, ms(median(ours)), spread(ratios), statuses


def main():
    SPEED.print(speed_rows())
    TIED.print(tied_rows())
