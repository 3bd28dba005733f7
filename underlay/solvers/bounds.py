"""Proven bounds on the optimum of a convex problem in standard form.

For any multipliers the Lagrangian is at most the optimum there (weak duality: Boyd and
Vandenberghe, "Convex Optimization", chapter 5), and being convex it lies above its tangent plane.
So its value at z, less the *tangent drop*, is a bound. That drop is the most that the plane with
the gradient `grad` can fall between z and an optimum.

The drop is finite only if each variable has a lower limit. Powers need not have one, so each
function here derives limits that an optimum is known to respect.
"""

from math import inf, log

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.gain_products import sum_columns
from underlay.model.kernels.sinr_state import SinrState
from underlay.model.system import Vector
from underlay.solvers import utility_functions
from underlay.solvers.standard_form import StandardForm

_FAR_BELOW = 20.0  # in ln mW: a minimum power this far under a derived limit gives the weaker bound


@kernel
def unit_sinr_powers(state: SinrState, size: int) -> Vector:
    """The ln power at which each link's bound on its SINR is 1, [variables].

    From SINR ≤ A p G and SINR ≤ A τ q G, each variable is at least this plus ln SINR.
    """
    groups, links, unit = state.groups, len(state.data_mw), np.empty(size)
    for u in range(links):
        gain = state.array_gain[u] if u < state.exact_from else 1.0
        gain *= groups.member_gain[groups.group_start[groups.detector_group[u]]]
        unit[u] = -log(gain) - state.log_offset[u]
        if size > links:
            unit[links + u] = unit[u] - log(state.pilot_length)
    return unit


@kernel
def _least_costs(form: StandardForm, unit: Vector) -> Vector:
    """No link's cost is below this, at any powers up to its maxima, [links]."""
    least = np.full(form.links, -inf)
    for j in range(len(unit)):
        least[j % form.links] = max(least[j % form.links], unit[j] - form.high[j])
    return least


@kernel
def drop_under_a_level(
    form: StandardForm, state: SinrState, z: Vector, grad: Vector, reached: float
) -> float:
    """The tangent drop for max-min: at an optimum no link is worse than the level `reached`.

    A link without a level constraint is pinned, and so has no lower limit to derive.
    """
    unit, least = unit_sinr_powers(state, len(z)), z.copy()
    for i in range(form.levels):
        for j in range(form.detector[i], len(z), form.links):
            least[j] = min(max(unit[j] - reached + form.log_target[i], form.low[j]), form.high[j])
    return drop_to(form, least, z, grad)


@kernel
def drop_under_a_mean(
    form: StandardForm, state: SinrState, z: Vector, grad: Vector, reached: float
) -> float:
    """The tangent drop for a convex mean, which at an optimum is at most that `reached`.

    So the costs share one budget above their least values, and each spends it at least at the
    mean's slope there. The plane falls furthest if all of it goes to the link along which the plane
    is steepest.
    """
    unit, least = unit_sinr_powers(state, len(z)), np.empty(len(z))
    least_cost, weight = _least_costs(form, unit), form.mean_weight[: form.links]
    budget = reached - form.constant - utility_functions.combined(form.utility, weight, least_cost)
    slope, steepest = utility_functions.derivatives(form.utility, weight, least_cost)[0], 0.0
    for u in range(form.links):
        downhill = 0.0
        for j in range(u, len(z), form.links):
            least[j] = unit[j] - least_cost[u]
            if form.low[j] > least[j] - _FAR_BELOW:
                least[j] = form.low[j]
            else:
                downhill += max(grad[j], 0.0)
        steepest = max(steepest, downhill / slope[u])
    return drop_to(form, least, z, grad) + steepest * budget


@kernel
def drop_above_floors(
    form: StandardForm, state: SinrState, z: Vector, grad: Vector, reached: float
) -> float:
    """The tangent drop where each link has a floor or a minimum power, whatever is `reached`."""
    unit, least = unit_sinr_powers(state, len(z)), form.low.copy()
    for i in range(form.levels, len(form.detector)):
        for j in range(state.groups.detector_link[form.detector[i]], len(z), form.links):
            least[j] = min(max(unit[j] + form.log_target[i], form.low[j]), form.high[j])
    return drop_to(form, least, z, grad)


@kernel
def least_useful_powers(form: StandardForm, state: SinrState) -> Vector:
    """Tighter lower limits on z for a convex mean without floors: below them, more power pays.

    A unit of ln p adds at most (A + 2) p G to any detector's cost, and one of ln q at most
    (A + 2) τ q G, whatever the other powers are. Either takes 1 from its own link's. Tied, the
    two add, and the second is the larger. The mean's slope in a cost is at most the link's weight,
    and at least its slope at the least cost.
    """
    groups, weight, links = state.groups, form.mean_weight, form.links
    slope = weight
    if form.utility != utility_functions.MEAN_COST:
        least_cost = _least_costs(form, unit_sinr_powers(state, len(form.low)))
        slope = utility_functions.derivatives(form.utility, weight[:links], least_cost)[0]
    price = np.zeros(len(groups.row_is_full))
    for u, r in enumerate(groups.detector_row):
        price[r] += weight[u] * (state.array_gain[u] + 2)
    harm, least = sum_columns(groups, groups.gain, price, links, False), np.empty(len(form.low))
    tied = state.pilot_powers_vary and len(least) == links
    for j in range(len(least)):
        energy = state.pilot_length if tied or j >= links else 1
        least[j] = log(slope[j % links] / (energy * harm[j % links]))
        least[j] = min(max(least[j], form.low[j]), form.high[j])
    return least


@kernel
def drop_to(form: StandardForm, least: Vector, z: Vector, grad: Vector) -> float:
    """The plane's fall from z to its lowest corner of the box from `least` to the maxima."""
    drop = 0.0
    for j in range(len(z)):
        drop += grad[j] * (z[j] - (least[j] if grad[j] > 0 else form.high[j]))
    return drop
