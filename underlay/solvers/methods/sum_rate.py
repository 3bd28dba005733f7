"""The sum of SE within power limits: SciPy's L-BFGS-B from a few starts.

The best sum silences some links, and the local optima differ in which. No one start always leads
to the best. Among them are the answers to simpler problems, so the result is no worse than those.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import exp, inf, log

import numpy as np

from underlay.model.system import Vector
from underlay.solvers.deadline import Deadline
from underlay.solvers.incumbent import Incumbent
from underlay.solvers.log_problem import WARM, Iterate, LogProblem, Method, Start
from underlay.solvers.problem import Outcome, Problem, Restart, Solution
from underlay.solvers.warm_start import resume

Solver = Callable[[Problem, Deadline], Solution]

_STEPS = 1000  # of one climb, at most
# A climb ends with the step that gains less than this share of the tolerance: where it need only
# show which local optimum is best; and at the end, or where one link's plateau may hide a better.
_ROUGHLY, _CLOSELY = 1.0, 0.02
_SECOND_CHANCE = 7.0  # in ln mW (30 dB): silent links come back this far below their maximum
_FEW_LINKS = 24  # one matters so much among these that each is also switched off or on
_FAINT = 0.01  # a link whose SINR is lower may be on its way to silence


def best_of_starts(
    best: Incumbent, climb: Method, earlier: Restart | None, solve_other: Solver
) -> Solution:
    """Solve the incumbent's problem, which has no floors. `solve_other` is for the simpler ones."""
    for z in _starts(best, earlier, solve_other):
        best.run(climb, z)
        if best.outcome is Outcome.OUT_OF_TIME:
            break
    best.run(climb, best.z, WARM)
    best.z, best.value = silenced(best.log_problem, best.z)
    return best.solution()


def iterates(log_problem: LogProblem, z: Vector, start: Start) -> Iterator[Iterate]:
    """One climb from z to a local optimum, which counts as one step."""
    from scipy.optimize import Bounds, minimize  # here, as it is slow to load and seldom needed

    at_start = log_problem.value_at(z)
    yield Iterate(z, at_start)

    def loss(z: Vector) -> tuple[float, Vector]:
        """Minus the sum, scaled to about 1 for each link, as L-BFGS-B's first step assumes."""
        total = log_problem.links * exp(at_start - log_problem.value_at(z))
        return -total, total * log_problem.mean_gradient()

    def watch_the_clock(_: Vector) -> None:
        if start.out_of_time():
            raise StopIteration

    closely = start.warm or log_problem.links <= _FEW_LINKS
    last_gain = (_CLOSELY if closely else _ROUGHLY) * log_problem.problem.tolerance
    found = minimize(
        loss,
        z,
        method="L-BFGS-B",
        jac=True,
        bounds=Bounds(log_problem.low, log_problem.high),
        callback=watch_the_clock,
        options={"ftol": last_gain, "gtol": 0, "maxiter": _STEPS},
    )
    reached = at_start - log(-found.fun / log_problem.links)
    cut_short = found.get("nit", 0) >= _STEPS or start.out_of_time()  # No steps, if all is pinned.
    yield Iterate(found.x, reached, -inf, -inf if cut_short else reached)


def _starts(best: Incumbent, earlier: Restart | None, solve_other: Solver) -> Iterator[Vector]:
    """The later ones are made from the best point so far."""
    log_problem, links = best.log_problem, best.log_problem.links
    if earlier is not None and (z := resume(log_problem, earlier)) is not None:
        yield z
    yield log_problem.high
    for simpler in _simpler_problems(log_problem.problem):
        other = solve_other(simpler, best.deadline)
        yield best.learn_from(replace(other, method=best.method))
    before = inf
    while links <= _FEW_LINKS and best.value < before - log_problem.problem.tolerance:
        before = best.value
        yield from (_switched(log_problem, best.z, link) for link in range(links))
    # The gradient in ln power vanishes at silence, so a climb never brings a link back by itself.
    yield np.maximum(best.z, log_problem.high - _SECOND_CHANCE)


def _simpler_problems(problem: Problem) -> Iterator[Problem]:
    yield replace(problem, objective="max_product")  # where the weak links have had their chance
    if problem.exact_d2d:
        yield replace(problem, exact_d2d=False)
    if problem.pilot_powers_vary:
        yield problem.with_pilots_at((problem.data if problem.tied else problem.pilot).high_mw)


def _switched(log_problem: LogProblem, z: Vector, link: int) -> Vector:
    """A silent link at full power and the others turned down; or the reverse, if it sends."""
    low, high = log_problem.low, log_problem.high
    its_powers = np.arange(len(z)) % log_problem.links == link
    if z[link] - low[link] < high[link] - z[link]:
        return np.where(its_powers, high, np.maximum(z - _SECOND_CHANCE, low))
    return np.where(its_powers, low, np.maximum(z, high - _SECOND_CHANCE))


def silenced(log_problem: LogProblem, z: Vector) -> tuple[Vector, float]:
    """z with the links that are fading out put at their minimum, if that is no loss; and its value.

    In ln power a method only ever approaches silence.
    """
    before, links = log_problem.value_at(z), log_problem.links
    falling = log_problem.mean_gradient() > 0
    faint = (log_problem.model.cost[:links] > -log(_FAINT)) & (log_problem.problem.floor == 0)
    fading = np.resize(faint & falling[:links], len(z)) & falling
    after = log_problem.value_at(quiet := np.where(fading, log_problem.low, z))
    return (quiet, after) if after <= before else (z, before)
