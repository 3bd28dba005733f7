"""Max-min with fixed pilots, as an eigenvalue problem.

With fixed pilots SINR/weight = p / (F p + s), for a nonnegative F and s. The *pivot* is the link
that ends at its maximum power, and e is its unit vector. The powers that give all links the same
SINR/weight are the Perron vector of F + s eᵀ/p_max (Horn and Johnson, "Matrix Analysis", chapter
8).

Each step finds that vector by Arnoldi's method (Saad, "Numerical Methods for Large Eigenvalue
Problems", chapter 6). The matrix is scaled by the current powers, so that weak links are as
accurate as strong ones. Levels are those of `standard_form`: lower is better.
"""

from collections.abc import Iterator
from math import exp, inf, log, sqrt

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivatives import caused_interference, jacobian_product
from underlay.model.kernels.sinr_state import SinrState, evaluate
from underlay.model.system import Mask, Matrix, Vector
from underlay.solvers.log_problem import Iterate, LogProblem, Start
from underlay.solvers.standard_form import StandardForm

# The largest size of each step's Krylov space. Weakly coupled networks need the later ones.
_KRYLOV_DIMENSIONS = (0, 6, 8, 10, 12, 16, 20, 24, *[32] * 24)
_GAP = 0.9  # of the tolerance: a step that proves this gap skips its fixed-point update
# Arnoldi stops once the links' levels lie within this multiple of that gap, and within the present
# gap over this factor. The step's last update narrows them further.
_LOOSE_AIM, _LEAST_SHRINK = 3, 8
# Testing the residual after every product pays only in a small space and with many gains.
_WATCHED_SPACE, _MANY_GAINS = 12, 20_000
_PRICE_HOPS, _FAINT_PRICE = 5, 1e-3  # going further takes passes and changes no ranking
_DEEPEST_CUT = 1e-2  # of a power in one step, since a rough eigenvector may have entries ≤ 0
_BREAKDOWN = 1e-9  # a new basis vector this short, relatively, is rounding error
# Newton's method for the eigenvalue: it starts this factor above the root, takes at most so many
# steps for each dimension, and stops at this relative step.
_ABOVE_ROOT, _ROOT_STEPS, _ROOT_PRECISION = 1.001, 40, 1e-12


def iterates(log_problem: LogProblem, z: Vector, start: Start) -> Iterator[Iterate]:
    return steps(log_problem.state, log_problem.form, z, log_problem.problem.tolerance)


def steps(state: SinrState, form: StandardForm, z: Vector, tolerance: float) -> Iterator[Iterate]:
    z, enough, worst, bound = z.copy(), _GAP * tolerance, inf, -inf
    for space in _KRYLOV_DIMENSIONS:
        aim = min(_LOOSE_AIM * enough, (worst - bound) / _LEAST_SHRINK)
        worst, bound = _step(state, form, z, space, aim, enough)
        yield Iterate(z.copy(), worst, bound, -inf, None)


@kernel
def prices(state: SinrState, form: StandardForm, z: Vector) -> Vector:
    """How much each link limits the level at z, [links]."""
    moved, can_cut = False, np.empty(len(z), np.bool_)
    for j in range(len(z)):
        moved |= state.data_mw[j] != exp(z[j])
        can_cut[j] = z[j] > form.low[j]
    if moved:
        evaluate(state, z)
    return prices_around(state, form.detector[_pivot(state, form, z)[0]], can_cut)


@kernel
def prices_around(state: SinrState, pivot: int, can_cut: Mask) -> Vector:
    """The left Perron vector near the pivot, from a few hops along the interference."""
    price, hop = np.zeros(len(can_cut)), np.zeros(len(can_cut))
    price[pivot] = hop[pivot] = 1
    for _ in range(_PRICE_HOPS):
        hop = caused_interference(state, hop)
        for j in range(len(price)):
            hop[j] = hop[j] if hop[j] > _FAINT_PRICE and can_cut[j] else 0.0
            price[j] += hop[j]
    return price


@kernel
def _pivot(state: SinrState, form: StandardForm, z: Vector) -> tuple[int, float]:
    """The constraint whose link would be worst at its maximum power, and its level there."""
    pivot, level = 0, -inf
    for i, u in enumerate(form.detector):
        reach = state.cost[u] + form.log_target[i] + z[u] - form.high[u]
        if reach > level:
            pivot, level = i, reach
    return pivot, level


@kernel
def _fixed_point_update(state: SinrState, form: StandardForm, z: Vector) -> None:
    """One normalised fixed-point update (Yates, IEEE JSAC, 1995), which is slow but always safe."""
    pivot, level = _pivot(state, form, z)
    for i, u in enumerate(form.detector):
        wanted = z[u] + state.cost[u] + form.log_target[i] - level
        z[u] = form.high[u] if i == pivot else min(max(wanted, form.low[u]), form.high[u])
    evaluate(state, z)


@kernel
def _bracket(state: SinrState, form: StandardForm, z: Vector) -> tuple[float, float]:
    """The level at z, and a bound on the best level, in the manner of Collatz and Wielandt.

    Take any other powers, and the link whose power they cut by the largest factor. Its SINR cannot
    have risen. If they cut none, the same holds for every link that is now at its maximum.
    """
    worst, at_maximum, can_cut = -inf, -inf, inf
    for i, u in enumerate(form.detector):
        level = state.cost[u] + form.log_target[i]
        worst = max(worst, level)
        if z[u] >= form.high[u]:
            at_maximum = max(at_maximum, level)
        if z[u] > form.low[u]:
            can_cut = min(can_cut, level)
    return worst, min(at_maximum, can_cut)


@kernel
def _step(
    state: SinrState, form: StandardForm, z: Vector, space: int, aim: float, enough: float
) -> tuple[float, float]:
    """Move z in place, and return its `_bracket`. With a `space` of 0, only evaluate z."""
    if space == 0:
        evaluate(state, z)
        return _bracket(state, form, z)
    pivot, level = _pivot(state, form, z)
    pivot = form.detector[pivot]
    # The factor by which each link must rise to reach the level; 0 if it rests on its minimum.
    rise = np.zeros(len(z))
    for i, u in enumerate(form.detector):
        shortfall = (state.cost[u] + form.log_target[i] - level) / state.exponent[u]
        if z[u] + shortfall > form.low[u] or u == pivot:
            rise[u] = exp(shortfall)

    root, factor = _perron(state, rise, pivot, space, aim)
    # Scale the eigenvector so that the link nearest its maximum, `top`, just reaches it.
    over, top = 0.0, pivot
    for u in form.detector:
        reach = factor[u] * exp(z[u] - form.high[u])
        if reach > over:
            over, top = reach, u
    if over > 0:
        for u in form.detector:
            if rise[u]:
                moved = z[u] + log(max(factor[u] / over, _DEEPEST_CUT * min(1.0, rise[u] / root)))
                z[u] = form.high[u] if u == top else min(max(moved, form.low[u]), form.high[u])
        evaluate(state, z)
        worst, bound = _bracket(state, form, z)
        if worst - bound <= enough:
            return worst, bound
    _fixed_point_update(state, form, z)
    return _bracket(state, form, z)


@kernel
def _perron(
    state: SinrState, rise: Vector, pivot: int, space: int, aim: float
) -> tuple[float, Vector]:
    """The scaled matrix's Perron root and vector, by Arnoldi's method from the current powers.

    It stops short of the whole `space` once the links' levels lie within `aim` of each other.
    """
    links = len(rise)
    basis, hessenberg = np.zeros((space + 1, links)), np.zeros((space + 1, space))
    first = 1 / sqrt(np.count_nonzero(rise))
    for j in range(links):
        basis[0, j] = first if rise[j] else 0.0
    root, vector = 0.0, np.zeros(links)
    for size in range(1, space + 1):
        last = not _extend(state, rise, pivot, basis, hessenberg, size - 1) or size == space
        if not (last or (space <= _WATCHED_SPACE and len(state.groups.link) > _MANY_GAINS)):
            continue
        root, coordinates = _largest_eigenpair(hessenberg, size, rise.max())
        vector[:] = 0
        for i in range(size):
            for j in range(links):
                vector[j] += coordinates[i] * basis[i, j]
        # The residual is how far each link is from the level. Adding it saves a product.
        scale, least, most = coordinates[-1] * hessenberg[size, size - 1] / root, 0.0, 0.0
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
    state: SinrState, rise: Vector, pivot: int, basis: Matrix, hessenberg: Matrix, k: int
) -> bool:
    """One Arnoldi step: orthonormalise the product with `basis[k]`. False if nothing is left.

    The noise, and the links at their minimum, count in the pivot's column.
    """
    links, anchor, new = len(rise), basis[k, pivot], basis[k + 1]
    relative = np.empty(links)
    for j in range(links):
        relative[j] = basis[k, j] - anchor if rise[j] else 0.0
    disturbance = jacobian_product(state, relative)[0] if k else relative  # The first is all zeros.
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
    if length < _BREAKDOWN * abs(hessenberg[0, 0]):
        return False
    for j in range(links):
        new[j] /= length
    return True


@kernel
def _largest_eigenpair(hessenberg: Matrix, size: int, above: float) -> tuple[float, Vector]:
    """The largest real eigenvalue and its vector, by Newton's method on Hyman's recurrence.

    See Wilkinson, "The Algebraic Eigenvalue Problem", chapter 7. LAPACK's general solver would cost
    more than the rest of the step on a small network.
    """
    root, vector, d_vector = above * _ABOVE_ROOT, np.empty(size), np.empty(size)
    for _ in range(_ROOT_STEPS * size):
        vector[-1], d_vector[-1] = 1.0, 0.0
        residual = d_residual = 0.0
        for i in range(size - 1, -1, -1):
            residual, d_residual = root * vector[i], vector[i] + root * d_vector[i]
            for j in range(i, size):
                residual -= hessenberg[i, j] * vector[j]
                d_residual -= hessenberg[i, j] * d_vector[j]
            if i:
                vector[i - 1] = residual / hessenberg[i, i - 1]
                d_vector[i - 1] = d_residual / hessenberg[i, i - 1]
        step = residual / d_residual
        if not _ROOT_PRECISION * root < step < root:
            break
        root -= step
    return root, vector
