"""Three peers for the least total power under a floor on every link.

A pair's floor is on its exact bound, so they integrate that too, by the same trapezoid rule on
fewer nodes. Each may miss a floor by the tolerance.
"""

from collections.abc import Callable
from time import monotonic

import numpy as np
from scipy.optimize import Bounds

from benchmarks.peers.model import FixedPilots, FreePilots, Model
from benchmarks.peers.quasi_newton import LOWEST, minimize_within
from underlay.model.system import Matrix, Vector
from underlay.solvers.problem import Powers, Problem

STEP = 0.7
NODES = 20 * np.exp(-STEP * np.arange(26))
WEIGHTS = STEP * NODES * np.exp(-NODES)
SLSQP_STOP = 0.1  # a factor on the tolerance, chosen as in `quasi_newton`


def fixed_point(problem: Problem, seconds: float) -> Powers:
    """Foschini and Miljanic's iteration, with a few rounds between integrations."""

    def rounds(model: FixedPilots, target: Vector, power: Vector) -> Vector:
        for _ in range(4):
            power = target * (model.coupling @ power + model.noise)
        return power

    return _with_fixed_pilots(problem, seconds, rounds)


def linear_solves(problem: Problem, seconds: float) -> Powers:
    """Powers that put each closed-form SINR on its target are one call to LAPACK."""

    def solved(model: FixedPilots, target: Vector, power: Vector) -> Vector:
        return np.linalg.solve(np.diag(1 / target) - model.coupling, model.noise)

    return _with_fixed_pilots(problem, seconds, solved)


def _with_fixed_pilots(
    problem: Problem, seconds: float, update: Callable[[FixedPilots, Vector, Vector], Vector]
) -> Powers:
    """In turn, update the powers, and correct each pair's target by its exact bound there."""
    end, model, floor = monotonic() + seconds, FixedPilots(problem), problem.floor
    pairs = slice(model.users, None)
    received = model.received[model.receiver[pairs]]
    estimated = received * model.shares(model.energy[model.receiver[pairs]])
    target, power = floor.copy(), floor * model.noise
    while monotonic() < end:
        power = update(model, target, power)
        sinr = power / (model.coupling @ power + model.noise)
        exact = np.expm1(_exact_rates(model, received * power, estimated * power)[0])
        target[pairs], sinr[pairs] = floor[pairs] * sinr[pairs] / exact, exact
        if np.abs(sinr / floor - 1).max(initial=0) <= problem.tolerance / 2:
            return model.powers(np.log(power))
    raise TimeoutError("It ran out of time.")


def slsqp(problem: Problem, seconds: float) -> Powers:
    """For free pilots. It starts from the answer at full pilot powers, which meets the floors."""
    model, log_floor = FreePilots(problem), np.log(problem.floor)
    data = linear_solves(problem, seconds).data_mw / model.most.data_mw

    def total(z: Vector) -> tuple[float, Vector]:
        power = np.append(np.exp(z[: model.links]), np.zeros(model.links))
        return np.log(power.sum()), power / power.sum()

    z = minimize_within(
        total,
        np.append(np.log(data), np.zeros(model.links)),
        seconds,
        method="SLSQP",
        bounds=Bounds(LOWEST, 0),
        constraints={
            "type": "ineq",
            "fun": lambda z: -reported_costs(model, z) - log_floor,
            "jac": lambda z: -reported_jacobian(model, z),
        },
        options={"ftol": problem.tolerance * SLSQP_STOP, "maxiter": 10_000},
    )
    return model.powers(z)


def reported_costs(model: FreePilots, z: Vector) -> Vector:
    """−ln SINR, with the pairs under their exact bound."""
    costs, _, received, _, estimated = model.evaluate(z)
    rows = model.receiver[model.users :]
    costs[model.users :] = -np.log(
        np.expm1(_exact_rates(model, received[rows], estimated[rows])[0])
    )
    return costs


def reported_jacobian(model: FreePilots, z: Vector) -> Matrix:
    rows, jacobian = model.receiver[model.users :], model.jacobian(z)
    received, shares, estimated = (matrix[rows] for matrix in model.evaluate(z)[2:])
    rate, term, factors, unknown = _exact_rates(model, received, estimated)
    own = np.arange(len(rows)), np.arange(model.users, model.links)

    # The rate's derivatives in each pilot's interference, the signal and the noise.
    through = -np.einsum("pk,ptk->pt", term * NODES, 1 / factors) / unknown[:, None]
    by_estimate = through[:, model.pilot]
    aligned = -(term * NODES / factors[:, -1]).sum(axis=1) / unknown
    by_estimate += aligned[:, None] * (model.pilot == model.pilot[model.users :, None])
    by_estimate[own] = rate / estimated[own] + aligned
    by_noise = -(by_estimate * estimated).sum(axis=1, keepdims=True) / unknown[:, None]

    direct = (by_estimate - by_noise) * estimated
    by_pilot = direct - shares * (direct @ model.on_pilot)[:, model.pilot]
    by_powers = np.hstack([direct + by_noise * received, by_pilot])
    jacobian[model.users :] = by_powers / np.expm1(-rate)[:, None]
    return jacobian


def _exact_rates(
    model: Model, received: Matrix, estimated: Matrix
) -> tuple[Vector, Matrix, np.ndarray, Vector]:
    """Each pair's E ln(1 + SINR), from its receiver's rows.

    Also each node's term, the factors of its denominator [pairs, pilots + 1, nodes], and the noise
    with the estimation errors.
    """
    pairs, own_pilot = np.arange(len(received)), model.pilot[model.users :]
    unknown = 1 + (received - estimated).sum(axis=1)
    signal, fading = estimated[pairs, model.users + pairs], estimated @ model.on_pilot
    fading = np.column_stack([fading, fading[pairs, own_pilot]])
    fading[pairs, own_pilot] -= signal
    factors = 1 + (fading / unknown[:, None])[:, :, None] * NODES
    term = (signal / unknown)[:, None] * WEIGHTS / factors.prod(axis=1)
    return term.sum(axis=1), term, factors, unknown
