"""Any program, by a primal-dual interior-point method with Mehrotra's predictor and corrector."""

from collections.abc import Iterator
from math import inf

import numpy as np

from underlay.model.kernels.sinr_state import PilotPower
from underlay.model.system import Vector
from underlay.solvers import perron
from underlay.solvers.interior_point import initial_points
from underlay.solvers.interior_point.blas_threads import OneThread
from underlay.solvers.interior_point.cholesky import LEAST_SHIFT, Factored
from underlay.solvers.interior_point.gmres import Krylov
from underlay.solvers.interior_point.step import (
    NARROW,
    Box,
    advance,
    correct,
    lagrangian,
    linearise,
)
from underlay.solvers.log_problem import Iterate, Program, Start, tangent_drop, value

# Up to this many links the whole system is factorised; beyond, a core of this many, which doubles
# whenever GMRES struggles.
CORE = 150
LARGEST_CORE = 1200

_STEPS = 200
_WARM_STEPS = 15  # about what a cold start takes
_DEPTH = 120.0  # a stand-in lower limit, this far below the upper one, that never binds
_ROUGH, _FINE = 1e-2, 1e-5  # how accurately GMRES solves
_NEARLY = 0.85  # of the tolerance; the rest is for the error of levelling

_one_thread = OneThread()


def iterates(
    program: Program, z: Vector, start: Start, multiplier: Vector | None = None
) -> Iterator[Iterate]:
    """A warm start needs each link's earlier `multiplier`."""
    goal, tolerance, bound = program.goal, program.problem.tolerance, -inf
    can_level = program.pilots is PilotPower.FREE and 0 < goal.levels == len(goal.listener)
    with _one_thread():
        for now, priced in _iterates(program, z, start, multiplier):
            bound = max(bound, now.bound)
            least = max(bound, now.promise)
            # Links far from the bottleneck would take several more steps to reach the level.
            # With the pilots as they are, one eigenvalue problem takes them there.
            if can_level and min(priced - _NEARLY * tolerance, now.value - tolerance) <= least:
                powers, level = perron.levelled(program, now.z)
                if level <= max(now.value, least + _NEARLY * tolerance):
                    now = now._replace(z=powers, value=level)
            yield now


def _iterates(
    program: Program, z: Vector, start: Start, multiplier: Vector | None
) -> Iterator[tuple[Iterate, float]]:
    """Also the Lagrangian, which under max-min is the links' mean level, weighted by price."""
    signals, goal, tolerance = program.signals, program.goal, program.problem.tolerance
    links, rows = len(signals.data_mw), len(goal.listener)
    low = np.maximum(goal.low, goal.high - _DEPTH)
    free = np.flatnonzero(goal.high - low > NARROW)
    box = Box(free, low[free], goal.high[free])
    warm = multiplier is not None
    if multiplier is not None:
        point = initial_points.warm(signals, goal, box, z, multiplier, tolerance / 10)
    elif start is Start.LEVELLED:
        point = initial_points.levelled(signals, goal, box, z)
    else:
        point = initial_points.cold(signals, goal, box, z)
    # A proof cannot lean on the floors of pairs, which are not known to be convex.
    leaned_on = goal.listener < program.problem.system.users
    leaned_on[: goal.levels] = True
    provable = program.convex and leaned_on.all()

    def tangent(multiplier: Vector) -> tuple[Vector, Vector, float, float]:
        """The Lagrangian's weights, gradient and value, and the least that its tangent allows."""
        weight, slope, level, total = lagrangian(signals, goal, multiplier, len(z))
        drop = tangent_drop(goal, signals, point.z, slope, reached) if reached < inf else inf
        return weight, slope, level / total, (level - drop) / total

    reached, shift, core = inf, 0.0, CORE
    accuracy = _FINE if rows > goal.levels else _ROUGH
    for steps in range(_WARM_STEPS if warm else _STEPS):
        level = value(goal, signals.loss)
        reached = min(reached, level)
        weight, slope, priced, promise = tangent(point.multiplier)
        if provable:
            yield Iterate(point.z, level, promise, -inf, weight[:links], point.z), priced
        else:
            bound = -inf
            if program.convex:
                *_, bound = tangent(point.multiplier[:rows] * leaned_on)
            yield Iterate(point.z, level, bound, promise, weight[:links], point.z), priced

        # What is still going after this long is swinging across a plateau.
        caution = 0.5 if steps > _WARM_STEPS and not program.convex else 0.0
        system, right, distance, error = linearise(
            signals, goal, box, point, weight, slope, caution
        )
        solver: Factored | Krylov
        try:
            if links <= core:
                solver = Factored(signals, goal, system, np.arange(links), shift)
            else:
                solver = Krylov(signals, goal, system, core, shift)
        except np.linalg.LinAlgError:
            return
        predictor = solver.solve(right, min(100 * accuracy, 0.1))
        # Complementarity far below the other errors, or the tolerance, only shortens the steps.
        least = max(0.1 * error, 0.03 * tolerance)
        target, right = correct(goal, box, point, slope, predictor, distance, least)
        step = solver.solve(right, accuracy)
        point, length = advance(signals, goal, box, point, system, target, step, distance + error)
        if not length > 0 and (accuracy <= _FINE or links <= core):
            return

        shift = solver.shift / 4 if solver.shift > LEAST_SHIFT else 0.0
        if length < 0.05 and not (warm and length):
            accuracy = max(accuracy / 10, _FINE)
        if isinstance(solver, Krylov) and solver.struggled:
            core = min(2 * core, LARGEST_CORE)
