"""A search among the local optima of the sum of SE at fixed pilots, which differ in who is silent.

A *switch* silences a link, or brings a silent one back. It seldom pays at once, but may once the
other links have answered it, so each is followed by sweeps. A large network tries many switches
together, and judges each by the links around it.
"""

from math import ceil, inf, log1p

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.system import Indices, Matrix, Vector
from underlay.solvers.sum_rate.coupling import (
    Allocation,
    Coupling,
    allocation_at,
    measure,
    weighted_rates,
)
from underlay.solvers.sum_rate.water_filling import water_fill

# The figures are empirical. They affect which local optimum is found, and how soon.
_SILENT_RATE = 0.05  # in nats: a link with less counts as silent
_DISPUTED_RATE = 0.3  # a link is disputed if two starts differ by this, and by a factor of two
_LINKS_PER_SWITCH = 64  # in one trial; more switches would disturb each other
_DISPUTED, _LEAST_DISPUTED = 2, 4  # trials for disputed links each way, and the fewest switches
# Switches of the weakest links that send, and of the silent ones with the best prospects. These
# seldom pay, so a larger network, to which no single switch matters as much, gets fewer.
_WEAKEST, _PROSPECTS = 6, 8
_RETURN_SHARE = 0.6  # of its maximum, at which a link comes back
_HELD, _MOST_SWEEPS = 2, 10  # a link that comes back is held for so many sweeps of a trial
_FORESIGHT = 5  # a trial goes on while this many sweeps like its last would make a switch pay
_WORTHWHILE = 2e-3  # of a mean link's rate
_HOPS = 2
_NO_SWITCH = -1


def trials(coupling: Coupling, found_mw: Matrix) -> tuple[Allocation, Indices]:
    """The best of the local optima `found_mw`, [starts, links], and the links to switch in it.

    Those are [trials, switches], padded with _NO_SWITCH.
    """
    together = ceil(len(coupling.weight) / _LINKS_PER_SWITCH)
    disputed = max(_DISPUTED * together, _LEAST_DISPUTED)
    wanted = disputed, disputed, ceil(_WEAKEST / together), ceil(_PROSPECTS / together)
    best, rank = _ranks(coupling, found_mw)
    return best, _in_turn(rank, rank.argsort(), wanted, together)


@kernel
def _ranks(coupling: Coupling, found_mw: Matrix) -> tuple[Allocation, Matrix]:
    """The best, and the links' ranks for each kind of switch: the lowest first, and inf never."""
    weight, best = coupling.weight, allocation_at(coupling, found_mw[0])
    rates = weighted_rates(coupling, best)
    most, least = rates.copy(), rates.copy()
    for start in range(1, len(found_mw)):
        other = allocation_at(coupling, found_mw[start])
        its_rates = weighted_rates(coupling, other)
        for u, rate in enumerate(its_rates):
            most[u], least[u] = max(most[u], rate), min(least[u], rate)
        if its_rates.sum() > rates.sum():
            best, rates = other, its_rates

    rank = np.full((4, len(rates)), inf)
    sent_elsewhere, silent_elsewhere, weak, prospect = rank[0], rank[1], rank[2], rank[3]
    for u, rate in enumerate(rates):
        if coupling.low_mw[u] == coupling.high_mw[u]:
            continue
        if rate < _SILENT_RATE * weight[u]:
            if most[u] > _DISPUTED_RATE * weight[u]:
                sent_elsewhere[u] = -most[u]
            sinr_at_maximum = coupling.own_gain[u] * coupling.high_mw[u] / best.disturbance[u]
            prospect[u] = -weight[u] * log1p(sinr_at_maximum)
        else:
            if rate > max(_DISPUTED_RATE * weight[u], 2 * least[u]):
                silent_elsewhere[u] = least[u] - rate
            weak[u] = rate
    return best, rank


@kernel
def _in_turn(rank: Matrix, order: Indices, wanted: tuple[int, ...], together: int) -> Indices:
    """The `wanted` number of each kind in their `order`, and no link twice."""
    links = rank.shape[1]
    chosen, taken, count = np.full(links + together, _NO_SWITCH), np.zeros(links, np.bool_), 0
    for kind in range(len(wanted)):
        end = count + wanted[kind]
        for u in order[kind]:
            if count < end and rank[kind, u] < inf and not taken[u]:
                chosen[count], taken[u] = u, True
                count += 1
    return chosen[: together * ceil(count / together)].reshape(-1, together)


@kernel
def try_switches(coupling: Coupling, best: Allocation, planned: Indices) -> None:
    """Run some `trials`. `best` takes, in place, whatever raises the sum."""
    best_mw, rates = best.power_mw, weighted_rates(coupling, best)
    for switches in planned:
        nearest = _nearest_switch(coupling, best_mw, switches)
        trial, gain = _answer(coupling, best, rates, switches, nearest)
        worthwhile, pays, fails = _WORTHWHILE * rates.sum() / len(rates), False, False
        for its in gain:
            pays, fails = pays or its > worthwhile, fails or its < 0
        if not pays:
            continue
        if fails:
            for u, switch in enumerate(nearest):
                if switch == _NO_SWITCH or gain[switch] < 0:
                    trial.power_mw[u] = best_mw[u]
            measure(coupling, trial)
            water_fill(coupling, trial)
        reached = weighted_rates(coupling, trial)
        if reached.sum() > rates.sum() + worthwhile:
            rates = reached
            for u, mw in enumerate(trial.power_mw):
                best_mw[u] = mw
    measure(coupling, best)


@kernel
def _answer(
    coupling: Coupling, best: Allocation, before: Vector, switches: Indices, nearest: Indices
) -> tuple[Allocation, Vector]:
    """Switch, and sweep while some switch may yet pay. Returns the outcome, and each one's gain."""
    power_mw, low_mw, high_mw = best.power_mw.copy(), coupling.low_mw, coupling.high_mw
    held = Coupling(*coupling[:6], low_mw.copy(), high_mw.copy())
    for u in switches:
        if u != _NO_SWITCH:
            returns = before[u] < _SILENT_RATE * coupling.weight[u]
            power_mw[u] = max(_RETURN_SHARE * high_mw[u] * returns, low_mw[u])
            held.low_mw[u] = held.high_mw[u] = power_mw[u]
    trial, gain = allocation_at(held, power_mw), np.zeros(len(switches))
    for count in range(1, _MOST_SWEEPS + 1):
        water_fill(held, trial)
        last, gain, rates = gain, np.zeros(len(switches)), weighted_rates(held, trial)
        for u, switch in enumerate(nearest):
            if switch != _NO_SWITCH:
                gain[switch] += rates[u] - before[u]
        undecided = count == 1
        for i, u in enumerate(switches):
            undecided |= gain[i] < 0 < gain[i] + _FORESIGHT * (gain[i] - last[i])
            if count == _HELD and u != _NO_SWITCH and power_mw[u] > low_mw[u]:
                held.low_mw[u], held.high_mw[u] = low_mw[u], high_mw[u]
        if not undecided:
            break
    return trial, gain


@kernel
def _nearest_switch(coupling: Coupling, power_mw: Vector, switches: Indices) -> Indices:
    """For each link, the place of the switch that its receiver hears best, or hears of next."""
    start, _, link, gain = coupling.heard
    links, receiver = len(power_mw), coupling.receiver
    if len(switches) == 1:
        return np.zeros(links, np.int64)
    of_link, of_row = np.full(links, _NO_SWITCH), np.full(len(start) - 1, _NO_SWITCH)
    loudness = np.zeros(links)  # the power of a link that has its switch, else 0
    for i, u in enumerate(switches):
        if u != _NO_SWITCH:
            of_link[u], loudness[u] = i, coupling.high_mw[u]
    for _ in range(_HOPS):
        for r in range(len(of_row)):
            if of_row[r] != _NO_SWITCH:
                continue
            loudest = 0.0
            for e in range(start[r], start[r + 1]):
                if gain[e] * loudness[link[e]] > loudest:
                    of_row[r], loudest = of_link[link[e]], gain[e] * loudness[link[e]]
        for u in range(links):
            if of_link[u] == _NO_SWITCH and of_row[receiver[u]] != _NO_SWITCH:
                of_link[u], loudness[u] = of_row[receiver[u]], power_mw[u]
    return of_link
