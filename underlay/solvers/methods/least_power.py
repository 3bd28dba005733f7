"""The least data powers that meet the floors, with fixed or tied pilots, by Newton's method.

By the seam's promise, one choice of powers is the least for every link at once (Yates, IEEE JSAC,
1995), and in it each link is on its floor or at its minimum. That is a square system of equations.

The proof needs no convexity. Take powers at which no link above its minimum exceeds its floor. If
other powers were lower for some link, the link that they cut by the largest factor would miss its
floor. So the method aims just under the floors for a bound, and then just over them for an answer.
"""

from collections.abc import Iterator
from math import inf

import numpy as np

from underlay.model.system import Vector
from underlay.solvers.log_problem import Iterate, LogProblem, Start
from underlay.solvers.numerics import krylov

# The aim lies this share of the tolerance off the floors. Strong interference magnifies that in the
# powers, so each further round aims nearer: by what the last gap suggests, within these factors.
_FIRST_MARGIN, _LEAST_SHRINK, _MOST_SHRINK = 1 / 16, 4, 100
_ROUNDS, _STEPS = 8, 30  # before a stall, and Newton steps for each aim
# In ln SINR: while some link is this far off, tied powers first get so many fixed-point updates.
_FAR, _UPDATES = 0.5, 3
# A step's relative residual is this share of its error, and at most _ROUGHEST.
_FORCING, _ROUGHEST = 0.1, 0.02
_STRIDE = 3.0  # in ln mW, the furthest that a power moves in one step


def iterates(log_problem: LogProblem, z: Vector, start: Start) -> Iterator[Iterate]:
    """A cold start ignores z, and ends as soon as some link runs out of power."""
    tolerance = log_problem.problem.tolerance
    margin = _FIRST_MARGIN * tolerance
    _begin(log_problem, z if start.warm else log_problem.model.unit_powers + log_problem.log_floor)
    for _ in range(_ROUNDS):
        totals = []
        for aim in (-margin, margin):
            for _ in range(_STEPS):
                _step(log_problem, aim)
                arrived = np.abs(_shortfalls(log_problem, aim)).max() <= margin / 2
                yield _iterate(log_problem, arrived)
                at_maximum = log_problem.z >= log_problem.high
                exhausted = (log_problem.shortfalls()[at_maximum] > margin).any()
                if exhausted and (not start.warm or (arrived and aim < 0)):
                    return
                if arrived:
                    break
            totals.append(log_problem.mean.value)
        margin /= min(max(4 * (totals[1] - totals[0]) / tolerance, _LEAST_SHRINK), _MOST_SHRINK)


def _begin(log_problem: LogProblem, z: Vector) -> None:
    """A link with no floor sends the least that it may."""
    log_problem.evaluate(log_problem.within_limits(np.where(log_problem.problem.floor, z, -inf)))
    for _ in range(_UPDATES if log_problem.problem.tied else 0):
        short = _shortfalls(log_problem, 0.0)
        if np.abs(short).max() < _FAR:
            break
        step = short / log_problem.model.signal_slope
        log_problem.evaluate(log_problem.within_limits(log_problem.z + step))


def _iterate(log_problem: LogProblem, arrived: bool) -> Iterate:
    """A point on the way is no answer: the total would hide a faint link far above its floor."""
    bound = log_problem.mean.value if _shortfalls(log_problem, 0.0).min() >= 0 else -inf
    return Iterate(log_problem.z, log_problem.value() if arrived else inf, bound)


def _shortfalls(log_problem: LogProblem, aim: float) -> Vector:
    """How far each link's ln SINR is below its floor plus `aim`; 0 if a limit holds it there."""
    short, z = log_problem.shortfalls() + aim, log_problem.z
    return np.where(np.where(short > 0, z < log_problem.high, z > log_problem.low), short, 0.0)


def _step(log_problem: LogProblem, aim: float) -> None:
    """To first order, end the shortfalls that are not 0.

    With fixed pilots the floors are nearly linear in the powers, so a step in those is nearly
    exact. It leaves them positive if the floors can hold. A step in ln power is safe in any case.
    """
    model, short = log_problem.model, _shortfalls(log_problem, aim)
    if (error := float(np.abs(short).max())) <= abs(aim) / 2:
        return
    accuracy = max(min(_FORCING * error, _ROUGHEST), abs(aim) / 8 / error)
    slope, moves = model.own_slope, short != 0

    def solve(rise: Vector | float, right: Vector) -> Vector:
        """The dx along which ln signal, less `rise` · ln disturbance, changes by `right`."""
        return krylov.solve(
            lambda dx: (dx - rise * (model.jacobian_product(dx) / slope + dx)) * moves,
            right,
            accuracy,
        )

    growth = np.expm1(short / slope)
    if not log_problem.problem.tied and (relative := solve(1 + growth, growth)).min() > -1:
        step = np.log1p(relative)
    else:
        step = solve(1.0, short / slope)
    z = log_problem.z + np.clip(step, -_STRIDE, _STRIDE)
    log_problem.evaluate(log_problem.within_limits(z))
