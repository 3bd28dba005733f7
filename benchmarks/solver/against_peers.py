"""Times the native solver and its peers on the same networks, at 55 and 300 links."""

from collections import Counter, defaultdict
from functools import cache, partial
from itertools import chain
from math import inf
from statistics import median
from time import perf_counter
from typing import NamedTuple

import underlay
from benchmarks.peers import COMPILED_FIXED_POINT, FIXED_POINT, PEERS
from benchmarks.solver.harness import network, solver_seconds, timed, validated
from benchmarks.tables import Table, ms, ratio
from testbed.box import objective_db
from testbed.networks import CONVEX, EIGHT
from underlay.formats.reading import checked
from underlay.pipeline.build_problem import problem_of

DROPS = {55: 9, 300: 3}
PEER_SECONDS = 10
SAME_DB = 0.002  # twice the tolerance, in the peers' favour
NATIVE, REQUEST_TO_RESULT = "Native", "Native, request to result"

EVERY_PEER = {
    links: Table(
        f"Every peer at {links} links",
        ("Problem", "Objective, dB", NATIVE, *(p.name for p in PEERS), "Fastest peer ÷ native"),
    )
    for links in DROPS
}
HEADLINE = Table(
    "The paper's eight problems",
    ("Problem", *(f"{n} links, {what}" for n in DROPS for what in ("ms", "best peer ÷ native"))),
)
FAILURES = Table("Where a peer failed", ("Links", "Problem", "Peer", "Drops", "Cause"))
COMPILER = Table(
    "The method and the compiler",
    ("Links", "Problem", NATIVE, "NumPy", "Numba", "NumPy ÷ Numba", "Numba ÷ native"),
)
CVXPY = Table("Against cvxpy, request to result", ("Problem", "Native, ms", "cvxpy ÷ native"))
TABLES = [HEADLINE, *EVERY_PEER.values(), FAILURES, COMPILER, CVXPY]


class Run(NamedTuple):
    """One solver on one drop."""

    seconds: float
    objective_db: float
    short_db: float = 0.0  # how far that is below the native objective
    failure: str | None = None

    @classmethod
    def failed(cls, cause):
        return cls(inf, -inf, inf, cause)


def run_peer(peer, problem, native_db, limit_s=PEER_SECONDS, judge=objective_db):
    """The peer's run. The limit is kept here, since a solver's own leaves out its set-up."""

    def solve():
        began = perf_counter()
        try:
            return peer.solve(problem, limit_s)
        finally:
            if perf_counter() - began > limit_s:
                raise TimeoutError(f"It needed over {limit_s:g} s.")

    try:
        seconds, powers = timed(solve)
        reached_db = judge(problem, powers)
    except (RuntimeError, TimeoutError) as error:
        return Run.failed(str(error))
    except Exception as error:  # A crash in one peer must not cost the rest of the run.
        return Run.failed(f"{type(error).__name__}: {error}")
    return Run(seconds, reached_db, native_db - reached_db)


def race(request):
    """The run of each solver that can take this request, by name."""
    solve = partial(underlay.solve, request)
    seconds, result = solver_seconds(solve)
    native_db, problem = result.summary.objective_db, problem_of(checked(request))
    runs = {NATIVE: Run(seconds, native_db), REQUEST_TO_RESULT: Run(timed(solve)[0], native_db)}
    peers = (peer for peer in (*PEERS, COMPILED_FIXED_POINT) if peer.handles(problem))
    return runs | {peer.name: run_peer(peer, problem, native_db) for peer in peers}


@cache
def measured(links, problem):
    """Each solver's runs over the drops, by name. Several tables read them."""
    runs = defaultdict(list)
    for seed in range(DROPS[links]):
        for name, run in race(validated(network(links, seed), *problem)).items():
            runs[name].append(run)
    return dict(runs)


def time_ratios(runs, baseline):
    """One for each drop on which both reached the native objective."""
    return [
        run.seconds / base.seconds
        for run, base in zip(runs, baseline, strict=True)
        if max(run.short_db, base.short_db) <= SAME_DB
    ]


def least_median(*ratios_by_peer):
    medians = [median(ratios) for ratios in ratios_by_peer if ratios]
    return ratio(min(medians)) if medians else "no peer finished"


def with_range(ratios):
    """The fixed point's time varies widely from drop to drop, which a median would hide."""
    spread = f" ({ratio(min(ratios))}–{ratio(max(ratios))})" if ratios else ""
    return least_median(ratios) + spread


def median_ms(runs):
    return ms(median(run.seconds for run in runs))


def summary(runs):
    """Median ms, median dB from the native objective, and how many drops failed or ended short."""
    done, parts = [run for run in runs if not run.failure], []
    if done:
        # Rounded first, and then added to 0, so that nothing prints as -0.0000.
        above_db = 0 + round(-median(run.short_db for run in done), 4)
        parts.append(f"{median_ms(done)} ({above_db:{'+' if above_db else ''}.4f})")
    if failed := len(runs) - len(done):
        parts.append(f"{failed} failed")
    if short := sum(run.short_db > SAME_DB for run in done):
        parts.append(f"{short} short")
    return ", ".join(parts)


def peer_rows(links):
    for problem in EIGHT:
        runs = measured(links, problem)
        native = runs[NATIVE]
        yield (
            problem,
            f"{median(run.objective_db for run in native):.4f}",
            median_ms(native),
            *(summary(runs.get(peer.name, ())) for peer in PEERS),
            over_best_peer(runs),
        )


def over_best_peer(runs):
    return least_median(*(time_ratios(runs[p.name], runs[NATIVE]) for p in PEERS if p.name in runs))


def headline_rows():
    for problem in EIGHT:
        sizes = [measured(links, problem) for links in DROPS]
        cells = ((median_ms(runs[NATIVE]), over_best_peer(runs)) for runs in sizes)
        yield problem, *chain.from_iterable(cells)


def causes(runs):
    """How many drops each cause spoiled."""
    short = f"It stopped over {SAME_DB} dB short."
    return Counter(run.failure or short for run in runs if run.short_db > SAME_DB)


def failure_rows():
    for links, drops in DROPS.items():
        for problem in EIGHT:
            for name, runs in measured(links, problem).items():
                for cause, count in causes(runs).items():
                    yield links, problem, name, f"{count} of {drops}", cause


def compiler_rows():
    for links in DROPS:
        for problem in EIGHT:
            if FIXED_POINT.name in (runs := measured(links, problem)):
                numpy, numba = runs[FIXED_POINT.name], runs[COMPILED_FIXED_POINT.name]
                yield (
                    links,
                    problem,
                    median_ms(runs[NATIVE]),
                    summary(numpy),
                    summary(numba),
                    with_range(time_ratios(numpy, numba)),
                    with_range(time_ratios(numba, runs[NATIVE])),
                )


def cvxpy_rows():
    for problem in CONVEX:
        runs = measured(55, problem)
        native = runs[REQUEST_TO_RESULT]
        yield problem, median_ms(native), least_median(time_ratios(runs["cvxpy"], native))


def main():
    race(validated(network(55, 0), *EIGHT[0]))  # untimed: the peers compile and load their solvers
    for links, table in EVERY_PEER.items():
        table.print(peer_rows(links))
    HEADLINE.print(headline_rows())
    FAILURES.print(failure_rows())
    COMPILER.print(compiler_rows())
    CVXPY.print(cvxpy_rows())
