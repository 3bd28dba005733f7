"""The arithmetic of an interior-point step.

The inequalities are stacked: the rows, then the upper limits of the free variables, then their
lower limits. Each has a `room`, which is what it really leaves, and a positive `slack`, which
Newton's method steers towards the room. So iterates may miss a row, but never a limit.
"""

from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivatives import data_load, gradient, own_effect, sloped
from underlay.model.kernels.sinr_state import Signals, evaluate
from underlay.model.system import Indices, Vector
from underlay.solvers.interior_point.cholesky import NewtonSystem
from underlay.solvers.log_problem import Goal

NARROW = 1e-10  # limits nearer to each other than this are a pin
_PINNED = 1e40
_STRIDE = 5.0  # the furthest that a variable moves in one step
_FLOOR_MARGIN = 1e-7  # aims above the floors, so that iterates come to meet them


class Box(NamedTuple):
    free: Indices
    low: Vector  # [free]
    high: Vector


class Point(NamedTuple):
    z: Vector
    t: float
    room: Vector  # [inequalities]
    slack: Vector
    multiplier: Vector


class Step(NamedTuple):
    z: Vector
    t: float
    slack: Vector
    multiplier: Vector
    primal_reach: float  # the length at which a slack would reach 0, up to 1/0.99
    dual_reach: float


@kernel
def room_at(signals: Signals, goal: Goal, box: Box, z: Vector, t: float) -> Vector:
    evaluate(signals, z)
    rows, free = len(goal.listener), len(box.free)
    room = np.empty(rows + 2 * free)
    for i, u in enumerate(goal.listener):
        room[i] = (t if i < goal.levels else -_FLOOR_MARGIN) - signals.loss[u] - goal.offset[i]
    for a, j in enumerate(box.free):
        room[rows + a], room[rows + free + a] = box.high[a] - z[j], z[j] - box.low[a]
    return room


@kernel
def lagrangian(
    signals: Signals, goal: Goal, multiplier: Vector, size: int
) -> tuple[Vector, Vector, float, float]:
    """Each loss's weight in it, its gradient, its value, and the level multipliers' sum."""
    weight, level, total = goal.mean_weight.copy(), 0.0, 0.0 if goal.levels else 1.0
    for i, u in enumerate(goal.listener):
        weight[u] += multiplier[i]
        level += multiplier[i] * goal.offset[i]
        total += multiplier[i] if i < goal.levels else 0.0
    for u in range(len(weight)):
        level += weight[u] * signals.loss[u]
    return weight, gradient(signals, weight, size), level, total


@kernel
def linearise(
    signals: Signals,
    goal: Goal,
    box: Box,
    point: Point,
    weight: Vector,
    slope: Vector,
    caution: float,
) -> tuple[NewtonSystem, Vector, float, float]:
    """The Newton system, the predictor's right side, the complementarity, and the other errors."""
    rows, free, links = len(goal.listener), len(box.free), len(signals.data_mw)
    ratio, distance, error = np.empty(len(point.slack)), 0.0, 0.0
    for i in range(len(ratio)):
        ratio[i] = point.multiplier[i] / point.slack[i]
        distance += point.multiplier[i] * point.slack[i]
        error += point.multiplier[i] * abs(point.room[i] - point.slack[i])

    # Far from the bottleneck only the barrier acts, and a little damping keeps links from swinging.
    damping = 0.3 * distance / len(ratio)
    diagonal = np.full(len(point.z), _PINNED)
    for a, j in enumerate(box.free):
        force = abs(slope[j] + point.multiplier[rows + a] - point.multiplier[rows + free + a])
        diagonal[j] = ratio[rows + a] + ratio[rows + free + a] + damping + caution * force
        error += force

    weight = sloped(signals, weight)
    load = data_load(signals, weight)
    scale = np.empty(len(point.z))
    for j in range(len(scale)):
        scale[j] = weight[j % links] + load[j % links] + damping
    system = NewtonSystem(weight, load, scale, diagonal, point.multiplier[:rows], ratio[:rows])
    return system, _right_side(goal, box, point, slope, np.zeros(len(ratio))), distance, error


@kernel
def _right_side(goal: Goal, box: Box, point: Point, slope: Vector, target: Vector) -> Vector:
    """For a step to where each multiplier · slack is its `target`."""
    size, rows, free = len(point.z), len(goal.listener), len(box.free)
    right = np.zeros(size + 1 + rows)
    for a, j in enumerate(box.free):
        upper, lower = rows + a, rows + free + a
        right[j] = target[lower] / point.slack[lower] - target[upper] / point.slack[upper]
        right[j] -= slope[j]
    right[size] = -1.0 if goal.levels else 0.0
    for i in range(rows):
        right[size] += point.multiplier[i] if i < goal.levels else 0.0
        right[size + 1 + i] = point.room[i] - target[i] / point.multiplier[i]
    return right


@kernel
def _step(box: Box, point: Point, target: Vector, solution: Vector) -> Step:
    size, free, slack, multiplier = len(point.z), len(box.free), point.slack, point.multiplier
    rows = len(slack) - 2 * free
    dz, d_slack, d_multiplier = np.zeros(size), np.empty(len(slack)), np.empty(len(slack))
    for a, j in enumerate(box.free):
        dz[j] = solution[j]
        d_slack[rows + a], d_slack[rows + free + a] = -dz[j], dz[j]
    primal = dual = 0.99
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
    goal: Goal,
    box: Box,
    point: Point,
    slope: Vector,
    solution: Vector,
    distance: float,
    least: float,
) -> tuple[Vector, Vector]:
    """The corrector's targets and right side: as low as the predictor got, less its curvature."""
    predictor = _step(box, point, np.zeros(len(point.slack)), solution)
    primal, dual = min(predictor.primal_reach, 1.0), min(predictor.dual_reach, 1.0)
    target, predicted = np.empty(len(point.slack)), 0.0
    for i in range(len(target)):
        d_slack, d_multiplier = primal * predictor.slack[i], dual * predictor.multiplier[i]
        predicted += (point.slack[i] + d_slack) * (point.multiplier[i] + d_multiplier)
        target[i] = -d_slack * d_multiplier
    centre = min(max(predicted**2 / distance, least), distance) / len(target)
    for i in range(len(target)):
        target[i] += centre
    return target, _right_side(goal, box, point, slope, target)


@kernel
def advance(
    signals: Signals,
    goal: Goal,
    box: Box,
    point: Point,
    system: NewtonSystem,
    target: Vector,
    solution: Vector,
    allowed: float,
) -> tuple[Point, float]:
    """Go as far as slacks stay positive and rows near their tangents. Also the length, or 0."""
    step = _step(box, point, target, solution)
    rows, longest = len(goal.listener), 0.0
    for move in step.z:
        longest = max(longest, abs(move))
    primal = min(0.99 * step.primal_reach, _STRIDE / longest)
    dual = 0.99 * step.dual_reach
    z, slack = np.empty(len(point.z)), np.empty(len(point.slack))
    for _ in range(20):
        t = point.t + primal * step.t
        for j in range(len(z)):
            z[j] = point.z[j] + primal * step.z[j]
        room, bend = room_at(signals, goal, box, z, t), 0.0
        for i in range(len(slack)):
            slack[i] = point.slack[i] + primal * step.slack[i]
            expected = slack[i] + (1 - primal) * (point.room[i] - point.slack[i])
            bend += point.multiplier[i] * abs(room[i] - expected)
        if bend <= primal * allowed:
            break
        primal /= 2
        dual = min(dual, 2 * primal)
    else:
        evaluate(signals, point.z)
        return point, 0.0

    # A second-order correction that needs no solve: a link makes up its own shortfall,
    # unless that costs the others more than it gains.
    raised = z.copy()
    for i, u in enumerate(goal.listener):
        j = signals.layout.listener_link[u]
        shortfall = (slack[i] - room[i]) / own_effect(signals, u, len(z))
        if goal.high[j] - goal.low[j] > NARROW and system.load[j] < 2 * system.weight[u]:
            raised[j] = max(raised[j], z[j] + min(shortfall, (goal.high[j] - z[j]) / 2))
    room = room_at(signals, goal, box, raised, t)
    multiplier = np.empty(len(slack))
    for i in range(len(slack)):
        multiplier[i] = point.multiplier[i] + dual * step.multiplier[i]
        if i >= rows:
            slack[i] = max(room[i], 1e-3 * slack[i])
    return Point(raised, t, room, slack, multiplier), min(primal, dual)
