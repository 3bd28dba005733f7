"""The native solver and its peers on the same networks, at 55 and 300 links."""

import warnings
from collections import defaultdict
from functools import partial
from math import inf
from statistics import median
from typing import NamedTuple

import underlay
from benchmarks.peers import PEERS
from benchmarks.solver.harness import (
    against,
    ms,
    network,
    row,
    solver_seconds,
    table,
    timed,
    validated,
)
from testbed.networks import CONVEX, EIGHT
from underlay.formats.reading import checked
from underlay.model.rates import both_sinrs
from underlay.pipeline.build_problem import DB_PER_LN, problem_of
from underlay.planning.plan import objective

DROPS = {55: 9, 300: 3}
PEER_SECONDS = 10
SAME_DB = 0.002  # twice the tolerance, in the peers' favour
NATIVE, WHOLE = "native", "native, request to result"


class Run(NamedTuple):
    seconds: float  # inf if it failed
    short_db: float  # of the native objective


def race(request):
    """The native objective, and each solver's run."""
    seconds, result = solver_seconds(partial(underlay.solve, request))
    reached = result.summary.objective_db
    runs = {NATIVE: Run(seconds, 0), WHOLE: Run(timed(partial(underlay.solve, request))[0], 0)}
    problem = problem_of(checked(request))
    for peer in PEERS:
        if not peer.handles(problem):
            continue
        try:
            seconds, powers = timed(partial(peer.solve, problem, PEER_SECONDS))
        except Exception:
            runs[peer.name] = Run(inf, inf)
            continue
        sinrs = both_sinrs(problem.system, problem.zero_forcing, *powers)
        runs[peer.name] = Run(seconds, reached - DB_PER_LN * objective(problem, *sinrs))
    return reached, runs


def finished(runs):
    return [run for run in runs if run.seconds < inf]


def speed_up(peer, native):
    """The median ratio over the drops where the peer reached the same objective."""
    ratios = [
        p.seconds / n.seconds for p, n in zip(peer, native, strict=True) if p.short_db <= SAME_DB
    ]
    return median(ratios) if ratios else inf


def summary(runs):
    """Median ms, median shortfall in dB, and how many drops failed or ended short."""
    done = finished(runs)
    text = "–"
    if done:
        seconds, short_db = map(median, zip(*done, strict=True))
        text = f"{ms(seconds)} ({0 - short_db:+.4f})"
    failed, short = len(runs) - len(done), sum(run.short_db > SAME_DB for run in done)
    return text + f", {failed} failed" * bool(failed) + f", {short} short" * bool(short)


def measure(links):
    names = [peer.name for peer in PEERS]
    table(
        f"{links} links, arrays to powers: ms (dB from the native objective), {DROPS[links]} drops",
        *("Problem", "Objective, dB", "Native", *names, "Fastest peer ÷ native (≥ 2)"),
    )
    everything = {}
    for problem in EIGHT:
        objectives, runs = [], defaultdict(list)
        for seed in range(DROPS[links]):
            reached, raced = race(validated(network(links, seed), *problem))
            objectives.append(reached)
            for name, run in raced.items():
                runs[name].append(run)
        ratio = min(speed_up(runs[name], runs[NATIVE]) for name in names if name in runs)
        row(
            problem,
            f"{median(objectives):.4f}",
            ms(median(run.seconds for run in runs[NATIVE])),
            *(summary(runs[name]) if name in runs else "" for name in names),
            "no peer reached it" if ratio == inf else against(ratio, least=2),
        )
        everything[problem] = runs
    return everything


def main():
    # The table shows how accurate each answer was.
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    small = measure(55)
    table(
        "55 links, validated request to result", "Problem", "Native, ms", "cvxpy ÷ native (≥ 100)"
    )
    for problem in CONVEX:
        whole, cvxpy = small[problem][WHOLE], small[problem]["cvxpy"]
        row(
            problem,
            ms(median(run.seconds for run in whole)),
            against(speed_up(cvxpy, whole), least=100),
        )
    measure(300)
