"""Max-min with fixed pilots, by the power method with Anderson acceleration.

The problem is that of `methods/perron.py`, with SINR/weight = p / (F p + s), and so are the proof
and the prices. This works on the powers themselves, and takes no logarithms.
"""

import logging
from functools import partial
from math import exp, inf, isnan, log
from typing import Any

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivatives import caused_interference
from underlay.model.kernels.gain_products import sum_rows
from underlay.model.kernels.sinr_state import SinrState, evaluate, new_state
from underlay.model.paper import state_arguments
from underlay.model.seam import PairSinr, PilotPower
from underlay.model.system import Mask, Vector
from underlay.solvers.numerics.anderson import correction, no_history
from underlay.solvers.problem import Outcome, Powers, Problem, Restart, Solution, without_prices

logger = logging.getLogger(__name__)

_STEPS, _PRODUCTS = 12, 4  # steps before it hands over, and the products that count as one
_GAP = 0.5  # of the tolerance
_MEMORY, _TRUST = 4, 2.0  # updates that the acceleration combines, and its furthest factor
_PLAIN = 2  # first updates, which are too far from linear to be combined
# The share of its last power that a link keeps. Two links that contaminate each other give F an
# eigenvalue near minus the Perron root, and would otherwise keep taking turns as the pivot.
_INERTIA = 0.1
_SILENT = 1e-9  # of the maximum power
_PRICE_HOPS, _FAINT_PRICE = 5, 1e-3


def solve(problem: Problem, earlier: Restart | None) -> Solution:
    """The outcome is STALLED if the steps ran out."""
    pilot_mw, (low_mw, high_mw) = problem.pilot.high_mw, problem.data
    network = state_arguments(problem.system, PilotPower.FIXED, pilot_mw, PairSinr.APPROXIMATE)
    data_mw = (high_mw if earlier is None else earlier.data_mw).copy()
    enough = _GAP * problem.tolerance
    steps, worst, bound, price = _solve(network, problem.weight, low_mw, high_mw, data_mw, enough)
    logger.debug("power_method step %d: objective %g, bound %g", steps, -worst, -bound)
    powers = Powers(data_mw, pilot_mw)
    outcome = Outcome.CONVERGED if worst - bound <= enough else Outcome.STALLED
    proven = -bound if bound > -inf else None
    restart = partial(without_prices, powers)
    return Solution(powers, outcome, steps, proven, price, -worst, restart, "power_method")


@kernel
def _solve(
    network: tuple[Any, ...],
    weight: Vector,
    low: Vector,
    high: Vector,
    power: Vector,
    enough: float,
) -> tuple[int, float, float, Vector]:
    """Move the `power` in place. Returns the steps taken, the level, its bound, and the prices."""
    state = new_state(*network)
    contamination, per_disturbance = _coefficients(state, weight)
    links, history = len(power), no_history(_MEMORY, len(power))
    for j in range(links):  # A link that is new has NaN, and gets its power in the first update.
        power[j] = min(max(_SILENT * high[j] if isnan(power[j]) else power[j], low[j]), high[j])
    step, relative, products, pivot, count = np.empty(links), np.empty(links), 0, 0, 0
    gap = inf
    while True:
        needed = _needed(state, contamination, per_disturbance, power)
        worst, bound = _bracket(needed, power, low, high)
        widened, gap = worst - bound > gap, worst - bound
        if gap <= enough or products == _STEPS * _PRODUCTS:
            break
        before, level = pivot, 0.0
        for j in range(links):
            if needed[j] > level * high[j]:
                pivot, level = j, needed[j] / high[j]
        for j in range(links):
            wanted = _INERTIA * power[j] + (1 - _INERTIA) / level * needed[j]
            wanted = high[j] if j == pivot else min(max(wanted, low[j]), high[j])
            step[j], power[j], relative[j] = wanted - power[j], wanted, 1 / wanted**2
        # With another pivot it is another matrix. A wider gap may lead to another eigenvector.
        if pivot != before or widened or products < _PLAIN:
            count = 0
        further = correction(history, count, power, step, relative)
        for j in range(links):
            if low[j] < power[j] < high[j]:
                least, most = max(power[j] / _TRUST, low[j]), min(power[j] * _TRUST, high[j])
                power[j] = min(max(power[j] + further[j], least), most)
        products, count = products + 1, count + 1

    z, can_cut = np.empty(links), np.empty(links, np.bool_)
    for j in range(links):
        z[j], can_cut[j] = log(power[j]), power[j] > low[j]
        pivot = j if needed[j] * high[pivot] > needed[pivot] * high[j] else pivot
    evaluate(state, z)
    return -(-products // _PRODUCTS), worst, bound, _prices(state, pivot, can_cut)


@kernel
def _coefficients(state: SinrState, weight: Vector) -> tuple[Vector, Vector]:
    """A γ of each copilot, [members], and the factor from each link's D to its F p + s."""
    groups = state.groups
    contamination, per_disturbance = np.empty(len(state.share)), np.empty(len(weight))
    for u, k in enumerate(groups.detector_group):
        own = groups.group_start[k]
        for e in range(own, groups.group_start[k + 1]):
            contamination[e] = state.array_gain[u] * groups.member_gain[e] * state.share[e]
        per_disturbance[u] = weight[u] / (contamination[own] * exp(state.log_offset[u]))
    return contamination, per_disturbance


@kernel
def _needed(
    state: SinrState, contamination: Vector, per_disturbance: Vector, power: Vector
) -> Vector:
    """F p + s: the power at which each link's SINR/weight would be 1."""
    groups, needed = state.groups, np.empty(len(power))
    interference = sum_rows(groups, state.residual_gain, power)
    for u in range(len(power)):
        k, disturbance = groups.detector_group[u], 1 + interference[groups.detector_row[u]]
        for e in range(np.uint32(groups.group_start[k] + 1), groups.group_start[k + 1]):
            disturbance += contamination[e] * power[groups.member_link[e]]
        needed[u] = disturbance * per_disturbance[u]
    return needed


@kernel
def _bracket(needed: Vector, power: Vector, low: Vector, high: Vector) -> tuple[float, float]:
    """The level at these powers, and a bound on the best level, as `bounds.bracket` argues."""
    worst, at_maximum, can_cut = 0.0, 0.0, inf
    for j in range(len(power)):
        level = needed[j] / power[j]
        worst = max(worst, level)
        if power[j] >= high[j]:
            at_maximum = max(at_maximum, level)
        if power[j] > low[j]:
            can_cut = min(can_cut, level)
    return log(worst), log(min(at_maximum, can_cut)) if at_maximum else -inf


@kernel
def _prices(state: SinrState, pivot: int, can_cut: Mask) -> Vector:
    price, hop = np.zeros(len(can_cut)), np.zeros(len(can_cut))
    price[pivot] = hop[pivot] = 1
    for _ in range(_PRICE_HOPS):
        hop = caused_interference(state, hop)
        for j in range(len(price)):
            hop[j] = hop[j] if hop[j] > _FAINT_PRICE and can_cut[j] else 0.0
            price[j] += hop[j]
    return price
