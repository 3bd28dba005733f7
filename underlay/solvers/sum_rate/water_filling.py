"""Fixed-point sweeps of the data powers at fixed pilots. Each moves an allocation in place.

A power moves towards where what it earns its own link, its *benefit*, equals the price of the
interference that it causes, its *harm*. A sweep need not gain, so callers compare the results.
"""

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.system import Vector
from underlay.solvers.sum_rate.coupling import Allocation, Coupling, harm_of, measure

FAINT = 0.01  # an SINR this low that costs more than it earns is silenced at once
LEAST_HARM = 1e-3  # of the benefit: a power may do no harm at all


@kernel
def water_fill(coupling: Coupling, allocation: Allocation) -> None:
    """Water-filling with prices, which settles within a few sweeps.

    See Yu, "Multiuser water-filling in the presence of crosstalk", ITA Workshop, 2007.
    """
    elasticity = _elasticities(allocation.sinr)
    factor = _benefit_over_harm(coupling, allocation, elasticity)
    for u, ratio in enumerate(factor):
        # A link that fell to its water level at once might be lost before its rivals had answered.
        factor[u] = max(1 + (ratio - 1) / elasticity[u], min(ratio * ratio, 1.0))
        if elasticity[u] < min(FAINT, 1 - ratio):
            factor[u] = 0.0
    _scale(coupling, allocation, factor)


@kernel
def wmmse(coupling: Coupling, allocation: Allocation, rounds: int) -> None:
    """So many rounds of WMMSE, at the prices of the first. Strong links move far slower than weak.

    See Shi, Razaviyayn, Luo and He, "An iteratively weighted MMSE approach to distributed
    sum-utility maximization", IEEE Trans. Signal Process., 2011.
    """
    elasticity = _elasticities(allocation.sinr)
    in_amplitude = _benefit_over_harm(coupling, allocation, elasticity)
    for u, ratio in enumerate(in_amplitude):
        in_amplitude[u] = ratio / (1 - elasticity[u] + elasticity[u] * ratio)
    factor = np.ones(len(elasticity))
    for _ in range(rounds):
        for u in range(len(factor)):
            factor[u] *= in_amplitude[u] * in_amplitude[u]
    _scale(coupling, allocation, factor)


@kernel
def fair_sweep(coupling: Coupling, allocation: Allocation) -> None:
    """A sweep that climbs max-product instead, and so silences nobody."""
    elasticity = np.ones(len(allocation.sinr))
    _scale(coupling, allocation, _benefit_over_harm(coupling, allocation, elasticity))


@kernel
def _elasticities(sinr: Vector) -> Vector:
    """The derivative of each rate in its ln SINR."""
    elasticity = np.empty(len(sinr))
    for u in range(len(sinr)):
        elasticity[u] = sinr[u] / (1 + sinr[u])
    return elasticity


@kernel
def _benefit_over_harm(coupling: Coupling, allocation: Allocation, elasticity: Vector) -> Vector:
    weight, power_mw, benefit = coupling.weight, allocation.power_mw, np.empty(len(elasticity))
    for u in range(len(benefit)):
        benefit[u] = weight[u] * elasticity[u]
    harm = harm_of(coupling, benefit, allocation.disturbance)
    for u in range(len(benefit)):
        benefit[u] /= max(power_mw[u] * harm[u], LEAST_HARM * benefit[u])
    return benefit


@kernel
def _scale(coupling: Coupling, allocation: Allocation, factor: Vector) -> None:
    power_mw, low_mw, high_mw = allocation.power_mw, coupling.low_mw, coupling.high_mw
    for u in range(len(factor)):
        power_mw[u] = min(max(power_mw[u] * factor[u], low_mw[u]), high_mw[u])
    measure(coupling, allocation)
