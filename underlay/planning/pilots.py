"""Pilots for the pairs: a local search on a weighted sum of ln SINR, at given powers.

A pair's pilot matters in three places: to its own estimate, to those of the pairs on that pilot
which hear it, and, under ZF, to how much of the pairs' signals a base station can cancel.
"""

from math import inf, log
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from underlay.model.compiled import kernel
from underlay.model.signals import evaluate, prepare
from underlay.model.system import NO_PILOT, Indices, Mask, Matrix, System, Vector
from underlay.planning.subsets import without_others
from underlay.solvers.problem import Powers

_SWEEPS = 30


class Hearing(NamedTuple):
    """What is the same on any pilots."""

    start: Indices  # [pairs + 1], into the receivers that hear each pair
    receiver: Indices
    data: Vector  # p G there
    pilot: Vector  # τ q G there
    base: Vector  # [receivers]; 1/SINR of a pair is base + slope · (1 + what shares its pilot)
    slope: Vector  # [receivers]; at a base station, base is the disturbance without the pairs
    weight: Vector  # [receivers], 0 where the pilots make no difference
    pool: int
    most_in_use: int
    spare_antennas: Vector  # [cells], before any D2D pilot is in use


def pilots_allowed(system: System, zero_forcing: bool) -> int:
    """How many D2D pilots may be in use: ZF spends an antenna on each, and needs one left."""
    if not zero_forcing or not system.users:
        return system.d2d_pilots
    fewest = system.antennas[system.receiver[: system.users]].min()
    return int(fewest) - len(np.unique(system.pilot[: system.users])) - 1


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
    hearing = _hearing(system, zero_forcing, powers, weight)
    given = system.pilot[system.users :]
    given = np.where(given == NO_PILOT, NO_PILOT, given - system.cellular_pilots)
    order, shuffler = np.flatnonzero(movable), np.random.default_rng(0)
    best, least = given, _improve(hearing, given, order)
    for _ in range(tries - 1):
        trial = np.where(movable, NO_PILOT, given)
        if (cost := _improve(hearing, trial, shuffler.permutation(order))) < least - 1e-9:
            best, least = trial, cost
    return np.concatenate((system.pilot[: system.users], best + system.cellular_pilots))


def _hearing(system: System, zero_forcing: bool, powers: Powers, weight: Vector) -> Hearing:
    users, cells, (data_mw, pilot_mw) = system.users, system.cells, powers
    start, link, gain = system.gains
    matrix = csr_array((gain, link, start), shape=(system.receivers, system.links))
    heard = matrix[:, users:].tocsc()
    sender = users + np.repeat(np.arange(system.links - users), np.diff(heard.indptr))
    data, pilot = heard.data * data_mw[sender], heard.data * pilot_mw[sender] * system.pilot_length

    own = heard.indices == system.receiver[sender]
    others = np.maximum((matrix @ data_mw)[cells:] - data[own], 0)
    base, slope, price = np.ones((3, system.receivers))
    base[cells:] = (1 + others) / data[own]
    slope[cells:] = (1 + base[cells:]) / pilot[own]
    price[:cells], price[cells:] = 0, weight[users:]
    spare = np.full(cells, inf)
    if zero_forcing and users:
        cellular = without_others(system, np.arange(users))
        signals = prepare(cellular, True, pilot_mw[:users])
        evaluate(signals, np.log(data_mw[:users]))
        cell = system.receiver[:users]
        price[:cells] = np.bincount(cell, weight[:users], cells)
        # One disturbance for a cell's users, with the right first derivative.
        sensitivity = np.bincount(cell, weight[:users] / signals.disturbance, cells)
        np.divide(price[:cells], sensitivity, out=base[:cells], where=sensitivity > 0)
        spare = (system.antennas - cellular.pilots_in_use).astype(np.float64)
    return Hearing(
        heard.indptr.astype(np.int64),
        heard.indices.astype(np.int64),
        data,
        pilot,
        base,
        slope,
        price,
        system.d2d_pilots,
        pilots_allowed(system, zero_forcing),
        spare,
    )


class Tally(NamedTuple):
    """What the pairs that have a pilot add up to."""

    sharers: Indices  # [pool]
    arriving: Matrix  # [receivers, pool], 1 + Σ τ q G, without a pair's own
    estimated: Matrix  # [cells, pool], Σ p G · τ q G
    leak: Vector  # [cells], the pairs' signals less what ZF cancels


@kernel
def _improve(hearing: Hearing, pilot: Indices, order: Indices) -> float:
    """Move the pairs in `order` to their best pilots until none moves, and return the cost."""
    cells, receivers = len(hearing.spare_antennas), len(hearing.base)
    tally = Tally(
        np.zeros(hearing.pool, np.int64),
        np.ones((receivers, hearing.pool)),
        np.zeros((cells, hearing.pool)),
        np.zeros(cells),
    )
    for j, t in enumerate(pilot):
        if t != NO_PILOT:
            _count(hearing, tally, j, t, 1)
    for _ in range(_SWEEPS):
        moved = False
        for j in order:
            before = pilot[j]
            if before != NO_PILOT:
                _count(hearing, tally, j, before, -1)
            cost = _costs(hearing, tally, pilot, j)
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
def _costs(hearing: Hearing, tally: Tally, pilot: Indices, j: int) -> Vector:
    """What pair j, which is off its pilot, would cost on each, up to a constant."""
    cells, cost = len(tally.leak), np.zeros(hearing.pool)
    for e in range(hearing.start[j], hearing.start[j + 1]):
        r, data, sent = hearing.receiver[e], hearing.data[e], hearing.pilot[e]
        weight, base, slope = hearing.weight[r], hearing.base[r], hearing.slope[r]
        if not weight:
            continue
        if r < cells:
            for t in range(hearing.pool):
                arriving, estimated = tally.arriving[r, t], tally.estimated[r, t]
                leak = (data * arriving + sent * estimated / arriving) / (arriving + sent)
                cost[t] += weight * log(base + tally.leak[r] + max(leak, 0.0))
        elif r == cells + j:
            for t in range(hearing.pool):
                cost[t] += weight * log(base + slope * tally.arriving[r, t])
        elif pilot[r - cells] != NO_PILOT:
            its = pilot[r - cells]
            cost[its] += weight * log(1 + slope * sent / (base + slope * tally.arriving[r, its]))

    in_use, opening = np.count_nonzero(tally.sharers), 0.0
    if in_use >= hearing.most_in_use:
        opening = inf
    else:
        for r in range(cells):
            if hearing.weight[r]:
                opening -= hearing.weight[r] * log(1 - 1 / (hearing.spare_antennas[r] - in_use))
    for t in range(hearing.pool):
        cost[t] += 0.0 if tally.sharers[t] else opening
    return cost
