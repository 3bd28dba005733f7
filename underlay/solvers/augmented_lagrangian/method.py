"""The mean of the standard form above floors, in a large network, by an augmented Lagrangian.

Each floor's multiplier is an extra weight on its link, so a step is much like one of
`projected_newton`, and nothing is factorised (Nocedal and Wright, "Numerical Optimization", 2nd
edition, section 17.4). A faint logarithmic barrier on each floor's slack rounds the kink where a
floor starts to bind, and makes the iterates end on its safe side.

Multipliers span many decades, so a floor's penalty and its barrier are in proportion to its link's
whole weight.
"""

from collections.abc import Iterator
from math import inf

import numpy as np

from underlay.model.kernels.sinr_state import evaluate
from underlay.model.system import Vector
from underlay.solvers.augmented_lagrangian.penalty import (
    Penalty,
    lagrangian,
    own_weights,
    shortfalls,
)
from underlay.solvers.augmented_lagrangian.step import MOST_CAUTION, advance
from underlay.solvers.bounds import drop_above_floors
from underlay.solvers.incumbent import NEARLY_PROVEN
from underlay.solvers.log_problem import Iterate, LogProblem, Start
from underlay.solvers.standard_form import mean_value, value

_STEPS = 200  # before a stall
# These are empirical: they affect the number of steps, and not the answer.
# Stiff floors slow conjugate gradients, so only those stay stiffer than usual whose shortfall keeps
# the share _SLOW from update to update.
_FIRST_STIFFNESS, _USUAL_STIFFNESS, _MOST_STIFFNESS = 3.0, 5.0, 1000.0
_STIFFEN, _RELAX, _SLOW = 1.6, 1.4, 0.4
# The barrier, over a link's weight: at first, and at most this share of the mean shortfall. At an
# update it shrinks by at most _BARRIER_CUT, until it costs only _BARRIER_GAP of the tolerance.
_FIRST_BARRIER, _OF_SHORTFALL, _BARRIER_CUT, _BARRIER_GAP = 0.03, 0.1, 0.1, 0.2
_SLACK_PRICE = 0.02  # of its link's weight: under this, a floor's last barrier fades to this share
_RELAPSE, _HARDEN = 1e-3, 4.0  # a floor that breaks again by this much stays this much stiffer
_FAR_SHORT = 4.0  # in ln SINR
_SOLVED = 0.3  # multipliers are updated once the gradient is this share of the change in them
# A multiplier that rises goes this share further, so that its floor is met from the safe side.
_OVERSHOOT = 0.5
# The damping's factor, `caution`, grows after a step that overshot and shrinks after any other.
_WARIER, _BOLDER = 3.0, 1.5
# With moving pilots, a run on more than so many links stalls after fewer steps, to leave time.
VERY_LARGE, _STEPS_IF_VERY_LARGE = 2000, 120
_DIVERGED = 1e12  # multipliers that add up to more; the mean's own weights add up to about 1


def iterates(
    log_problem: LogProblem,
    z: Vector,
    start: Start,
    reached: float,
    multiplier: Vector | None = None,
) -> Iterator[Iterate]:
    """The value `reached` is known to be possible. A warm start has each link's `multiplier`."""
    state, form, tolerance = log_problem.state, log_problem.form, log_problem.problem.tolerance
    link = state.groups.detector_link[form.detector]
    evaluate(state, z)
    if multiplier is None:
        price, barrier = np.zeros(len(link)), _FIRST_BARRIER
        stiffness = _Stiffness(np.full(len(link), _FIRST_STIFFNESS))
    else:
        price, barrier = np.nan_to_num(multiplier[link]), 0.0
        # The higher a floor's price, the nearer its neighbourhood is to what can hold at all.
        relative = price / own_weights(log_problem)[link]
        stiffness = _Stiffness(_USUAL_STIFFNESS * np.sqrt(1 + relative))

    caution = 1.0
    brief = state.pilot_powers_vary and form.links > VERY_LARGE
    for _ in range(_STEPS_IF_VERY_LARGE if brief else _STEPS):
        now = _iterate(log_problem, z, price, reached)
        reached = min(reached, now.value)
        yield now
        weight = own_weights(log_problem)[link] + price
        barrier = max(barrier, least := _BARRIER_GAP * tolerance / weight.sum())
        nu = barrier * weight
        if barrier == least:  # A proof leaves out pairs' prices, so slack floors must have none.
            nu *= np.clip(price / (_SLACK_PRICE * weight), _SLACK_PRICE, 1)
        penalty = Penalty(price, stiffness.penalty(weight), nu)
        moved = advance(log_problem, z, penalty, caution)
        if price.sum() > _DIVERGED or (moved is None and caution == MOST_CAUTION):
            return
        if moved is None:  # The step did not lead downhill, and a more cautious one will.
            evaluate(state, z)
            caution = MOST_CAUTION
            continue
        z, proposed, at_once = moved
        caution = max(caution / _BOLDER, 1) if at_once else min(caution * _WARIER, MOST_CAUTION)
        grad, change = lagrangian(log_problem, proposed)[1], np.abs(proposed - price).sum()
        unsolved = np.abs(grad) @ np.where(grad < 0, z < form.high, z > form.low)
        if unsolved > _SOLVED * change:
            continue

        stiffness.update((proposed - price) / penalty.rho, late=barrier == least)
        price = proposed + _OVERSHOOT * np.maximum(proposed - price, 0)
        wanted = _OF_SHORTFALL * change / penalty.rho.sum()
        barrier = min(barrier, max(_BARRIER_CUT * barrier, wanted))


class _Stiffness:
    """Each floor's penalty over its link's weight, learnt from its shortfall at each update."""

    def __init__(self, first: Vector) -> None:
        self._now = np.minimum(first, _MOST_STIFFNESS)
        self._softest = np.full(len(first), _USUAL_STIFFNESS)
        self._last, self._last_broken = np.zeros((2, len(first)))  # shortfalls

    def penalty(self, weight: Vector) -> Vector:
        """A link that was far short will need far more weight than it has."""
        rho: Vector = self._now * weight * np.exp(np.clip(self._last, 0, _FAR_SHORT) / 2)
        return rho

    def update(self, shortfall: Vector, late: bool) -> None:
        now, last = self._now, self._last
        if late:  # Where costs are not convex, a soft floor can break and hold by turns for ever.
            relapsed = (last < 0) & (shortfall > np.maximum(_SLOW * self._last_broken, _RELAPSE))
            self._softest[relapsed] = np.minimum(_HARDEN * self._softest[relapsed], _MOST_STIFFNESS)
            self._last_broken = np.where(shortfall > 0, shortfall, self._last_broken)
        slow = (now < _USUAL_STIFFNESS) | (shortfall * last > _SLOW * last**2)
        stiffer = np.minimum(_STIFFEN * now, _MOST_STIFFNESS)
        self._now = np.where(slow, stiffer, np.maximum(now / _RELAX, self._softest))
        self._last = shortfall


def _iterate(log_problem: LogProblem, z: Vector, price: Vector, reached: float) -> Iterate:
    """The point z, with the bounds of `bounds` for these multipliers."""
    state, form, problem = log_problem.state, log_problem.form, log_problem.problem

    def least(price: Vector) -> float:
        tangent = form, state, z, lagrangian(log_problem, price)[1], reached
        drop = min(drop_above_floors(*tangent), log_problem.objective.tangent_drop(*tangent))
        return float(mean_value(form, state) + price @ shortfalls(log_problem) - drop)

    here, bound = value(form, state), -inf
    local_bound = least(price) if here < inf else -inf  # A run cannot end while a floor is missed.
    # A proof cannot use the floors of pairs, which are not known to be convex.
    in_proof = form.detector < problem.system.users
    if log_problem.convex and in_proof.all():
        bound, local_bound = local_bound, -inf
    elif log_problem.convex and here - local_bound < NEARLY_PROVEN * problem.tolerance:
        bound = least(price * in_proof)
    by_link = np.zeros(form.links)
    by_link[state.groups.detector_link[form.detector]] = price
    return Iterate(z, here, bound, local_bound, by_link, z)
