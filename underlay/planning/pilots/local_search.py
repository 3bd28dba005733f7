"""Pilots for the pairs: a local search on a weighted sum of ln SINR, at given powers.

A pair's pilot matters in three places: to its own estimate, to those of the pairs on that pilot
which hear it, and, under ZF, to how much of the pairs' signals a base station can cancel.
"""

from math import inf, log

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.system import NO_PILOT, Indices, Mask, System, Vector
from underlay.planning.pilots.scores import Hearing, Tally, hearing_of
from underlay.solvers.problem import Powers

_SWEEPS = 30


def pilots_allowed(system: System, zero_forcing: bool) -> int:
    """How many D2D pilots may be in use: ZF spends an antenna on each, and needs one left."""
    if not zero_forcing or not system.users:
        return system.d2d_pilots
    fewest = system.antennas[system.receiver[: system.users]].min()
    return int(fewest) - system.cellular_pilots_in_use - 1


def assign(
    system: System,
    zero_forcing: bool,
    powers: Powers,
    weight: Vector,
    movable: Mask,
    tries: int = 1,
) -> Indices:
    """Every link's pilot, after the `movable` pairs, which include any without one, have chosen.

    Further `tries` start afresh, placing the pairs in other orders, and the best is kept.
    """
    hearing, fixed = hearing_of(system, zero_forcing, powers, weight, movable)
    allowed = pilots_allowed(system, zero_forcing)
    given = system.pilot[system.users :]
    given = np.where(given == NO_PILOT, NO_PILOT, given - system.cellular_pilots)

    def improve(pilot: Indices, order: Indices) -> float:
        return _improve(hearing, Tally._make(map(np.copy, fixed)), allowed, pilot, order)

    order, shuffler = np.flatnonzero(movable), np.random.default_rng(0)
    best, least = given, improve(given, order)
    for _ in range(tries - 1):
        trial = np.where(movable, NO_PILOT, given)
        if (cost := improve(trial, shuffler.permutation(order))) < least - 1e-9:
            best, least = trial, cost
    return np.concatenate((system.pilot[: system.users], best + system.cellular_pilots))


@kernel
def _improve(hearing: Hearing, tally: Tally, allowed: int, pilot: Indices, order: Indices) -> float:
    """Move the pairs in `order`, which the tally leaves out, until none moves. Returns the cost."""
    cells, receivers = len(hearing.spare_antennas), len(hearing.base)
    for j in order:
        if pilot[j] != NO_PILOT:
            _count(hearing, tally, j, pilot[j], 1)
    for _ in range(_SWEEPS):
        moved = False
        for j in order:
            before = pilot[j]
            if before != NO_PILOT:
                _count(hearing, tally, j, before, -1)
            cost = _costs(hearing, tally, allowed, pilot, j)
            best = np.argmin(cost)
            if before == NO_PILOT or cost[best] < cost[before] - 1e-9:
                pilot[j], moved = best, True
            _count(hearing, tally, j, pilot[j], 1)
        if not moved:
            break

    total, in_use = 0.0, np.count_nonzero(tally.sharers)
    for r in range(receivers):
        if r >= cells:
            sharing = tally.arriving[r, pilot[r - cells]]
            total += hearing.weight[r] * log(hearing.base[r] + hearing.slope[r] * sharing)
        elif hearing.weight[r]:
            left = hearing.spare_antennas[r] - in_use
            total += hearing.weight[r] * log((hearing.base[r] + tally.leak[r]) / left)
    return total


@kernel
def _count(hearing: Hearing, tally: Tally, j: int, t: int, sign: int) -> None:
    """Add pair j to pilot t, or take it off. The limits only absorb rounding."""
    cells = len(tally.leak)
    tally.sharers[t] += sign
    for e in range(hearing.start[j], hearing.start[j + 1]):
        r = hearing.receiver[e]
        if r == cells + j:
            continue
        before = tally.arriving[r, t]
        tally.arriving[r, t] = max(before + sign * hearing.pilot[e], 1.0)
        if r < cells:
            cancelled = tally.estimated[r, t] / before
            tally.estimated[r, t] += sign * hearing.data[e] * hearing.pilot[e]
            cancelled -= tally.estimated[r, t] / tally.arriving[r, t]
            tally.leak[r] = max(tally.leak[r] + sign * hearing.data[e] + cancelled, 0.0)


@kernel
def _costs(hearing: Hearing, tally: Tally, allowed: int, pilot: Indices, j: int) -> Vector:
    """What pair j, which is off its pilot, would cost on each, up to a constant."""
    cells, pool = tally.estimated.shape
    cost = np.zeros(pool)
    for e in range(hearing.start[j], hearing.start[j + 1]):
        r, data, sent = hearing.receiver[e], hearing.data[e], hearing.pilot[e]
        weight, base, slope = hearing.weight[r], hearing.base[r], hearing.slope[r]
        if not weight:
            continue
        if r < cells:
            for t in range(pool):
                arriving, estimated = tally.arriving[r, t], tally.estimated[r, t]
                leak = (data * arriving + sent * estimated / arriving) / (arriving + sent)
                cost[t] += weight * log(base + tally.leak[r] + max(leak, 0.0))
        elif r == cells + j:
            for t in range(pool):
                cost[t] += weight * log(base + slope * tally.arriving[r, t])
        elif pilot[r - cells] != NO_PILOT:
            its = pilot[r - cells]
            cost[its] += weight * log(1 + slope * sent / (base + slope * tally.arriving[r, its]))

    in_use, opening = np.count_nonzero(tally.sharers), 0.0
    if in_use >= allowed:
        opening = inf
    else:
        for r in range(cells):
            if hearing.weight[r]:
                opening -= hearing.weight[r] * log(1 - 1 / (hearing.spare_antennas[r] - in_use))
    for t in range(pool):
        cost[t] += 0.0 if tally.sharers[t] else opening
    return cost
