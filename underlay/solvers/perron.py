"""Max-min with fixed pilots, as an eigenvalue problem.

SINR = p / (F p + s). Given the *pivot*, the link that ends at its maximum, the powers that level
all SINRs are the Perron vector of F + s eᵀ/p_max. Each step finds it in a small Krylov space,
scaled by the current powers so that weak links are as accurate as strong ones.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from math import exp, inf, log, sqrt

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivatives import data_load, push
from underlay.model.kernels.sinr_state import Signals, evaluate
from underlay.model.system import Matrix, Vector
from underlay.solvers.log_problem import Goal, Iterate, Program, Start

# The largest size of each step's Krylov space. Weakly coupled networks need the later ones.
_SPACES = (0, 6, 8, 10, 12, 16, 20, 24, *[32] * 24)
_LEVELLING_STEPS = 8
_PRICE_HOPS = 5
# A look at the residual pays in a small space, with so many gains that a product costs far more.
_WATCHED_SPACE, _DEAR = 12, 20_000


def iterates(program: Program, z: Vector, start: Start) -> Iterator[Iterate]:
    signals, goal = program.signals, program.goal
    z, enough, worst, bound = z.copy(), 0.9 * program.problem.tolerance, inf, -inf
    for space in _SPACES:
        # A step ends with a product that shrinks the residual further, so it can aim wide.
        aim = min(3 * enough, (worst - bound) / 8)
        worst, bound = _step(signals, goal, z, space, aim, enough)
        yield Iterate(z.copy(), worst, bound, -inf, None)


def levelled(program: Program, z: Vector) -> tuple[Vector, float]:
    """For free pilots: z with the best data powers for its pilots, and their level."""
    problem, links = program.problem, program.goal.links
    tolerance = problem.tolerance / 10
    fixed = replace(problem.with_pilots_at(program.powers(z).pilot_mw), tolerance=tolerance)
    steps = iterates(Program(fixed), z[:links], Start.WARM)
    best = next(steps)
    for now in islice(steps, _LEVELLING_STEPS):
        if now.value <= best.value + tolerance:
            best = now
        if now.value - now.bound <= tolerance:
            break
    return np.concatenate((best.z, z[links:])), best.value


def prices(program: Program, z: Vector) -> Vector:
    """How much each link holds the level down: the left Perron vector, near the pivot."""
    return _prices(program.signals, program.goal, z)


@kernel
def _prices(signals: Signals, goal: Goal, z: Vector) -> Vector:
    if (signals.data_mw != np.exp(z)).any():
        evaluate(signals, z)
    price = np.zeros(len(z))
    price[goal.listener[_pivot(signals, goal, z)[0]]] = 1
    hop = price.copy()
    for _ in range(_PRICE_HOPS):
        hop = data_load(signals, hop)
        for j in range(len(z)):
            # Following the faintest would cost a pass over all gains, and change no ranking.
            hop[j] = hop[j] if hop[j] > 1e-3 and z[j] > goal.low[j] else 0.0
            price[j] += hop[j]
    return price


@kernel
def _pivot(signals: Signals, goal: Goal, z: Vector) -> tuple[int, float]:
    """The row that could least raise its SINR with its own power, and the level it could reach."""
    pivot, level = 0, -inf
    for i, u in enumerate(goal.listener):
        reach = signals.loss[u] + goal.offset[i] + z[u] - goal.high[u]
        if reach > level:
            pivot, level = i, reach
    return pivot, level


@kernel
def _sweep(signals: Signals, goal: Goal, z: Vector) -> None:
    """One step of the normalised fixed point."""
    pivot, level = _pivot(signals, goal, z)
    for i, u in enumerate(goal.listener):
        wanted = z[u] + signals.loss[u] + goal.offset[i] - level
        z[u] = goal.high[u] if i == pivot else min(max(wanted, goal.low[u]), goal.high[u])
    evaluate(signals, z)


@kernel
def _bracket(signals: Signals, goal: Goal, z: Vector) -> tuple[float, float]:
    """The level at z, and a bound on the best level.

    Take any other powers, and the link whose power they cut by the largest factor. Its SINR cannot
    have risen. If they cut none, the same holds for every link that is now at its maximum.
    """
    worst, at_maximum, can_cut = -inf, -inf, inf
    for i, u in enumerate(goal.listener):
        level = signals.loss[u] + goal.offset[i]
        worst = max(worst, level)
        if z[u] >= goal.high[u]:
            at_maximum = max(at_maximum, level)
        if z[u] > goal.low[u]:
            can_cut = min(can_cut, level)
    return worst, min(at_maximum, can_cut)


@kernel
def _step(
    signals: Signals, goal: Goal, z: Vector, space: int, aim: float, enough: float
) -> tuple[float, float]:
    """Move z and return its bracket. The first step has no space: it takes the signals to z."""
    if space == 0:
        evaluate(signals, z)
        return _bracket(signals, goal, z)
    pivot, level = _pivot(signals, goal, z)
    pivot = goal.listener[pivot]
    # The factor by which each link must rise to reach the level; 0 if it rests on its minimum.
    rise = np.zeros(len(z))
    for i, u in enumerate(goal.listener):
        behind = (signals.loss[u] + goal.offset[i] - level) / signals.slope[u]
        if z[u] + behind > goal.low[u] or u == pivot:
            rise[u] = exp(behind)

    root, factor = _perron(signals, rise, pivot, space, aim)
    over, top = 0.0, pivot
    for u in goal.listener:
        reach = factor[u] * exp(z[u] - goal.high[u])
        if reach > over:
            over, top = reach, u
    if over > 0:
        for u in goal.listener:
            if rise[u]:
                moved = z[u] + log(max(factor[u] / over, 1e-2 * min(1.0, rise[u] / root)))
                z[u] = goal.high[u] if u == top else min(max(moved, goal.low[u]), goal.high[u])
        evaluate(signals, z)
        worst, bound = _bracket(signals, goal, z)
        if worst - bound <= enough:
            return worst, bound
    _sweep(signals, goal, z)
    return _bracket(signals, goal, z)


@kernel
def _perron(
    signals: Signals, rise: Vector, pivot: int, space: int, aim: float
) -> tuple[float, Vector]:
    """The scaled matrix's root and vector, by Arnoldi's method from the current powers.

    It stops short of the whole `space` once the links' levels lie within `aim` of each other.
    """
    links = len(rise)
    basis, hessenberg = np.zeros((space + 1, links)), np.zeros((space + 1, space))
    first = 1 / sqrt(np.count_nonzero(rise))
    for j in range(links):
        basis[0, j] = first if rise[j] else 0.0
    root, vector = 0.0, np.zeros(links)
    for size in range(1, space + 1):
        last = not _extend(signals, rise, pivot, basis, hessenberg, size - 1) or size == space
        if not (last or (space <= _WATCHED_SPACE and len(signals.layout.link) > _DEAR)):
            continue
        root, mix = _rightmost(hessenberg, size, rise.max())
        vector[:] = 0
        for i in range(size):
            for j in range(links):
                vector[j] += mix[i] * basis[i, j]
        # The residual is how far each link is from the level. Adding it is a free product.
        scale, least, most = mix[-1] * hessenberg[size, size - 1] / root, 0.0, 0.0
        for j in range(links):
            if rise[j]:
                off = scale * basis[size, j] / vector[j]
                least, most = min(least, off), max(most, off)
                vector[j] += scale * basis[size, j]
        if last or most - least <= aim:
            break
    return root, vector


@kernel
def _extend(
    signals: Signals, rise: Vector, pivot: int, basis: Matrix, hessenberg: Matrix, k: int
) -> bool:
    """Add the product with `basis[k]` to the orthonormal basis, unless it holds nothing new.

    Noise, and the links that rest, scale with the pivot.
    """
    links, anchor, new = len(rise), basis[k, pivot], basis[k + 1]
    relative = np.empty(links)
    for j in range(links):
        relative[j] = basis[k, j] - anchor if rise[j] else 0.0
    disturbance = push(signals, relative)[0] if k else relative  # The first is all zeros.
    for j in range(links):
        new[j] = rise[j] * (anchor + disturbance[j])
    for i in range(k + 1):
        overlap = 0.0
        for j in range(links):
            overlap += basis[i, j] * new[j]
        for j in range(links):
            new[j] -= overlap * basis[i, j]
        hessenberg[i, k] = overlap
    length = 0.0
    for j in range(links):
        length += new[j] ** 2
    length = hessenberg[k + 1, k] = sqrt(length)
    if length < 1e-9 * abs(hessenberg[0, 0]):
        return False
    for j in range(links):
        new[j] /= length
    return True


@kernel
def _rightmost(hessenberg: Matrix, size: int, above: float) -> tuple[float, Vector]:
    """The largest real eigenvalue and its vector, by Newton's method on Hyman's recurrence.

    LAPACK's general solver would cost more than the rest of the step on a small network.
    """
    root, vector, change = above * 1.001, np.empty(size), np.empty(size)
    for _ in range(40 * size):
        vector[-1], change[-1] = 1.0, 0.0
        miss = miss_change = 0.0
        for i in range(size - 1, -1, -1):
            miss, miss_change = root * vector[i], vector[i] + root * change[i]
            for j in range(i, size):
                miss -= hessenberg[i, j] * vector[j]
                miss_change -= hessenberg[i, j] * change[j]
            if i:
                vector[i - 1] = miss / hessenberg[i, i - 1]
                change[i - 1] = miss_change / hessenberg[i, i - 1]
        step = miss / miss_change
        if not 1e-12 * root < step < root:
            break
        root -= step
    return root, vector
