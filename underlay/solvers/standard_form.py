"""The one form in which the compiled methods see every problem.

The variables z are ln(power in mW): the data powers, then the pilot powers if those are free.
With each detector's cost g = −ln SINR,

    minimise  t + mean    subject to  g + log_target ≤ t  (level constraints)
                                      g + log_target ≤ 0  (floor constraints)
                                      low ≤ z ≤ high.

The *level* t is −ln of the least SINR/weight, and is 0 without level constraints. The *mean* is the
smooth part: one of the `utility_functions` of the costs, plus a constant, plus ln of the total
data power where that counts. So values here are minus the objective's, and lower is better.
"""

from math import inf, log
from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivatives import gradient, with_exponents
from underlay.model.kernels.sinr_state import SinrState
from underlay.model.system import Indices, Vector
from underlay.solvers import utility_functions


class StandardForm(NamedTuple):
    low: Vector  # [variables], −inf where there is no minimum
    high: Vector  # [variables]
    mean_weight: Vector  # [detectors]
    detector: Indices  # [constraints], whose cost each one limits
    log_target: Vector  # [constraints], ln of the link's weight or floor
    levels: int  # how many are level constraints; those come first, and the floors after
    links: int
    utility: int  # a kind in `utility_functions`
    constant: float
    counts_power: bool


@kernel
def standard_form(
    low_mw: Vector,
    high_mw: Vector,
    in_mean: Vector,
    in_level: Vector,
    floor: Vector,
    users: int,
    detectors: int,
    utility: int,
    constant: float,
    counts_power: bool,
) -> StandardForm:
    """From each link's weight in the mean, its weight in the level and its floor. 0 is none."""
    links, total = len(floor), in_mean.sum()
    mean_weight = np.zeros(detectors)
    detector, log_target, count = np.empty(2 * links, np.int64), np.empty(2 * links), 0
    for u in range(links):
        mean_weight[u] = in_mean[u] / total if total else 0.0
        if in_level[u] > 0:
            detector[count], log_target[count] = u, log(in_level[u])
            count += 1
    levels = count
    for u in range(links):
        if floor[u] > 0:
            # A pair's floor is on its exact detector, and those are the last ones.
            detector[count] = u if u < users else u + detectors - links
            log_target[count] = log(floor[u])
            count += 1
    low, high = np.log(low_mw), np.log(high_mw)
    constraints = detector[:count], log_target[:count], levels
    return StandardForm(
        low, high, mean_weight, *constraints, links, utility, constant, counts_power
    )


@kernel
def value(form: StandardForm, state: SinrState) -> float:
    """What is minimised, where the state is; inf if a floor is missed there."""
    cost = state.cost
    for i in range(form.levels, len(form.detector)):
        if cost[form.detector[i]] + form.log_target[i] > 0:
            return inf
    total = -inf if form.levels else 0.0
    for i in range(form.levels):
        total = max(total, cost[form.detector[i]] + form.log_target[i])
    return total + mean_value(form, state)


@kernel
def mean_value(form: StandardForm, state: SinrState) -> float:
    mean = form.constant + utility_functions.combined(form.utility, form.mean_weight, state.cost)
    return mean + log(state.data_mw.sum()) if form.counts_power else mean


@kernel
def mean_derivatives(form: StandardForm, state: SinrState) -> tuple[Vector, Vector]:
    """The mean's slope and bend in each cost, as the kernels of second derivatives take them."""
    slope, bend = utility_functions.derivatives(form.utility, form.mean_weight, state.cost)
    return with_exponents(state, slope), bend


@kernel
def add_power_shares(form: StandardForm, state: SinrState, out: Vector) -> None:
    """Where the total data power counts, add each link's share of it to `out`, [variables].

    That is the gradient of its logarithm. It is also the Hessian's diagonal, but for a term of rank
    one, which vanishes along the binding constraints at an optimum.
    """
    if form.counts_power:
        total = state.data_mw.sum()
        for j, mw in enumerate(state.data_mw):
            out[j] += mw / total


@kernel
def mean_gradient(form: StandardForm, state: SinrState) -> Vector:
    """The mean's gradient in z."""
    slope = utility_functions.derivatives(form.utility, form.mean_weight, state.cost)[0]
    grad = gradient(state, slope, len(form.low))
    add_power_shares(form, state, grad)
    return grad
