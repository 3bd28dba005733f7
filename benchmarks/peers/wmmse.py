"""The WMMSE peer for the sum of SE with fixed pilots, from full power.

It is the scalar case of Shi, Razaviyayn, Luo and He, "An iteratively weighted MMSE approach to
distributed sum-utility maximization", IEEE Trans. Signal Process., 2011, with the receiver, the
weight and the amplitude of one round put together in one update of the power.
"""

from time import monotonic

import numpy as np

from benchmarks.peers.model import FixedPilots
from underlay.solvers.problem import Powers, Problem

ROUNDS_BETWEEN_TESTS = 4
# A factor on the tolerance, for what one round gains: chosen as in `quasi_newton`.
STOP = 0.01
LEAST_POWER = 1e-30  # over the maximum; subnormal numbers would slow it down


def solve(problem: Problem, seconds: float) -> Powers:
    end, model = monotonic() + seconds, FixedPilots(problem)
    coupling, noise, power, before = model.coupling, model.noise, np.ones(model.links), 0.0
    while monotonic() < end:
        for _ in range(ROUNDS_BETWEEN_TESTS):
            disturbance = coupling @ power + noise
            sinr = power / disturbance
            price = sinr / (disturbance + power)
            power = np.minimum(power / (disturbance * (price + price @ coupling)) ** 2, 1)
        power, total = np.maximum(power, LEAST_POWER), np.log1p(sinr).sum()
        if total - before <= ROUNDS_BETWEEN_TESTS * STOP * problem.tolerance * total:
            return model.powers(np.log(power))
        before = total
    raise TimeoutError("WMMSE ran out of time.")
