"""Proportional fairness, the sum of SE and the least power against their peers."""

from itertools import product
from statistics import median

import numpy as np

import underlay
from benchmarks.peers import LBFGSB, OTHER_PEERS, WMMSE
from benchmarks.solver.against_peers import (
    DROPS,
    NATIVE,
    SAME_DB,
    Run,
    least_median,
    median_ms,
    run_peer,
    summary,
)
from benchmarks.solver.harness import network, solver_seconds, validated
from benchmarks.tables import Table
from testbed.box import box_problem
from underlay.formats.reading import checked
from underlay.model.rates import both_sinrs
from underlay.pipeline.build_problem import DB_PER_LN, problem_of
from underlay.solvers.objectives import objective_value
from underlay.solvers.problem import Powers

OBJECTIVES = ["proportional_fair", "max_sum_se", "min_power"]
TWELVE = [(p, o, m) for o, p, m in product(OBJECTIVES, ["mr", "zf"], ["data", "joint"])]
MIN_SE = 0.5  # under min_power; every drop can meet it
SUM_DROPS = {55: 200, 300: 25}  # with shadowing, and as many without
PEER_NAMES = list(dict.fromkeys(peer.name for peer in OTHER_PEERS))

TIMES = {
    links: Table(
        f"The other objectives at {links} links",
        ("Problem", "Objective, dB", NATIVE, *PEER_NAMES, "Fastest peer ÷ native"),
    )
    for links in DROPS
}
SUMS = Table(
    "The sum of SE against local methods",
    ("Links", "Problem", "Drops", "Drops behind", "Least lead, dB", "Mean lead, dB", "Most, dB"),
)
TABLES = [*TIMES.values(), SUMS]


def guaranteed(drawn, objective):
    return drawn | {"min_se": MIN_SE} if objective == "min_power" else drawn


def judged_db(problem, powers):
    """The objective at a peer's powers. Raises `RuntimeError` if they miss a floor."""
    powers = Powers(*map(np.clip, powers, *zip(problem.data, problem.pilot, strict=True)))
    sinrs = both_sinrs(problem.system, *powers)
    if (sinrs[1] * 10 ** (SAME_DB / 10) < problem.floor).any():
        raise RuntimeError("It missed a floor.")
    return DB_PER_LN * objective_value(problem, powers, sinrs)


def race(request):
    """The run of each solver that can take this request, by name."""
    seconds, result = solver_seconds(lambda: underlay.solve(request))
    native_db, problem = result.summary.objective_db, problem_of(checked(request))
    assert not result.unmet
    return {NATIVE: Run(seconds, native_db)} | {
        peer.name: run_peer(peer, problem, native_db, judge=judged_db)
        for peer in OTHER_PEERS
        if peer.handles(problem)
    }


def time_rows(links):
    for problem in TWELVE:
        drops = (guaranteed(network(links, seed), problem[1]) for seed in range(DROPS[links]))
        races = [race(validated(drawn, *problem)) for drawn in drops]
        runs = {name: [its[name] for its in races] for name in races[0]}
        # A peer that stops short counts too: for the sum of SE it has its own local optimum.
        ratios = (
            [its[name].seconds / its[NATIVE].seconds for its in races if not its[name].failure]
            for name in runs.keys() - {NATIVE}
        )
        yield (
            problem,
            f"{median(run.objective_db for run in runs[NATIVE]):.4f}",
            median_ms(runs[NATIVE]),
            *(summary(runs.get(name, ())) for name in PEER_NAMES),
            least_median(*ratios),
        )


def lead_db(drawn, processing, optimize):
    """How far the native sum of SE is above the better of L-BFGS-B's and WMMSE's."""
    result = underlay.solve(validated(drawn, processing, "max_sum_se", optimize))
    problem = box_problem(drawn, f"{processing}/max_sum_se/{optimize}")
    peers = (peer for peer in (LBFGSB, WMMSE) if peer.handles(problem))
    best_db = max(judged_db(problem, peer.solve(problem, 60)) for peer in peers)
    return result.summary.objective_db - best_db


def sum_rows():
    for links, processing, optimize in product(SUM_DROPS, ["mr", "zf"], ["data", "joint"]):
        leads = [
            lead_db(network(links, seed, shadowing_db=shadowing_db), processing, optimize)
            for shadowing_db, seed in product((0, 8), range(SUM_DROPS[links]))
        ]
        behind = sum(lead < -SAME_DB / 2 for lead in leads)
        spread = (f"{figure(leads):.4f}" for figure in (min, np.mean, max))
        yield links, (processing, "max_sum_se", optimize), len(leads), behind, *spread


def main():
    for links, table in TIMES.items():
        table.print(time_rows(links))
    SUMS.print(sum_rows())
