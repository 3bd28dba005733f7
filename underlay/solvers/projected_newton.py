"""Max-product within limits: projected Newton steps, solved by conjugate gradients."""

from collections.abc import Iterator
from math import inf, log, sqrt

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivative_matrices import diagonal, link_blocks
from underlay.model.kernels.derivatives import data_load, gradient, newton_product, sloped
from underlay.model.kernels.residual_gains import Overlay, sum_columns
from underlay.model.kernels.sinr_state import PilotPower, Signals, evaluate
from underlay.model.system import Vector
from underlay.solvers.log_problem import Goal, Iterate, Program, Start, value

_STEPS = 60
_PRODUCTS = 60
# Where a loss is nearly linear, no variable moves much further than this in one step.
_STRIDE = 4.0


def iterates(program: Program, z: Vector, start: Start) -> Iterator[Iterate]:
    signals, goal, tolerance = program.signals, program.goal, program.problem.tolerance
    least = _least(signals, goal)
    sweeps = 0 if program.pilots is PilotPower.TIED else 2 if start is Start.WARM else 6
    z, level, slope, drop = _begin(signals, goal, least, z, sweeps)
    for _ in range(_STEPS):
        if program.convex:
            yield Iterate(z, level, level - drop, -inf, None)
        else:
            yield Iterate(z, level, -inf, level - drop, None)
        # Finer as the steps converge, but no finer than the tolerance needs.
        accuracy = max(min(0.1, 0.3 * sqrt(drop)), 0.25 * tolerance / max(drop, tolerance))
        z, level, slope, drop = _step(signals, goal, least, z, level, slope, accuracy)
        if level == inf:
            return


@kernel
def _least(signals: Signals, goal: Goal) -> Vector:
    """Limits below which no optimum lies, since there a power gains more than it can harm.

    A unit of ln p adds at most (A + 2) p G to any listener's loss, and one of ln q at most
    (A + 2) τ q G, whatever the other powers are. Either takes 1 from its own link's. Tied, the
    two add, and the second is the larger.
    """
    layout, weight, links = signals.layout, goal.mean_weight, goal.links
    price = np.zeros(len(layout.row_is_full))
    for u, r in enumerate(layout.listener_row):
        price[r] += weight[u] * (signals.array_gain[u] + 2)
    gains = Overlay(signals.leak.gain, signals.leak.gain, signals.leak.split)  # none cancelled
    harm, least = sum_columns(layout, gains, price, links, False), np.empty(len(goal.low))
    tied = signals.pilots_move and len(least) == links
    for j in range(len(least)):
        energy = signals.pilot_length if tied or j >= links else 1
        least[j] = log(weight[j % links] / (energy * harm[j % links]))
        least[j] = min(max(least[j], goal.low[j]), goal.high[j])
    return least


@kernel
def _drop(goal: Goal, least: Vector, z: Vector, slope: Vector) -> float:
    """The most that the tangent plane falls between z and an optimum."""
    drop = 0.0
    for j in range(len(z)):
        drop += slope[j] * (z[j] - (min(least[j], z[j]) if slope[j] > 0 else goal.high[j]))
    return drop


@kernel
def _begin(
    signals: Signals, goal: Goal, least: Vector, z: Vector, sweeps: int
) -> tuple[Vector, float, Vector, float]:
    """Sweeps are cheap and, far from the optimum, better than Newton steps.

    Each sets every data power to where its gain would equal its harm, if prices stayed as they are.
    """
    z = z.copy()
    evaluate(signals, z)
    for _ in range(sweeps):
        weight = sloped(signals, goal.mean_weight)
        for j, load in enumerate(data_load(signals, weight)):
            z[j] = min(max(z[j] + log(weight[j] / load), goal.low[j]), goal.high[j])
        evaluate(signals, z)
    level, slope = value(goal, signals.loss), gradient(signals, goal.mean_weight, len(z))
    return z, level, slope, _drop(goal, least, z, slope)


@kernel
def _step(
    signals: Signals,
    goal: Goal,
    least: Vector,
    z: Vector,
    level: float,
    slope: Vector,
    accuracy: float,
) -> tuple[Vector, float, Vector, float]:
    """The next point, with its value, gradient and tangent drop. The value is inf on a stall."""
    step, longest = _newton_step(signals, goal, z, slope, accuracy), _STRIDE
    for move in step:
        longest = max(longest, abs(move))
    trial, length = np.empty(len(z)), _STRIDE / longest
    for _ in range(12):
        promised = 0.0
        for j in range(len(z)):
            trial[j] = min(max(z[j] + length * step[j], goal.low[j]), goal.high[j])
            promised += slope[j] * (trial[j] - z[j])
        if promised < 0:
            evaluate(signals, trial)
            reached = value(goal, signals.loss)
            # The last steps of a proof gain less than the value's rounding error.
            if reached <= level + 1e-3 * promised + 1e-13:
                slope = gradient(signals, goal.mean_weight, len(z))
                return trial, reached, slope, _drop(goal, least, trial, slope)
        length *= 0.4
    return z, inf, slope, inf


@kernel
def _newton_step(signals: Signals, goal: Goal, z: Vector, slope: Vector, accuracy: float) -> Vector:
    size, links = len(z), len(signals.data_mw)
    weight = sloped(signals, goal.mean_weight)
    load = data_load(signals, weight)
    curves = diagonal(link_blocks(signals, weight, load), size)

    damping, scale, free, step = np.empty(size), np.empty(size), np.empty(size), np.zeros(size)
    for j, curve in enumerate(curves):
        damping[j] = abs(slope[j]) / _STRIDE + 1e-9 * weight[j % links] + max(-2 * curve, 0.0)
        scale[j] = curve + damping[j]
        limit = goal.high[j] if slope[j] < 0 else goal.low[j]
        free[j] = abs(limit - z[j]) > min(0.05, abs(slope[j]) / scale[j])
        if not free[j]:
            step[j] = limit - z[j]

    residual, direction, scaled = np.empty(size), np.zeros(size), np.empty(size)
    for j in range(size):
        residual[j] = -slope[j] * free[j]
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
        product = newton_product(signals, weight, load, direction, no_weights)[0]
        curve = 0.0
        for j in range(size):
            product[j] = (product[j] + damping[j] * direction[j]) * free[j]
            curve += product[j] * direction[j]
        length = now / curve if curve > 0 else 1.0
        for j in range(size):
            step[j] += length * direction[j]
            residual[j] -= length * product[j]
        if curve <= 0:
            break
        before = now
    return step
