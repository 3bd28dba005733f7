"""The closed-form SINRs at fixed pilots, as ratios of linear functions of the data powers.

The search among local optima needs hundreds of evaluations, and no second derivatives. In this form
one takes no logarithm, and costs a fraction of one on the `SinrState`.
"""

from math import exp, log1p
from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.sinr_state import SinrState
from underlay.model.system import Indices, Mask, UnsignedIndices, Vector
from underlay.solvers.log_problem import LogProblem


class Rows(NamedTuple):
    """A sparse matrix. A row whose columns follow each other needs no index, and so vectorises."""

    start: UnsignedIndices  # [rows + 1], into entries
    is_run: Mask  # [rows]
    column: UnsignedIndices  # [entries]
    gain: Vector  # [entries]


class Coupling(NamedTuple):
    """SINR = own_gain · p / (1 + what its receiver hears + what its copilots add)."""

    heard: Rows  # [receivers, links]
    contamination: Rows  # [links, places]
    place: Indices  # [links], in the order of the pilots, which puts copilots side by side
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


def coupling_of(log_problem: LogProblem) -> Coupling | None:
    """Of a problem without floors. None if its pilots move, or its pairs have the exact bound."""
    state, groups = log_problem.state, log_problem.state.groups
    if state.pilot_powers_vary or log_problem.problem.exact_d2d:
        return None
    heard = Rows(groups.row_start, groups.row_is_full, groups.link, state.residual_gain)
    place = log_problem.problem.system.pilot.argsort(kind="stable").argsort()
    contamination, own_gain = _contamination(state, place)
    terms = log_problem.form.mean_weight, log_problem.low_mw, log_problem.high_mw
    return Coupling(heard, contamination, place, groups.detector_row, own_gain, *terms)


@kernel
def _contamination(state: SinrState, place: Indices) -> tuple[Rows, Vector]:
    """The rows of each link's copilots, with a 0 in its own place; and each link's own gain."""
    groups, links, count = state.groups, len(place), 0
    start, is_run = np.zeros(links + 1, np.uint32), np.empty(links, np.bool_)
    column, gain = np.empty(len(state.share), np.uint32), np.empty(len(state.share))
    own_gain = np.empty(links)
    for u, k in enumerate(groups.detector_group):
        own, end = groups.group_start[k], groups.group_start[k + 1]
        lowest = highest = place[u]
        for e in range(own, end):
            lowest = min(lowest, place[groups.member_link[e]])
            highest = max(highest, place[groups.member_link[e]])
        is_run[u] = highest - lowest + 1 == end - own
        first = count
        for e in range(own, end):
            its_place = place[groups.member_link[e]]
            entry = first + its_place - lowest if is_run[u] else count
            column[entry] = its_place
            gain[entry] = state.array_gain[u] * groups.member_gain[e] * state.share[e]
            if e == own:
                own_gain[u], gain[entry] = gain[entry] * exp(state.log_offset[u]), 0.0
            count += 1
        start[u + 1] = count
    return Rows(start, is_run, column, gain), own_gain


@kernel
def _product(rows: Rows, by_column: Vector) -> Vector:
    sums = np.empty(len(rows.is_run))
    for r in range(len(sums)):
        first, end, total = rows.start[r], rows.start[r + 1], 0.0
        if rows.is_run[r]:
            leftmost = rows.column[first]
            for i in range(np.uint32(end - first)):
                total += rows.gain[first + i] * by_column[leftmost + i]
        else:
            for e in range(first, end):
                total += rows.gain[e] * by_column[rows.column[e]]
        sums[r] = total
    return sums


@kernel
def _transposed_product(rows: Rows, by_row: Vector, columns: int) -> Vector:
    sums = np.zeros(columns)
    for r in range(len(by_row)):
        first, end, factor = rows.start[r], rows.start[r + 1], by_row[r]
        if rows.is_run[r]:
            leftmost = rows.column[first]
            for i in range(np.uint32(end - first)):
                sums[leftmost + i] += factor * rows.gain[first + i]
        else:
            for e in range(first, end):
                sums[rows.column[e]] += factor * rows.gain[e]
    return sums


@kernel
def allocation_at(coupling: Coupling, power_mw: Vector) -> Allocation:
    allocation = Allocation(power_mw.copy(), np.empty(len(power_mw)), np.empty(len(power_mw)))
    measure(coupling, allocation)
    return allocation


@kernel
def measure(coupling: Coupling, allocation: Allocation) -> None:
    """Bring the disturbances and SINRs into line with the powers."""
    power_mw, in_place = allocation.power_mw, np.empty(len(allocation.power_mw))
    for u in range(len(power_mw)):
        in_place[coupling.place[u]] = power_mw[u]
    heard, added = _product(coupling.heard, power_mw), _product(coupling.contamination, in_place)
    for u in range(len(power_mw)):
        allocation.disturbance[u] = 1 + heard[coupling.receiver[u]] + added[u]
    for u in range(len(power_mw)):
        allocation.sinr[u] = coupling.own_gain[u] * power_mw[u] / allocation.disturbance[u]


@kernel
def harm_of(coupling: Coupling, benefit: Vector, disturbance: Vector) -> Vector:
    """The derivative of Σ benefit · ln disturbance in each power, per mW."""
    links = len(benefit)
    price, at_receiver = np.empty(links), np.zeros(len(coupling.heard.is_run))
    for u in range(links):
        price[u] = benefit[u] / disturbance[u]
    for u in range(links):
        at_receiver[coupling.receiver[u]] += price[u]
    harm = _transposed_product(coupling.heard, at_receiver, links)
    in_place = _transposed_product(coupling.contamination, price, links)
    for u in range(links):
        harm[u] += in_place[coupling.place[u]]
    return harm


@kernel
def weighted_rates(coupling: Coupling, allocation: Allocation) -> Vector:
    """Each link's term of the sum."""
    weight, sinr, rates = coupling.weight, allocation.sinr, np.empty(len(allocation.sinr))
    for u in range(len(rates)):
        rates[u] = weight[u] * log1p(sinr[u])
    return rates
