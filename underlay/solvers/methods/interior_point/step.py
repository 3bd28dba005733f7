"""The arithmetic of an interior-point step.

The inequalities are stacked: the problem's constraints, then the upper limits of the free
variables, then their lower limits. Each has a `margin`, by which it really holds, and a positive
`slack`, which Newton's method steers towards the margin. So iterates may violate a constraint, but
never a power limit. Sections are those of Nocedal and Wright (see `method`).
"""

from typing import NamedTuple

import numpy as np

from underlay.model.system import Vector
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.methods.interior_point.cholesky import NewtonSystem

_DEPTH = 120.0  # in ln mW: a stand-in lower limit, this far below the upper one, that never binds
_NARROW = 1e-10  # limits nearer to each other than this are a pin
_PINNED = 1e40  # on a pinned variable's diagonal, so that its step is 0
_STRIDE = 5.0  # in ln mW, the furthest that a variable moves in one step
_FLOOR_MARGIN = 1e-7  # in ln SINR: aiming above the floors lets iterates meet them before the end
_FRACTION_TO_BOUNDARY = 0.99  # section 19.2
_DAMPING = 0.3  # of the mean complementarity; it steadies links on which only the barrier acts
_BACKTRACKS = 20  # halvings of a step before a stall
_MOST_CAUSED = 2  # a link corrects itself only if it causes less than this times what it gains
_LEAST_SLACK = 1e-3  # of a limit's slack, which that correction must leave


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


class Inequalities:
    """Those of one problem. `free` are the variables that are not pinned, from `low` to `high`."""

    def __init__(self, log_problem: LogProblem) -> None:
        self.log_problem, self.is_level = log_problem, log_problem.constraints.is_level
        low = np.maximum(log_problem.low, log_problem.high - _DEPTH)
        self._is_free = log_problem.high - low > _NARROW
        self.free, self.rows = np.flatnonzero(self._is_free), len(self.is_level)
        self.low, self.high = low[self.free], log_problem.high[self.free]

    def margins_at(self, z: Vector, t: float) -> Vector:
        """Move the model to z, and return each inequality's margin there."""
        self.log_problem.evaluate(z)
        by_constraint = np.where(self.is_level, t, -_FLOOR_MARGIN) - self.log_problem.left_sides()
        return np.concatenate((by_constraint, self.high - z[self.free], z[self.free] - self.low))

    def linearise(
        self, point: Point, weight: Vector, grad: Vector, extra_damping: float
    ) -> tuple[NewtonSystem, float, float]:
        """The Newton system, Σ multiplier · slack, and the primal and dual residuals together.

        `extra_damping` scales the dual residual onto the diagonal.
        """
        log_problem, model, rows = self.log_problem, self.log_problem.model, self.rows
        ratio, gap = point.multiplier / point.slack, float(point.multiplier @ point.slack)
        upper, lower = point.multiplier[rows:].reshape(2, -1)
        residual = np.abs(grad[self.free] + upper - lower)
        error = float(point.multiplier @ np.abs(point.margin - point.slack) + residual.sum())

        damping, diagonal = _DAMPING * gap / len(ratio), np.full(len(point.z), _PINNED)
        barrier = ratio[rows:].reshape(2, -1).sum(axis=0)
        diagonal[self.free] = barrier + damping + extra_damping * residual
        caused = model.caused_interference(weight)
        scale = (weight * model.exponent)[: model.links] + caused + damping
        system = NewtonSystem(
            model.hessian(weight),
            # Without its negative bends, the step is that for a function above the mean: safe.
            np.maximum(log_problem.mean.bend, 0),
            diagonal + log_problem.power_shares(),
            np.tile(scale, len(point.z) // model.links),
            point.multiplier[:rows],
            ratio[:rows],
            caused[model.detector_link] < _MOST_CAUSED * weight * model.own_slope,
        )
        return system, gap, error

    def right_side(self, point: Point, grad: Vector, target: Vector) -> Vector:
        """For a step to where each multiplier · slack is its `target`."""
        rows, by_variable = self.rows, np.zeros(len(point.z))
        upper, lower = (target / point.slack)[rows:].reshape(2, -1)
        by_variable[self.free] = lower - upper - grad[self.free]
        by_level = point.multiplier[:rows] @ self.is_level - self.log_problem.has_level
        by_constraint = (point.margin - target / point.multiplier)[:rows]
        return np.concatenate((by_variable, [by_level], by_constraint))

    def step(self, point: Point, target: Vector, solution: Vector) -> Step:
        """The step in every slack and multiplier, from a solution of the Newton system."""
        size, rows, slack, multiplier = len(point.z), self.rows, point.slack, point.multiplier
        dz, d_price = solution[:size] * self._is_free, solution[size + 1 :]
        missing = target - multiplier * slack
        d_rows = (missing[:rows] - slack[:rows] * d_price) / multiplier[:rows]
        d_slack = np.concatenate((d_rows, -dz[self.free], dz[self.free]))
        d_multiplier = (missing - multiplier * d_slack) / slack
        d_multiplier[:rows] = d_price
        primal = (-d_slack / slack).max(initial=_FRACTION_TO_BOUNDARY)
        dual = (-d_multiplier / multiplier).max(initial=_FRACTION_TO_BOUNDARY)
        return Step(dz, solution[size], d_slack, d_multiplier, 1 / primal, 1 / dual)

    def advance(
        self, point: Point, step: Step, system: NewtonSystem, allowed: float
    ) -> tuple[Point, float]:
        """The next point and the step's length, which is 0 on a stall.

        The step keeps slacks and multipliers positive, and is halved until the constraints depart
        from their linearisation by no more than is `allowed`.
        """
        within_stride = _STRIDE / max(float(np.abs(step.z).max()), _NARROW)
        primal = min(_FRACTION_TO_BOUNDARY * step.primal_reach, within_stride)
        dual = _FRACTION_TO_BOUNDARY * step.dual_reach
        for _ in range(_BACKTRACKS if np.isfinite(step.z).all() else 0):
            z, t = point.z + primal * step.z, point.t + primal * step.t
            margin, slack = self.margins_at(z, t), point.slack + primal * step.slack
            expected = slack + (1 - primal) * (point.margin - point.slack)
            if point.multiplier @ np.abs(margin - expected) <= primal * allowed:
                break
            primal /= 2
            dual = min(dual, 2 * primal)
        else:
            self.log_problem.evaluate(point.z)
            return point, 0.0
        z = self._corrected(z, (slack - margin)[: self.rows], system)
        margin = self.margins_at(z, t)
        slack[self.rows :] = np.maximum(margin, _LEAST_SLACK * slack)[self.rows :]
        multiplier = point.multiplier + dual * step.multiplier
        return Point(z, t, margin, slack, multiplier), min(primal, dual)

    def _corrected(self, z: Vector, shortfall: Vector, system: NewtonSystem) -> Vector:
        """A second-order correction that needs no solve.

        Each link raises its own power by its shortfall, up to half way to its maximum.
        """
        log_problem, raised = self.log_problem, z.copy()
        link, detector, *_ = log_problem.constraints
        rise = shortfall / log_problem.model.signal_slope[detector]
        rise = np.minimum(rise, (log_problem.high - z)[link] / 2)
        np.maximum.at(
            raised, link, z[link] + rise * (system.harmless[detector] & self._is_free[link])
        )
        return raised


def corrector_targets(point: Point, predictor: Step, gap: float, least: float) -> Vector:
    """Mehrotra's target for each multiplier · slack (section 14.2).

    They are the lower the further the predictor got, but add up to no less than `least`. The
    predictor's second-order term is then taken off.
    """
    d_slack = min(predictor.primal_reach, 1.0) * predictor.slack
    d_multiplier = min(predictor.dual_reach, 1.0) * predictor.multiplier
    predicted = float((point.slack + d_slack) @ (point.multiplier + d_multiplier))
    return min(max(predicted**2 / gap, least), gap) / len(d_slack) - d_slack * d_multiplier
