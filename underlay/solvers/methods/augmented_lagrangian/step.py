"""A Newton step on the augmented Lagrangian.

Among thousands of floors and power limits, a step runs into some that its quadratic did not see.
Shortening it would hold back the whole network. So the quadratic takes them in and is solved again,
which is cheap, as its Hessian leaves out the faint couplings.
"""

from math import inf

import numpy as np

from underlay.model.system import Vector
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.methods.augmented_lagrangian.penalty import Penalty, own_weights
from underlay.solvers.numerics.newton import Quadratic, backtrack

MOST_CAUTION = 300.0  # of the damping's factor
_ACCURACY, _LATER_ACCURACY = 0.05, 0.1  # the relative residuals of the first solve, and of others
# The quadratic is solved up to so many times, until it gains this share of what its slope promises.
_SOLVES, _GOOD_ENOUGH = 4, 0.3
_FAINT = 1e-3  # a cost's slope that the Hessian may leave out, and less under a stiff floor
_LONGEST = 12.0  # in ln mW: no variable moves further in a step, or a power might underflow


def advance(log_problem: LogProblem, penalty: Penalty, caution: float) -> int | None:
    """Move from the point last evaluated. Returns the tries that failed, or None on a stall."""
    _, slope, floor_bend = penalty.at(log_problem.left_sides())
    weight, grad, _ = log_problem.lagrangian(slope)
    model, bend = log_problem.model, _own_bend(log_problem) + log_problem.by_detector(floor_bend)
    stiffness = bend / (own_weights(log_problem)[model.detector_link] + weight)
    hessian = model.hessian(weight, _FAINT / np.sqrt(1 + stiffness))
    step = _best_step(
        log_problem, Quadratic(log_problem, grad, hessian, bend, caution), penalty, caution
    )

    def merit() -> float:
        return log_problem.mean.value + penalty.at(log_problem.left_sides())[0]

    return backtrack(log_problem, np.clip(step, -_LONGEST, _LONGEST), grad, merit)


def _own_bend(log_problem: LogProblem) -> Vector:
    return np.maximum(log_problem.mean.bend, 0)


def _best_step(
    log_problem: LogProblem, quadratic: Quadratic, penalty: Penalty, caution: float
) -> Vector:
    """For the Lagrangian to second order, plus the penalty on the linearised shortfalls."""
    shortfall, own_bend = log_problem.left_sides(), _own_bend(log_problem)
    here, slope_here, _ = penalty.at(shortfall)
    grad, (step, free) = quadratic.grad, quadratic.held_at_limits()
    # The free variables allow for the others' move to their limits, or a stiff floor would break.
    # That may lead uphill, so the most cautious step leaves it out.
    if step.any() and caution < MOST_CAUTION:
        grad = grad + quadratic.product(step, quadratic.bend)[0]

    best, lowest = step, inf
    for solves in range(_SOLVES):
        wanted = step + quadratic.solve(grad, free, _LATER_ACCURACY if solves else _ACCURACY)
        step = np.clip(wanted, quadratic.least, quadratic.most)
        d_grad, d_cost = quadratic.product(step, own_bend)
        d_shortfall, promised = (
            d_cost[log_problem.constraints.detector],
            float(quadratic.grad @ step),
        )
        there, slope, floor_bend = penalty.at(shortfall + d_shortfall)
        change = (
            promised + float(d_grad @ step) / 2 + there - here - float(slope_here @ d_shortfall)
        )
        if change < lowest:
            # The first leads downhill only as it was before the limits cut it.
            best, lowest = (step if solves else wanted), change
        if change < _GOOD_ENOUGH * promised < 0:
            break
        free &= (quadratic.least < wanted) & (wanted < quadratic.most)
        d_weight = log_problem.by_detector(slope - slope_here)
        grad = quadratic.grad + d_grad + log_problem.model.gradient(d_weight)
        quadratic.bend_by(own_bend + log_problem.by_detector(floor_bend))
    return best
