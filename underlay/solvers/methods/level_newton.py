"""Max-min above floors, with pilot powers that follow the data powers, by Newton's method.

At a given level each link *needs* the higher of its floor and the SINR that the level asks of it.
The least powers that meet those needs rise with the level, until some link, the *pivot*, reaches
its maximum. Each step linearises the needs, and moves to the level at which that happens.

Links far from the pivot only have to stay on their floors, which takes no multipliers. So in a
large network this is far faster than interior points. Lower levels are better.
"""

from collections.abc import Iterator
from math import inf

import numpy as np

from underlay.model.system import Indices, Mask, Vector
from underlay.solvers.bounds import bracket
from underlay.solvers.log_problem import Iterate, LogProblem, Start
from underlay.solvers.numerics import krylov

_STEPS = 40  # before a stall
_ACCURACY = 0.02  # the relative residual of a solve
_STRIDE, _LEVEL_STRIDE = 4.0, 2.0  # in ln: the furthest that a power moves, and the level improves
# The aim lies this share of the tolerance under the floors for a bound, and then over them for an
# answer. Strong interference magnifies that in the level, so each further round aims nearer.
_FIRST_MARGIN, _SHRINK = 1 / 32, 8
_RESTING = 1e-3  # in ln SINR: a link on its minimum with more to spare than this has no price
_HOPS = 8  # along the interference, over which `Needs.prices` passes them on
_FAINT = 1e-3  # a power counts as moving at least this much with the level, as solves are inexact


def iterates(log_problem: LogProblem, z: Vector, start: Start) -> Iterator[Iterate]:
    """With fixed or tied pilots, from a z that is near the floors."""
    needs, aim = Needs(log_problem, z), -_FIRST_MARGIN * log_problem.problem.tolerance
    for _ in range(_STEPS):
        needs.step(aim)
        proven = inf
        if needs.are_met(aim):
            # A link that misses its floor here cannot be the one whose SINR does not rise.
            proven = bracket(log_problem, np.where(needs.short > 0, inf, needs.levels))
            aim = -aim / (_SHRINK if aim > 0 else 1)
        yield needs.iterate(proven if proven < inf else -inf)


class Needs:
    """A point z on the way to the best level, with each link's level and how far it is `short`.

    Free pilot powers keep their `ratio` to the data powers, in ln, as far as their limits allow.
    An `aim` is how far above its floor a link is to end, in ln SINR.
    """

    def __init__(self, log_problem: LogProblem, z: Vector) -> None:
        self._log_problem, self._model, links = log_problem, log_problem.model, log_problem.links
        self._low, self._high = log_problem.low[:links], log_problem.high[:links]
        self.ratio = z[links:] - z[:links] if len(z) > links else np.empty(0)
        self._by_level = np.zeros(links)
        self.move_to(z[:links])
        self.level, self._pivot = float(self.levels.max()), 0

    def move_to(self, x: Vector) -> None:
        """Take these data powers, in ln mW."""
        log_problem = self._log_problem
        self.z = log_problem.within_limits(np.concatenate((x, x[: len(self.ratio)] + self.ratio)))
        self.x, self.y = self.z[: len(x)], self.z[len(x) :]
        log_problem.evaluate(self.z)
        self.levels, self.short = log_problem.levels(), log_problem.shortfalls()

    def step(self, aim: float, accuracy: float = _ACCURACY) -> None:
        x, low, high, (shortfall, moves) = self.x, self._low, self._high, self._shortfall(aim)
        jacobian, on_level = self._jacobian(self.detectors(aim), moves), self._on_level(aim) & moves
        by_shortfall = krylov.solve(jacobian, shortfall, accuracy)
        by_level = krylov.solve(jacobian, on_level.astype(float), accuracy, self._by_level * moves)

        # How much worse the level must get, for each link to stay within its maximum.
        worse = np.where(moves, (x + by_shortfall - high) / np.maximum(by_level, _FAINT), -inf)
        pivot = int(worse.argmax())
        change = max(float(worse[pivot]), -_LEVEL_STRIDE)
        step = by_shortfall - change * by_level
        x = np.clip(x + np.clip(step, -_STRIDE, _STRIDE), low, high)
        if change == worse[pivot] and step[pivot] < _STRIDE:
            x[pivot] = high[pivot]
        self.move_to(x)
        # A level that no link's need depends on could not be moved back.
        self.level = min(self.level + change, float(self.levels.max()))
        self._pivot, self._by_level = pivot, by_level

    def are_met(self, aim: float) -> bool:
        """Whether every link is within half the aim of its need, or else rests on its minimum."""
        return bool(np.abs(self._shortfall(aim)[0]).max() < abs(aim) / 2)

    def room(self, aim: float) -> Vector:
        """How far each link's maximum is above the power that it needs, in ln mW."""
        surplus = -np.maximum(self.levels - self.level, self.short + aim)
        room: Vector = self._high - self.x + np.maximum(surplus, 0)
        return room

    def detectors(self, aim: float) -> Indices:
        """The one whose cost each link's need is on."""
        return np.where(self._on_level(aim), np.arange(len(self.x)), self._model.floor_detector)

    def iterate(self, bound: float = -inf) -> Iterate:
        reached, price = self._log_problem.value(), np.zeros(len(self.x))
        price[self._pivot] = 1
        return Iterate(
            self.z, reached, bound, -inf, self.prices(price, price) if reached < inf else price
        )

    def prices(self, on_maximum: Vector, price: Vector) -> Vector:
        """Better estimates than `price` of how much each link limits the level, [links].

        A link's price is that of its maximum power, plus the priced interference that it causes.
        """
        model, detectors = self._model, self.detectors(0.0)
        weight = np.zeros(len(model.cost))
        moves = self._shortfall(_RESTING)[1]  # A link at rest sends no more for being disturbed.
        for _ in range(_HOPS):
            weight[detectors] = price / model.signal_slope[detectors]
            price = on_maximum + model.caused_interference(weight) * moves
        return price

    def _on_level(self, aim: float) -> Mask:
        on_level: Mask = self.levels - self.level >= self.short + aim
        return on_level

    def _shortfall(self, aim: float) -> tuple[Vector, Mask]:
        """How far each link is from its need, and whether it has to move for that."""
        shortfall = np.maximum(self.levels - self.level, self.short + aim)
        moves = (self.x > self._low) | (shortfall > -abs(aim))
        return np.where(moves, shortfall, 0.0), moves

    def _jacobian(self, detectors: Indices, moves: Mask) -> krylov.Product:
        """How fast those detectors' ln SINRs rise along a step of the links that move."""
        links, log_problem = len(moves), self._log_problem
        follows = (log_problem.low[links:] < self.y) & (self.y < log_problem.high[links:])

        def product(dx: Vector) -> Vector:
            dz = np.concatenate((dx, dx[: len(follows)] * follows))
            return -self._model.jacobian_product(dz)[detectors] * moves

        return product
