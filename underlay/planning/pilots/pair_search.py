"""Pilots for the pairs: a local search on a weighted sum of ln SINR, at given powers.

A pair's pilot matters in three places: to its own estimate, to those of the pairs on that pilot
which hear it, and, under ZF, to how much of the pairs' signals a base station can cancel.
"""

from math import inf, log

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.system import NO_PILOT, Indices, Mask, System, Vector
from underlay.planning.pilots.pair_scores import PilotLoads, ScoreTerms, score_terms
from underlay.planning.pilots.stand_in import mean_powers, named_pilots, spare_antennas
from underlay.planning.subsets import strongest_first
from underlay.solvers.problem import Powers

MOST_SWEEPS = 30  # over all pairs; the search ends at the first that moves none
_LEAST_GAIN = 1e-9  # a smaller one is rounding error, on which the search could cycle


def pilots_allowed(system: System) -> int:
    """How many D2D pilots may be in use: ZF spends an antenna on each, and needs one left."""
    if not system.zero_forcing or not system.users:
        return system.d2d_pilots
    fewest = spare_antennas(system)[system.receiver[: system.users]].min()
    return int(fewest) - named_pilots(system.pilot[: system.users]) - 1


def assign(
    system: System,
    powers: Powers,
    weight: Vector,
    movable: Mask,
    tries: int = 1,
    move_cost: Vector | None = None,
    sweeps: int = MOST_SWEEPS,
) -> Indices:
    """Every link's pilot, after the `movable` pairs, which include any without one, have chosen.

    Further `tries` start afresh, placing the pairs in other orders, and the best is kept. A pair's
    `move_cost`, [pairs], is added to the score if it ends up on another pilot than it had.
    """
    terms, fixed = score_terms(system, mean_powers(system, powers), weight, movable)
    allowed = pilots_allowed(system)
    given = system.pilot[system.users :]
    given = np.where(given == NO_PILOT, NO_PILOT, given - system.cellular_pilots)
    home, move_cost = given.copy(), np.zeros(len(given)) if move_cost is None else move_cost

    def improve(pilot: Indices, order: Indices) -> float:
        loads = PilotLoads._make(map(np.copy, fixed))
        return _improve(terms, loads, allowed, pilot, order, home, move_cost, sweeps)

    order = strongest_first(system, system.users + np.flatnonzero(movable)) - system.users
    shuffler = np.random.default_rng(0)
    best, least = given, improve(given, order)
    for _ in range(tries - 1):
        trial = np.where(movable, NO_PILOT, given)
        if (cost := improve(trial, shuffler.permutation(order))) < least - _LEAST_GAIN:
            best, least = trial, cost
    return np.concatenate((system.pilot[: system.users], best + system.cellular_pilots))


@kernel
def _improve(
    terms: ScoreTerms,
    loads: PilotLoads,
    allowed: int,
    pilot: Indices,
    order: Indices,
    home: Indices,
    move_cost: Vector,
    sweeps: int,
) -> float:
    """Move each pair in `order` to its best pilot, until none moves. Returns the score.

    `pilot` is [pairs], into the D2D pool, and changes in place. The loads must leave those pairs
    out.
    """
    cells, receivers = len(terms.spare_antennas), len(terms.base)
    for j in order:
        if pilot[j] != NO_PILOT:
            _count(terms, loads, j, pilot[j], 1)
    for _ in range(sweeps):
        moved = False
        for j in order:
            before = pilot[j]
            if before != NO_PILOT:
                _count(terms, loads, j, before, -1)
            cost = _costs(terms, loads, allowed, pilot, j)
            if home[j] != NO_PILOT:
                cost[home[j]] -= move_cost[j]
            best = np.argmin(cost)
            if before == NO_PILOT or cost[best] < cost[before] - _LEAST_GAIN:
                pilot[j], moved = best, True
            _count(terms, loads, j, pilot[j], 1)
        if not moved:
            break

    total, in_use = 0.0, np.count_nonzero(loads.sharers)
    for j in order:
        total += move_cost[j] if pilot[j] != home[j] else 0.0
    for r in range(receivers):
        if r >= cells:
            sharing = loads.arriving[r, pilot[r - cells]]
            total += terms.weight[r] * log(terms.base[r] + terms.factor[r] * sharing)
        elif terms.weight[r]:
            left = terms.spare_antennas[r] - in_use
            total += terms.weight[r] * log((terms.base[r] + loads.residual[r]) / left)
    return total


@kernel
def _count(terms: ScoreTerms, loads: PilotLoads, j: int, t: int, sign: int) -> None:
    """Add pair j to the loads of pilot t, or take it off. The clamps only absorb rounding."""
    cells = len(loads.residual)
    loads.sharers[t] += sign
    for e in range(terms.start[j], terms.start[j + 1]):
        r = terms.receiver[e]
        if r == cells + j:
            continue
        before = loads.arriving[r, t]
        loads.arriving[r, t] = max(before + sign * terms.pilot[e], 1.0)
        if r < cells:
            cancelled = loads.estimated[r, t] / before
            loads.estimated[r, t] += sign * terms.data[e] * terms.pilot[e]
            cancelled -= loads.estimated[r, t] / loads.arriving[r, t]
            loads.residual[r] = max(loads.residual[r] + sign * terms.data[e] + cancelled, 0.0)


@kernel
def _costs(terms: ScoreTerms, loads: PilotLoads, allowed: int, pilot: Indices, j: int) -> Vector:
    """The score with pair j on each pilot, up to a constant. The loads must leave j out."""
    cells, pool = loads.estimated.shape
    cost = np.zeros(pool)
    for e in range(terms.start[j], terms.start[j + 1]):
        r, data, sent = terms.receiver[e], terms.data[e], terms.pilot[e]
        weight, base, factor = terms.weight[r], terms.base[r], terms.factor[r]
        if not weight:
            continue
        if r < cells:
            for t in range(pool):
                arriving, estimated = loads.arriving[r, t], loads.estimated[r, t]
                residual = (data * arriving + sent * estimated / arriving) / (arriving + sent)
                cost[t] += weight * log(base + loads.residual[r] + max(residual, 0.0))
        elif r == cells + j:
            for t in range(pool):
                cost[t] += weight * log(base + factor * loads.arriving[r, t])
        elif pilot[r - cells] != NO_PILOT:
            its = pilot[r - cells]
            cost[its] += weight * log(1 + factor * sent / (base + factor * loads.arriving[r, its]))

    # Opening an idle pilot costs every ZF cell an antenna.
    in_use, opening = np.count_nonzero(loads.sharers), 0.0
    if in_use >= allowed:
        opening = inf
    else:
        for r in range(cells):
            if terms.weight[r]:
                opening -= terms.weight[r] * log(1 - 1 / (terms.spare_antennas[r] - in_use))
    for t in range(pool):
        cost[t] += 0.0 if loads.sharers[t] else opening
    return cost
