"""Any problem, by a primal-dual interior-point method.

It follows Nocedal and Wright, "Numerical Optimization", 2nd edition, chapter 19, with the predictor
and corrector of Mehrotra ("On the implementation of a primal-dual interior point method", SIAM J.
Optim., 1992).
"""

from collections.abc import Iterator
from math import inf

import numpy as np

from underlay.model.system import Vector
from underlay.solvers.bounds import lagrangian_bounds
from underlay.solvers.log_problem import Iterate, LogProblem, Start
from underlay.solvers.methods.interior_point import initial_points
from underlay.solvers.methods.interior_point.cholesky import (
    LEAST_SHIFT,
    SHIFT_GROWTH,
    CholeskySolver,
)
from underlay.solvers.methods.interior_point.gmres import GmresSolver
from underlay.solvers.methods.interior_point.step import Inequalities, Point, corrector_targets
from underlay.solvers.methods.levelling import with_levelling

# Up to this many links the whole system is factorised; beyond, a core of this many, which doubles
# whenever GMRES runs out of products.
CORE = 150
LARGEST_CORE = 1200

_STEPS = 200  # before a stall
_WARM_STEPS = 15  # about what a cold start takes
_WARM_COMPLEMENTARITY = 0.1  # of the tolerance, so that a warm start can be a proof at once
# The relative residuals of GMRES: rough at first, unless there are floors, and _REFINE times
# finer after each step whose length is below _SHORT_STEP.
_ROUGH, _FINE, _REFINE, _SHORT_STEP = 1e-2, 1e-5, 10, 0.05
_PREDICTOR_FACTOR, _ROUGHEST = 100, 0.1  # the predictor only sets targets, so it may be rougher
# Complementarity far below the other errors, or the tolerance, only shortens the steps.
_OF_ERROR, _OF_TOLERANCE = 0.1, 0.03
_PLATEAU_DAMPING = 0.5  # for a long nonconvex run, which is oscillating across a plateau


def iterates(log_problem: LogProblem, z: Vector, start: Start) -> Iterator[Iterate]:
    """Only max-min without floors takes up earlier multipliers."""
    limits, problem = Inequalities(log_problem), log_problem.problem
    only_levels = log_problem.has_level and not problem.has_floors
    if only_levels and start.multiplier is not None:
        gap = _WARM_COMPLEMENTARITY * problem.tolerance
        steps = _iterates(limits, initial_points.warm(limits, z, start.multiplier, gap), warm=True)
    elif start.data_optimum:
        steps = _iterates(limits, initial_points.from_data_optimum(limits, z))
    else:
        steps = _iterates(limits, initial_points.cold(limits, z))
    if only_levels and problem.has_free_pilot_powers:
        return with_levelling(log_problem, steps)
    return (now for now, _ in steps)


def _iterates(
    limits: Inequalities, point: Point, warm: bool = False
) -> Iterator[tuple[Iterate, float]]:
    """Yields each iterate with its Lagrangian: under max-min, the links' price-weighted level."""
    log_problem, links = limits.log_problem, limits.log_problem.links
    reached, shift, core = inf, 0.0, CORE
    accuracy = _ROUGH if limits.is_level.all() else _FINE
    for steps in range(_WARM_STEPS if warm else _STEPS):
        value, multiplier = log_problem.value(), point.multiplier[: limits.rows]
        reached = min(reached, value)
        weight, grad, lagrangian = log_problem.lagrangian(multiplier)
        bounds = lagrangian_bounds(log_problem, multiplier, reached)
        now = Iterate(point.z, value, *bounds, weight[:links], point.z)
        yield now, lagrangian / log_problem.on_levels(multiplier)

        damping = _PLATEAU_DAMPING if steps > _WARM_STEPS and not log_problem.convex else 0.0
        system, gap, error = limits.linearise(point, weight, grad, damping)
        solver: CholeskySolver | GmresSolver
        try:
            if links <= core:
                solver = CholeskySolver(log_problem, system, np.arange(links), shift)
            else:
                solver = GmresSolver(log_problem, system, core, shift)
        except np.linalg.LinAlgError:
            return
        target, rough = np.zeros(len(point.slack)), min(_PREDICTOR_FACTOR * accuracy, _ROUGHEST)
        solution = solver.solve(limits.right_side(point, grad, target), rough)
        least = max(_OF_ERROR * error, _OF_TOLERANCE * log_problem.problem.tolerance)
        target = corrector_targets(point, limits.step(point, target, solution), gap, least)
        solution = solver.solve(limits.right_side(point, grad, target), accuracy)
        step = limits.step(point, target, solution)
        point, length = limits.advance(point, step, system, gap + error)
        if not length > 0 and (accuracy <= _FINE or links <= core):
            return

        shift = solver.shift / SHIFT_GROWTH if solver.shift > LEAST_SHIFT else 0.0
        if length < _SHORT_STEP and not (warm and length):
            accuracy = max(accuracy / _REFINE, _FINE)
        if isinstance(solver, GmresSolver) and solver.ran_out:
            core = min(2 * core, LARGEST_CORE)
