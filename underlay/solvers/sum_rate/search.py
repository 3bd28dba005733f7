"""The search among local optima at fixed pilots: several starts, and switches from the best."""

from collections.abc import Generator, Sequence
from math import exp, inf, log

import numpy as np

from underlay.model.system import Vector
from underlay.solvers.log_problem import Iterate, LogProblem
from underlay.solvers.problem import Powers
from underlay.solvers.sum_rate.coupling import Coupling, weighted_rates
from underlay.solvers.sum_rate.starts import begin_wmmse, by_max_product, continue_wmmse, settled
from underlay.solvers.sum_rate.switching import trials, try_switches

# The figures are empirical. They affect which local optimum is found, and how soon.
_WMMSE_STRETCHES = 200  # at most
# In rounds of WMMSE. Under MR it may pause and then silence another link. Under ZF, whose SINRs are
# higher, it crawls and seldom wins.
_MR_FORESIGHT, _ZF_FORESIGHT = 2500, 250
_FIRST_SWEEPS, _LAST_SWEEPS = 3, 12  # of water-filling, at most: for a start, and at the end


def iterates(
    log_problem: LogProblem,
    coupling: Coupling,
    descended: Iterate,
    others: Sequence[Vector],
    last_gain: float,
    at_once: int,
) -> Generator[Iterate, None, Iterate]:
    """From the point that L-BFGS-B `descended` to, any `others`, and climbs from full power.

    It yields after `at_once` trials or stretches. Its last point is stationary if it came to rest.
    """

    def iterate(power_mw: Vector, mean_rate: float, stationary: bool = False) -> Iterate:
        z = log_problem.variables(Powers(power_mw, coupling.high_mw))
        value = log_problem.form.constant - log(mean_rate)
        return Iterate(z, value, -inf, value if stationary else -inf, None)

    fair_mw, fair_rate = by_max_product(coupling)
    rival = max(fair_rate, exp(log_problem.form.constant - descended.value))
    foresight = _ZF_FORESIGHT if log_problem.problem.system.zero_forcing else _MR_FORESIGHT
    by_wmmse, stretches = begin_wmmse(coupling), min(at_once, _WMMSE_STRETCHES)
    for _ in range(0, _WMMSE_STRETCHES, stretches):
        if continue_wmmse(coupling, by_wmmse, stretches, last_gain, rival, foresight):
            break
        yield iterate(by_wmmse.power_mw, weighted_rates(coupling, by_wmmse).sum())
    found_mw = [np.exp(descended.z), fair_mw]
    for power_mw in (by_wmmse.power_mw, *map(np.exp, others)):
        found_mw.append(settled(coupling, power_mw, _FIRST_SWEEPS, last_gain)[0])

    best, planned = trials(coupling, np.array(found_mw))
    for done in range(0, len(planned), at_once):
        if done:
            yield iterate(best.power_mw, weighted_rates(coupling, best).sum())
        try_switches(coupling, best, planned[done : done + at_once])
    yield (last := iterate(*settled(coupling, best.power_mw, _LAST_SWEEPS, last_gain)))
    return last
