"""Any program, by a primal-dual interior-point method with Mehrotra's predictor and corrector.

The inequalities are stacked: the rows, then the upper limits of the free variables, then their
lower limits. Each has a `room`, which is what it really leaves, and a positive `slack`, which
Newton's method steers towards the room. So iterates may miss a row, but never a limit.
"""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from underlay.model.compiled import kernel
from underlay.model.derivatives import data_load, gradient, own_effect, sloped
from underlay.model.signals import Signals, evaluate
from underlay.model.system import Indices, Vector
from underlay.solvers.factored import LEAST_SHIFT, Factored, NewtonSystem
from underlay.solvers.krylov import Krylov
from underlay.solvers.program import Goal, Iterate, Program, tangent_drop, value

# Up to this many links the whole system is factorised; beyond, a core of this many, which doubles
# whenever GMRES struggles.
CORE = 150
LARGEST_CORE = 1200

_STEPS = 200
_STRIDE = 5.0  # the furthest that a variable moves in one step
_DEPTH = 120.0  # a stand-in lower limit, this far below the upper one, that never binds
_FLOOR_MARGIN = 1e-7  # aims above the floors, so that iterates come to meet them
_PINNED = 1e40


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


def iterates(program: Program, z: Vector, warm: bool) -> Iterator[Iterate]:
    signals, goal, tolerance = program.signals, program.goal, program.problem.tolerance
    links, rows = len(signals.data_mw), len(goal.listener)
    low = np.maximum(goal.low, goal.high - _DEPTH)
    free = np.flatnonzero(goal.high - low > 1e-10)
    box = Box(free, low[free], goal.high[free])
    point = _start(signals, goal, box, z, *((1e-3, 1e-3) if warm else (1.0, 0.4)))
    # A proof cannot lean on the floors of pairs, which are not known to be convex.
    leaned_on = goal.listener < program.problem.system.users
    leaned_on[: goal.levels] = True
    provable = program.convex and leaned_on.all()

    reached, shift, core = inf, 0.0, CORE
    for _ in range(_STEPS):
        level = value(goal, signals.loss)
        reached = min(reached, level)
        weight, slope, promise = _promise(signals, goal, point.z, point.multiplier, reached)
        bound = promise if provable else -inf
        if program.convex and not provable:
            bound = _promise(signals, goal, point.z, point.multiplier[:rows] * leaned_on, reached)[
                2
            ]
        stationary = not provable and level - promise <= tolerance / (4 if program.convex else 1)
        price = np.bincount(signals.layout.listener_link, weight)
        yield Iterate(point.z, level, bound, stationary, price)

        system, distance, error = _linearise(signals, goal, box, point, weight, slope)
        shift = shift / 4 if shift > LEAST_SHIFT else 0.0
        solver: Factored | Krylov
        try:
            if links <= core:
                solver = Factored(signals, goal, system, np.arange(links), shift)
            else:
                solver = Krylov(signals, goal, system, core, shift)
        except np.linalg.LinAlgError:
            return

        target = np.zeros(len(point.slack))
        solution = solver.solve(_right_side(goal, box, point, slope, target), 0.1)
        predictor = _step(box, point, target, solution)
        # Complementarity far below the other errors, or the tolerance, only shortens the steps.
        target = _target(point, predictor, distance, max(0.1 * error, 0.03 * tolerance))
        solution = solver.solve(_right_side(goal, box, point, slope, target), 0.01)
        step = _step(box, point, target, solution)
        point, moved = _advance(signals, goal, box, point, step, distance + error)
        if not moved:
            return
        shift = solver.shift
        if isinstance(solver, Krylov) and solver.struggled:
            core = min(2 * core, LARGEST_CORE)


@kernel
def _room(signals: Signals, goal: Goal, box: Box, z: Vector, t: float) -> Vector:
    evaluate(signals, z)
    rows, free = len(goal.listener), len(box.free)
    room = np.empty(rows + 2 * free)
    for i, u in enumerate(goal.listener):
        room[i] = (t if i < goal.levels else -_FLOOR_MARGIN) - signals.loss[u] - goal.offset[i]
    for a, j in enumerate(box.free):
        room[rows + a], room[rows + free + a] = box.high[a] - z[j], z[j] - box.low[a]
    return room


@kernel
def _start(
    signals: Signals, goal: Goal, box: Box, z: Vector, inset: float, least_slack: float
) -> Point:
    """A centred point near z. Powers fall together first, which hardly changes the SINRs."""
    z = z.copy()
    for a, j in enumerate(box.free):
        margin = min(inset, (box.high[a] - box.low[a]) / 4)
        z[j] = min(max(z[j] - inset / 2, box.low[a] + margin), box.high[a] - margin)
    room = _room(signals, goal, box, z, 0.0)
    t = least_slack - room[: goal.levels].min() if goal.levels else 0.0
    slack, multiplier, total = room.copy(), np.empty(len(room)), 0.0
    for i in range(len(goal.listener)):
        room[i] += t if i < goal.levels else 0.0
        slack[i] = max(room[i], least_slack)
        total += 1 / slack[i] if i < goal.levels else 0.0
    if not goal.levels:
        total = 2 * len(signals.data_mw) / least_slack
    for i in range(len(room)):
        multiplier[i] = 1 / (total * slack[i])
    return Point(z, t, room, slack, multiplier)


@kernel
def _promise(
    signals: Signals, goal: Goal, z: Vector, multiplier: Vector, reached: float
) -> tuple[Vector, Vector, float]:
    """The Lagrangian's weights and gradient, and the least value that its tangent plane allows."""
    weight, lagrangian, total = goal.mean_weight.copy(), 0.0, 0.0 if goal.levels else 1.0
    for i, u in enumerate(goal.listener):
        weight[u] += multiplier[i]
        lagrangian += multiplier[i] * goal.offset[i]
        total += multiplier[i] if i < goal.levels else 0.0
    for u in range(len(weight)):
        lagrangian += weight[u] * signals.loss[u]
    slope = gradient(signals, weight, len(z))
    if reached == inf:
        return weight, slope, -inf
    return weight, slope, (lagrangian - tangent_drop(goal, signals, z, slope, reached)) / total


@kernel
def _linearise(
    signals: Signals, goal: Goal, box: Box, point: Point, weight: Vector, slope: Vector
) -> tuple[NewtonSystem, float, float]:
    """The Newton system, the complementarity, and the size of the other optimality errors."""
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
        diagonal[j] = ratio[rows + a] + ratio[rows + free + a] + damping
        error += abs(slope[j] + point.multiplier[rows + a] - point.multiplier[rows + free + a])

    weight = sloped(signals, weight)
    load = data_load(signals, weight)
    scale = np.empty(len(point.z))
    for j in range(len(scale)):
        scale[j] = weight[j % links] + load[j % links] + damping
    system = NewtonSystem(weight, load, scale, diagonal, point.multiplier[:rows], ratio[:rows])
    return system, distance, error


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
def _target(point: Point, predictor: Step, distance: float, least: float) -> Vector:
    """Aim as low as the predictor got, and allow for its second-order term."""
    primal, dual = min(predictor.primal_reach, 1.0), min(predictor.dual_reach, 1.0)
    target, predicted = np.empty(len(point.slack)), 0.0
    for i in range(len(target)):
        d_slack, d_multiplier = primal * predictor.slack[i], dual * predictor.multiplier[i]
        predicted += (point.slack[i] + d_slack) * (point.multiplier[i] + d_multiplier)
        target[i] = -d_slack * d_multiplier
    centre = min(max(predicted**2 / distance, least), distance) / len(target)
    for i in range(len(target)):
        target[i] += centre
    return target


@kernel
def _advance(
    signals: Signals, goal: Goal, box: Box, point: Point, step: Step, allowed: float
) -> tuple[Point, bool]:
    """Go as far as the slacks stay positive and the rows stay near their tangents."""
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
        room, bend = _room(signals, goal, box, z, t), 0.0
        for i in range(len(slack)):
            slack[i] = point.slack[i] + primal * step.slack[i]
            expected = slack[i] + (1 - primal) * (point.room[i] - point.slack[i])
            bend += point.multiplier[i] * abs(room[i] - expected)
        if bend <= primal * allowed:
            break
        primal /= 2
        dual = min(dual, 2 * primal)
    else:
        return point, False

    # A second-order correction that needs no solve: a link makes up its own shortfall.
    raised, effect = z.copy(), own_effect(signals, len(z))
    for i, u in enumerate(goal.listener):
        j = signals.layout.listener_link[u]
        shortfall = (slack[i] - room[i]) / effect
        if goal.high[j] - goal.low[j] > 1e-10:
            raised[j] = max(raised[j], z[j] + min(shortfall, (goal.high[j] - z[j]) / 2))
    room = _room(signals, goal, box, raised, t)
    multiplier = np.empty(len(slack))
    for i in range(len(slack)):
        multiplier[i] = point.multiplier[i] + dual * step.multiplier[i]
        if i >= rows:
            slack[i] = max(room[i], 1e-3 * slack[i])
    return Point(raised, t, room, slack, multiplier), True
