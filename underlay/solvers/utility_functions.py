"""How the links' costs g = −ln SINR add up to the smooth part of what is minimised.

A link's *rate* is r = ln(1 + SINR), its SE without the constant factor. The weights w add up to 1,
or are all 0.

    MEAN_COST       Σ w g          linear in the costs
    MEAN_LOG_RATE   −Σ w ln r      convex and rising in each cost
    MEAN_RATE       −ln Σ w r      rising, but not convex

The kinds are plain integers, since an enum among a kernel's arguments slows every call from Python.
"""

from math import exp, log, log1p

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.system import Vector

MEAN_COST, MEAN_LOG_RATE, MEAN_RATE = range(3)


@kernel
def combined(utility: int, weight: Vector, cost: Vector) -> float:
    """The value at these costs."""
    total = 0.0
    for u in range(len(cost)):
        if utility == MEAN_COST:
            total += weight[u] * cost[u]
        elif weight[u]:
            rate = log1p(exp(-cost[u]))
            total += weight[u] * (rate if utility == MEAN_RATE else -log(rate))
    return -log(total) if utility == MEAN_RATE else total


@kernel
def derivatives(utility: int, weight: Vector, cost: Vector) -> tuple[Vector, Vector]:
    """The *slope* and the *bend*: the first and the second derivative in each cost.

    The bend of MEAN_RATE leaves out the outer logarithm's, which moves no optimum.
    """
    slope, bend, total = weight.copy(), np.zeros(len(cost)), 0.0
    if utility == MEAN_COST:
        return slope, bend
    for u in range(len(cost)):
        sinr = exp(-cost[u])
        rate, elasticity = log1p(sinr), sinr / (1 + sinr)
        total += weight[u] * rate
        if utility == MEAN_RATE:
            slope[u] *= elasticity
            bend[u] = -slope[u] / (1 + sinr)
        else:
            slope[u] *= elasticity / rate
            bend[u] = slope[u] * max(elasticity / rate - 1 / (1 + sinr), 0.0)
    if utility == MEAN_RATE:
        for u in range(len(cost)):
            slope[u], bend[u] = slope[u] / total, bend[u] / total
    return slope, bend
