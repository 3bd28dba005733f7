"""The arithmetic of an interior-point step.

The inequalities are stacked: the constraints of the standard form, then the upper limits of the
free variables, then their lower limits. Each has a `margin`, by which it really holds, and a
positive `slack`, which Newton's method steers towards the margin. So iterates may violate a
constraint, but never a power limit. `rows` counts the constraints, which are the rows of the
Jacobian. Sections are those of Nocedal and Wright (see `method`).
"""

from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivatives import (
    caused_interference,
    gradient,
    own_sensitivity,
    with_exponents,
)
from underlay.model.kernels.sinr_state import SinrState, evaluate
from underlay.model.system import Indices, Vector
from underlay.solvers import utility_functions
from underlay.solvers.interior_point.cholesky import NewtonSystem
from underlay.solvers.standard_form import StandardForm, add_power_shares, mean_value

NARROW = 1e-10  # limits nearer to each other than this are a pin
_PINNED = 1e40  # on a pinned variable's diagonal, so that its step is 0
_STRIDE = 5.0  # in ln mW, the furthest that a variable moves in one step
_FLOOR_MARGIN = 1e-7  # in ln SINR: aiming above the floors lets iterates meet them before the end
_FRACTION_TO_BOUNDARY = 0.99  # section 19.2
_DAMPING = 0.3  # of the mean complementarity; it steadies links on which only the barrier acts
_BACKTRACKS = 20  # halvings of a step before a stall
_MOST_CAUSED = 2  # a link corrects itself only if it causes less than this times what it gains
_LEAST_SLACK = 1e-3  # of a limit's slack, which that correction must leave


class Box(NamedTuple):
    """The variables that are not pinned, and their limits."""

    free: Indices
    low: Vector  # [free]
    high: Vector


class Point(NamedTuple):
    """A primal-dual point, with the level t."""

    z: Vector
    t: float
    margin: Vector  # [inequalities]
    slack: Vector
    multiplier: Vector


class Step(NamedTuple):
    z: Vector
    t: float
    slack: Vector
    multiplier: Vector
    primal_reach: float  # the length at which a slack would reach 0, capped just above 1
    dual_reach: float  # likewise for the multipliers


@kernel
def margins_at(state: SinrState, form: StandardForm, box: Box, z: Vector, t: float) -> Vector:
    """Move the state to z, and return each inequality's margin there."""
    evaluate(state, z)
    rows, free = len(form.detector), len(box.free)
    margin = np.empty(rows + 2 * free)
    for i, u in enumerate(form.detector):
        margin[i] = (t if i < form.levels else -_FLOOR_MARGIN) - state.cost[u] - form.log_target[i]
    for a, j in enumerate(box.free):
        margin[rows + a], margin[rows + free + a] = box.high[a] - z[j], z[j] - box.low[a]
    return margin


@kernel
def lagrangian(
    state: SinrState, form: StandardForm, multiplier: Vector, size: int
) -> tuple[Vector, Vector, float, float]:
    """Each cost's weight in the Lagrangian, its gradient and value, and Σ level multipliers."""
    weight = utility_functions.derivatives(form.utility, form.mean_weight, state.cost)[0]
    level, total = mean_value(form, state), 0.0 if form.levels else 1.0
    for i, u in enumerate(form.detector):
        weight[u] += multiplier[i]
        level += multiplier[i] * (state.cost[u] + form.log_target[i])
        total += multiplier[i] if i < form.levels else 0.0
    grad = gradient(state, weight, size)
    add_power_shares(form, state, grad)
    return weight, grad, level, total


@kernel
def linearise(
    state: SinrState,
    form: StandardForm,
    box: Box,
    point: Point,
    weight: Vector,
    grad: Vector,
    extra_damping: float,
) -> tuple[NewtonSystem, Vector, float, float]:
    """The Newton system, the predictor's right side, Σ multiplier · slack, and the other errors.

    Those are the primal and dual residuals. `extra_damping` scales the dual one onto the diagonal.
    """
    rows, free, links = len(form.detector), len(box.free), len(state.data_mw)
    ratio, gap, error = np.empty(len(point.slack)), 0.0, 0.0
    for i in range(len(ratio)):
        ratio[i] = point.multiplier[i] / point.slack[i]
        gap += point.multiplier[i] * point.slack[i]
        error += point.multiplier[i] * abs(point.margin[i] - point.slack[i])

    damping = _DAMPING * gap / len(ratio)
    diagonal = np.full(len(point.z), _PINNED)
    for a, j in enumerate(box.free):
        residual = abs(grad[j] + point.multiplier[rows + a] - point.multiplier[rows + free + a])
        barrier = ratio[rows + a] + ratio[rows + free + a]
        diagonal[j] = barrier + damping + extra_damping * residual
        error += residual
    add_power_shares(form, state, diagonal)
    # Without its negative bends, the step is that for a function above the mean, and so is safe.
    bend = np.maximum(
        utility_functions.derivatives(form.utility, form.mean_weight, state.cost)[1], 0.0
    )

    weight = with_exponents(state, weight)
    caused = caused_interference(state, weight)
    scale = np.empty(len(point.z))
    for j in range(len(scale)):
        scale[j] = weight[j % links] + caused[j % links] + damping
    multiplier = point.multiplier[:rows]
    system = NewtonSystem(weight, caused, bend, scale, diagonal, multiplier, ratio[:rows])
    return system, _right_side(form, box, point, grad, np.zeros(len(ratio))), gap, error


@kernel
def _right_side(form: StandardForm, box: Box, point: Point, grad: Vector, target: Vector) -> Vector:
    """For a step to where each multiplier · slack is its `target`."""
    size, rows, free = len(point.z), len(form.detector), len(box.free)
    right = np.zeros(size + 1 + rows)
    for a, j in enumerate(box.free):
        upper, lower = rows + a, rows + free + a
        right[j] = target[lower] / point.slack[lower] - target[upper] / point.slack[upper]
        right[j] -= grad[j]
    right[size] = -1.0 if form.levels else 0.0
    for i in range(rows):
        right[size] += point.multiplier[i] if i < form.levels else 0.0
        right[size + 1 + i] = point.margin[i] - target[i] / point.multiplier[i]
    return right


@kernel
def _step(box: Box, point: Point, target: Vector, solution: Vector) -> Step:
    """The step in every slack and multiplier, from a solution of the Newton system."""
    size, free, slack, multiplier = len(point.z), len(box.free), point.slack, point.multiplier
    rows = len(slack) - 2 * free
    dz, d_slack, d_multiplier = np.zeros(size), np.empty(len(slack)), np.empty(len(slack))
    for a, j in enumerate(box.free):
        dz[j] = solution[j]
        d_slack[rows + a], d_slack[rows + free + a] = -dz[j], dz[j]
    primal = dual = _FRACTION_TO_BOUNDARY
    for i in range(len(slack)):
        missing = target[i] - multiplier[i] * slack[i]
        if i < rows:
            d_multiplier[i] = solution[size + 1 + i]
            d_slack[i] = (missing - slack[i] * d_multiplier[i]) / multiplier[i]
        else:
            d_multiplier[i] = (missing - multiplier[i] * d_slack[i]) / slack[i]
        primal = max(primal, -d_slack[i] / slack[i])
        dual = max(dual, -d_multiplier[i] / multiplier[i])
    return Step(dz, solution[size], d_slack, d_multiplier, 1 / primal, 1 / dual)


@kernel
def correct(
    form: StandardForm,
    box: Box,
    point: Point,
    grad: Vector,
    solution: Vector,
    gap: float,
    least: float,
) -> tuple[Vector, Vector]:
    """Mehrotra's corrector (section 14.2): each multiplier · slack's target, and the right side.

    The targets are the lower the further the predictor's `solution` got, but add up to no less than
    `least`. The predictor's second-order term is then taken off.
    """
    predictor = _step(box, point, np.zeros(len(point.slack)), solution)
    primal, dual = min(predictor.primal_reach, 1.0), min(predictor.dual_reach, 1.0)
    target, predicted = np.empty(len(point.slack)), 0.0
    for i in range(len(target)):
        d_slack, d_multiplier = primal * predictor.slack[i], dual * predictor.multiplier[i]
        predicted += (point.slack[i] + d_slack) * (point.multiplier[i] + d_multiplier)
        target[i] = -d_slack * d_multiplier
    centre = min(max(predicted**2 / gap, least), gap) / len(target)
    for i in range(len(target)):
        target[i] += centre
    return target, _right_side(form, box, point, grad, target)


@kernel
def advance(
    state: SinrState,
    form: StandardForm,
    box: Box,
    point: Point,
    system: NewtonSystem,
    target: Vector,
    solution: Vector,
    allowed: float,
) -> tuple[Point, float]:
    """The next point and the step's length, which is 0 on a stall.

    The step keeps slacks and multipliers positive, and is halved until the constraints depart from
    their linearisation by no more than is `allowed`.
    """
    step = _step(box, point, target, solution)
    rows, longest = len(form.detector), 0.0
    for move in step.z:
        longest = max(longest, abs(move))
    primal = min(_FRACTION_TO_BOUNDARY * step.primal_reach, _STRIDE / longest)
    dual = _FRACTION_TO_BOUNDARY * step.dual_reach
    z, slack = np.empty(len(point.z)), np.empty(len(point.slack))
    for _ in range(_BACKTRACKS):
        t = point.t + primal * step.t
        for j in range(len(z)):
            z[j] = point.z[j] + primal * step.z[j]
        margin, departure = margins_at(state, form, box, z, t), 0.0
        for i in range(len(slack)):
            slack[i] = point.slack[i] + primal * step.slack[i]
            expected = slack[i] + (1 - primal) * (point.margin[i] - point.slack[i])
            departure += point.multiplier[i] * abs(margin[i] - expected)
        if departure <= primal * allowed:
            break
        primal /= 2
        dual = min(dual, 2 * primal)
    else:
        evaluate(state, point.z)
        return point, 0.0

    # A second-order correction that needs no solve: each link raises its own power by its
    # shortfall, up to half way to its maximum.
    raised = z.copy()
    for i, u in enumerate(form.detector):
        j = state.groups.detector_link[u]
        shortfall = (slack[i] - margin[i]) / own_sensitivity(state, u, len(z))
        worthwhile = system.caused[j] < _MOST_CAUSED * system.weight[u]
        if worthwhile and form.high[j] - form.low[j] > NARROW:
            raised[j] = max(raised[j], z[j] + min(shortfall, (form.high[j] - z[j]) / 2))
    margin = margins_at(state, form, box, raised, t)
    multiplier = np.empty(len(slack))
    for i in range(len(slack)):
        multiplier[i] = point.multiplier[i] + dual * step.multiplier[i]
        if i >= rows:
            slack[i] = max(margin[i], _LEAST_SLACK * slack[i])
    return Point(raised, t, margin, slack, multiplier), min(primal, dual)
