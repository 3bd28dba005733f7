"""The mean of the standard form within power limits, by projected Newton steps.

The projection is that of Bertsekas ("Projected Newton methods for optimization problems with simple
constraints", SIAM J. Control Optim., 1982). Each step is solved inexactly by preconditioned
conjugate gradients (Nocedal and Wright, "Numerical Optimization", 2nd edition, section 7.1).

The sweeps of `balance` come first. They are much cheaper, and often reach the tolerance alone.
"""

from collections.abc import Iterator
from math import inf, sqrt

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivative_matrices import diagonal, link_blocks
from underlay.model.kernels.derivatives import caused_interference, gradient, newton_product
from underlay.model.kernels.sinr_state import PilotPower, SinrState, evaluate
from underlay.model.system import Vector
from underlay.solvers import utility_functions
from underlay.solvers.anderson import History, no_history
from underlay.solvers.balance import advance, benefits, clip, imbalance, own_nmse, pilot_slope
from underlay.solvers.bounds import drop_to, least_useful_powers
from underlay.solvers.log_problem import Iterate, LogProblem, Start
from underlay.solvers.standard_form import StandardForm, mean_derivatives, mean_gradient, value

_STEPS, _PRODUCTS = 60, 60  # Newton steps before a stall, and Hessian products in each
_SWEEPS = (3, *[5] * 9)  # in each of the steps that come before those
_MEMORY = 10  # sweeps that Anderson acceleration combines
_LEAST_SHRINK = 1.4  # Newton takes over if a step of sweeps shrinks the tangent drop by less
_GAP = 0.9  # of the tolerance: the tangent drop at which a step ends its sweeps early
# A step's relative residual is _FORCING · √gap, which makes convergence superlinear. It is at most
# _ROUGHEST, and need not be below _FINEST · tolerance/gap.
_ROUGHEST, _FORCING, _FINEST = 0.1, 0.3, 0.25
_STRIDE = 4.0  # in ln mW: where a cost is nearly linear, no variable moves much further in a step
# Armijo's backtracking (Nocedal and Wright, section 3.1): tries, their ratio, the decrease asked.
_BACKTRACKS, _SHORTEN, _ARMIJO = 12, 0.4, 1e-3
_ROUNDING = 1e-13  # of the value; the last steps of a proof gain less than this
_LEAST_DAMPING = 1e-9  # of a link's weight; it keeps the preconditioner positive
_NEAR_LIMIT = 0.05  # in ln mW: a variable this near the limit that it heads for may be put on it


def iterates(log_problem: LogProblem, z: Vector, start: Start) -> Iterator[Iterate]:
    state, form, tolerance = log_problem.state, log_problem.form, log_problem.problem.tolerance
    least, tied = least_useful_powers(form, state), log_problem.pilots is PilotPower.TIED

    def iterate(z: Vector, current: float, drop: float) -> Iterate:
        bounds = (current - drop, -inf) if log_problem.convex else (-inf, current - drop)
        return Iterate(z, current, *bounds, None)

    swept = False
    if not tied:
        for now in _sweeps(state, form, least, z, _GAP * tolerance):
            z, swept = now[0], True
            yield iterate(*now)

    evaluate(state, z)
    current, grad = value(form, state), mean_gradient(form, state)
    drop = drop_to(form, np.minimum(least, z), z, grad)
    if not swept:
        yield iterate(z, current, drop)
    for _ in range(_STEPS):
        finest = _FINEST * tolerance / max(drop, tolerance)
        accuracy = max(min(_ROUGHEST, _FORCING * sqrt(drop)), finest)
        z, current, grad, drop = newton_iteration(state, form, least, z, current, grad, accuracy)
        if current == inf:
            return
        yield iterate(z, current, drop)


def _sweeps(
    state: SinrState, form: StandardForm, least: Vector, z: Vector, enough: float
) -> Iterator[tuple[Vector, float, float]]:
    """The z, value and tangent drop after each step of sweeps, for as long as they pay."""
    point, history, done, lowest, before = z.copy(), no_history(_MEMORY, len(z)), 0, inf, inf
    for sweeps in _SWEEPS:
        done, z, current, drop = _sweep(
            state, form, least, point, history, done, done + sweeps, enough
        )
        if not current < lowest + enough:  # Unlike Newton's steps, they need not descend.
            return
        yield z, current, drop
        if not enough < drop < before / _LEAST_SHRINK:
            return
        lowest, before = current, drop


@kernel
def _sweep(
    state: SinrState,
    form: StandardForm,
    least: Vector,
    point: Vector,
    history: History,
    done: int,
    until: int,
    enough: float,
) -> tuple[int, Vector, float, float]:
    """Move the `point` in place towards balance, until the tangent drop is small `enough`.

    Returns the number of sweeps `done`, and the z, value and drop that the last one found.
    """
    size, links = len(point), form.links
    z, lower, step, drop = np.empty(size), np.empty(size), np.empty(size), inf
    while done < until and drop > enough:
        for j in range(size):
            z[j] = point[j] = clip(point[j], form.low[j], form.high[j])
            lower[j] = min(least[j], z[j])
        evaluate(state, z)
        price = utility_functions.derivatives(form.utility, form.mean_weight, state.cost)[0]
        grad = gradient(state, price, size)
        drop, nmse = drop_to(form, lower, z, grad), own_nmse(state)
        benefit = benefits(state, price, nmse, size)
        for j in range(size):
            slope = pilot_slope(nmse[j - links]) if j >= links else 1.0
            move = -imbalance(grad[j], benefit[j]) / slope
            step[j] = clip(move, form.low[j] - z[j], form.high[j] - z[j])
        advance(history, done, point, step, benefit, 0.0)
        done += 1
    return done, z, value(form, state), drop


@kernel
def newton_iteration(
    state: SinrState,
    form: StandardForm,
    least: Vector,
    z: Vector,
    current: float,
    grad: Vector,
    accuracy: float,
) -> tuple[Vector, float, Vector, float]:
    """The next point, with its value, gradient and tangent drop. The value is inf on a stall."""
    step, longest = _newton_step(state, form, z, grad, accuracy), _STRIDE
    for move in step:
        longest = max(longest, abs(move))
    trial, length = np.empty(len(z)), _STRIDE / longest
    for _ in range(_BACKTRACKS):
        predicted = 0.0
        for j in range(len(z)):
            trial[j] = min(max(z[j] + length * step[j], form.low[j]), form.high[j])
            predicted += grad[j] * (trial[j] - z[j])
        if predicted < 0:
            evaluate(state, trial)
            reached = value(form, state)
            if reached <= current + _ARMIJO * predicted + _ROUNDING:
                grad = mean_gradient(form, state)
                return trial, reached, grad, drop_to(form, np.minimum(least, trial), trial, grad)
        length *= _SHORTEN
    return z, inf, grad, inf


@kernel
def _newton_step(
    state: SinrState, form: StandardForm, z: Vector, grad: Vector, accuracy: float
) -> Vector:
    """The damped Newton step in the variables that are not held at a limit."""
    size, links = len(z), len(state.data_mw)
    weight, bend = mean_derivatives(form, state)
    caused = caused_interference(state, weight)
    curvatures = diagonal(link_blocks(state, weight, caused, bend), size)

    damping, scale, free, step = np.empty(size), np.empty(size), np.empty(size), np.zeros(size)
    for j, curvature in enumerate(curvatures):
        damping[j] = abs(grad[j]) / _STRIDE + _LEAST_DAMPING * weight[j % links]
        damping[j] += max(-2 * curvature, 0.0)  # Negative curvature is mirrored.
        scale[j] = curvature + damping[j]
        limit = form.high[j] if grad[j] < 0 else form.low[j]
        free[j] = abs(limit - z[j]) > min(_NEAR_LIMIT, abs(grad[j]) / scale[j])
        if not free[j]:
            step[j] = limit - z[j]

    # Conjugate gradients, with `scale` as the diagonal preconditioner.
    residual, direction, scaled = np.empty(size), np.zeros(size), np.empty(size)
    for j in range(size):
        residual[j] = -grad[j] * free[j]
    no_weights, before, enough = np.zeros(len(weight)), 1.0, 0.0
    for k in range(_PRODUCTS):
        now = 0.0
        for j in range(size):
            scaled[j] = residual[j] / scale[j]
            now += scaled[j] * residual[j]
        if k == 0:
            enough = accuracy**2 * now
        if now <= enough:
            break
        for j in range(size):
            direction[j] = scaled[j] + now / before * direction[j]
        product = newton_product(state, weight, caused, bend, direction, no_weights)[0]
        curvature = 0.0
        for j in range(size):
            product[j] = (product[j] + damping[j] * direction[j]) * free[j]
            curvature += product[j] * direction[j]
        length = now / curvature if curvature > 0 else 1.0
        for j in range(size):
            step[j] += length * direction[j]
            residual[j] -= length * product[j]
        if curvature <= 0:
            break
        before = now
    return step
