"""The sum of SE within power limits: several starts, then a search among the local optima.

No one way up always finds the best. The customary ones, L-BFGS-B and WMMSE from full power, are
among the starts, so that the answer is no worse than theirs.
"""

from collections.abc import Generator, Iterator, Sequence
from math import ceil, inf, log

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.sinr_state import SinrState, evaluate
from underlay.model.system import Vector
from underlay.solvers.log_problem import Iterate, LogProblem, Start
from underlay.solvers.projected_newton import newton_iteration
from underlay.solvers.standard_form import StandardForm, mean_gradient, value
from underlay.solvers.sum_rate import search
from underlay.solvers.sum_rate.coupling import Coupling
from underlay.solvers.sum_rate.quasi_newton import descend, path_from
from underlay.solvers.sum_rate.sweeps import climb
from underlay.solvers.sum_rate.water_filling import FAINT

_SWEEPS = 4  # that fit a start to moving pilots or the exact bound
_FEW_LINKS = 24  # one matters so much among these that each is switched in the full model too
_QUASI_NEWTON_STEPS = 500  # at most
_MEMORY, _SHORT_MEMORY = 10, 4  # of L-BFGS-B: as is customary, and from near an optimum
_STEPS, _ACCURACY = 60, 0.1  # Newton steps before a stall, and the relative residual of each
_LAST_GAIN = 0.1  # of the tolerance: a step that gains less is the last
_SOONER = 4  # times that: a descent from near an optimum leaves its end to Newton steps
_GAINS_BETWEEN_CLOCK_READINGS = 4_000_000  # times the number of trials or steps


def iterates(
    log_problem: LogProblem,
    z: Vector,
    start: Start,
    coupling: Coupling | None,
    others: Sequence[Vector] = (),
) -> Iterator[Iterate]:
    """Besides z, it starts from the `others`, which solve similar problems."""
    state, form, problem = log_problem.state, log_problem.form, log_problem.problem
    last_gain = _LAST_GAIN * problem.tolerance
    at_once = ceil(_GAINS_BETWEEN_CLOCK_READINGS / len(state.residual_gain))

    def descent(z: Vector, memory: int, gain: float) -> Generator[Iterate, None, Iterate]:
        path, steps = path_from(z, memory), min(at_once, _QUASI_NEWTON_STEPS)
        for _ in range(0, _QUASI_NEWTON_STEPS, steps):
            arrived, mean_rate = descend(state, form, coupling, path, steps, gain)
            yield (now := Iterate(path.z.copy(), form.constant - log(mean_rate), -inf, -inf, None))
            if arrived:
                break
        return now

    def better_of(best: Iterate, other: Vector) -> Generator[Iterate, None, Iterate]:
        near = climb(state, form, other, _SWEEPS)
        rival = yield from descent(near, _SHORT_MEMORY, _SOONER * last_gain)
        return rival if rival.value < best.value else best

    best = yield from descent(z, _MEMORY, last_gain)
    if coupling is None:
        for other in others:
            best = yield from better_of(best, other)
        for u in range(form.links if form.links <= _FEW_LINKS else 0):
            best = yield from better_of(best, _switched(form, best.z, u))
    else:
        best = yield from search.iterates(log_problem, coupling, best, others, last_gain, at_once)
    z, gain = yield from _finish(log_problem, best.z)
    z, reached = silenced(state, form, z)
    yield Iterate(z, reached, -inf, reached - gain, None)


def _switched(form: StandardForm, z: Vector, u: int) -> Vector:
    """z with link u silenced, pilot and all; or at full power, if it was nearer to silence."""
    z, silent = z.copy(), z[u] - form.low[u] < form.high[u] - z[u]
    z[u :: form.links] = (form.high if silent else form.low)[u :: form.links]
    return z


def _finish(log_problem: LogProblem, z: Vector) -> Generator[Iterate, None, tuple[Vector, float]]:
    """Newton steps to the local optimum. Returns it, with the state there, and the last gain."""
    state, form = log_problem.state, log_problem.form
    evaluate(state, z)
    current, grad, gain = value(form, state), mean_gradient(form, state), inf
    for _ in range(_STEPS):
        z, reached, grad, _ = newton_iteration(state, form, form.low, z, current, grad, _ACCURACY)
        if reached == inf:  # No step gains anything.
            evaluate(state, z)
            return z.copy(), 0.0
        yield Iterate(z, reached, -inf, -inf, None)
        current, gain = reached, current - reached
        if gain <= _LAST_GAIN * log_problem.problem.tolerance:
            break
    return z.copy(), gain


@kernel
def silenced(state: SinrState, form: StandardForm, z: Vector) -> tuple[Vector, float]:
    """z with the links that are fading out put at their minimum, if that is no loss; and its value.

    In ln power a method only ever approaches silence.
    """
    evaluate(state, z)
    current, grad, quiet = value(form, state), mean_gradient(form, state), z.copy()
    fading = np.zeros(form.links, np.bool_)
    for u in range(form.links):
        fading[u] = state.cost[u] > -log(FAINT) and grad[u] > 0
    for u in form.detector:
        fading[state.groups.detector_link[u]] = False
    changed = False
    for j in range(len(z)):
        if fading[j % form.links] and grad[j] > 0 and z[j] > form.low[j]:
            quiet[j], changed = form.low[j], True
    if not changed:
        return z, current
    evaluate(state, quiet)
    reached = value(form, state)
    return (quiet, reached) if reached <= current else (z, current)
