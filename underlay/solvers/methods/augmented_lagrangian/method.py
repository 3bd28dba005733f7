"""A mean above floors, in a large network, by an augmented Lagrangian.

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

from underlay.model.seam import sum_by
from underlay.model.system import Vector
from underlay.solvers.bounds import lagrangian_bounds
from underlay.solvers.log_problem import Iterate, LogProblem, Start
from underlay.solvers.methods.augmented_lagrangian.penalty import Penalty, own_weights
from underlay.solvers.methods.augmented_lagrangian.step import MOST_CAUTION, advance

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
_DIVERGED = 1e12  # multipliers that add up to more; the mean's own weights add up to about 1


def iterates(log_problem: LogProblem, z: Vector, start: Start) -> Iterator[Iterate]:
    link, tolerance = log_problem.constraints.link, log_problem.problem.tolerance
    log_problem.evaluate(z)
    if start.multiplier is None:
        price, barrier = np.zeros(len(link)), _FIRST_BARRIER
        stiffness = _Stiffness(np.full(len(link), _FIRST_STIFFNESS))
    else:
        price, barrier = np.nan_to_num(start.multiplier[link]), 0.0
        # The higher a floor's price, the nearer its neighbourhood is to what can hold at all.
        relative = price / own_weights(log_problem)[link]
        stiffness = _Stiffness(_USUAL_STIFFNESS * np.sqrt(1 + relative))

    caution, reached = 1.0, start.reached
    for _ in range(_STEPS):
        now = _iterate(log_problem, price, reached)
        reached = min(reached, now.value)
        yield now
        weight = own_weights(log_problem)[link] + price
        barrier = max(barrier, least := _BARRIER_GAP * tolerance / weight.sum())
        nu = barrier * weight
        if barrier == least:  # A proof leaves out pairs' prices, so slack floors must have none.
            nu *= np.clip(price / (_SLACK_PRICE * weight), _SLACK_PRICE, 1)
        penalty = Penalty(price, stiffness.penalty(weight), nu)
        failed_tries = advance(log_problem, penalty, caution)
        if price.sum() > _DIVERGED or (failed_tries is None and caution == MOST_CAUTION):
            return
        if failed_tries is None:  # The step did not lead downhill, and a more cautious one will.
            caution = MOST_CAUTION
            continue
        caution = (
            min(caution * _WARIER, MOST_CAUTION) if failed_tries else max(caution / _BOLDER, 1)
        )
        z, proposed = log_problem.z, penalty.at(log_problem.left_sides())[1]
        grad, change = log_problem.lagrangian(proposed)[1], np.abs(proposed - price).sum()
        unsolved = np.abs(grad) @ np.where(grad < 0, z < log_problem.high, z > log_problem.low)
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


def _iterate(log_problem: LogProblem, price: Vector, reached: float) -> Iterate:
    """The point last evaluated, with the bounds of `bounds` for these multipliers."""
    z, here = log_problem.z, log_problem.value()
    # A run cannot end while a floor is missed.
    bounds = lagrangian_bounds(log_problem, price, reached) if here < inf else (-inf, -inf)
    by_link = sum_by(log_problem.constraints.link, price, log_problem.links)
    return Iterate(z, here, *bounds, by_link, z)
