"""Max-min with fixed pilots, by the power method with Anderson acceleration.

The problem is that of `methods/perron.py`, with SINR/weight = p / (F p + s), and so are the proof
and the prices. This works on the powers themselves, and takes no logarithms.
"""

import logging
from functools import partial
from math import exp, inf, isnan, log
from typing import Any, NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.sinr_state import SinrState, new_state
from underlay.model.paper import state_arguments
from underlay.model.seam import PairSinr, PilotPower
from underlay.model.system import Indices, UnsignedIndices, Vector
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


class _Coupling(NamedTuple):
    """F and s, in few arrays: each one that a kernel is passed costs as much as a short loop."""

    row_start: UnsignedIndices
    link: UnsignedIndices
    residual_gain: Vector
    receiver: Indices
    first_copilot: UnsignedIndices  # [links], into members
    end_of_copilots: UnsignedIndices
    member_link: UnsignedIndices
    contamination: Vector  # [members], A γ
    scale: Vector  # [links], from the disturbance to F p + s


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
    coupling, heard = _coupling(state, weight), np.empty(len(state.groups.row_is_full))
    links, history = len(power), no_history(_MEMORY, len(power))
    for j in range(links):  # A link that is new has NaN, and gets its power in the first update.
        power[j] = min(max(_SILENT * high[j] if isnan(power[j]) else power[j], low[j]), high[j])
    step, relative, products, pivot, count = np.empty(links), np.empty(links), 0, 0, 0
    needed, gap = np.empty(links), inf
    while True:
        _needed(coupling, power, heard, needed)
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

    for j in range(links):
        pivot = j if needed[j] * high[pivot] > needed[pivot] * high[j] else pivot
    return -(-products // _PRODUCTS), worst, bound, _prices(coupling, power, needed, low, pivot)


@kernel
def _coupling(state: SinrState, weight: Vector) -> _Coupling:
    groups, links = state.groups, len(weight)
    contamination, scale = np.empty(len(state.share)), np.empty(links)
    first, end = np.empty(links, np.uint32), np.empty(links, np.uint32)
    for u, k in enumerate(groups.detector_group):
        own = groups.group_start[k]
        first[u], end[u] = own + 1, groups.group_start[k + 1]
        for e in range(own, end[u]):
            contamination[e] = state.array_gain[u] * groups.member_gain[e] * state.share[e]
        scale[u] = weight[u] / (contamination[own] * exp(state.log_offset[u]))
    rows = groups.row_start, groups.link, state.residual_gain, groups.detector_row
    return _Coupling(*rows, first, end, groups.member_link, contamination, scale)


@kernel
def _needed(coupling: _Coupling, power: Vector, heard: Vector, needed: Vector) -> None:
    """Fill in what each receiver has `heard`, and F p + s: the power for an SINR/weight of 1."""
    start, link, gain, receiver, first, end, copilot, contamination, scale = coupling
    for r in range(len(heard)):
        total = 1.0
        if start[r + 1] - start[r] == len(power):  # A full row needs no index, and so vectorises.
            for j in range(np.uint32(len(power))):
                total += gain[start[r] + j] * power[j]
        else:
            for e in range(start[r], start[r + 1]):
                total += gain[e] * power[link[e]]
        heard[r] = total
    for u in range(len(power)):
        disturbance = heard[receiver[u]]
        for e in range(first[u], end[u]):
            disturbance += contamination[e] * power[copilot[e]]
        needed[u] = disturbance * scale[u]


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
def _prices(coupling: _Coupling, power: Vector, needed: Vector, low: Vector, pivot: int) -> Vector:
    """Each hop passes a link's price on to the others, by their shares of its disturbance."""
    start, link, gain, receiver, first, end, copilot, contamination, scale = coupling
    price, hop, per_mw = np.zeros(len(power)), np.zeros(len(power)), np.zeros(len(power))
    price[pivot] = hop[pivot] = 1
    at_receiver = np.zeros(len(start) - 1)
    for _ in range(_PRICE_HOPS):
        for u in range(len(power)):
            if hop[u]:
                per_unit = hop[u] * scale[u] / needed[u]
                at_receiver[receiver[u]] += per_unit
                for e in range(first[u], end[u]):
                    per_mw[copilot[e]] += per_unit * contamination[e]
        for r in range(len(at_receiver)):
            if at_receiver[r]:
                for e in range(start[r], start[r + 1]):
                    per_mw[link[e]] += at_receiver[r] * gain[e]
            at_receiver[r] = 0
        for j in range(len(power)):
            caused = per_mw[j] * power[j]
            hop[j] = caused if caused > _FAINT_PRICE and power[j] > low[j] else 0.0
            price[j] += hop[j]
            per_mw[j] = 0
    return price
