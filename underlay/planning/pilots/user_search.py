"""Pilots for the cellular users: a search over one cell at a time, at given powers.

A cell's users are on different pilots, so what each of them suffers and causes there adds up, and
their best pilots are the solution of an assignment problem. Only ZF's disturbance couples the
pilots of a cell. It is taken to first order, and the exact score decides after each sweep.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.system import NO_PILOT, Indices, Mask, Matrix, System, Vector
from underlay.planning.pilots.matching import cheapest_matching
from underlay.planning.pilots.user_scores import (
    CellLoads,
    Stakes,
    UserTerms,
    added_cost,
    count_user,
    empty_loads,
    estimated_on,
    score,
    uncancelled,
    user_cost,
    user_terms,
)
from underlay.solvers.problem import Powers

_LEAST_GAIN = 1e-9  # a smaller one is rounding error, on which the search could cycle
_POOL_SIZES = 4  # how many numbers of pilots in use are compared under ZF, from fewest to most
_SHUFFLED_CELLS = 3  # at each further try


class Effort(NamedTuple):
    sweeps: int  # over all cells, at most
    tries: int = 1  # each further one shuffles a few cells of the best so far, and searches again
    resize: bool = True  # whether ZF may trade antennas for pilots, or pilots for antennas
    seed: int = 0


class _Choices(NamedTuple):
    """Who may take which pilots."""

    first: Indices  # [cells + 1], into `users`
    users: Indices  # those that may move, cell by cell
    pilots: Indices
    home: Indices  # [users], the pilot that each had
    move_cost: Vector  # [users], added to the score if it ends up on another


def fewest_pilots(system: System) -> int:
    """How many cellular pilots must be in use: one for each user of the fullest cell."""
    return int(np.bincount(system.receiver[: system.users]).max(initial=0))


def assign(
    system: System,
    zero_forcing: bool,
    powers: Powers,
    stakes: Stakes,
    move_cost: Vector,
    effort: Effort,
) -> Indices:
    """Every link's pilot, after the users have chosen.

    `move_cost` is [users], in the score's units. Where it is infinite, the user keeps its pilot.
    """
    users, cell = system.users, system.receiver[: system.users]
    home, pair_pilots = system.pilot[:users], system.pilot[users:]
    terms = user_terms(system, zero_forcing, powers)
    loads = empty_loads(system.cells, system.cellular_pilots)
    antennas = system.antennas
    if zero_forcing and len(pair_pilots):
        antennas = antennas - max(int(np.count_nonzero(np.bincount(pair_pilots + 1)[1:])), 1)
    movable = np.flatnonzero(move_cost < inf)
    movable = movable[np.argsort(cell[movable], kind="stable")]
    first = np.searchsorted(cell[movable], np.arange(system.cells + 1))

    def search(start: Indices, pilots: Indices) -> tuple[float, Indices, Indices]:
        choices = _Choices(first, movable, pilots, home, move_cost)
        return *_improve(terms, stakes, antennas, choices, loads, start, effort.sweeps), pilots

    limit = int(antennas[cell].min()) - 1 if zero_forcing else None
    found = [
        search(np.where(np.append(is_open, False)[home], home, NO_PILOT), np.flatnonzero(is_open))
        for is_open in _open_pilots(system, limit, move_cost == inf, effort.resize)
    ]
    least, best, pilots = min(found, key=lambda result: result[0])
    if effort.tries > 1:
        random = np.random.default_rng(effort.seed)
        for shuffled in random.choice(cell[movable], (effort.tries - 1, _SHUFFLED_CELLS)):
            trial = best.copy()
            for c in shuffled:
                own = movable[first[c] : first[c + 1]]
                trial[own] = trial[random.permutation(own)]
            cost, trial, _ = search(trial, pilots)
            if cost < least - _LEAST_GAIN:
                least, best = cost, trial
    return np.concatenate((best, pair_pilots))


def _open_pilots(system: System, limit: int | None, fixed: Mask, resize: bool) -> list[Mask]:
    """The sets of pilots to search within, each as a mask over the pool.

    Under MR that is the whole pool. ZF can use at most `limit`, and each costs every cell an
    antenna. No one cell gains enough to pay for that, so their number is chosen for all at once.
    """
    pool, home = system.cellular_pilots, system.pilot[: system.users]
    if limit is None:
        return [np.ones(pool, np.bool_)]
    sharers = np.bincount(home + 1, minlength=pool + 1)[1:]
    needed = np.bincount(home[fixed], minlength=pool) > 0
    most = min(pool, limit, system.users)
    fewest = max(fewest_pilots(system), int(np.count_nonzero(needed)))
    sizes = [min(max(int(np.count_nonzero(sharers)), fewest), most)]
    if resize and fewest < most:
        sizes += np.linspace(fewest, most, _POOL_SIZES).round().astype(int).tolist()
    rank = np.lexsort((-sharers, ~needed)).argsort()  # The least used are closed first.
    return [rank < size for size in dict.fromkeys(sizes)]


@kernel
def _improve(
    terms: UserTerms,
    stakes: Stakes,
    antennas: Indices,
    choices: _Choices,
    loads: CellLoads,
    start: Indices,
    sweeps: int,
) -> tuple[float, Indices]:
    """Sweep over the cells while the score falls. Returns the least score, and its pilots."""
    pilot, best, least = start.copy(), start.copy(), inf
    complete, moved = pilot.min() >= 0, True
    for sweep in range(sweeps + 1):
        total = score(terms, stakes, antennas, pilot, loads)
        if complete:
            for u in choices.users:
                total += choices.move_cost[u] if pilot[u] != choices.home[u] else 0.0
            if not total < least and least < inf:
                break
            best, least = pilot.copy(), total
        if sweep == sweeps:
            break
        complete, moved = True, False
        for c in range(len(antennas)):
            own = choices.users[choices.first[c] : choices.first[c + 1]]
            if len(own) and _rematch(terms, stakes, choices, loads, own, pilot):
                moved = True
        if not moved:
            break
    return least, best


@kernel
def _rematch(
    terms: UserTerms,
    stakes: Stakes,
    choices: _Choices,
    loads: CellLoads,
    own: Indices,
    pilot: Indices,
) -> bool:
    """Give these users of one cell their best pilots. Returns whether any has moved."""
    for u in own:
        if pilot[u] != NO_PILOT:
            count_user(terms, loads, u, pilot[u], -1)
    free, count = np.empty(len(choices.pilots), np.int64), 0
    for t in choices.pilots:
        if loads.holder[terms.cell[own[0]], t] < 0:
            free[count] = t
            count += 1
    cost = _costs(terms, stakes, loads, own, free[:count])
    for k, u in enumerate(own):
        for i in range(count):
            cost[k, i] += choices.move_cost[u] if free[i] != choices.home[u] else 0.0
            cost[k, i] -= _LEAST_GAIN if free[i] == pilot[u] else 0.0
    moved = False
    for k, i in enumerate(cheapest_matching(cost)):
        u = own[k]
        moved |= pilot[u] != free[i]
        pilot[u] = free[i]
        count_user(terms, loads, u, pilot[u], 1)
    return moved


@kernel
def _costs(
    terms: UserTerms, stakes: Stakes, loads: CellLoads, own: Indices, free: Indices
) -> Matrix:
    """What each of these users adds to the score on each free pilot. The loads leave them out."""
    cost = np.zeros((len(own), len(free)))
    for k, u in enumerate(own):
        for e in range(terms.start[u], terms.start[u + 1]):
            r, a, b = terms.station[e], terms.pilot[e], terms.data[e]
            noise, sensitivity = loads.noise[r], loads.sensitivity[r]
            for i, t in enumerate(free):
                arriving, victim = loads.arriving[r, t], loads.holder[r, t]
                before = noise * arriving + loads.contamination[r, t]
                if r == terms.cell[u]:
                    cost[k, i] += user_cost(stakes, u, (before + noise * a) / terms.signal[u])
                elif victim >= 0:
                    cost[k, i] += added_cost(
                        stakes, victim, before / terms.signal[victim], a * (noise + b) / before
                    )
                if sensitivity:
                    estimated = estimated_on(terms, loads, r, t)
                    cost[k, i] += sensitivity * uncancelled(a, b, arriving, estimated)
    return cost
