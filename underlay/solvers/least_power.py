"""The least data powers that meet the floors, with fixed or tied pilots, by Newton's method.

A link's SINR falls as any other link's power rises, and rises if all powers rise by one factor. So
one choice of powers is the least for every link at once (Yates, IEEE JSAC, 1995), and in it each
link is on its floor or at its minimum. That is a square system of equations.

The proof needs no convexity. Take powers at which no link above its minimum exceeds its floor. If
other powers were lower for some link, the link that they cut by the largest factor would miss its
floor. So the method aims just under the floors for a bound, and then just over them for an answer.
"""

from collections.abc import Iterator
from math import expm1, inf, log1p

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivatives import jacobian_product, own_sensitivity
from underlay.model.kernels.sinr_state import SinrState, evaluate
from underlay.model.system import Vector
from underlay.solvers.bounds import unit_sinr_powers
from underlay.solvers.log_problem import Iterate, LogProblem, Start
from underlay.solvers.standard_form import StandardForm, mean_value, value

# The aim lies this share of the tolerance off the floors. Strong interference magnifies that in the
# powers, so each further round aims nearer: by what the last gap suggests, within these factors.
_FIRST_MARGIN, _LEAST_SHRINK, _MOST_SHRINK = 1 / 16, 4, 100
_ROUNDS, _ITERATES = 8, 10  # before a stall, and for each aim
_STEPS, _PRODUCTS = 3, 40  # Newton steps in an iterate, and Jacobian products in each
# In ln SINR: while some link is this far off, tied powers first get so many fixed-point updates.
_FAR, _UPDATES = 0.5, 3
# A step's relative residual is this share of its error, and at most _ROUGHEST.
_FORCING, _ROUGHEST = 0.1, 0.02
_STRIDE = 3.0  # in ln mW, the furthest that a power moves in one step


def iterates(log_problem: LogProblem, z: Vector, start: Start) -> Iterator[Iterate]:
    """A cold start ignores z's data powers, and ends as soon as some link runs out of power."""
    state, form, tolerance = log_problem.state, log_problem.form, log_problem.problem.tolerance
    cold, margin = start is Start.COLD, _FIRST_MARGIN * tolerance
    z = _begin(state, form, z, cold)
    for _ in range(_ROUNDS):
        totals = []
        for aim in (-margin, margin):
            for _ in range(_ITERATES):
                arrived, exhausted, total, reached, bound = _approach(state, form, z, aim, cold)
                yield Iterate(z.copy(), reached, bound, -inf, None)
                if exhausted and (cold or (arrived and aim < 0)):
                    return
                if arrived:
                    break
            totals.append(total)
        margin /= min(max(4 * (totals[1] - totals[0]) / tolerance, _LEAST_SHRINK), _MOST_SHRINK)


@kernel
def _shortfalls(state: SinrState, form: StandardForm, z: Vector, aim: float) -> Vector:
    """How far each link's ln SINR is below its floor plus `aim`; 0 if a limit holds it there."""
    short = np.zeros(len(z))
    for i, u in enumerate(form.detector):
        missing = state.cost[u] + form.log_target[i] + aim
        if z[u] < form.high[u] if missing > 0 else z[u] > form.low[u]:
            short[u] = missing
    return short


@kernel
def _largest(values: Vector) -> float:
    largest = 0.0
    for entry in values:
        largest = max(largest, abs(entry))
    return largest


@kernel
def _begin(state: SinrState, form: StandardForm, z: Vector, cold: bool) -> Vector:
    """A first point, at or under the least powers if `cold`. A link with no floor sends least."""
    first, unit = z.copy(), unit_sinr_powers(state, form.links)
    for u in range(form.links):
        first[u] = form.low[u]
    for i, u in enumerate(form.detector):
        wanted = unit[u] + form.log_target[i] if cold else z[u]
        first[u] = min(max(wanted, form.low[u]), form.high[u])
    evaluate(state, first)
    for _ in range(_UPDATES if state.pilot_powers_vary else 0):
        short = _shortfalls(state, form, first, 0.0)
        if _largest(short) < _FAR:
            break
        for u in form.detector:
            wanted = first[u] + short[u] / own_sensitivity(state, u, len(z))
            first[u] = min(max(wanted, form.low[u]), form.high[u])
        evaluate(state, first)
    return first


@kernel
def _approach(
    state: SinrState, form: StandardForm, z: Vector, aim: float, from_below: bool
) -> tuple[bool, bool, float, float, float]:
    """Move z in place towards the `aim`, by a few steps.

    Returns whether it arrived, and whether a link at its maximum misses its floor. Then ln of the
    total power, the value and the bound.
    """
    short, exhausted, near_enough = _shortfalls(state, form, z, aim), False, abs(aim) / 2
    for _ in range(_STEPS):
        if _largest(short) <= near_enough or (exhausted and from_below):
            break
        for u, move in enumerate(_newton_step(state, short, near_enough / 2)):
            z[u] = min(max(z[u] + min(max(move, -_STRIDE), _STRIDE), form.low[u]), form.high[u])
        evaluate(state, z)
        short, exhausted = _shortfalls(state, form, z, aim), False
        for i, u in enumerate(form.detector):
            exhausted |= z[u] >= form.high[u] and state.cost[u] + form.log_target[i] > abs(aim)

    is_bound, total = True, mean_value(form, state)
    for missing in _shortfalls(state, form, z, 0.0):
        is_bound &= missing >= 0
    arrived = _largest(short) <= near_enough
    return arrived, exhausted, total, value(form, state), total if is_bound else -inf


@kernel
def _newton_step(state: SinrState, short: Vector, near_enough: float) -> Vector:
    """The step in ln power that, to first order, ends the shortfalls that are not 0.

    With fixed pilots the closed form's floors are linear in the powers, so a step in those is
    nearly exact. It is positive if the floors can hold. A step in ln power is safe in any case.
    """
    links, error = len(short), _largest(short)
    enough = max(error * min(_FORCING * error, _ROUGHEST), near_enough)
    rise, right = np.ones(links), np.zeros(links)
    if not state.pilot_powers_vary:
        for u in range(links):
            right[u] = expm1(short[u] / state.exponent[u])
            rise[u] += right[u]
        step, positive = _solve(state, rise, right, enough), True
        for u in range(links):
            positive &= step[u] > -1
            step[u], rise[u] = log1p(max(step[u], -1.0)), 1.0
        if positive:
            return step
    for u in range(links):
        right[u] = short[u] / state.exponent[u]
    return _solve(state, rise, right, enough)


@kernel
def _solve(state: SinrState, rise: Vector, right: Vector, enough: float) -> Vector:
    """The x with d ln(p γ) − rise · d ln D = right along it. It is 0 wherever `right` is.

    It is found by generalised conjugate residuals (Saad, "Iterative Methods for Sparse Linear
    Systems", section 6.9). SciPy's GMRES would take longer to call than a small network to solve.
    """
    links = len(right)
    step, residual = np.zeros(links), right.copy()
    directions, images = np.empty((_PRODUCTS, links)), np.empty((_PRODUCTS, links))
    for k in range(_PRODUCTS):
        if k and _largest(residual) <= enough:
            break
        direction, image = directions[k], images[k]
        disturbance, signal = jacobian_product(state, residual)
        for u in range(links):
            direction[u] = residual[u]
            image[u] = signal[u] - rise[u] * disturbance[u] if right[u] else 0.0
        for earlier in range(k):
            overlap = 0.0
            for u in range(links):
                overlap += image[u] * images[earlier, u]
            for u in range(links):
                image[u] -= overlap * images[earlier, u]
                direction[u] -= overlap * directions[earlier, u]
        squared = along = 0.0
        for u in range(links):
            squared += image[u] ** 2
            along += image[u] * residual[u]
        if not squared > 0:
            break
        scale = squared**-0.5
        for u in range(links):
            image[u] *= scale
            direction[u] *= scale
            step[u] += along * scale * direction[u]
            residual[u] -= along * scale * image[u]
    return step
