"""The mean of the standard form above floors, in a large network, by an augmented Lagrangian.

Each floor's multiplier is an extra weight on its link, so a step is much like one of
`projected_newton`, and nothing is factorised (Nocedal and Wright, "Numerical Optimization", 2nd
edition, section 17.4). A faint logarithmic barrier on each floor's slack rounds the kink where a
floor starts to bind, and makes the iterates end on its safe side.

A floor's *shortfall* is c = g + log_target, which must not exceed 0. Multipliers span many decades,
so its penalty and its barrier are in proportion to its link's whole weight.
"""

from collections import deque
from collections.abc import Callable, Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from underlay.model.kernels.derivative_matrices import diagonal, link_blocks
from underlay.model.kernels.derivatives import (
    caused_interference,
    gradient,
    newton_product,
    with_exponents,
)
from underlay.model.kernels.sinr_state import evaluate
from underlay.model.system import Vector
from underlay.solvers import utility_functions
from underlay.solvers.bounds import drop_above_floors
from underlay.solvers.log_problem import Iterate, LogProblem, Start
from underlay.solvers.standard_form import add_power_shares, mean_value, value

_STEPS, _PRODUCTS = 200, 60  # Newton steps before a stall, and Hessian products in each
# These are empirical: they affect the number of steps, and not the answer.
# A floor's stiffness is its penalty over its link's weight. Stiff floors slow conjugate gradients,
# so only those stay above the usual whose shortfall keeps the share _SLOW from update to update.
_FIRST_STIFFNESS, _USUAL_STIFFNESS, _MOST_STIFFNESS = 3.0, 12.0, 3000.0
_STIFFEN, _RELAX, _SLOW = 1.6, 1.4, 0.4
# The barrier, over a link's weight: at first, and at most this share of the mean shortfall. At an
# update it shrinks by at most _BARRIER_CUT, until it costs only _BARRIER_GAP of the tolerance.
_FIRST_BARRIER, _OF_SHORTFALL, _BARRIER_CUT, _BARRIER_GAP = 0.03, 0.1, 0.1, 0.2
_SOLVED = 0.3  # multipliers are updated once the gradient is this share of the change in them
_ACCURACY = 0.1  # the relative residual of a Newton step
_NEARLY = 30  # times the tolerance: a proof without the pairs' floors is sought within this gap
# As in `projected_newton`.
_STRIDE, _NEAR_LIMIT, _LEAST_DAMPING = 4.0, 0.05, 1e-9
_BACKTRACKS, _SHORTEN, _ARMIJO, _ROUNDING = 12, 0.4, 1e-3, 1e-13
_MOST_COUPLING = 0.99  # of a link's data and pilot power, in the preconditioner
_LONGEST = 12.0  # in ln mW: no variable moves further in a step, or a power might underflow
# The damping's factor, `caution`, grows after a step that overshot and shrinks after any other.
_WARIER, _BOLDER, _MOST_CAUTION = 3.0, 1.5, 300.0
_CORRECTIONS = 2  # in `_step`
# With moving pilots and more than so many links, the last digits take far longer than all else.
# So there a run stalls once the mean keeps within this share of the tolerance.
VERY_LARGE, _STILL, _STILL_STEPS = 2000, 0.2, 5
_NEARLY_MET = 2e-3  # and no shortfall is greater than this
_DIVERGED = 1e12  # multipliers that add up to more; the mean's own weights add up to about 1


class _Penalty(NamedTuple):
    """Σ over floors of the least of λ (c + s) + ρ (c + s)² / 2 − ν ln s, over the slack s > 0."""

    multiplier: Vector  # λ
    rho: Vector
    nu: Vector

    def at(self, shortfall: Vector) -> tuple[float, Vector, Vector]:
        """Its value, and its slope and bend in each shortfall. The slope is the next multiplier."""
        multiplier, rho, nu = self
        unrounded = multiplier + rho * shortfall
        root = np.sqrt(unrounded**2 + 4 * rho * nu)
        larger = (root + np.abs(unrounded)) / 2  # Each branch below is free of cancellation.
        slope = np.where(unrounded > 0, larger, rho * nu / larger)
        slack = nu / slope
        residual = shortfall + slack
        total = (multiplier + rho / 2 * residual) @ residual - nu @ np.log(slack)
        return float(total), slope, rho * slope / root


def iterates(
    log_problem: LogProblem,
    z: Vector,
    start: Start,
    reached: float,
    multiplier: Vector | None = None,
) -> Iterator[Iterate]:
    """The value `reached` is known to be possible. A warm start has each link's `multiplier`."""
    state, form, tolerance = log_problem.state, log_problem.form, log_problem.problem.tolerance
    link = state.groups.detector_link[form.detector]
    evaluate(state, z)
    last = np.zeros(len(link))
    if multiplier is None:
        price, stiffness, barrier = last, np.full(len(link), _FIRST_STIFFNESS), _FIRST_BARRIER
    else:
        price, barrier = np.nan_to_num(multiplier[link]), 0.0
        # The higher a floor's price, the nearer its neighbourhood is to what can hold at all.
        stiffness = _USUAL_STIFFNESS * np.sqrt(1 + price / _own_weights(log_problem)[link])
        stiffness = np.minimum(stiffness, _MOST_STIFFNESS)

    caution, spare, means = 1.0, 0.0, deque[float](maxlen=_STILL_STEPS)
    may_give_up = state.pilot_powers_vary and form.links > VERY_LARGE
    for _ in range(_STEPS):
        now = _iterate(log_problem, z, price, reached)
        reached = min(reached, now.value)
        yield now
        means.append(mean_value(form, state))
        still = len(means) == _STILL_STEPS and np.ptp(means) < _STILL * tolerance
        if may_give_up and (still or spare) and now.value < inf:
            return
        if may_give_up and still and (worst := _shortfalls(log_problem).max()) < _NEARLY_MET:
            if log_problem.problem.has_free_pilot_powers:
                return  # The data powers alone will meet the floors.
            spare = max(spare, 2 * worst)  # Aiming above the floors meets them in a few steps.
        weight = _own_weights(log_problem)[link] + price
        barrier = max(barrier, _BARRIER_GAP * tolerance / weight.sum())
        penalty = _Penalty(price + stiffness * weight * spare, stiffness * weight, barrier * weight)
        moved = _step(log_problem, z, penalty, caution)
        if price.sum() > _DIVERGED or (moved is None and caution == _MOST_CAUTION):
            return
        if moved is None:  # The step did not lead downhill, and a more cautious one will.
            evaluate(state, z)
            caution = _MOST_CAUTION
            continue
        z, proposed, at_once = moved
        caution = max(caution / _BOLDER, 1) if at_once else min(caution * _WARIER, _MOST_CAUTION)
        grad, change = _gradient(log_problem, proposed)[1], np.abs(proposed - price).sum()
        unsolved = np.abs(grad) @ np.where(grad < 0, z < form.high, z > form.low)
        if unsolved > _SOLVED * change:
            continue

        shortfall, price = (proposed - price) / penalty.rho, proposed
        stiffer = (stiffness < _USUAL_STIFFNESS) | (shortfall * last > _SLOW * last**2)
        relaxed = np.maximum(stiffness / _RELAX, _USUAL_STIFFNESS)
        stiffness = np.where(stiffer, np.minimum(_STIFFEN * stiffness, _MOST_STIFFNESS), relaxed)
        wanted = _OF_SHORTFALL * change / penalty.rho.sum()
        barrier, last = min(barrier, max(_BARRIER_CUT * barrier, wanted)), shortfall


def _shortfalls(log_problem: LogProblem) -> Vector:
    return log_problem.state.cost[log_problem.form.detector] + log_problem.form.log_target


def _own_weights(log_problem: LogProblem) -> Vector:
    """How much each link counts in the mean, by its cost or by its power, [links]."""
    state, form = log_problem.state, log_problem.form
    weight = utility_functions.derivatives(form.utility, form.mean_weight, state.cost)[0][
        : form.links
    ]
    add_power_shares(form, state, weight)
    return weight


def _gradient(log_problem: LogProblem, price: Vector) -> tuple[Vector, Vector]:
    """The Lagrangian's weight on each cost, and its gradient in z, at these multipliers."""
    state, form = log_problem.state, log_problem.form
    weight = utility_functions.derivatives(form.utility, form.mean_weight, state.cost)[0]
    weight[form.detector] += price
    grad = gradient(state, weight, len(form.low))
    add_power_shares(form, state, grad)
    return weight, grad


def _iterate(log_problem: LogProblem, z: Vector, price: Vector, reached: float) -> Iterate:
    """The point z, with the bounds of `bounds` for these multipliers."""
    state, form, problem = log_problem.state, log_problem.form, log_problem.problem

    def least(price: Vector) -> float:
        tangent = form, state, z, _gradient(log_problem, price)[1], reached
        drop = min(drop_above_floors(*tangent), log_problem.objective.tangent_drop(*tangent))
        return float(mean_value(form, state) + price @ _shortfalls(log_problem) - drop)

    here, bound = value(form, state), -inf
    local_bound = least(price) if here < inf else -inf  # A run cannot end while a floor is missed.
    # A proof cannot use the floors of pairs, which are not known to be convex.
    in_proof = form.detector < problem.system.users
    if log_problem.convex and in_proof.all():
        bound, local_bound = local_bound, -inf
    elif log_problem.convex and here - local_bound < _NEARLY * problem.tolerance:
        bound = least(price * in_proof)
    by_link = np.zeros(form.links)
    by_link[state.groups.detector_link[form.detector]] = price
    return Iterate(z, here, bound, local_bound, by_link, z)


def _step(
    log_problem: LogProblem, z: Vector, penalty: _Penalty, caution: float
) -> tuple[Vector, Vector, bool] | None:
    """The next point, the penalty's slopes there, and if the first try did. None on a stall."""
    state, form = log_problem.state, log_problem.form
    shortfall, link = _shortfalls(log_problem), state.groups.detector_link[form.detector]
    current, slope, bend = penalty.at(shortfall)
    current += mean_value(form, state)
    weight, grad = _gradient(log_problem, slope)
    step = np.clip(_newton_step(log_problem, z, weight, grad, bend, caution), -_LONGEST, _LONGEST)
    # Among thousands of floors, some always break unforeseen. Rather than shorten the step for
    # all, their links first raise their own data powers by what they have lost.
    tolerated = np.maximum(shortfall, 0)
    for backtracks in range(_BACKTRACKS):
        trial = np.clip(z + step, form.low, form.high)
        enough = current + _ARMIJO * min(float(grad @ (trial - z)), 0.0) + _ROUNDING
        for corrections in range(1 + _CORRECTIONS):
            evaluate(state, trial)
            shortfall = _shortfalls(log_problem)
            found, slope, _bend = penalty.at(shortfall)
            if found + mean_value(form, state) <= enough:
                return trial, slope, not backtracks + corrections
            raised = trial[link] + np.maximum(shortfall - tolerated, 0)
            trial[link] = np.minimum(raised, form.high[link])
        step *= _SHORTEN
    return None


def _newton_step(
    log_problem: LogProblem,
    z: Vector,
    weight: Vector,
    grad: Vector,
    floor_bend: Vector,
    caution: float,
) -> Vector:
    """The damped Newton step in the variables that are not held at a limit."""
    state, form, size = log_problem.state, log_problem.form, len(z)
    bend = np.maximum(
        utility_functions.derivatives(form.utility, form.mean_weight, state.cost)[1], 0
    )
    bend[form.detector] += floor_bend
    weight, no_weights = with_exponents(state, weight), np.zeros(len(weight))
    caused = caused_interference(state, weight)
    blocks = link_blocks(state, weight, caused, bend)
    if not state.pilot_powers_vary:
        # A stiff floor also bends the powers that disturb its link, by the square of their shares.
        squares = bend * state.exponent**2
        blocks.xx[:] -= link_blocks(state, squares, np.zeros(size), no_weights).xx
    curvature = diagonal(blocks, size)

    damping = caution * np.abs(grad) / _STRIDE + _LEAST_DAMPING * np.resize(
        _own_weights(log_problem), size
    )
    damping += np.maximum(-2 * curvature, 0)  # Negative curvature is mirrored.
    add_power_shares(form, state, damping)
    scale, to_limit = curvature + damping, np.where(grad < 0, form.high, form.low) - z
    free = np.abs(to_limit) > np.minimum(_NEAR_LIMIT, np.abs(grad) / scale)

    def product(direction: Vector) -> Vector:
        undamped = newton_product(state, weight, caused, bend, direction, no_weights)[0]
        return (undamped + damping * direction) * free

    # The free variables allow for the others' move to their limits, or a stiff floor would break.
    # That may lead uphill, so the most cautious step leaves it out.
    step = np.where(free, 0.0, to_limit)
    right = -grad * free - (product(step) if step.any() and caution < _MOST_CAUTION else 0)
    coupling = blocks.xy * free[: form.links] * free[-form.links :]
    return step + _conjugate_gradients(product, _preconditioner(scale, coupling), right)


def _preconditioner(scale: Vector, coupling: Vector) -> Callable[[Vector], Vector]:
    """Divides by the Hessian's diagonal, or with free pilots by each link's 2 × 2 block."""
    if len(scale) == len(coupling):
        return lambda residual: residual / scale
    xx, yy = scale.reshape(2, -1)
    most = _MOST_COUPLING * np.sqrt(xx * yy)
    xy = np.clip(coupling, -most, most)
    own, other = np.stack((yy, xx)) / (xx * yy - xy**2), xy / (xx * yy - xy**2)

    def solve(residual: Vector) -> Vector:
        halves = residual.reshape(2, -1)
        solved: Vector = (own * halves - other * halves[::-1]).ravel()
        return solved

    return solve


def _conjugate_gradients(
    product: Callable[[Vector], Vector], precondition: Callable[[Vector], Vector], right: Vector
) -> Vector:
    """Solve roughly, and stop at negative curvature (Nocedal and Wright, section 7.1)."""
    solution, residual = np.zeros(len(right)), right.copy()
    direction = precondition(residual)
    size = float(direction @ residual)
    enough = _ACCURACY**2 * size
    for k in range(_PRODUCTS):
        if size <= enough:
            break
        image = product(direction)
        if (curvature := image @ direction) <= 0:
            return solution if k else direction
        solution += size / curvature * direction
        residual -= size / curvature * image
        scaled = precondition(residual)
        before, size = size, float(scaled @ residual)
        direction = scaled + size / before * direction
    return solution
