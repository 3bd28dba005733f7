"""The SINRs and their exact derivatives in dense NumPy, for every peer but cvxpy.

The variables z are the logarithms of the powers over their maxima: the data powers, then the
pilot powers where those are free. A link's cost is -ln SINR.
"""

import numpy as np
from scipy import sparse

from underlay.model.system import Matrix, Vector
from underlay.solvers.problem import Powers, Problem
from underlay.solvers.reference.sinr_terms import full_power


def _sum_of_costs(costs: Vector) -> tuple[float, Vector | float]:
    return costs.sum(), 1.0


def _sum_of_log_rates(costs: Vector) -> tuple[float, Vector | float]:
    sinr = np.exp(-costs)
    rate = np.log1p(sinr)
    return -np.log(rate).sum(), sinr / ((1 + sinr) * rate)


def _sum_of_rates(costs: Vector) -> tuple[float, Vector | float]:
    sinr = np.exp(-costs)
    return -np.log1p(sinr).sum(), sinr / (1 + sinr)


# What is minimised, and its derivative in each cost.
TOTALS = {
    "max_product": _sum_of_costs,
    "proportional_fair": _sum_of_log_rates,
    "max_sum_se": _sum_of_rates,
}


class Model:
    """What fixed and free pilots have in common."""

    size: int

    def __init__(self, problem: Problem) -> None:
        system = problem.system
        start, link, value = system.gains
        self.links, self.receiver, self.pilot = system.links, system.receiver, system.pilot
        self.objective = problem.objective
        self.users, self.most = system.users, full_power(problem)
        self.own = (system.receiver, np.arange(system.links))

        # [receivers, links], at maximum power
        gain = sparse.csr_array((value, link, start), (system.receivers, self.links)).toarray()
        self.received = gain * self.most.data_mw
        self.energy = gain * (system.pilot_length * self.most.pilot_mw)
        self.cancelled = np.zeros(gain.shape)  # 1 where only the estimation error interferes
        self.cancelled[system.cells :, self.users :] = np.eye(self.links - self.users)
        self.cancelled[: system.cells] = problem.system.zero_forcing

        self.on_pilot = np.eye(system.pilot_length)[self.pilot]  # [links, pilots]
        nulled = self.on_pilot.any(axis=0).sum() if problem.system.zero_forcing else 0
        self.coherent = np.zeros(self.links)  # the array gain of pilot contamination
        self.coherent[: self.users] = system.antennas[self.receiver[: self.users]] - nulled
        self.array_gain = np.maximum(self.coherent, 1)

    def shares(self, energy: Matrix) -> Matrix:
        """γ/G: each transmitter's share of what a receiver hears on its pilot."""
        return energy / (1 + energy @ self.on_pilot)[:, self.pilot]

    def estimate_weights(self) -> Matrix:
        """How much of transmitter j's estimated power counts against link u, [u, j]."""
        sharers = self.pilot[:, None] == self.pilot
        np.fill_diagonal(sharers, False)
        return self.coherent[:, None] * sharers - self.cancelled[self.receiver]

    def powers(self, z: Vector) -> Powers:
        share = np.ones(2 * self.links)
        share[: self.size] = np.exp(np.minimum(z, 0))
        return Powers(*(share.reshape(2, -1) * self.most))


class FixedPilots(Model):
    """SINR = p / (coupling @ p + noise), with p over its maximum."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.size = self.links
        estimated = self.received * self.shares(self.energy)
        self.noise = 1 / (self.array_gain * estimated[self.own])
        heard = self.received[self.receiver] + self.estimate_weights() * estimated[self.receiver]
        self.coupling = heard * self.noise[:, None]

    def costs(self, z: Vector) -> Vector:
        return np.log(self.coupling @ np.exp(z) + self.noise) - z

    def jacobian(self, z: Vector) -> Matrix:
        terms = self.coupling * np.exp(z)
        return terms / (terms.sum(axis=1) + self.noise)[:, None] - np.eye(self.links)

    def total(self, z: Vector) -> tuple[float, Vector]:
        """One of the `TOTALS`, and its gradient."""
        power = np.exp(z)
        disturbance = self.coupling @ power + self.noise
        total, slope = TOTALS[self.objective](np.log(disturbance) - z)
        return total, power * (slope / disturbance @ self.coupling) - slope


class FreePilots(Model):
    """The costs and their sum's gradient take one pass over the gains."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.size = 2 * self.links
        self.slot = (self.receiver, self.pilot)

    def evaluate(self, z: Vector) -> tuple[Vector, Vector, Matrix, Matrix, Matrix]:
        """The costs and disturbances; then what is received, its shares, and what is estimated."""
        data, pilot = np.exp(z).reshape(2, -1)
        received, shares = self.received * data, self.shares(self.energy * pilot)
        estimated = received * shares
        wanted = estimated[self.own]
        heard = 1 + (received - self.cancelled * estimated).sum(axis=1)
        contamination = (estimated @ self.on_pilot)[self.slot] - wanted
        disturbance = heard[self.receiver] + self.coherent * contamination
        costs = np.log(disturbance / (self.array_gain * wanted))
        return costs, disturbance, received, shares, estimated

    def costs(self, z: Vector) -> Vector:
        return self.evaluate(z)[0]

    def jacobian(self, z: Vector) -> Matrix:
        _, disturbance, received, shares, estimated = self.evaluate(z)
        scale = 1 / disturbance[:, None]
        through = self.estimate_weights() * estimated[self.receiver] * scale
        direct = through - np.eye(self.links)
        by_pilot = direct - shares[self.receiver] * (direct @ self.on_pilot)[:, self.pilot]
        return np.hstack([direct + received[self.receiver] * scale, by_pilot])

    def total(self, z: Vector) -> tuple[float, Vector]:
        """One of the `TOTALS`, and its gradient."""
        costs, disturbance, received, shares, estimated = self.evaluate(z)
        total, slope = TOTALS[self.objective](costs)
        price = slope / disturbance
        at_receiver = np.bincount(self.receiver, price, len(received))
        at_slot = np.zeros((len(received), self.on_pilot.shape[1]))
        at_slot[self.slot] = self.coherent * price
        direct = estimated * (at_slot[:, self.pilot] - self.cancelled * at_receiver[:, None])
        direct[self.own] -= slope + estimated[self.own] * at_slot[self.slot]
        summed = direct.sum(axis=0)
        by_pilot = summed - (shares * (direct @ self.on_pilot)[:, self.pilot]).sum(axis=0)
        return total, np.concatenate([summed + at_receiver @ received, by_pilot])


def model_of(problem: Problem) -> FixedPilots | FreePilots:
    return FreePilots(problem) if problem.has_free_pilot_powers else FixedPilots(problem)
