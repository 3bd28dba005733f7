"""Two peers from SciPy, L-BFGS-B and SLSQP, in log variables with exact gradients.

They stop on the progress of one step, not on the distance to the optimum. Each threshold is the
loosest power of ten with which they came within about 0.001 dB on drops of the paper's setup.
"""

from collections.abc import Callable
from time import monotonic
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from benchmarks.peers.model import model_of
from underlay.model.system import Vector
from underlay.solvers.problem import Powers, Problem

LOWEST = -40.0  # far below any optimum; keeps a long trial step from underflowing

# Stopping thresholds, as factors on the tolerance, by whether the pilots are free.
TOTAL_STOP = {
    "max_product": {False: 1, True: 0.1},
    "proportional_fair": {False: 1, True: 0.1},
    "max_sum_se": {False: 0.1, True: 0.1},
}
MAX_MIN_STOP = {False: 0.001, True: 0.01}


def lbfgsb(problem: Problem, seconds: float) -> Powers:
    model, stop = model_of(problem), TOTAL_STOP[problem.objective][problem.has_free_pilot_powers]
    z = minimize_within(
        model.total,
        np.zeros(model.size),
        seconds,
        method="L-BFGS-B",
        bounds=Bounds(LOWEST, 0),
        options={"ftol": problem.tolerance * stop, "gtol": 0},
    )
    return model.powers(z)


def slsqp(problem: Problem, seconds: float) -> Powers:
    model = model_of(problem)
    start, free = np.zeros(model.size), problem.has_free_pilot_powers
    if problem.objective in TOTAL_STOP:
        stop = TOTAL_STOP[problem.objective][free]
        options = {"ftol": problem.tolerance * model.links * stop, "maxiter": 10_000}
        bounds = Bounds(LOWEST, 0)
        z = minimize_within(
            model.total, start, seconds, method="SLSQP", bounds=bounds, options=options
        )
        return model.powers(z)

    # The last variable is a ceiling on every cost.
    slope, ones = np.append(start, 1), np.ones((model.links, 1))
    z = minimize_within(
        lambda z: (z[-1], slope),
        np.append(start, model.costs(start).max()),
        seconds,
        method="SLSQP",
        bounds=Bounds(np.append(start + LOWEST, -np.inf), np.append(start, np.inf)),
        constraints={
            "type": "ineq",
            "fun": lambda z: z[-1] - model.costs(z[:-1]),
            "jac": lambda z: np.hstack([-model.jacobian(z[:-1]), ones]),
        },
        options={"ftol": problem.tolerance * MAX_MIN_STOP[free], "maxiter": 10_000},
    )
    return model.powers(z[:-1])


def minimize_within(
    function: Callable[[Vector], tuple[float, Vector]], start: Vector, seconds: float, **how: Any
) -> Vector:
    end = monotonic() + seconds

    def watch(_: Vector) -> None:
        if monotonic() > end:
            raise TimeoutError(f"{how['method']} ran out of time.")

    result = minimize(function, start, jac=True, callback=watch, **how)
    if not result.success:
        raise RuntimeError(f"{how['method']} failed: {result.message}")
    return result.x
