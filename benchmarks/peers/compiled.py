"""The fixed point of `linear.py` compiled by Numba, the building of its matrix included.

It iterates on the same matrix as the NumPy one, so the ratio of their times is what a compiler
gives. Against the native solver, which is compiled too, it compares the two methods.
"""

from time import monotonic

import numpy as np
from numba import njit

from underlay.solvers.problem import Powers, Problem

ROUNDS_BETWEEN_CLOCK_READINGS = 1000

# The same liberty to vectorise as the native kernels have.
compiled = njit(fastmath={"reassoc", "contract"}, error_model="numpy")


def fixed_point(problem: Problem, seconds: float) -> Powers:
    """The first call compiles, so leave it out of any timing."""
    end, system = monotonic() + seconds, problem.system
    data_mw, pilot_mw = problem.data.high_mw, problem.pilot.high_mw
    coupling, noise = _coupling_and_noise(
        *system.gains,
        system.receiver,
        system.pilot,
        system.antennas,
        system.users,
        system.pilot_length,
        problem.system.zero_forcing,
        data_mw,
        pilot_mw,
    )
    power, spread = np.ones(system.links), np.exp(problem.tolerance)
    while monotonic() < end:
        if _iterate(coupling, noise, spread, power):
            return Powers(power * data_mw, pilot_mw)
    raise TimeoutError("The fixed point ran out of time.")


@compiled
def _coupling_and_noise(
    start, link, gain, receiver, pilot, antennas, users, pilots, zero_forcing, data_mw, pilot_mw
):
    """As in `model.FixedPilots`: SINR = p / (coupling @ p + noise), with p over its maximum."""
    links, cells, receivers = len(pilot), len(antennas), len(start) - 1
    heard, estimated = np.zeros((receivers, links)), np.zeros((receivers, links))
    training = np.empty(pilots)
    for r in range(receivers):
        training[:] = 1
        for e in range(start[r], start[r + 1]):
            training[pilot[link[e]]] += pilots * gain[e] * pilot_mw[link[e]]
        for e in range(start[r], start[r + 1]):
            j = link[e]
            heard[r, j] = gain[e] * data_mw[j]
            estimated[r, j] = heard[r, j] * pilots * gain[e] * pilot_mw[j] / training[pilot[j]]
            # Of a pair's own signal, and of any under ZF, only the estimation error interferes.
            if zero_forcing if r < cells else receiver[j] == r:
                heard[r, j] -= estimated[r, j]

    in_use = np.zeros(pilots)
    for j in range(links):
        in_use[pilot[j]] = 1
    nulled = in_use.sum() if zero_forcing else 0.0
    coupling, noise = np.empty((links, links)), np.empty(links)
    for u in range(links):
        r = receiver[u]
        coherent = antennas[r] - nulled if u < users else 0.0
        noise[u] = scale = 1 / (max(coherent, 1.0) * estimated[r, u])
        for j in range(links):
            contamination = coherent * estimated[r, j] if pilot[j] == pilot[u] else 0.0
            coupling[u, j] = (heard[r, j] + contamination) * scale
        coupling[u, u] = heard[r, u] * scale
    return coupling, noise


@compiled
def _iterate(coupling, noise, spread, power):
    """Update `power` in place. True once the greatest SINR is within `spread` of the least."""
    needed = np.empty_like(power)
    for _ in range(ROUNDS_BETWEEN_CLOCK_READINGS):
        np.dot(coupling, power, needed)
        least_sinr, greatest_sinr, most_needed = np.inf, 0.0, 0.0
        for u in range(len(power)):
            needed[u] += noise[u]
            sinr = power[u] / needed[u]
            least_sinr, greatest_sinr = min(least_sinr, sinr), max(greatest_sinr, sinr)
            most_needed = max(most_needed, needed[u])
        for u in range(len(power)):
            power[u] = needed[u] / most_needed
        if greatest_sinr <= spread * least_sinr:
            return True
    return False
