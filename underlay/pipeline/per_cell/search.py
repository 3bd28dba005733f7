"""Finding good settings: as real numbers first, then rounded, then one receiver at a time.

The model is read only through its SINRs and their gradient, so any receiver and objective will do.
The search is local, and proves nothing.
"""

from collections.abc import Iterator
from itertools import chain, product

import numpy as np

from underlay.model.system import Indices, Mask, Vector
from underlay.network.nr_power_control import ALPHAS
from underlay.pipeline.build_problem import DB_PER_LN
from underlay.pipeline.granted import uncounted_share
from underlay.pipeline.per_cell.formula import LEAST_ALPHA, Formula, Settings, nearest_alpha
from underlay.solvers.deadline import Deadline
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.problem import Problem

Merit = tuple[float, float]

_TILT_DB = 10  # the usual spread of a cell's path losses: α times this weighs as a level does
_REACH_DB = 60  # how far a level may move, so that no step overflows
_SOFTNESS = 0.1  # in ln SINR, of the smooth minimum that stands in for max-min's
_STIFFNESS = 30  # of the quadratic penalty on missed floors and limits
_SHIFTS = (0, 0.5, -0.5)  # in steps, added before rounding: each gives a start
_COMMON_DB = range(-20, 21, 2)  # the common levels that are tried, about the cells' mean
_MOVES = [move for move in product((0, 1, -1), repeat=2) if any(move)]  # in steps of α and of P0
# Limits on the work.
_ITERATIONS, _RAISES, _TRIALS = 100, 20, 2000
_TRIED_LINKS = 4_000_000  # in all trials. At 10,000 links, five times as many gain 0.006 dB.


class Search:
    def __init__(self, problem: Problem, formula: Formula, deadline: Deadline) -> None:
        self._formula, self._deadline = formula, deadline
        self._planned = LogProblem(problem)
        self._trials_left = min(_TRIALS, _TRIED_LINKS // problem.system.links)

    def best(self, near: Settings) -> Settings:
        """The best legal settings that are found from these."""
        formula = self._formula
        tilted = self._relaxed(near, free_alpha=formula.is_cell)
        alpha = np.where(formula.is_cell, nearest_alpha(tilted.alpha), formula.pair_alpha)
        rounded = formula.at_level(formula.level_dbm(tilted), alpha)
        level_dbm = formula.level_dbm(self._relaxed(rounded, np.zeros(len(alpha), np.bool_)))
        starts = [formula.legal(level_dbm + shift * formula.step_db, alpha) for shift in _SHIFTS]
        starts = sorted(map(self._raised, starts), key=self._merit, reverse=True)
        best = max(map(self._polished, starts), key=self._merit)
        rival = max(chain([best], self._common(level_dbm)), key=self._merit)
        return best if rival is best else self._polished(rival)

    def shortfall(self, settings: Settings) -> Vector:
        """[links], by how much each misses its floor, in ln SINR."""
        return np.maximum(self._evaluated(settings).shortfalls(), 0)

    def _evaluated(self, settings: Settings) -> LogProblem:
        problem, sent_dbm = self._formula.problem_and_powers(settings, self._planned.problem)
        there = LogProblem(problem) if self._formula.narrows else self._planned
        there.evaluate(sent_dbm / DB_PER_LN)
        return there

    def _merit(self, settings: Settings) -> Merit:
        """Higher is better: first how nearly the floors are met, and then the objective."""
        there = self._evaluated(settings)
        cost = there.levels().max() if there.has_level else there.mean.value
        value = uncounted_share(self._planned.problem, there.problem) - cost
        return -np.maximum(there.shortfalls(), 0).sum(), value

    def _relaxed(self, start: Settings, free_alpha: Mask) -> Settings:
        """The local optimum of `_smooth_cost`, where P0 and α take any value."""
        from scipy.optimize import Bounds, minimize  # here, as it is slow to load

        formula = self._formula

        def settings_at(x: Vector) -> Settings:
            level_dbm, tilt_db = np.split(x, 2)
            return formula.at_level(level_dbm, tilt_db / _TILT_DB)

        def cost(x: Vector) -> tuple[float, Vector]:
            value, slope = self._smooth_cost(formula.asked_dbm(settings_at(x)))
            by_tilt = formula.total(slope * formula.beyond_mean_db) / _TILT_DB
            return value, np.append(formula.total(slope), by_tilt)

        def stop_in_time(_: Vector) -> None:
            if self._deadline.passed():
                raise StopIteration

        def point(shift_db: float, alpha: float) -> Vector:
            tilt_db = np.where(free_alpha, alpha, start.alpha) * _TILT_DB
            return np.append(formula.level_dbm(start) + shift_db, tilt_db)

        found = minimize(
            cost,
            np.append(formula.level_dbm(start), start.alpha * _TILT_DB),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(point(-_REACH_DB, LEAST_ALPHA), point(_REACH_DB, 1)),
            callback=stop_in_time,
            options={"maxiter": _ITERATIONS, "gtol": 0},
        )
        return settings_at(found.x)

    def _smooth_cost(self, asked_dbm: Vector) -> tuple[float, Vector]:
        """Minus the objective, with floors and limits as penalties, and its gradient per dB.

        It keeps to the planned grants, as the granted ones move in steps.
        """
        formula, there = self._formula, self._planned
        there.evaluate(np.minimum(asked_dbm, formula.max_dbm) / DB_PER_LN)
        sides, is_level = there.left_sides(), there.constraints.is_level
        missed = np.where(is_level, 0, np.maximum(sides, 0))
        value, multiplier = there.mean.value + _STIFFNESS * missed @ missed, 2 * _STIFFNESS * missed
        if there.has_level:
            level = _SOFTNESS * np.logaddexp.reduce(sides[is_level] / _SOFTNESS)
            value, multiplier[is_level] = (
                value + level,
                np.exp((sides[is_level] - level) / _SOFTNESS),
            )
        slope = np.where(asked_dbm > formula.max_dbm, 0, there.lagrangian(multiplier)[1])

        allowed_dbm = np.clip(asked_dbm, formula.min_dbm, formula.most_asked_dbm)
        outside = (asked_dbm - allowed_dbm) / DB_PER_LN
        value += _STIFFNESS * outside @ outside
        return value, (slope + 2 * _STIFFNESS * outside) / DB_PER_LN

    def _common(self, level_dbm: Vector) -> Iterator[Settings]:
        """One P0 and α for all cells, as an operator would try them. Pairs keep their levels."""
        formula, is_cell = self._formula, self._formula.is_cell
        for alpha, shift_db in product(ALPHAS if is_cell.any() else (), _COMMON_DB):
            if self._deadline.passed():
                return
            alphas = np.where(is_cell, alpha, formula.pair_alpha)
            p0_dbm = formula.at_level(level_dbm, alphas).p0_dbm + shift_db
            p0_dbm[is_cell] = p0_dbm[is_cell].mean()
            yield formula.legal(formula.level_dbm(Settings(p0_dbm, alphas)), alphas)

    def _raised(self, settings: Settings) -> Settings:
        """With the P0 of every link that misses its floor raised, step by step, while one does."""
        formula, tried = self._formula, [settings]
        while len(tried) <= _RAISES and not self._deadline.passed():
            if not (short := formula.total(self.shortfall(settings)) > 0).any():
                break
            level_dbm = formula.level_dbm(settings) + short * formula.step_db
            tried.append(settings := formula.legal(level_dbm, settings.alpha))
        return max(tried, key=self._merit)

    def _polished(self, settings: Settings) -> Settings:
        """Take the best move of each receiver in turn, and of all at once, until none gains."""
        serving = np.unique(self._formula.receiver)
        merit, turn, gained_at = self._merit(settings), 0, 0
        turns = [serving, *serving[:, None]]
        while turn - gained_at < len(turns) and self._trials_left > 0:
            if self._deadline.passed():
                break
            trials = [*self._neighbours(settings, turns[turn % len(turns)])]
            self._trials_left -= len(trials)
            for trial in trials:
                if (found := self._merit(trial)) > merit:
                    settings, merit, gained_at = trial, found, turn + 1
            turn += 1
        return settings

    def _neighbours(self, settings: Settings, moving: Indices) -> Iterator[Settings]:
        formula = self._formula
        for tilt, steps in _MOVES:
            level_dbm, alpha = formula.level_dbm(settings), settings.alpha.copy()
            level_dbm[moving] += steps * formula.step_db[moving]
            if tilt:
                cells = moving[formula.is_cell[moving]]
                alpha[cells] = nearest_alpha(alpha[cells] + tilt / 10)
                if np.array_equal(alpha, settings.alpha):
                    continue
            yield formula.legal(level_dbm, alpha)
