"""Max-min with the pilots held or tied, as a sequence of eigenvalue problems.

In a linear coupling, SINR/weight = p / (F p + s) for a nonnegative F and s. The *pivot* is the link
that ends at its maximum power, and e is its unit vector. The powers that give all links the same
SINR/weight are the Perron vector of F + s eᵀ/p_max (Horn and Johnson, "Matrix Analysis", chapter
8). The normalised fixed-point iteration is the power method for it.

Each step takes the coupling that has the model's slopes, and finds that vector in a Krylov space.
The matrix is scaled by the current powers, so that weak links are as accurate as strong ones.
`bounds.bracket` gives the proof.
"""

from collections.abc import Iterator

import numpy as np

from underlay.model.system import Vector
from underlay.solvers.bounds import bracket
from underlay.solvers.log_problem import Iterate, LogProblem, Start
from underlay.solvers.numerics.krylov import perron_pair

# The largest size of each step's Krylov space. Weakly coupled networks need the later ones.
_KRYLOV_DIMENSIONS = (4, 8, 8, 12, 16, 20, 24, *[32] * 24)
_GAP = 0.9  # of the tolerance: a step that proves this gap skips its fixed-point update
# A space is large enough once the links' levels lie within this multiple of that gap, and within
# the present gap over this factor. The step's last update narrows them further.
_LOOSE_AIM, _LEAST_SHRINK = 3, 8
_DEEPEST_CUT = 1e-2  # of a power in one step, since a rough eigenvector may have entries ≤ 0
_PRICE_HOPS, _FAINT_PRICE = 5, 1e-3  # going further takes passes and changes no ranking


def iterates(log_problem: LogProblem, z: Vector, start: Start) -> Iterator[Iterate]:
    return steps(log_problem, z, log_problem.problem.tolerance)


def steps(log_problem: LogProblem, z: Vector, tolerance: float) -> Iterator[Iterate]:
    """Free pilot powers stay as z has them, and the bounds hold only for those."""
    log_problem.evaluate(z)
    yield (now := _bracketed(log_problem))
    for space in _KRYLOV_DIMENSIONS:
        aim = min(_LOOSE_AIM * _GAP * tolerance, (now.value - now.bound) / _LEAST_SHRINK)
        _towards_perron_vector(log_problem, space, aim)
        now = _bracketed(log_problem)
        if not now.value - now.bound <= _GAP * tolerance:
            # The normalised fixed point (Yates, IEEE JSAC, 1995) is slow, but always safe.
            _move(log_problem, *_needs(log_problem))
            now = _bracketed(log_problem)
        yield now


def prices(log_problem: LogProblem, z: Vector) -> Vector:
    """How much each link limits the level at z: the left Perron vector, near the pivot."""
    log_problem.evaluate(z)
    model, (_, pivot) = log_problem.model, _needs(log_problem)
    price = hop = np.where(np.arange(len(z)) == pivot, 1.0, 0.0)
    for _ in range(_PRICE_HOPS):
        hop = model.caused_interference(hop / model.own_slope)
        hop *= (hop > _FAINT_PRICE) & (z > log_problem.low)
        price = price + hop
    return price


def _bracketed(log_problem: LogProblem) -> Iterate:
    levels = log_problem.levels()
    return Iterate(log_problem.z, float(levels.max()), bracket(log_problem, levels))


def _needs(log_problem: LogProblem) -> tuple[Vector, int]:
    """The step in ln mW that would bring each link to the pivot's level, and the pivot.

    That is the link which would be worst at its maximum, if the others stood still.
    """
    links, levels = log_problem.links, log_problem.levels()
    slope = log_problem.model.own_slope[:links]
    at_maximum = levels - slope * (log_problem.high - log_problem.z)[:links]
    pivot = int(at_maximum.argmax())
    return (levels - at_maximum[pivot]) / slope, pivot


def _move(log_problem: LogProblem, step: Vector, at_maximum: int) -> None:
    z = log_problem.z.copy()
    z[: len(step)] += step
    z[at_maximum] = log_problem.high[at_maximum]
    log_problem.evaluate(log_problem.within_limits(z))


def _towards_perron_vector(log_problem: LogProblem, space: int, aim: float) -> None:
    model, links, (need, pivot) = log_problem.model, log_problem.links, _needs(log_problem)
    x, slope, dz = log_problem.z[:links], model.own_slope[:links], np.zeros(model.size)
    moves = x + need > log_problem.low[:links]
    moves[pivot] = True
    rise = np.exp(need) * moves

    def product(factor: Vector) -> Vector:
        """The noise, and the links that rest on their minimum, count in the pivot's column."""
        dz[:links] = relative = (factor - factor[pivot]) * moves
        image: Vector = rise * (
            factor[pivot] + relative + model.jacobian_product(dz)[:links] / slope
        )
        return image

    root, factor = perron_pair(product, moves.astype(float), space, aim)
    # The link that the vector takes nearest to its maximum is to reach it.
    of_maximum = factor * np.exp(x - log_problem.high[:links])
    if root > 0 and of_maximum[top := int(of_maximum.argmax())] > 0:
        factor = np.maximum(factor / of_maximum[top], _DEEPEST_CUT * np.minimum(rise / root, 1))
        _move(log_problem, np.log(factor, where=moves, out=np.zeros(links)), top)
