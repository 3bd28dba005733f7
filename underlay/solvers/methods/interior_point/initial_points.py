"""First points for the interior-point method.

An *inset* is how far a variable starts inside its limits, in ln mW. Slacks are in ln SINR. The
figures are empirical: they affect the number of steps, and not the answer.
"""

import numpy as np

from underlay.model.system import Vector
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.methods.interior_point.step import Inequalities, Point

_INSET, _LEAST_SLACK = 1.0, 0.4  # of a cold start, which is well inside
_DATA_INSET, _DATA_SLACK = 0.03, 0.08  # of data powers that are already near their optimum
_WARM_INSET, _WARM_SLACK = 0.01, 0.1  # the most that a warm start is moved
_PRICE_TRUST = 0.85  # the share of estimated multipliers in a blend with centred ones
# In units of the mean complementarity: the most that a warm start gives to one power limit, and
# how far its level starts above that of the links that matter.
_MOST_ON_A_LIMIT, _LEVEL_HEADROOM = 10, 50
_HOPS = 8  # along the interference, over which multipliers are estimated
_AT_MINIMUM = 1e-4  # in ln mW
_LEAST_GAP, _LEAST_MULTIPLIER, _LEAST_PRICE = 1e-12, 1e-30, 1e-9  # keep divisors from 0


def cold(limits: Inequalities, z: Vector) -> Point:
    """A centred point near any z. Powers move inside together, which hardly changes the SINRs."""
    z = _inside(limits, z, z[limits.free] - _INSET / 2, _INSET, _INSET)
    point = _centred(limits, z, _LEAST_SLACK)
    # Tight floors have large multipliers, and those are easier to approach from above.
    if limits.is_level.all():
        point.multiplier[:] /= point.multiplier[: limits.rows].sum() or len(z) / _LEAST_SLACK
    return point


def from_data_optimum(limits: Inequalities, z: Vector) -> Point:
    """For a z that solves max-min at full pilot powers, which shows where the bottleneck is."""
    log_problem = limits.log_problem
    price = _prices(log_problem, z)[log_problem.constraints.link]
    inset = np.where(limits.free < log_problem.links, _DATA_INSET, _INSET)
    point = _centred(limits, _inside(limits, z, z[limits.free] - inset, inset, inset), _DATA_SLACK)
    on_level = point.multiplier[: limits.rows]
    point.multiplier[:] /= on_level.sum()
    on_level += _PRICE_TRUST * (price - on_level)
    return point


def warm(limits: Inequalities, z: Vector, multiplier: Vector, complementarity: float) -> Point:
    """A point at this complementarity, for a z that nearly solves a max-min without floors.

    The links that are new have NaN for their `multiplier`, and are taken to matter least.
    """
    log_problem, rows, free = limits.log_problem, limits.rows, limits.free
    price = np.fmax(multiplier, np.nanmin(multiplier))
    price /= price.sum()
    centre = complementarity / (rows + 2 * len(free))
    away = np.maximum(limits.margins_at(z, 0.0)[rows:], _LEAST_GAP)
    grad = log_problem.model.gradient(price)[free]
    # A gradient towards a distant limit comes from the change in the network, not a multiplier.
    on_limits = np.minimum(np.concatenate((-grad, grad)), _MOST_ON_A_LIMIT * centre / away)
    guess = np.concatenate((price[log_problem.constraints.link], on_limits))
    guess = np.maximum(guess, _LEAST_MULTIPLIER)

    least = centre / guess
    z = _inside(limits, z, z[free], *np.minimum(least[rows:], _WARM_INSET).reshape(2, -1))
    margin = limits.margins_at(z, 0.0)
    # Just above the level of the links that matter; the others may start on the wrong side of it.
    t = _LEVEL_HEADROOM * centre - float(guess[:rows] @ margin[:rows])
    margin[:rows] += t
    slack = margin.copy()
    slack[:rows] = np.maximum(margin[:rows], np.minimum(least[:rows], _WARM_SLACK))
    return Point(z, t, margin, slack, np.maximum(guess, centre / slack))


def _centred(limits: Inequalities, z: Vector, least_slack: float) -> Point:
    """The point at z whose every multiplier · slack is 1."""
    levels, margin = np.count_nonzero(limits.is_level), limits.margins_at(z, 0.0)
    t = least_slack - margin[:levels].min() if levels else 0.0
    margin[:levels] += t
    slack = margin.copy()
    slack[: limits.rows] = np.maximum(margin[: limits.rows], least_slack)
    return Point(z, t, margin, slack, 1 / slack)


def _prices(log_problem: LogProblem, z: Vector) -> Vector:
    """Estimate the level constraints' multipliers from a solution at fixed pilots.

    By stationarity a link's multiplier is that of its maximum power plus the priced interference
    that it causes. The first is taken as 1 over the power's distance from that maximum.
    """
    log_problem.evaluate(z)
    links = log_problem.links
    moves = (z - log_problem.low)[:links] > _AT_MINIMUM
    price = on_maximum = moves / np.maximum((log_problem.high - z)[:links], _LEAST_PRICE)
    for _ in range(_HOPS):
        caused = log_problem.model.caused_interference(price)
        price = np.where(moves, on_maximum + caused, _LEAST_PRICE)
    return price / float(price.sum())


def _inside(
    limits: Inequalities,
    z: Vector,
    wanted: Vector,
    under_high: Vector | float,
    over_low: Vector | float,
) -> Vector:
    """z with its free variables at `wanted`, but inset by up to a quarter of their range."""
    quarter, z = (limits.high - limits.low) / 4, z.copy()
    low = limits.low + np.minimum(over_low, quarter)
    z[limits.free] = np.clip(wanted, low, limits.high - np.minimum(under_high, quarter))
    return z
