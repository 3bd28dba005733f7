"""The search among local optima at fixed pilots: several starts, and switches from the best."""

from collections.abc import Generator
from math import inf, log

import numpy as np

from underlay.model.system import Vector
from underlay.solvers.log_problem import Iterate, LogProblem
from underlay.solvers.problem import Powers
from underlay.solvers.sum_rate.coupling import (
    Allocation,
    allocation_at,
    coupling_of,
    weighted_rates,
)
from underlay.solvers.sum_rate.starts import begin_wmmse, by_max_product, continue_wmmse, settled
from underlay.solvers.sum_rate.switching import trials, try_switches

_WMMSE_STRETCHES = 200  # at most


def iterates(
    log_problem: LogProblem, starts: list[Vector], last_gain: float, at_once: int
) -> Generator[Iterate, None, Iterate]:
    """Yields after each `at_once` trials. The last point is stationary if it has come to rest."""
    form, high_mw = log_problem.form, log_problem.high_mw
    coupling = coupling_of(log_problem.state, form.mean_weight, log_problem.low_mw, high_mw)

    def iterate(power_mw: Vector, mean_rate: float, stationary: bool = False) -> Iterate:
        z, value = log_problem.variables(Powers(power_mw, high_mw)), form.constant - log(mean_rate)
        return Iterate(z, value, -inf, value if stationary else -inf, None)

    def settled_from(power_mw: Vector) -> Allocation:
        return allocation_at(coupling, settled(coupling, power_mw, last_gain)[0])

    found = [by_max_product(coupling), *(settled_from(np.exp(z)) for z in starts)]
    rates = [weighted_rates(coupling, allocation) for allocation in found]
    sums = [its.sum() for its in rates]
    by_wmmse = begin_wmmse(coupling)
    for _ in range(0, _WMMSE_STRETCHES, at_once):
        if continue_wmmse(coupling, by_wmmse, min(at_once, _WMMSE_STRETCHES), last_gain, max(sums)):
            break
        yield iterate(by_wmmse.power_mw, weighted_rates(coupling, by_wmmse).sum())
    found.append(settled_from(by_wmmse.power_mw))
    rates.append(weighted_rates(coupling, found[-1]))
    sums.append(rates[-1].sum())

    best = found[sums.index(max(sums))]
    planned = trials(coupling, best, np.array(rates))
    for done in range(0, len(planned), at_once):
        if done:
            yield iterate(best.power_mw, weighted_rates(coupling, best).sum())
        try_switches(coupling, best, planned[done : done + at_once])
    yield (last := iterate(*settled(coupling, best.power_mw, last_gain)))
    return last
