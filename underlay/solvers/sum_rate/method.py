"""The sum of SE within power limits: several starts, then switches, with Newton steps to finish.

From full power a link may be silenced by one that deserves it more. From max-product's powers weak
links linger. So both are tried, and the links on which they disagree are the first to be switched.
"""

from collections.abc import Generator, Iterator
from math import inf, log

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.sinr_state import SinrState, evaluate
from underlay.model.system import Vector
from underlay.solvers.log_problem import Iterate, LogProblem, Start
from underlay.solvers.projected_newton import newton_iteration
from underlay.solvers.standard_form import StandardForm, mean_gradient, value
from underlay.solvers.sum_rate.sweeps import FAINT, climb, weighted_rates
from underlay.solvers.sum_rate.switching import trials, try_switches

_FAIR_SWEEPS, _SWEEPS = 3, 7  # from a start
_STEPS, _ACCURACY = 60, 0.1  # Newton steps before a stall, and the relative residual of each
_LAST_GAIN = 0.1  # of the tolerance: a Newton step that gains less is the last
_GAINS_BETWEEN_CLOCK_READINGS = 1_000_000  # times the number of trials


def iterates(log_problem: LogProblem, z: Vector, start: Start) -> Iterator[Iterate]:
    state, form = log_problem.state, log_problem.form

    def iterate(z: Vector, rates: Vector) -> Iterate:
        return Iterate(z.copy(), form.constant - log(rates.sum()), -inf, -inf, None)

    starts = [(form.high, 0, _SWEEPS)]
    if start is not Start.DATA_OPTIMUM:  # which has been through both
        starts.append((form.high, _FAIR_SWEEPS, _SWEEPS))
    if z is not form.high:
        starts.insert(0, (z, 0, 0 if start is Start.WARM else _SWEEPS))
        yield iterate(*climb(state, form, z, 0, 0))
    yield iterate(*climb(state, form, form.high, 0, 0))
    found = []
    for first, fair_sweeps, sweeps in starts:
        found.append(climb(state, form, first, fair_sweeps, sweeps))
        yield iterate(*found[-1])
    found.sort(key=lambda point: -point[1].sum())

    z, gain = yield from _finish(log_problem, found[0][0])
    rates, before = weighted_rates(state, form), z.copy()
    planned = trials(state, form, rates, [its for _, its in found[1:]])
    at_once = max(_GAINS_BETWEEN_CLOCK_READINGS // len(state.residual_gain), 1)
    for done in range(0, len(planned), at_once):
        try_switches(state, form, z, rates, planned[done : done + at_once])
        yield iterate(z, rates)
    if (z != before).any():
        z, gain = yield from _finish(log_problem, z)
    z, reached = silenced(state, form, z)
    yield Iterate(z, reached, -inf, reached - gain, None)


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
    for j in range(len(z)):
        if fading[j % form.links] and grad[j] > 0:
            quiet[j] = form.low[j]
    evaluate(state, quiet)
    reached = value(form, state)
    return (quiet, reached) if reached <= current else (z, current)
