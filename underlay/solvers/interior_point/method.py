"""Any problem in standard form, by a primal-dual interior-point method.

It follows Nocedal and Wright, "Numerical Optimization", 2nd edition, chapter 19, with the predictor
and corrector of Mehrotra ("On the implementation of a primal-dual interior point method", SIAM J.
Optim., 1992).
"""

from collections.abc import Iterator
from math import inf

import numpy as np

from underlay.model.kernels.sinr_state import PilotPower
from underlay.model.system import Vector
from underlay.solvers.interior_point import initial_points
from underlay.solvers.interior_point.blas_threads import OneThread
from underlay.solvers.interior_point.cholesky import LEAST_SHIFT, SHIFT_GROWTH, CholeskySolver
from underlay.solvers.interior_point.gmres import GmresSolver
from underlay.solvers.interior_point.step import (
    NARROW,
    Box,
    advance,
    correct,
    lagrangian,
    linearise,
)
from underlay.solvers.levelling import with_levelling
from underlay.solvers.log_problem import Iterate, LogProblem, Start
from underlay.solvers.standard_form import value

# Up to this many links the whole system is factorised; beyond, a core of this many, which doubles
# whenever GMRES runs out of products.
CORE = 150
LARGEST_CORE = 1200

_STEPS = 200  # before a stall
_WARM_STEPS = 15  # about what a cold start takes
_WARM_COMPLEMENTARITY = 0.1  # of the tolerance, so that a warm start can be a proof at once
_DEPTH = 120.0  # in ln mW: a stand-in lower limit, this far below the upper one, that never binds
# The relative residuals of GMRES: rough at first, unless there are floors, and _REFINE times
# finer after each step whose length is below _SHORT_STEP.
_ROUGH, _FINE, _REFINE, _SHORT_STEP = 1e-2, 1e-5, 10, 0.05
_PREDICTOR_FACTOR, _ROUGHEST = 100, 0.1  # the predictor only sets targets, so it may be rougher
# Complementarity far below the other errors, or the tolerance, only shortens the steps.
_OF_ERROR, _OF_TOLERANCE = 0.1, 0.03
_PLATEAU_DAMPING = 0.5  # for a long nonconvex run, which is oscillating across a plateau

_one_thread = OneThread()


def iterates(
    log_problem: LogProblem, z: Vector, start: Start, multiplier: Vector | None = None
) -> Iterator[Iterate]:
    """The method's iterates. A warm start needs each link's earlier `multiplier`."""
    form, steps = log_problem.form, _iterates(log_problem, z, start, multiplier)
    with _one_thread():
        if log_problem.pilots is PilotPower.FREE and 0 < form.levels == len(form.detector):
            yield from with_levelling(log_problem, steps)
        else:
            yield from (now for now, _ in steps)


def _iterates(
    log_problem: LogProblem, z: Vector, start: Start, multiplier: Vector | None
) -> Iterator[tuple[Iterate, float]]:
    """Yields each iterate with its Lagrangian: under max-min, the links' price-weighted level."""
    state, form, tolerance = log_problem.state, log_problem.form, log_problem.problem.tolerance
    links, rows = len(state.data_mw), len(form.detector)
    low = np.maximum(form.low, form.high - _DEPTH)
    free = np.flatnonzero(form.high - low > NARROW)
    box = Box(free, low[free], form.high[free])
    warm = multiplier is not None
    if multiplier is not None:
        gap = _WARM_COMPLEMENTARITY * tolerance
        point = initial_points.warm(state, form, box, z, multiplier, gap)
    elif start is Start.DATA_OPTIMUM:
        point = initial_points.from_data_optimum(state, form, box, z)
    else:
        point = initial_points.cold(state, form, box, z)
    # A proof cannot use the floors of pairs, which are not known to be convex.
    in_proof = form.detector < log_problem.problem.system.users
    in_proof[: form.levels] = True
    provable = log_problem.convex and in_proof.all()
    tangent_drop = log_problem.objective.tangent_drop

    def tangent(multiplier: Vector) -> tuple[Vector, Vector, float, float]:
        """The Lagrangian's weights, gradient and value, and the least that its tangent allows."""
        weight, grad, level, total = lagrangian(state, form, multiplier, len(z))
        drop = tangent_drop(form, state, point.z, grad, reached) if reached < inf else inf
        return weight, grad, level / total, (level - drop) / total

    reached, shift, core = inf, 0.0, CORE
    accuracy = _FINE if rows > form.levels else _ROUGH
    for steps in range(_WARM_STEPS if warm else _STEPS):
        level = value(form, state)
        reached = min(reached, level)
        weight, grad, priced, local_bound = tangent(point.multiplier)
        if provable:
            yield Iterate(point.z, level, local_bound, -inf, weight[:links], point.z), priced
        else:
            bound = -inf
            if log_problem.convex:
                *_, bound = tangent(point.multiplier[:rows] * in_proof)
            yield Iterate(point.z, level, bound, local_bound, weight[:links], point.z), priced

        damping = _PLATEAU_DAMPING if steps > _WARM_STEPS and not log_problem.convex else 0.0
        system, right, gap, error = linearise(state, form, box, point, weight, grad, damping)
        solver: CholeskySolver | GmresSolver
        try:
            if links <= core:
                solver = CholeskySolver(state, form, system, np.arange(links), shift)
            else:
                solver = GmresSolver(state, form, system, core, shift)
        except np.linalg.LinAlgError:
            return
        predictor = solver.solve(right, min(_PREDICTOR_FACTOR * accuracy, _ROUGHEST))
        least = max(_OF_ERROR * error, _OF_TOLERANCE * tolerance)
        target, right = correct(form, box, point, grad, predictor, gap, least)
        step = solver.solve(right, accuracy)
        point, length = advance(state, form, box, point, system, target, step, gap + error)
        if not length > 0 and (accuracy <= _FINE or links <= core):
            return

        shift = solver.shift / SHIFT_GROWTH if solver.shift > LEAST_SHIFT else 0.0
        if length < _SHORT_STEP and not (warm and length):
            accuracy = max(accuracy / _REFINE, _FINE)
        if isinstance(solver, GmresSolver) and solver.ran_out:
            core = min(2 * core, LARGEST_CORE)
