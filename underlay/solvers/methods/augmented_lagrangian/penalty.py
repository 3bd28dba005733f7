"""The augmented Lagrangian's penalty on each floor's shortfall c, which must not exceed 0."""

from typing import NamedTuple

import numpy as np

from underlay.model.system import Vector
from underlay.solvers.log_problem import LogProblem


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


def own_weights(log_problem: LogProblem) -> Vector:
    """How much each link counts in the mean, by its cost or by its power, [links]."""
    links = log_problem.links
    return log_problem.mean.slope[:links] + log_problem.power_shares()[:links]
