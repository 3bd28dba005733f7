"""The climbs with which the search at fixed pilots begins, and the one that ends it."""

from math import log

from underlay.model.kernels.compilation import kernel
from underlay.model.system import Vector
from underlay.solvers.sum_rate.coupling import Allocation, Coupling, allocation_at, weighted_rates
from underlay.solvers.sum_rate.water_filling import fair_sweep, water_fill, wmmse

# The figures are empirical. They affect which local optimum is found, and how soon.
_FAIR_SWEEPS, _SWEEPS = 3, 7
# WMMSE takes hundreds of short rounds, so a sweep stands for several. These keep to its path: few
# while the powers move fast, and then a long one, with two short ones that damp its swing.
_FIRST_ROUNDS, _ROUNDS = (1, 1, 1, 1, 2, 2, 2, 2, 4, 4, 4, 4), (14, 2, 4, 14, 2, 4)
_CRAWL = 0.1  # of the last gain: WMMSE has arrived once a round gains less
_AT_REST = 0.1  # of the last gain: water-filling has come to rest once a sweep gains less


@kernel
def by_max_product(coupling: Coupling) -> tuple[Vector, float]:
    """The powers and the mean rate after water-filling from near max-product's powers.

    There the weak links have had their chance.
    """
    allocation = allocation_at(coupling, coupling.high_mw)
    for _ in range(_FAIR_SWEEPS):
        fair_sweep(coupling, allocation)
    for _ in range(_SWEEPS):
        water_fill(coupling, allocation)
    return allocation.power_mw, weighted_rates(coupling, allocation).sum()


@kernel
def near_max_product(coupling: Coupling, sweeps: int) -> tuple[float, float]:
    """The mean rate after some fair sweeps, and what the last added to the mean ln SINR."""
    allocation, gain = allocation_at(coupling, coupling.high_mw), 0.0
    for _ in range(sweeps - 1):
        fair_sweep(coupling, allocation)
    before = allocation.sinr.copy()
    fair_sweep(coupling, allocation)
    for u in range(len(before)):
        gain += coupling.weight[u] * log(allocation.sinr[u] / before[u])
    return weighted_rates(coupling, allocation).sum(), gain


@kernel
def begin_wmmse(coupling: Coupling) -> Allocation:
    allocation = allocation_at(coupling, coupling.high_mw)
    for rounds in _FIRST_ROUNDS:
        wmmse(coupling, allocation, rounds)
    return allocation


@kernel
def continue_wmmse(
    coupling: Coupling,
    allocation: Allocation,
    stretches: int,
    last_gain: float,
    rival: float,
    foresight: int,
) -> bool:
    """Go on in place for so many stretches of `_ROUNDS`. True once there is no use in more.

    That is also so if `foresight` rounds like the last would not reach the `rival` mean rate.
    """
    reached = weighted_rates(coupling, allocation).sum()
    for _ in range(stretches):
        for rounds in _ROUNDS:
            wmmse(coupling, allocation, rounds)
        before, reached = reached, weighted_rates(coupling, allocation).sum()
        per_round = (reached - before) / sum(_ROUNDS)
        if per_round <= _CRAWL * last_gain * reached or reached + foresight * per_round < rival:
            return True
    return False


@kernel
def settled(
    coupling: Coupling, start_mw: Vector, sweeps: int, last_gain: float
) -> tuple[Vector, float, bool]:
    """The powers after water-filling while it gains, up to so many sweeps, and their mean rate.

    Also whether they came to rest, as sweeps may swing or crawl instead.
    """
    allocation, best_mw = allocation_at(coupling, start_mw), start_mw
    highest = weighted_rates(coupling, allocation).sum()
    for _ in range(sweeps):
        water_fill(coupling, allocation)
        reached = weighted_rates(coupling, allocation).sum()
        gain = reached / highest - 1
        if gain >= 0:
            best_mw, highest = allocation.power_mw.copy(), reached
        if gain <= _AT_REST * last_gain:
            return best_mw, highest, gain >= 0
    return best_mw, highest, False
