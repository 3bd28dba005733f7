"""How the search scores an assignment of the cellular pilots, at given powers.

With a = τ q G and b = p G at the base station, a user on pilot t has

    1/SINR = (disturbance / array gain · arriving[t] + contamination[t]) / (its own a b)

Under ZF the disturbance depends on the pilots too, since it holds what the estimates leave
uncancelled. A pair's closed-form SINR does not depend on the users' pilots.
"""

from math import log
from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.system import Indices, Matrix, SparseGains, System, Vector
from underlay.solvers.problem import Powers

_SMALL_RISE = 0.02  # below it, two terms give ln(1 + rise) to four digits


class LossCosts(NamedTuple):
    """What it costs each user if its SINR falls by the factor x, up to a constant:

        logarithmic · ln x + linear · x + (steep · x)⁴

    The first is what the objective loses, the second what the power costs that makes up for the
    loss, and the third keeps that power away from the user's maximum.
    """

    logarithmic: Vector
    linear: Vector
    steep: Vector

    def from_sinr(self, sinr: Vector) -> "LossCosts":
        """For x = 1/SINR, which the kernels work with, given the SINRs before the loss."""
        return LossCosts(self.logarithmic, self.linear * sinr, self.steep * sinr)


class UserTerms(NamedTuple):
    """The terms that do not depend on the users' pilots. Powers are in units of the noise."""

    start: Indices  # [users + 1], into the base stations that hear each user
    station: Indices
    data: Vector  # b there
    pilot: Vector  # a there
    cell: Indices  # [users], the serving one
    signal: Vector  # [users], a b at the serving cell
    background: Vector  # [cells], the disturbance that no choice of the users' pilots changes
    zero_forcing: bool


class CellLoads(NamedTuple):
    """The terms that do. The matrices are [cells, cellular pilots]."""

    holder: Indices  # the cell's own user on the pilot, or -1
    arriving: Matrix  # 1 + Σ a
    contamination: Matrix  # Σ a b, over the users of other cells
    noise: Vector  # [cells], disturbance / array gain
    sensitivity: Vector  # [cells], the score's derivative by the disturbance


def user_terms(system: System, powers: Powers) -> UserTerms:
    """Pairs that have no pilot yet count as interference that ZF does not cancel."""
    energy, zero_forcing = system.pilot_length * powers.pilot_mw, system.zero_forcing
    cell, pilots = system.receiver[: system.users], system.pilot_length
    start, station, data, pilot, signal, background = _by_user(
        system.gains, cell, system.cells, system.pilot, pilots, powers.data_mw, energy, zero_forcing
    )
    return UserTerms(start, station, data, pilot, cell, signal, background, zero_forcing)


def empty_loads(cells: int, pilots: int) -> CellLoads:
    shape = cells, pilots
    return CellLoads(
        np.empty(shape, np.int64), np.empty(shape), np.empty(shape), *np.empty((2, cells))
    )


@kernel
def _by_user(
    gains: SparseGains,
    cell: Indices,
    cells: int,
    pilot: Indices,
    pilots: int,
    data_mw: Vector,
    energy: Vector,
    zero_forcing: bool,
) -> tuple[Indices, Indices, Vector, Vector, Vector, Vector]:
    """The users' gains to the base stations by columns, their signals, and the background."""
    users = len(cell)
    start = np.zeros(users + 1, np.int64)
    for j in gains.link[: gains.start[cells]]:
        if j < users:
            start[j + 1] += 1
    for u in range(users):
        start[u + 1] += start[u]
    cursor, station = start.copy(), np.empty(start[-1], np.int64)
    data, sent = np.empty(start[-1]), np.empty(start[-1])
    signal, background = np.empty(users), np.empty(cells)
    arriving, estimated = np.empty(pilots), np.empty(pilots)
    for r in range(cells):
        background[r] = 1.0
        for t in range(pilots):
            arriving[t], estimated[t] = 1.0, 0.0
        for e in range(gains.start[r], gains.start[r + 1]):
            j = gains.link[e]
            a, b = energy[j] * gains.value[e], data_mw[j] * gains.value[e]
            if j < users:
                station[cursor[j]], data[cursor[j]], sent[cursor[j]] = r, b, a
                cursor[j] += 1
                if cell[j] == r:
                    signal[j] = a * b
                background[r] += 0.0 if zero_forcing else b
            elif zero_forcing and pilot[j] >= 0:
                background[r] += uncancelled(a, b, arriving[pilot[j]], estimated[pilot[j]])
                arriving[pilot[j]] += a
                estimated[pilot[j]] += a * b
            else:
                background[r] += b
    return start, station, data, sent, signal, background


@kernel
def uncancelled(a: float, b: float, arriving: float, estimated: float) -> float:
    """What one more link on a pilot adds to ZF's disturbance. `estimated` is the others' Σ a b."""
    return (b * arriving + a * estimated / arriving) / (arriving + a)


@kernel
def estimated_on(terms: UserTerms, loads: CellLoads, r: int, t: int) -> float:
    """Σ a b at base station r over all users on pilot t, its own included."""
    own = loads.holder[r, t]
    return float(loads.contamination[r, t] + (terms.signal[own] if own >= 0 else 0.0))


@kernel
def user_cost(losses: LossCosts, u: int, x: float) -> float:
    steep = (losses.steep[u] * x) ** 2
    cost = losses.linear[u] * x + steep * steep
    return float(cost + losses.logarithmic[u] * log(x) if losses.logarithmic[u] else cost)


@kernel
def added_cost(losses: LossCosts, u: int, x: float, rise: float) -> float:
    """What it costs user u that its x is multiplied by 1 + `rise`."""
    steep, squared = (losses.steep[u] * x) ** 2, (1 + rise) ** 2
    cost = losses.linear[u] * x * rise + steep * steep * (squared * squared - 1)
    if losses.logarithmic[u]:
        # Most base stations are far away, and there the series is exact enough and much faster.
        ln = rise * (1 - rise / 2) if rise < _SMALL_RISE else log(1 + rise)
        cost += losses.logarithmic[u] * ln
    return float(cost)


@kernel
def count_user(terms: UserTerms, loads: CellLoads, u: int, t: int, sign: int) -> None:
    """Add user u to the loads of pilot t, or take it off. The clamps only absorb rounding."""
    loads.holder[terms.cell[u], t] = u if sign > 0 else -1
    for e in range(terms.start[u], terms.start[u + 1]):
        r, a = terms.station[e], sign * terms.pilot[e]
        loads.arriving[r, t] = max(loads.arriving[r, t] + a, 1.0)
        if r != terms.cell[u]:
            loads.contamination[r, t] = max(loads.contamination[r, t] + a * terms.data[e], 0.0)


@kernel
def score(
    terms: UserTerms, losses: LossCosts, antennas: Indices, pilot: Indices, loads: CellLoads
) -> float:
    """Fill the loads in afresh, and return the cost of the users that have a pilot.

    `antennas` are each cell's, less those that ZF spends on D2D pilots.
    """
    cells, pool = loads.holder.shape
    for r in range(cells):
        loads.noise[r], loads.sensitivity[r] = terms.background[r], 0.0
        for t in range(pool):
            loads.holder[r, t], loads.arriving[r, t], loads.contamination[r, t] = -1, 1.0, 0.0
    in_use, spent = np.zeros(pool, np.bool_), 0
    for u, t in enumerate(pilot):
        if t < 0:
            continue
        if terms.zero_forcing:
            spent += not in_use[t]
            in_use[t] = True
            for e in range(terms.start[u], terms.start[u + 1]):
                r = terms.station[e]
                others = loads.arriving[r, t], estimated_on(terms, loads, r, t)
                loads.noise[r] += uncancelled(terms.pilot[e], terms.data[e], *others)
        count_user(terms, loads, u, t, 1)
    for r in range(cells):
        loads.noise[r] /= max(antennas[r] - spent, 1)  # A cell without users may have too few.

    total = 0.0
    for u, t in enumerate(pilot):
        if t < 0:
            continue
        r = terms.cell[u]
        x = (loads.noise[r] * loads.arriving[r, t] + loads.contamination[r, t]) / terms.signal[u]
        total += user_cost(losses, u, x)
        if terms.zero_forcing:
            slope = (
                losses.logarithmic[u] / x + losses.linear[u] + 4 * (losses.steep[u] * x) ** 4 / x
            )
            per_disturbance = loads.arriving[r, t] / terms.signal[u] / (antennas[r] - spent)
            loads.sensitivity[r] += slope * per_disturbance
    return total
