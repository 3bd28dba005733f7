"""Max-product with fixed or free pilots, by the sweeps of `balance` with Anderson acceleration.

They need no second derivatives, and often reach the tolerance alone. The proof is the tangent drop
of `bounds`, down to the powers at which the model's `greatest_harm` equals their benefit.
"""

import logging
from functools import partial
from math import inf, isnan, log
from typing import Any

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivatives import benefits, gradient
from underlay.model.kernels.gain_products import sum_columns
from underlay.model.kernels.sinr_state import SinrState, evaluate, new_state
from underlay.model.paper import PaperModel, state_arguments
from underlay.model.seam import PairSinr, PilotPower
from underlay.model.system import Vector
from underlay.solvers.numerics.anderson import no_history
from underlay.solvers.numerics.balance import advance, clip, imbalance, pilot_stiffness
from underlay.solvers.problem import Outcome, Powers, Problem, Restart, Solution, without_prices

logger = logging.getLogger(__name__)

_STEPS, _SWEEPS = 10, 5  # steps before it hands over, and the sweeps that count as one
_MEMORY = 10  # sweeps that the acceleration combines
_LEAST_SHRINK = 1.4  # it also hands over if a step shrinks the tangent drop by less
_GAP = 0.9  # of the tolerance


def solve(problem: Problem, earlier: Restart | None) -> Solution:
    """The outcome is STALLED if the sweeps stopped paying."""
    system, pilots, links = problem.system, problem.pilots, problem.system.links
    network = state_arguments(system, pilots, problem.pilot.high_mw, PairSinr.APPROXIMATE)
    (low_mw, high_mw), free = problem.data, pilots is PilotPower.FREE
    if free:
        low_mw, high_mw = np.concatenate((problem.data, problem.pilot), axis=1)
    mw = high_mw.copy() if earlier is None else np.concatenate(earlier[: 1 + free])
    enough = _GAP * problem.tolerance
    steps, value, drop = _solve(network, problem.weight, low_mw, high_mw, mw, enough)
    bound = drop - value if PaperModel.is_convex(system, free) else None
    logger.debug("sweeps step %d: objective %g, bound %g", steps, -value, bound or inf)
    powers = Powers(mw[:links], mw[links:] if free else problem.pilot.high_mw)
    outcome = Outcome.CONVERGED if drop <= enough else Outcome.STALLED
    restart = partial(without_prices, powers)
    return Solution(powers, outcome, steps, bound, None, -value, restart, "sweeps")


@kernel
def _solve(
    network: tuple[Any, ...],
    weight: Vector,
    low_mw: Vector,
    high_mw: Vector,
    mw: Vector,
    enough: float,
) -> tuple[int, float, float]:
    """Move the powers `mw` in place. Returns the steps taken, the value, and its tangent drop."""
    state, size, links = new_state(*network), len(mw), len(weight)
    weight, low, high = weight / weight.sum(), np.log(low_mw), np.log(high_mw)
    least, history = _least_useful(state, weight, low, high), no_history(_MEMORY, size)
    point, z, step = np.empty(size), np.empty(size), np.empty(size)
    for j in range(size):  # A link that is new has NaN.
        point[j] = high[j] if isnan(mw[j]) else log(mw[j])
    sweeps, before = 0, inf
    while True:
        for j in range(size):
            z[j] = point[j] = clip(point[j], low[j], high[j])
        evaluate(state, z)
        grad, drop, sweeps = gradient(state, weight, size), 0.0, sweeps + 1
        for j in range(size):
            drop += grad[j] * (z[j] - (min(least[j], z[j]) if grad[j] > 0 else high[j]))
        if drop <= enough or sweeps == _STEPS * _SWEEPS:
            break
        if sweeps % _SWEEPS == 0:
            if not drop < before / _LEAST_SHRINK:
                break
            before = drop
        benefit = benefits(state, weight, size)
        for j in range(size):
            stiffness = pilot_stiffness(state.own_nmse[j - links]) if j >= links else 1.0
            step[j] = clip(
                -imbalance(grad[j], benefit[j]) / stiffness, low[j] - z[j], high[j] - z[j]
            )
        advance(history, sweeps - 1, point, step, benefit, 0.0)

    value, reached = 0.0, np.exp(z)
    for j in range(size):  # A limit comes back exactly.
        inside = clip(reached[j], low_mw[j], high_mw[j])
        mw[j] = high_mw[j] if z[j] >= high[j] else low_mw[j] if z[j] <= low[j] else inside
    for u in range(links):
        value += weight[u] * state.cost[u]
    return -(-sweeps // _SWEEPS), value, drop


@kernel
def _least_useful(state: SinrState, weight: Vector, low: Vector, high: Vector) -> Vector:
    """As `bounds.least_useful_powers`, but here each cost's slope is known: it is its weight."""
    groups, links = state.groups, len(weight)
    price = np.zeros(len(groups.row_is_full))
    for u, r in enumerate(groups.detector_row):
        price[r] += weight[u] * (state.array_gain[u] + 2)
    harm, least = sum_columns(groups, groups.gain, price, links, False), np.empty(len(low))
    for j in range(len(least)):
        energy = state.pilot_length if j >= links else 1
        least[j] = clip(log(weight[j % links] / (energy * harm[j % links])), low[j], high[j])
    return least
