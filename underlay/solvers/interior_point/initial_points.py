"""First points for the interior-point method."""

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivatives import data_load, gradient, sloped
from underlay.model.kernels.sinr_state import Signals, evaluate
from underlay.model.system import Vector
from underlay.solvers.interior_point.step import Box, Point, room_at
from underlay.solvers.log_problem import Goal

_INSET = 1.0
_LEAST_SLACK = 0.4
_WARM_INSET = 0.01
_WARM_SLACK = 0.1
_HOPS = 8


def cold(signals: Signals, goal: Goal, box: Box, z: Vector) -> Point:
    """A centred point near any z. Powers fall together first, which hardly changes the SINRs."""
    z = _inside(box, z, z[box.free] - _INSET / 2, _INSET, _INSET)
    point = _centred(signals, goal, box, z, _LEAST_SLACK)
    # Tight floors have large multipliers, and those are easier to approach from above.
    if len(goal.listener) == goal.levels:
        total = point.multiplier[: goal.levels].sum() if goal.levels else len(z) / _LEAST_SLACK
        point.multiplier[:] /= total
    return point


def levelled(signals: Signals, goal: Goal, box: Box, z: Vector) -> Point:
    """For a z whose data powers solve the max-min at full pilot powers: it has the bottleneck."""
    price = _prices(signals, goal, z)[goal.listener]
    inset = np.where(box.free < len(signals.data_mw), 0.03, _INSET)
    point = _centred(signals, goal, box, _inside(box, z, z[box.free] - inset, inset, inset), 0.08)
    levels = point.multiplier[: goal.levels]
    point.multiplier[:] /= levels.sum()
    levels += 0.85 * (price - levels)
    return point


def warm(
    signals: Signals, goal: Goal, box: Box, z: Vector, multiplier: Vector, distance: float
) -> Point:
    """A point at this complementarity, for a z that nearly solves a max-min without floors.

    The links that are new have NaN for their `multiplier`, and are taken to matter least.
    """
    rows, price = len(goal.listener), np.fmax(multiplier, np.nanmin(multiplier))
    price /= price.sum()
    centre = distance / (rows + 2 * len(box.free))
    evaluate(signals, z)
    slope = gradient(signals, price, len(z))[box.free]
    # A slope towards a limit that is far away comes from the change, and is no multiplier.
    away = np.maximum(np.concatenate((box.high - z[box.free], z[box.free] - box.low)), 1e-12)
    on_limits = np.minimum(np.concatenate((-slope, slope)), 10 * centre / away)
    guess = np.maximum(np.concatenate((price[goal.listener], on_limits)), 1e-30)

    least = centre / guess
    z = _inside(box, z, z[box.free], *np.minimum(least[rows:], _WARM_INSET).reshape(2, -1))
    room = room_at(signals, goal, box, z, 0.0)
    # Just above the level of the links that matter; the others may start on the wrong side of it.
    t = 50 * centre - float(guess[:rows] @ room[:rows])
    room[:rows] += t
    slack = room.copy()
    slack[:rows] = np.maximum(room[:rows], np.minimum(least[:rows], _WARM_SLACK))
    return Point(z, t, room, slack, np.maximum(guess, centre / slack))


def _centred(signals: Signals, goal: Goal, box: Box, z: Vector, least_slack: float) -> Point:
    rows, levels = len(goal.listener), goal.levels
    room = room_at(signals, goal, box, z, 0.0)
    t = least_slack - room[:levels].min() if levels else 0.0
    room[:levels] += t
    slack = room.copy()
    slack[:rows] = np.maximum(room[:rows], least_slack)
    return Point(z, t, room, slack, 1 / slack)


@kernel
def _prices(signals: Signals, goal: Goal, z: Vector) -> Vector:
    """The level rows' multipliers, as a solution at fixed pilots shows them.

    A power lies the nearer to its maximum the higher that limit's multiplier is, and a row's is
    that plus the load that the others put on it.
    """
    evaluate(signals, z)
    pressed = np.zeros(len(signals.loss))
    for u in range(len(pressed)):
        if z[u] - goal.low[u] > 1e-4:
            pressed[u] = 1 / max(goal.high[u] - z[u], 1e-9)
    price, total = pressed, 0.0
    for _ in range(_HOPS):
        price, total = data_load(signals, sloped(signals, price)), 0.0
        for u in range(len(price)):
            price[u] = pressed[u] + price[u] if pressed[u] else 1e-9
            total += price[u]
    for u in range(len(price)):
        price[u] /= total
    return price


def _inside(
    box: Box, z: Vector, wanted: Vector, under_high: Vector | float, over_low: Vector | float
) -> Vector:
    quarter, z = (box.high - box.low) / 4, z.copy()
    low, high = box.low + np.minimum(over_low, quarter), box.high - np.minimum(under_high, quarter)
    z[box.free] = np.minimum(np.maximum(wanted, low), high)
    return z
