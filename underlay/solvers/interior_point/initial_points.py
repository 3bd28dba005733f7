"""First points for the interior-point method.

An *inset* is how far a variable starts inside its limits, in ln mW. Slacks are in ln SINR. The
figures are empirical: they affect the number of steps, and not the answer.
"""

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivatives import caused_interference, gradient, with_exponents
from underlay.model.kernels.sinr_state import SinrState, evaluate
from underlay.model.system import Vector
from underlay.solvers.interior_point.step import Box, Point, margins_at
from underlay.solvers.standard_form import StandardForm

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


def cold(state: SinrState, form: StandardForm, box: Box, z: Vector) -> Point:
    """A centred point near any z. Powers move inside together, which hardly changes the SINRs."""
    z = _inside(box, z, z[box.free] - _INSET / 2, _INSET, _INSET)
    point = _centred(state, form, box, z, _LEAST_SLACK)
    # Tight floors have large multipliers, and those are easier to approach from above.
    if len(form.detector) == form.levels:
        total = point.multiplier[: form.levels].sum() if form.levels else len(z) / _LEAST_SLACK
        point.multiplier[:] /= total
    return point


def from_data_optimum(state: SinrState, form: StandardForm, box: Box, z: Vector) -> Point:
    """For a z that solves max-min at full pilot powers, which shows where the bottleneck is."""
    price = _prices(state, form, z)[form.detector]
    inset = np.where(box.free < len(state.data_mw), _DATA_INSET, _INSET)
    z = _inside(box, z, z[box.free] - inset, inset, inset)
    point = _centred(state, form, box, z, _DATA_SLACK)
    on_level = point.multiplier[: form.levels]
    point.multiplier[:] /= on_level.sum()
    on_level += _PRICE_TRUST * (price - on_level)
    return point


def warm(
    state: SinrState,
    form: StandardForm,
    box: Box,
    z: Vector,
    multiplier: Vector,
    complementarity: float,
) -> Point:
    """A point at this complementarity, for a z that nearly solves a max-min without floors.

    The links that are new have NaN for their `multiplier`, and are taken to matter least.
    """
    rows, price = len(form.detector), np.fmax(multiplier, np.nanmin(multiplier))
    price /= price.sum()
    centre = complementarity / (rows + 2 * len(box.free))
    evaluate(state, z)
    grad = gradient(state, price, len(z))[box.free]
    # A gradient towards a distant limit comes from the change in the network, not a multiplier.
    away = np.maximum(np.concatenate((box.high - z[box.free], z[box.free] - box.low)), _LEAST_GAP)
    on_limits = np.minimum(np.concatenate((-grad, grad)), _MOST_ON_A_LIMIT * centre / away)
    guess = np.maximum(np.concatenate((price[form.detector], on_limits)), _LEAST_MULTIPLIER)

    least = centre / guess
    z = _inside(box, z, z[box.free], *np.minimum(least[rows:], _WARM_INSET).reshape(2, -1))
    margin = margins_at(state, form, box, z, 0.0)
    # Just above the level of the links that matter; the others may start on the wrong side of it.
    t = _LEVEL_HEADROOM * centre - float(guess[:rows] @ margin[:rows])
    margin[:rows] += t
    slack = margin.copy()
    slack[:rows] = np.maximum(margin[:rows], np.minimum(least[:rows], _WARM_SLACK))
    return Point(z, t, margin, slack, np.maximum(guess, centre / slack))


def _centred(
    state: SinrState, form: StandardForm, box: Box, z: Vector, least_slack: float
) -> Point:
    """The point at z whose every multiplier · slack is 1."""
    rows, levels = len(form.detector), form.levels
    margin = margins_at(state, form, box, z, 0.0)
    t = least_slack - margin[:levels].min() if levels else 0.0
    margin[:levels] += t
    slack = margin.copy()
    slack[:rows] = np.maximum(margin[:rows], least_slack)
    return Point(z, t, margin, slack, 1 / slack)


@kernel
def _prices(state: SinrState, form: StandardForm, z: Vector) -> Vector:
    """Estimate the level constraints' multipliers from a solution at fixed pilots.

    By stationarity a link's multiplier is that of its maximum power plus the priced interference
    that it causes. The first is taken as 1 over the power's distance from that maximum.
    """
    evaluate(state, z)
    on_maximum = np.zeros(len(state.cost))
    for u in range(len(on_maximum)):
        if z[u] - form.low[u] > _AT_MINIMUM:
            on_maximum[u] = 1 / max(form.high[u] - z[u], _LEAST_PRICE)
    price, total = on_maximum, 0.0
    for _ in range(_HOPS):
        price, total = caused_interference(state, with_exponents(state, price)), 0.0
        for u in range(len(price)):
            price[u] = on_maximum[u] + price[u] if on_maximum[u] else _LEAST_PRICE
            total += price[u]
    for u in range(len(price)):
        price[u] /= total
    return price


def _inside(
    box: Box, z: Vector, wanted: Vector, under_high: Vector | float, over_low: Vector | float
) -> Vector:
    """z with its free variables at `wanted`, but inset by up to a quarter of their range."""
    quarter, z = (box.high - box.low) / 4, z.copy()
    low, high = box.low + np.minimum(over_low, quarter), box.high - np.minimum(under_high, quarter)
    z[box.free] = np.minimum(np.maximum(wanted, low), high)
    return z
