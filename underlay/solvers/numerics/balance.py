"""How far each power is from where it does as much harm as good, at given prices.

The gradient of Σ price · g in a log power is its *harm* to the priced links less its *benefit*.
Both are positive and nearly exponential in that variable. So far from an optimum, a step by
ln(harm / benefit) is better than Newton's, and it needs no Hessian. A *sweep* takes such a step in
every variable at once.
"""

from math import log

from underlay.model.kernels.compilation import kernel
from underlay.model.system import Vector
from underlay.solvers.numerics.anderson import History, correction

_LEAST_RATIO = 0.1  # a power that does less harm than this, or none, rises by a bounded step
STRIDE, _TRUST = 2.0, 1.0  # the furthest that a sweep, and then its acceleration, moves a logarithm


@kernel
def pilot_stiffness(nmse: float) -> float:
    """The slope of a pilot's imbalance in ln q: its harm rises, and its benefit falls with nmse."""
    return 2 - nmse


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
