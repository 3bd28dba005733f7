"""L-BFGS-B on the weighted sum of the rates, compiled.

The method is that of Byrd, Lu, Nocedal and Zhu ("A limited memory algorithm for bound constrained
optimization", SIAM J. Sci. Comput., 1995), with the projected step of Morales and Nocedal (ACM
Trans. Math. Softw., 2011). Which local optimum it reaches depends on its whole path. So its
constants are the customary ones, and from full power it ends where SciPy's does, which spends far
longer between evaluations than in them.

What is minimised is the *loss*, minus the sum of the rates with weights that average 1.
"""

from math import copysign, exp, inf, log1p, sqrt
from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivatives import gradient
from underlay.model.kernels.sinr_state import SinrState, evaluate
from underlay.model.system import Indices, Matrix, Vector
from underlay.solvers.standard_form import StandardForm
from underlay.solvers.sum_rate.coupling import Coupling, allocation_at, harm_of

_ARMIJO, _WOLFE = 1e-3, 0.9  # the strong Wolfe conditions
_SHRINK = 0.66  # a line search bisects if two tries leave more than this share of its interval
_TRIES, _EXTRAPOLATION = 20, 4.0  # in a line search
_ROUNDING = 2.2e-16


class Path(NamedTuple):
    """Where a descent has got to. `descend` moves it on, in place."""

    z: Vector
    moves: Matrix  # [memory, variables], the last steps, in a ring
    changes: Matrix  # likewise, of the gradient
    remembered: Indices  # [1], how many steps have gone into the ring


def path_from(z: Vector, memory: int) -> Path:
    """The curvature will be estimated from the last `memory` steps."""
    ring = memory, len(z)
    return Path(z.copy(), np.empty(ring), np.empty(ring), np.zeros(1, np.int64))


@kernel
def descend(
    state: SinrState,
    form: StandardForm,
    coupling: Coupling | None,
    path: Path,
    steps: int,
    last_gain: float,
) -> tuple[bool, float]:
    """Take up to so many steps, or until one gains no more than this share of the sum.

    Returns whether that happened, and the weighted mean rate. A `coupling`, where the problem has
    one, is evaluated in place of the state.
    """
    z, moves, changes, remembered = path
    loss, grad = _loss(state, form, coupling, z)
    terms = np.empty((2 * len(moves), len(z)))
    for _ in range(steps):
        scale, count = _hessian(path, terms)
        direction = _direction(form, z, grad, scale, terms[:count])
        longest = _longest(form, z, direction) if count else 1.0
        trial, reached, new_grad = _line_search(
            state, form, coupling, z, loss, grad, direction, longest
        )
        if not reached < loss:
            return True, -loss / form.links
        curvature = descent = 0.0
        for j in range(len(z)):
            curvature += (new_grad[j] - grad[j]) * (trial[j] - z[j])
            descent -= grad[j] * (trial[j] - z[j])
        if curvature > _ROUNDING * descent:
            slot = remembered[0] % len(moves)
            for j in range(len(z)):
                moves[slot, j], changes[slot, j] = trial[j] - z[j], new_grad[j] - grad[j]
            remembered[0] += 1
        for j in range(len(z)):
            z[j] = trial[j]
        gain, loss, grad = loss - reached, reached, new_grad
        if gain <= last_gain * -loss:
            return True, -loss / form.links
    return False, -loss / form.links


@kernel
def _loss(
    state: SinrState, form: StandardForm, coupling: Coupling | None, z: Vector
) -> tuple[float, Vector]:
    """The loss at z, and its gradient."""
    if coupling is not None:
        allocation = allocation_at(coupling, np.exp(z))
        loss, slope = _loss_and_slopes(form, allocation.sinr)
        grad = harm_of(coupling, slope, allocation.disturbance)
        for u in range(len(z)):
            grad[u] = grad[u] * allocation.power_mw[u] - slope[u]
        return loss, grad
    evaluate(state, z)
    sinr = np.empty(form.links)
    for u in range(form.links):
        sinr[u] = exp(-state.cost[u])
    loss, slope = _loss_and_slopes(form, sinr)
    return loss, gradient(state, slope, len(z))


@kernel
def _loss_and_slopes(form: StandardForm, sinr: Vector) -> tuple[float, Vector]:
    """The loss, and its derivative in each link's cost."""
    loss, slope = 0.0, np.empty(form.links)
    for u in range(form.links):
        weight = form.links * form.mean_weight[u]
        loss -= weight * log1p(sinr[u])
        slope[u] = weight * sinr[u] / (1 + sinr[u])
    return loss, slope


@kernel
def _dot(a: Vector, b: Vector) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@kernel
def _add_terms(terms: Matrix, count: int, x: Vector, out: Vector) -> None:
    """Add (Σ ± v vᵀ) x to `out`, over the first rows v of `terms`, of which every other is −."""
    for i in range(0, count, 2):
        plus = minus = 0.0
        for j in range(len(x)):
            plus += terms[i, j] * x[j]
            minus += terms[i + 1, j] * x[j]
        for j in range(len(x)):
            out[j] += plus * terms[i, j] - minus * terms[i + 1, j]


@kernel
def _hessian(path: Path, terms: Matrix) -> tuple[float, int]:
    """The BFGS matrix as scale · I + Σ ± v vᵀ. Returns the scale, and how many `terms` v it set.

    This is the unrolled form (Nocedal and Wright, "Numerical Optimization", section 7.2).
    """
    newest, memory = path.remembered[0] - 1, len(path.moves)
    if newest < 0:
        return 1.0, 0
    move, change = path.moves[newest % memory], path.changes[newest % memory]
    scale, count, expected = _dot(change, change) / _dot(change, move), 0, np.empty(len(move))
    for k in range(max(newest + 1 - memory, 0), newest + 1):
        move, change = path.moves[k % memory], path.changes[k % memory]
        for j in range(len(move)):
            expected[j] = scale * move[j]
        _add_terms(terms, count, move, expected)
        learnt, unlearnt = 1 / sqrt(_dot(change, move)), 1 / sqrt(_dot(expected, move))
        for j in range(len(move)):
            terms[count, j], terms[count + 1, j] = learnt * change[j], unlearnt * expected[j]
        count += 2
    return scale, count


@kernel
def _direction(form: StandardForm, z: Vector, grad: Vector, scale: float, terms: Matrix) -> Vector:
    """The step to the quadratic model's minimum over the variables free at its Cauchy point."""
    low, high, step = form.low, form.high, _cauchy_step(form, z, grad, scale, terms)
    model_grad, free = np.empty(len(z)), np.empty(len(z))
    for j in range(len(z)):
        model_grad[j] = grad[j] + scale * step[j]
        free[j] = (low[j] - z[j] < step[j]) & (step[j] < high[j] - z[j])
    _add_terms(terms, len(terms), step, model_grad)
    newton, projected = _solve_over(free, scale, terms, model_grad), np.empty(len(z))
    for j in range(len(z)):
        projected[j] = min(max(step[j] - newton[j], low[j] - z[j]), high[j] - z[j])
    if _dot(projected, grad) <= 0:
        return projected

    share = 1.0  # The projection leads uphill, so stop at the first limit instead.
    for j in range(len(z)):
        if free[j] and projected[j] != step[j] - newton[j]:
            share = min(share, (step[j] - projected[j]) / newton[j])
    for j in range(len(z)):
        step[j] -= share * newton[j]
    return step


@kernel
def _solve_over(free: Vector, scale: float, terms: Matrix, right: Vector) -> Vector:
    """Solve with the BFGS matrix, by Woodbury's formula, in the variables where `free` is 1.

    The matrix is positive definite after each term, so the small system needs no pivoting.
    """
    size, rows = len(free), len(terms)
    small = np.empty((rows, rows + 1))
    for i in range(0, rows, 2):  # Two rows by two columns at once, which halves the loads.
        for k in range(i, rows, 2):
            upper_left = upper_right = lower_left = lower_right = 0.0
            for j in range(size):
                upper, lower = free[j] * terms[i, j], free[j] * terms[i + 1, j]
                upper_left += upper * terms[k, j]
                upper_right += upper * terms[k + 1, j]
                lower_left += lower * terms[k, j]
                lower_right += lower * terms[k + 1, j]
            small[i, k], small[i, k + 1] = upper_left, upper_right
            small[i + 1, k], small[i + 1, k + 1] = lower_left, lower_right
    for i in range(rows):
        total = 0.0
        for j in range(size):
            total += free[j] * terms[i, j] * right[j]
        small[i, rows] = total
        small[i, i] += -scale if i % 2 else scale
    for i in range(rows):  # Gaussian elimination, on the upper triangle
        for k in range(i + 1, rows):
            factor = small[i, k] / small[i, i]
            for column in range(k, rows + 1):
                small[k, column] -= factor * small[i, column]
    solution = right.copy()
    for i in range(rows - 1, -1, -1):
        along = small[i, rows] / small[i, i]
        for k in range(i):
            small[k, rows] -= along * small[k, i]
        for j in range(size):
            solution[j] -= along * terms[i, j]
    for j in range(size):
        solution[j] *= free[j] / scale
    return solution


@kernel
def _cauchy_step(
    form: StandardForm, z: Vector, grad: Vector, scale: float, terms: Matrix
) -> Vector:
    """The step to the model's first minimum along the steepest descent, bent at the limits."""
    low, high, size = form.low, form.high, len(z)
    to_limit, heading, arrival = np.empty(size), np.empty(size), np.empty(size)
    for j in range(size):
        to_limit[j] = (high[j] if grad[j] < 0 else low[j]) - z[j]
        heading[j] = -grad[j] if to_limit[j] else 0.0
        arrival[j] = to_limit[j] / heading[j] if heading[j] else inf
    # Each term's products with the heading, and with the steps of the variables that have arrived.
    moving, arrived = np.empty(len(terms)), np.zeros(len(terms))
    for i in range(len(terms)):
        moving[i] = _dot(terms[i], heading)
    step, time, squared = np.zeros(size), 0.0, _dot(heading, heading)
    near, count, horizon = np.empty(size, np.int64), 0, 0.0  # those that arrive by the horizon
    for _ in range(size):
        slope, curvature = -squared, scale * squared
        for i in range(len(terms)):
            signed = -moving[i] if i % 2 else moving[i]
            slope, curvature = slope + signed * arrived[i], curvature + signed * moving[i]
        if not curvature > 0:  # Nothing moves, or too little to show above the rounding.
            break
        lowest = -slope / curvature
        if lowest > horizon:
            count, horizon = 0, 2 * lowest
            for j in range(size):
                near[count] = j
                count += arrival[j] <= horizon
        j, soonest = 0, inf
        for candidate in near[:count]:
            if arrival[candidate] < soonest:
                j, soonest = candidate, arrival[candidate]
        if lowest <= soonest:
            time = max(time, lowest)
            break
        time, arrival[j] = soonest, inf
        for i in range(len(terms)):
            moving[i] -= terms[i, j] * heading[j]
            arrived[i] += terms[i, j] * to_limit[j]
        squared -= heading[j] ** 2
        step[j], heading[j] = to_limit[j], 0.0
    for j in range(size):
        step[j] += time * heading[j]
    return step


@kernel
def _longest(form: StandardForm, z: Vector, direction: Vector) -> float:
    """The most of a direction that keeps within the limits."""
    low, high, longest = form.low, form.high, inf
    for j in range(len(z)):
        if direction[j]:
            limit = high[j] if direction[j] > 0 else low[j]
            longest = min(longest, (limit - z[j]) / direction[j])
    return max(longest, 1.0)


@kernel
def _line_search(
    state: SinrState,
    form: StandardForm,
    coupling: Coupling | None,
    z: Vector,
    loss: float,
    grad: Vector,
    direction: Vector,
    longest: float,
) -> tuple[Vector, float, Vector]:
    """A point that meets the Wolfe conditions, with its loss and gradient.

    It interpolates as Moré and Thuente do (ACM Trans. Math. Softw., 1994). The ends of the interval
    are each a length, with the loss and the slope there.
    """
    low, high = form.low, form.high
    first_slope, trial, length = _dot(grad, direction), np.empty(len(z)), 1.0
    best, other = (0.0, loss, first_slope), (inf, inf, inf)
    width, earlier_width = longest, 2 * longest  # of the interval, one and two tries ago
    for _ in range(_TRIES if first_slope < 0 else 0):
        for j in range(len(z)):
            move, limit = length * direction[j], high[j] if direction[j] > 0 else low[j]
            trial[j] = z[j] + move if abs(move) < abs(limit - z[j]) else limit
        reached, grad = _loss(state, form, coupling, trial)
        slope = _dot(grad, direction)
        enough = reached <= loss + _ARMIJO * length * first_slope
        if enough and (abs(slope) <= -_WOLFE * first_slope or (length == longest and slope < 0)):
            return trial, reached, grad
        here, span = (length, reached, slope), length - best[0]
        if not enough or reached > best[1]:
            cubic = _cubic_minimum(best, here)
            quadratic = best[0] + best[2] * span / (2 * (best[2] - (reached - best[1]) / span))
            nearer = abs(cubic - best[0]) < abs(quadratic - best[0])
            length, other = cubic if nearer else (cubic + quadratic) / 2, here
        elif slope * best[2] < 0:
            cubic, secant = _cubic_minimum(best, here), length - span * slope / (slope - best[2])
            length = cubic if abs(cubic - length) > abs(secant - length) else secant
            best, other = here, best
        elif other[0] < inf:
            length, best = _cubic_minimum(here, other), here
        else:
            length, best = min(length + _EXTRAPOLATION * span, longest), here
        if other[0] < inf:
            if abs(other[0] - best[0]) >= _SHRINK * earlier_width:
                length = (best[0] + other[0]) / 2
            width, earlier_width = abs(other[0] - best[0]), width
    return z, loss, grad


@kernel
def _cubic_minimum(a: tuple[float, float, float], b: tuple[float, float, float]) -> float:
    """Of the cubic through two ends (Nocedal and Wright, equation 3.59)."""
    d1 = a[2] + b[2] - 3 * (a[1] - b[1]) / (a[0] - b[0])
    d2 = copysign(sqrt(max(d1**2 - a[2] * b[2], 0.0)), b[0] - a[0])
    return b[0] - (b[0] - a[0]) * (b[2] + d2 - d1) / (b[2] - a[2] + 2 * d2)
