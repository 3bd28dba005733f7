"""Powers on the grid that devices can set."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from math import ceil, inf
from operator import itemgetter

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivative_matrices import diagonal, link_blocks
from underlay.model.kernels.derivatives import data_load, gradient, own_effect, sloped
from underlay.model.kernels.sinr_state import Signals, evaluate
from underlay.model.system import Vector
from underlay.solvers.deadline import Deadline
from underlay.solvers.log_problem import Goal, Program, value
from underlay.solvers.problem import Powers, Problem, Range

_SLACK = 1e-9  # a limit this many steps off the grid is on it
_SWEEPS = 300
_DESCENTS = 40
_CUTS = (0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24)  # in ln mW


def on_grid(problem: Problem, step: float) -> Problem:
    """The problem with its limits drawn in to multiples of `step`, in ln mW. Pins stay."""

    def snapped(limits: Range) -> Range:
        with np.errstate(divide="ignore"):
            low = np.exp(step * np.ceil(np.log(limits.low_mw) / step - _SLACK))
        high = np.exp(step * np.floor(np.log(limits.high_mw) / step + _SLACK))
        pinned = limits.low_mw == limits.high_mw
        return Range(np.where(pinned, limits.low_mw, low), np.where(pinned, limits.high_mw, high))

    return replace(problem, data=snapped(problem.data), pilot=snapped(problem.pilot))


class Grid:
    """Rounding for one problem, whose limits are `on_grid`."""

    def __init__(self, problem: Problem, step: float) -> None:
        self._program, self._step = Program(problem), step
        self._signals, self._goal = self._program.signals, self._program.goal

    def meet_floors(self, powers: Powers) -> Powers | None:
        """Powers on the grid that meet the floors, with pilots near these, if any are found."""
        z = self._program.variables(powers)
        for start in (self._bottom(z), self._nearest(z, -0.5)):
            if self._climb(start, inf) < inf:
                return self._program.powers(start)
        return None

    def round(self, powers: Powers, valid: Powers | None, deadline: Deadline) -> Powers:
        """The best grid point found near the optimal `powers`. `valid` ones meet the floors."""
        z = self._program.variables(powers)
        tried = [(self._climb(start, inf), start) for start in self._starts(z, valid, deadline)]
        tried.sort(key=itemgetter(0))
        if not self._goal.levels:
            return self._program.powers(self._descend(*tried[0], deadline))
        evaluate(self._signals, z)
        rows = self._signals.loss[self._goal.listener] + self._goal.offset
        ideal = rows[: self._goal.levels].max()
        # Levelling moves only data powers, so it is worth repeating on other pilots.
        rivals = tried[: 3 if self._program.problem.has_free_pilots else 1]
        levelled = [self._level(*start, ideal, deadline) for start in rivals]
        return self._program.powers(min(levelled, key=itemgetter(0))[1])

    def _starts(self, z: Vector, valid: Powers | None, deadline: Deadline) -> Iterator[Vector]:
        for shift in (0, -0.25, 0.25, -0.5, -1, -2):
            yield self._nearest(z, shift)
        if valid is None:
            return
        safe = self._program.variables(valid)
        yield safe.copy()
        # Tight floors may leave only `valid`, which hushes the links that have none. Those should
        # give way no further than they must, with their data alone or with their pilots too.
        floor = self._program.problem.floor
        spare = np.resize(floor == 0, len(z))
        if not spare.any():
            return
        for owed, moving in product((z, safe), sorted({len(floor), len(z)})):
            for cut in _CUTS:
                lowered = z - cut * (np.arange(len(z)) < moving)
                start = self._nearest(np.where(spare, lowered, owed), 0)
                if deadline.passed():
                    break
                if self._climb(start, inf) < inf:
                    yield start
                    break

    def _nearest(self, z: Vector, shift: float) -> Vector:
        rounded = self._step * np.round(z / self._step + shift)
        clipped: Vector = np.clip(rounded, self._goal.low, self._goal.high)
        return clipped

    def _bottom(self, z: Vector) -> Vector:
        """Data powers below any that a solution needs, and the nearest pilots."""
        lowered = z.copy()
        lowered[: len(self._signals.data_mw)] -= 15
        return self._nearest(lowered, 0)

    def _climb(self, z: Vector, level: float) -> float:
        """The value once z has been raised, in place, to meet the floors and the level; or inf."""
        met = _climb(self._signals, self._goal, z, self._step, level)
        return value(self._goal, self._signals.loss) if met else inf

    def _level(
        self, reached: float, z: Vector, beyond: float, deadline: Deadline
    ) -> tuple[float, Vector]:
        """Bisect on the level. For given pilots, climbing from below decides each one exactly."""
        base = self._bottom(z)
        beyond = min(beyond, reached - 1e-3)
        while reached < inf and reached - beyond > self._program.problem.tolerance / 2:
            if deadline.passed():
                break
            level, trial = (reached + beyond) / 2, base.copy()
            if (found := self._climb(trial, level)) < inf:
                z, base, reached = trial, trial, found
            else:
                beyond = level
        return reached, z

    def _descend(self, reached: float, z: Vector, deadline: Deadline) -> Vector:
        """Move by one step the powers for which that promises most, while it helps."""
        for _ in range(_DESCENTS):
            if deadline.passed():
                break
            moves, gain = _best_moves(self._signals, self._goal, z, self._step)
            order = np.argsort(-gain)[: np.count_nonzero(gain > 0)]
            # Moves interact, so try fewer and fewer together, and then the next few alone.
            batches = [order[: len(order) >> i] for i in range(len(order).bit_length())]
            for batch in batches + [order[i : i + 1] for i in range(1, min(len(order), 8))]:
                trial = z.copy()
                trial[batch] = moves[batch]
                if (found := self._climb(trial, inf)) < reached:
                    z, reached = trial, found
                    break
            else:
                break
        return z


@kernel
def _climb(signals: Signals, goal: Goal, z: Vector, step: float, level: float) -> bool:
    """Raise each link that is short by the least that could do, until none is, or one cannot rise.

    With fixed pilots a link only ever gains from its own power, so no solution above z is skipped.
    """
    before = np.empty(len(z))
    for _ in range(_SWEEPS):
        evaluate(signals, z)
        before[:], met = z, True
        for i, u in enumerate(goal.listener):
            short = signals.loss[u] + goal.offset[i] - (level if i < goal.levels else 0.0)
            if short > 0:
                j, met = signals.layout.listener_link[u], False
                steps = np.rint(before[j] / step) + ceil(
                    short / own_effect(signals, u, len(z)) / step
                )
                if steps * step > goal.high[j] + step / 2 or goal.low[j] == goal.high[j]:
                    return False
                z[j] = max(z[j], min(steps * step, goal.high[j]))
        if met:
            return True
    return False


@kernel
def _best_moves(signals: Signals, goal: Goal, z: Vector, step: float) -> tuple[Vector, Vector]:
    """Each variable's downhill neighbour on the grid, and its gain to second order."""
    evaluate(signals, z)
    slope, weight = gradient(signals, goal.mean_weight, len(z)), sloped(signals, goal.mean_weight)
    curve = diagonal(link_blocks(signals, weight, data_load(signals, weight)), len(z))
    moves, gain = np.empty(len(z)), np.empty(len(z))
    for j in range(len(z)):
        wanted = step * (np.rint(z[j] / step) - np.sign(slope[j]))
        moves[j] = min(max(wanted, goal.low[j]), goal.high[j])
        move = moves[j] - z[j]
        gain[j] = -slope[j] * move - curve[j] * move**2 / 2 if abs(move) > step / 2 else 0.0
    return moves, gain
