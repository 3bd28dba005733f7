"""How far each power is from where it does as much harm as good, at given prices.

The gradient of Σ price · g in a log power is its *harm* to the priced links less its *benefit*.
Both are positive and nearly exponential in that variable. So far from an optimum, a step by
ln(harm / benefit) is better than Newton's, and it needs no Hessian. A *sweep* takes such a step in
every variable at once.
"""

from math import log

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivatives import interference_prices, with_exponents
from underlay.model.kernels.sinr_state import SinrState
from underlay.model.system import Vector
from underlay.solvers.anderson import History, correction

_LEAST_RATIO = 0.1  # a power that does less harm than this, or none, rises by a bounded step
STRIDE, _TRUST = 2.0, 1.0  # the furthest that a sweep, and then its acceleration, moves a logarithm


@kernel
def own_nmse(state: SinrState) -> Vector:
    """The error of each detector's own estimate, which is ∂ ln γ / ∂ ln q, [detectors]."""
    groups, nmse = state.groups, np.empty(len(state.cost))
    for u in range(len(nmse)):
        nmse[u] = state.nmse[groups.group_start[groups.detector_group[u]]]
    return nmse


@kernel
def pilot_slope(nmse: float) -> float:
    """The slope of a pilot's imbalance in ln q: its harm rises, and its benefit falls with nmse."""
    return 2 - nmse


@kernel
def benefits(state: SinrState, price: Vector, nmse: Vector, size: int) -> Vector:
    """The benefit of each data power, and then of each pilot power if those are free, [size].

    A pilot benefits its own link, and each receiver that cancels the signal which it estimates.
    """
    groups, links, weight = state.groups, len(state.data_mw), with_exponents(state, price)
    benefit = np.empty(size)
    for j in range(links):
        benefit[j] = weight[j]
    if state.pilot_powers_vary:
        for j in range(links):
            benefit[links + j] = weight[j] * nmse[j]
        for r, row_price in enumerate(interference_prices(state, weight)):
            for k in range(groups.row_groups[r], groups.row_groups[r + 1]):
                saved = state.cancelled[k] * row_price
                if saved > 0:
                    for e in range(groups.group_start[k], groups.group_start[k + 1]):
                        pilot = np.uint32(links + groups.member_link[e])
                        benefit[pilot] += saved * state.estimated[e] * state.nmse[e]
    return benefit


@kernel
def imbalance(gradient: float, benefit: float) -> float:
    """ln(harm / benefit)."""
    return log(max(1 + gradient / benefit, _LEAST_RATIO))


@kernel
def advance(
    history: History, count: int, point: Vector, step: Vector, weight: Vector, faint: float
) -> None:
    """Move the `point` in place by the `step` of a sweep, accelerated by the `count` before it.

    A variable's `weight` is about the curvature along it. The acceleration all but ignores one with
    little weight, and would amplify its errors. So below `faint` it fades out.
    """
    for j in range(len(point)):
        step[j] = clip(step[j], -STRIDE, STRIDE)
        point[j] += step[j]
    for j, further in enumerate(correction(history, count, point, step, weight)):
        point[j] += clip(further, -_TRUST, _TRUST) * weight[j] / (weight[j] + faint)


@kernel
def clip(number: float, least: float, most: float) -> float:
    return min(max(number, least), most)
