"""The closed-form SINRs at fixed pilots, as ratios of linear functions of the data powers.

The search among local optima needs hundreds of evaluations, and no second derivatives. In this form
one takes no logarithm, and costs a fraction of one on the `SinrState`.
"""

from math import exp, log1p
from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.sinr_state import SinrState
from underlay.model.system import Indices, UnsignedIndices, Vector


class Coupling(NamedTuple):
    """SINR = own_gain · p / (1 + what its receiver hears + what its copilots add).

    Both sums are rows of one sparse matrix: the receivers' first, then one for each link.
    """

    start: UnsignedIndices  # [receivers + links + 1], into entries
    link: UnsignedIndices  # [entries]
    gain: Vector  # [entries]
    receiver: Indices  # [links]
    own_gain: Vector  # [links]
    weight: Vector  # [links]
    low_mw: Vector  # [links]
    high_mw: Vector  # [links]


class Allocation(NamedTuple):
    """Data powers, and what follows from them. `measure` keeps it up to date."""

    power_mw: Vector
    disturbance: Vector
    sinr: Vector


@kernel
def coupling_of(state: SinrState, weight: Vector, low_mw: Vector, high_mw: Vector) -> Coupling:
    """The state must have fixed pilots, and the closed form for its pairs."""
    groups, links = state.groups, len(weight)
    group_start, member_link, member_gain = (
        groups.group_start,
        groups.member_link,
        groups.member_gain,
    )
    heard_link, residual_gain, share = groups.link, state.residual_gain, state.share
    receivers, count = len(groups.row_is_full), len(heard_link)
    start, own_gain = np.empty(receivers + links + 1, np.uint32), np.empty(links)
    link, gain = np.empty(count + len(share), np.uint32), np.empty(count + len(share))
    for r, first in enumerate(groups.row_start):
        start[r] = first
    for e in range(count):
        link[e], gain[e] = heard_link[e], residual_gain[e]
    for u, k in enumerate(groups.detector_group):
        own, array_gain = group_start[k], state.array_gain[u]
        own_gain[u] = array_gain * member_gain[own] * share[own] * exp(state.log_offset[u])
        for e in range(np.uint32(own + 1), group_start[k + 1]):
            link[count], gain[count] = member_link[e], array_gain * member_gain[e] * share[e]
            count += 1
        start[receivers + u + 1] = count
    return Coupling(start, link, gain, groups.detector_row, own_gain, weight, low_mw, high_mw)


@kernel
def allocation_at(coupling: Coupling, power_mw: Vector) -> Allocation:
    allocation = Allocation(power_mw.copy(), np.empty(len(power_mw)), np.empty(len(power_mw)))
    measure(coupling, allocation)
    return allocation


@kernel
def measure(coupling: Coupling, allocation: Allocation) -> None:
    """Bring the disturbances and SINRs into line with the powers."""
    start, link, gain, receiver, own_gain = coupling[:5]
    power_mw, disturbance, sinr = allocation
    links, heard = len(power_mw), np.empty(len(start) - 1)
    for r in range(len(heard)):
        first, total = start[r], 0.0
        if start[r + 1] - first == links:  # A full row needs no index, and so vectorises.
            for j in range(np.uint32(links)):
                total += gain[first + j] * power_mw[j]
        else:
            for e in range(first, start[r + 1]):
                total += gain[e] * power_mw[link[e]]
        heard[r] = total
    for u in range(links):
        disturbance[u] = 1 + heard[receiver[u]] + heard[len(heard) - links + u]
        sinr[u] = own_gain[u] * power_mw[u] / disturbance[u]


@kernel
def harm_of(coupling: Coupling, benefit: Vector, disturbance: Vector) -> Vector:
    """The derivative of Σ benefit · ln disturbance in each power, per mW."""
    start, link, gain, receiver = coupling[:4]
    links, price, harm = len(benefit), np.zeros(len(start) - 1), np.zeros(len(benefit))
    for u in range(links):
        price[len(price) - links + u] = its = benefit[u] / disturbance[u]
        price[receiver[u]] += its
    for r in range(len(price)):
        first, its = start[r], price[r]
        if start[r + 1] - first == links:
            for j in range(np.uint32(links)):
                harm[j] += its * gain[first + j]
        else:
            for e in range(first, start[r + 1]):
                harm[link[e]] += its * gain[e]
    return harm


@kernel
def weighted_rates(coupling: Coupling, allocation: Allocation) -> Vector:
    """Each link's term of the sum."""
    weight, sinr, rates = coupling.weight, allocation.sinr, np.empty(len(allocation.sinr))
    for u in range(len(rates)):
        rates[u] = weight[u] * log1p(sinr[u])
    return rates
