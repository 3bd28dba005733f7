"""Pilots for the cellular users: a search over one cell at a time, at given powers.

A cell's users are on different pilots, so what each of them suffers and causes there adds up, and
their best pilots are the solution of an assignment problem. Only ZF's disturbance couples the
pilots of a cell. It is taken to first order, and the exact score decides after each sweep.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.system import ANY_PILOT, NO_PILOT, Indices, Mask, Matrix, System, Vector
from underlay.planning.pilots.matching import cheapest_matching
from underlay.planning.pilots.stand_in import mean_powers, named_pilots, spare_antennas
from underlay.planning.pilots.user_scores import (
    CellLoads,
    LossCosts,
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
from underlay.planning.subsets import strongest_first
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

    first: Indices  # [cells with such users + 1], into `users`
    users: Indices  # those that may move, cell by cell
    pilots: Indices
    home: Indices  # [users], the pilot that each had
    move_cost: Vector  # [users], added to the score if it ends up on another


def fewest_pilots(system: System) -> int:
    """How many cellular pilots must be in use: one for each user of the fullest cell."""
    cell = system.receiver[: system.users][system.pilot[: system.users] != ANY_PILOT]
    return int(np.bincount(cell).max(initial=0))


def assign(
    system: System, powers: Powers, losses: LossCosts, move_cost: Vector, effort: Effort
) -> Indices:
    """Every link's pilot, after the users have chosen. Those of cells with layers have no choice.

    `move_cost` is [users], in the score's units. Where it is infinite, the user keeps its pilot.
    """
    home, pair_pilots = np.split(system.pilot, [system.users])
    terms = user_terms(system, mean_powers(system, powers))
    loads = empty_loads(system.cells, system.cellular_pilots)
    antennas = spare_antennas(system)
    if system.zero_forcing and len(pair_pilots):
        antennas = antennas - max(named_pilots(pair_pilots), 1)
    score(terms, losses, antennas, home, loads)
    losses = losses.from_sinr(_sinrs(terms, loads, home))
    movable, first = _cell_by_cell(system, (move_cost < inf) & (home != ANY_PILOT))

    def search(start: Indices, pilots: Indices) -> tuple[float, Indices, Indices]:
        choices = _Choices(first, movable, pilots, home, move_cost)
        return *_improve(terms, losses, antennas, choices, loads, start, effort.sweeps), pilots

    limit = int(antennas[terms.cell].min()) - 1 if system.zero_forcing else None
    found = [
        search(np.where(np.isin(home, pilots) | (home == ANY_PILOT), home, NO_PILOT), pilots)
        for pilots in _open_pilots(system, terms, limit, move_cost == inf, effort.resize)
    ]
    least, best, pilots = min(found, key=lambda result: result[0])
    random = np.random.default_rng(effort.seed)
    for _ in range(effort.tries - 1):
        trial = best.copy()
        for user in random.choice(movable, _SHUFFLED_CELLS):
            own = movable[terms.cell[movable] == terms.cell[user]]
            trial[own] = trial[random.permutation(own)]
        cost, trial, _ = search(trial, pilots)
        if cost < least - _LEAST_GAIN:
            least, best = cost, trial
    return np.concatenate((best, pair_pilots))


def _sinrs(terms: UserTerms, loads: CellLoads, pilot: Indices) -> Vector:
    """As the scores have them. They mean nothing for a user without a pilot of its own."""
    at = terms.cell, np.maximum(pilot, 0)
    sinr: Vector = terms.signal / (
        loads.noise[terms.cell] * loads.arriving[at] + loads.contamination[at]
    )
    return sinr


def _cell_by_cell(system: System, chosen: Mask) -> tuple[Indices, Indices]:
    """The chosen users, and where each cell's begin. Cells go by their strongest user."""
    users = strongest_first(system, np.flatnonzero(chosen))
    _, strongest, cell = np.unique(system.receiver[users], return_index=True, return_inverse=True)
    order = np.argsort(strongest[cell], kind="stable")
    return users[order], np.flatnonzero(np.diff(cell[order], prepend=-1, append=-1))


def _open_pilots(
    system: System, terms: UserTerms, limit: int | None, fixed: Mask, resize: bool
) -> list[Indices]:
    """The sets of pilots to search within.

    Under MR that is the whole pool. ZF can use at most `limit`, and each costs every cell an
    antenna. No one cell gains enough to pay for that, so their number is chosen for all at once.
    """
    pool, home = system.cellular_pilots, system.pilot[: system.users]
    named = home >= 0
    sharers = np.bincount(home[named], minlength=pool)
    needed = np.bincount(home[named & fixed], minlength=pool) > 0
    # The least used are closed first. The signals break ties, which the links' order must not.
    ranked = np.lexsort((-np.bincount(home[named], terms.signal[named], pool), -sharers, ~needed))
    if limit is None:
        return [ranked]
    most = min(pool, limit, system.users)
    fewest = max(fewest_pilots(system), int(np.count_nonzero(needed)))
    sizes = [min(max(int(np.count_nonzero(sharers)), fewest), most)]
    if resize and fewest < most:
        sizes += np.linspace(fewest, most, _POOL_SIZES).round().astype(int).tolist()
    return [ranked[:size] for size in dict.fromkeys(sizes)]


@kernel
def _improve(
    terms: UserTerms,
    losses: LossCosts,
    antennas: Indices,
    choices: _Choices,
    loads: CellLoads,
    start: Indices,
    sweeps: int,
) -> tuple[float, Indices]:
    """Sweep over the cells while the score falls. Returns the least score, and its pilots."""
    pilot, best, least = start.copy(), start.copy(), inf
    complete, moved = not (pilot == NO_PILOT).any(), True
    for sweep in range(sweeps + 1):
        total = score(terms, losses, antennas, pilot, loads)
        if complete:
            for u in choices.users:
                total += choices.move_cost[u] if pilot[u] != choices.home[u] else 0.0
            if not total < least and least < inf:
                break
            best, least = pilot.copy(), total
        if sweep == sweeps:
            break
        complete, moved = True, False
        for c in range(len(choices.first) - 1):
            own = choices.users[choices.first[c] : choices.first[c + 1]]
            if _rematch(terms, losses, choices, loads, own, pilot):
                moved = True
        if not moved:
            break
    return least, best


@kernel
def _rematch(
    terms: UserTerms,
    losses: LossCosts,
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
    cost = _pilot_costs(terms, losses, loads, own, free[:count])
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
def _pilot_costs(
    terms: UserTerms, losses: LossCosts, loads: CellLoads, own: Indices, free: Indices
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
                    cost[k, i] += user_cost(losses, u, (before + noise * a) / terms.signal[u])
                elif victim >= 0:
                    cost[k, i] += added_cost(
                        losses, victim, before / terms.signal[victim], a * (noise + b) / before
                    )
                if sensitivity:
                    estimated = estimated_on(terms, loads, r, t)
                    cost[k, i] += sensitivity * uncancelled(a, b, arriving, estimated)
    return cost
