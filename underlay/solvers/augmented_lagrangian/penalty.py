"""The terms of the augmented Lagrangian: the mean of the standard form, and a penalty on floors.

A floor's *shortfall* is c = g + log_target, which must not exceed 0.
"""

from typing import NamedTuple

import numpy as np

from underlay.model.kernels.derivatives import gradient
from underlay.model.system import Vector
from underlay.solvers import utility_functions
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.standard_form import add_power_shares


class Penalty(NamedTuple):
    """Σ over floors of the least of λ (c + s) + ρ (c + s)² / 2 − ν ln s, over the slack s > 0."""

    multiplier: Vector  # λ
    rho: Vector
    nu: Vector

    def at(self, shortfall: Vector) -> tuple[float, Vector, Vector]:
        """Its value, and its slope and bend in each shortfall. The slope is the next multiplier."""
        multiplier, rho, nu = self
        unrounded = multiplier + rho * shortfall
        root = np.sqrt(unrounded**2 + 4 * rho * nu)
        larger = (root + np.abs(unrounded)) / 2  # Each branch below is free of cancellation.
        slope = np.where(unrounded > 0, larger, rho * nu / larger)
        slack = nu / slope
        residual = shortfall + slack
        total = (multiplier + rho / 2 * residual) @ residual - nu @ np.log(slack)
        return float(total), slope, rho * slope / root


def shortfalls(log_problem: LogProblem) -> Vector:
    return log_problem.state.cost[log_problem.form.detector] + log_problem.form.log_target


def own_weights(log_problem: LogProblem) -> Vector:
    """How much each link counts in the mean, by its cost or by its power, [links]."""
    state, form = log_problem.state, log_problem.form
    slope, _ = utility_functions.derivatives(form.utility, form.mean_weight, state.cost)
    weight = slope[: form.links]
    add_power_shares(form, state, weight)
    return weight


def lagrangian(log_problem: LogProblem, price: Vector) -> tuple[Vector, Vector]:
    """The Lagrangian's weight on each cost, and its gradient in z, at these multipliers."""
    state, form = log_problem.state, log_problem.form
    weight = utility_functions.derivatives(form.utility, form.mean_weight, state.cost)[0]
    weight[form.detector] += price
    grad = gradient(state, weight, len(form.low))
    add_power_shares(form, state, grad)
    return weight, grad
