"""Fixed-point sweeps of data and pilot powers together, for any model of the SINR.

They are those of `water_filling`, in ln power and with shorter steps.
"""

from math import exp, log, log1p

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivatives import gradient
from underlay.model.kernels.sinr_state import SinrState, evaluate
from underlay.model.system import Vector
from underlay.solvers.standard_form import StandardForm
from underlay.solvers.sum_rate.water_filling import FAINT, LEAST_HARM
from underlay.solvers.utility_functions import combined

# The figures are empirical. They affect which local optimum is found, and how soon.
_MOST_BOOST = 2.0  # water-filling lengthens a weak link's step by up to this factor
# A pilot's benefit and its harm both change with its power, so it takes this share of its step.
# Copilots overshoot together, so it also falls and rises by at most so much, in ln mW.
_PILOT_SHARE, _PILOT_FALL, _PILOT_RISE = 0.4, 0.5, 0.17
_ON_REVERSAL, _OTHERWISE = 0.5, 1.3  # factors on a variable's pace, while pilots move


@kernel
def sweep(state: SinrState, form: StandardForm, z: Vector, pace: Vector, fair: bool) -> None:
    """Move z, where the state is, and the state with it. A `fair` sweep climbs max-product.

    `pace` is the share of its step that each variable takes, with the sign of its last step. It is
    kept up to date.
    """
    groups, links, size = state.groups, form.links, len(z)
    elasticity, slope, data_step = np.ones(links), np.empty(links), np.zeros(links)
    for u in range(links):
        if not fair:
            elasticity[u] = 1 / (1 + exp(state.cost[u]))
        slope[u] = form.mean_weight[u] * elasticity[u]
    grad, tied = gradient(state, slope, size), state.pilot_powers_vary and size == links

    for j in range(size):
        u = j if j < links else j - links
        own = 1.0 if j < links else 0.0
        if tied or j >= links:
            own += state.nmse[groups.group_start[groups.detector_group[u]]]
        benefit = slope[u] * state.exponent[u] * own
        ratio = benefit / max(grad[j] + benefit, LEAST_HARM * benefit)
        if z[j] <= form.low[j] if ratio < 1 else z[j] >= form.high[j]:
            continue
        boost = 1 / elasticity[u]
        if j >= links:
            # A pilot may follow its data power down at any speed.
            step = min(max(_PILOT_SHARE * log(ratio), min(-_PILOT_FALL, data_step[u])), _PILOT_RISE)
        elif ratio >= 1:
            step = log1p(
                (ratio - 1) * (min(boost, _MOST_BOOST) if state.pilot_powers_vary else boost)
            )
        elif elasticity[u] < min(FAINT, 1 - ratio):
            z[j], data_step[u] = form.low[j], form.low[j] - z[j]
            continue
        else:
            step = data_step[u] = log(ratio) * min(boost, _MOST_BOOST)
        if state.pilot_powers_vary:
            pace[j] *= -_ON_REVERSAL if step * pace[j] < 0 else _OTHERWISE
            pace[j] = min(max(pace[j], -1.0), 1.0)
            step *= abs(pace[j]) / (2 if tied else 1)
        z[j] = min(max(z[j] + step, form.low[j]), form.high[j])
    evaluate(state, z)


@kernel
def climb(state: SinrState, form: StandardForm, start: Vector, sweeps: int) -> Vector:
    """The point after some sweeps of the sum. A silent link begins them without a free pilot."""
    z, pace = start.copy(), np.full(len(start), -1.0)
    evaluate(state, z)
    for j in range(form.links, len(z)):
        u = j - form.links
        if z[u] <= form.low[u] < form.high[u] and state.cost[u] > -log(FAINT):
            z[j] = form.low[j]
    evaluate(state, z)
    for _ in range(sweeps):
        sweep(state, form, z, pace, False)
    return z


@kernel
def towards_max_product(
    state: SinrState, form: StandardForm, sweeps: int, least_gain: float
) -> tuple[float, float]:
    """The mean rate after some fair sweeps, and what the last added to the mean ln SINR.

    They start from full power, and end early once one adds less than `least_gain`.
    """
    z, pace, gain = form.high.copy(), np.full(len(form.high), -1.0), 0.0
    evaluate(state, z)
    for _ in range(sweeps):
        gain = (form.mean_weight * state.cost).sum()
        sweep(state, form, z, pace, True)
        gain -= (form.mean_weight * state.cost).sum()
        if abs(gain) < least_gain:
            break
    return exp(-combined(form.utility, form.mean_weight, state.cost)), gain
