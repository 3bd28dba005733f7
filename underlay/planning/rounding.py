"""Rounding powers to the grid that devices can set, without breaking a floor.

Powers z are in ln mW. Values and levels are those of `LogProblem`, so lower is better.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from math import inf
from operator import itemgetter

import numpy as np

from underlay.model.system import Vector
from underlay.solvers.deadline import Deadline
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.problem import PowerGrid, Powers, Problem, Range

_SLACK = 1e-9  # a limit this many steps off the grid is on it
_SHIFTS = (0, -0.25, 0.25, -0.5, -1, -2)  # in steps, added before rounding: each gives a candidate
_ROUND_DOWN = -0.5  # the shift that does so
_CUTS = (0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24)  # in ln mW, tried on links with no floor
_REACHES = (0.25, 0.5, 1, 2, 4)  # in ln mW, by which a power may move towards a valid one
_DEPTH = 15  # in ln mW (65 dB): no grid solution lies this far below the unrounded one
_LEAST_BRACKET = 1e-3  # in ln SINR: bisection looks at least this far beyond the level reached
# Limits on the work: sweeps of `_climb`, moves of `_descend`, single moves that it tries before
# it stops, and sets of rounded pilot powers on which max-min is bisected.
_SWEEPS, _DESCENTS, _SINGLE_MOVES, _PILOT_CANDIDATES = 300, 40, 8, 3

Point = tuple[float, Vector]  # a value, and the z that has it


def on_grid(problem: Problem) -> Problem:
    """The problem with its limits drawn in to its grid, if it has one. Pins stay."""
    if problem.grid is None:
        return problem
    step, origin, clips = problem.grid

    def snapped(limits: Range) -> Range:
        with np.errstate(divide="ignore"):
            low, high = (np.log(limits) - origin) / step
        high_mw = limits.high_mw if clips else np.exp(origin + step * np.floor(high + _SLACK))
        low_mw = np.minimum(np.exp(origin + step * np.ceil(low - _SLACK)), high_mw)
        pinned = limits.low_mw == limits.high_mw
        return Range(
            np.where(pinned, limits.low_mw, low_mw), np.where(pinned, limits.high_mw, high_mw)
        )

    return replace(problem, data=snapped(problem.data), pilot=snapped(problem.pilot))


def nearest_step(grid: PowerGrid | None, x: Vector) -> Vector:
    """The nearest point of the grid, if there is one, with no regard to limits."""
    return x if grid is None else grid.origin + grid.step * np.round((x - grid.origin) / grid.step)


class Rounding:
    """For one problem that has a grid, and whose limits are `on_grid`."""

    def __init__(self, problem: Problem) -> None:
        assert problem.grid is not None
        self._log_problem = LogProblem(problem)
        # With an origin for each variable: the data powers, then the pilot powers if they are free.
        self._grid = problem.grid._replace(
            origin=np.resize(problem.grid.origin, len(self._log_problem.high))
        )

    def meet_floors(self, powers: Powers) -> Powers | None:
        """Powers on the grid that meet the floors, with pilots near these, if any are found."""
        z = self._log_problem.variables(powers)
        for start in (self._bottom(z), self._nearest(z, _ROUND_DOWN)):
            reached, raised = self._climb(start)
            if reached < inf:
                return self._log_problem.powers(raised)
        return None

    def round(self, powers: Powers, valid: Powers | None, deadline: Deadline) -> Powers:
        """The best grid point found near the optimal `powers`. `valid` ones meet the floors."""
        z = self._log_problem.variables(powers)
        tried = [*self._candidates(z, valid, deadline)]
        free_pilots = self._log_problem.problem.has_free_pilot_powers
        if valid is not None and free_pilots and tried[0][0] == inf:
            tried += self._towards_valid(z, valid, deadline)
        tried.sort(key=itemgetter(0))
        # A climb from below ends at the least powers for its pilots.
        if self._log_problem.counts_power:
            return self._log_problem.powers(tried[0][1])
        if not self._log_problem.has_level:
            return self._log_problem.powers(self._descend(*tried[0], deadline))
        self._log_problem.evaluate(z)
        ideal = self._log_problem.levels().max()
        # Bisection moves only data powers, so it is worth repeating on other pilot powers.
        starts = tried[
            : _PILOT_CANDIDATES if self._log_problem.problem.has_free_pilot_powers else 1
        ]
        levelled = [self._bisect(*start, ideal, deadline) for start in starts]
        return self._log_problem.powers(min(levelled, key=itemgetter(0))[1])

    def _candidates(self, z: Vector, valid: Powers | None, deadline: Deadline) -> Iterator[Point]:
        """Grid points from which to search."""
        for shift in _SHIFTS:
            yield self._climb(self._nearest(z, shift))
            if deadline.passed():
                break
        if self._log_problem.counts_power:
            yield self._climb(self._bottom(z))
        if valid is None:
            return
        safe = self._log_problem.variables(valid)
        yield self._climb(safe)
        # Tight floors may leave only `valid`, which silences the links that have none. Those are
        # cut no further than they must be, in their data power alone or in their pilot's too.
        floor = self._log_problem.problem.floor
        no_floor = np.resize(floor == 0, len(z))
        if not no_floor.any():
            return
        for base, moving in product((z, safe), sorted({len(floor), len(z)})):
            for cut in _CUTS:
                lowered = z - cut * (np.arange(len(z)) < moving)
                start = self._nearest(np.where(no_floor, lowered, base), 0)
                if deadline.passed():
                    break
                if (point := self._climb(start))[0] < inf:
                    yield point
                    break

    def _towards_valid(self, z: Vector, valid: Powers, deadline: Deadline) -> Iterator[Point]:
        """Values and grid points on the way from z to the `valid` powers.

        For when z's pilots, once rounded, leave no data powers that meet the floors.
        """
        safe = self._log_problem.variables(valid)
        for reach, shift in product(_REACHES, _SHIFTS):
            if deadline.passed():
                break
            start = self._nearest(z + np.clip(safe - z, -reach, reach), shift)
            yield self._climb(start)

    def _nearest(self, z: Vector, shift: float) -> Vector:
        shifted = z + shift * self._grid.step
        return self._log_problem.within_limits(nearest_step(self._grid, shifted))

    def _bottom(self, z: Vector) -> Vector:
        """Data powers below any that a solution needs, and the nearest pilots."""
        lowered = z.copy()
        lowered[: self._log_problem.links] -= _DEPTH
        return self._nearest(lowered, 0)

    def _climb(self, z: Vector, level: float = inf) -> Point:
        """z, raised to meet the floors and the level. Its value is inf if a link runs out of power.

        This is fixed-point power control (Yates, IEEE JSAC, 1995) on a grid. Each link that is
        short rises by the least that could do, so with fixed pilots no solution above z is skipped.
        """
        log_problem, links, step = self._log_problem, self._log_problem.links, self._grid.step
        high, origin = log_problem.high[:links], self._grid.origin[:links]
        for _ in range(_SWEEPS):
            log_problem.evaluate(z)
            x, pilots = z[:links], z[links:]
            short = np.maximum(log_problem.shortfalls(), log_problem.levels() - level)
            rise, rising = np.maximum(short, 0) / log_problem.model.signal_slope[:links], short > 0
            if not rising.any():
                return log_problem.value(), z
            if (rising & ((x >= high) | (x + rise > high + step * _SLACK))).any():
                break
            steps = np.rint((x - origin) / step) + np.ceil(rise / step)
            z = np.append(np.where(rising, np.minimum(origin + step * steps, high), x), pilots)
        return inf, z

    def _bisect(self, reached: float, z: Vector, beyond: float, deadline: Deadline) -> Point:
        """Bisect between the level `reached` at z and one `beyond` reach. Returns the best, and z.

        For given pilot powers, `_climb` from below decides exactly whether a level can be reached.
        """
        base = self._bottom(z)
        beyond = min(beyond, reached - _LEAST_BRACKET)
        while reached < inf and reached - beyond > self._log_problem.problem.tolerance / 2:
            if deadline.passed():
                break
            level = (reached + beyond) / 2
            found, trial = self._climb(base, level)
            if found < inf:
                z, base, reached = trial, trial, found
            else:
                beyond = level
        return reached, z

    def _descend(self, reached: float, z: Vector, deadline: Deadline) -> Vector:
        """Local search: move by one step the powers that are predicted to gain most."""
        for _ in range(_DESCENTS):
            if deadline.passed():
                break
            moves, gain = self._best_moves(z)
            order = np.argsort(-gain)[: np.count_nonzero(gain > 0)]
            # Moves interact, so try fewer and fewer together, and then the next few alone.
            batches = [order[: len(order) >> i] for i in range(len(order).bit_length())]
            for batch in batches + [
                order[i : i + 1] for i in range(1, min(len(order), _SINGLE_MOVES))
            ]:
                trial = z.copy()
                trial[batch] = moves[batch]
                found, trial = self._climb(trial)
                if found < reached:
                    z, reached = trial, found
                    break
            else:
                break
        return z

    def _best_moves(self, z: Vector) -> tuple[Vector, Vector]:
        """Each variable's downhill neighbour on the grid, and its gain to second order."""
        log_problem, (step, origin, _) = self._log_problem, self._grid
        log_problem.evaluate(z)
        grad, (_, slope, bend) = log_problem.mean_gradient(), log_problem.mean
        curvature = log_problem.model.hessian(slope).blocks(bend).diagonal()
        # Rounded up, so that the step down from a maximum between two points reaches the lower.
        steps = np.ceil((z - origin) / step - _SLACK) - np.sign(grad)
        moves = log_problem.within_limits(origin + step * steps)
        move = moves - z
        return moves, -(grad + curvature * move / 2) * move * (np.abs(move) > step * _SLACK)
