"""Improving pilots that are on the air, where each move costs a reconfiguration.

A link's learned SINR offset is noisy, and belongs partly to the pilot that it was on. So a move
must also win that offset's standard error, and the whole gain must stand clear of the errors.
"""

from dataclasses import replace
from math import log
from typing import NamedTuple

import numpy as np

from underlay.model.system import Mask, Vector
from underlay.planning.pilots.proposals import Round, propose
from underlay.planning.pilots.reassignment import Reassigned, Trials, merit
from underlay.planning.pilots.worth import Worth
from underlay.planning.plan import Plan
from underlay.solvers.objectives import objective_of
from underlay.solvers.problem import Restart

_DB_PER_LN = 10 / log(10)
# What each moved link must win: in the objective times the number of links, or, where a bottleneck
# sets it for all, in the objective itself.
SUMMED_GAIN_DB, LEVEL_GAIN_DB = 1.0, 0.2
_DEVIATIONS = 2  # of the gain's own error; a gain that is smaller may be the reports' noise
_PASSES = 8  # at most; they end with the first that moves nothing
# The searches only estimate the gain. Where a solve does not bear them out, they are asked again
# for the best moves alone, at a multiple of the cost.
_ROUNDS = (
    (Round(0.99, pair_tries=1, user_tries=1, sweeps=3), 1),
    (Round(0.9, pair_tries=1, user_tries=1, sweeps=3), 3),
)


class ConfiguredPilots(NamedTuple):
    """[links] each."""

    configured: Mask  # whether it has been told a pilot; the others move for nothing
    offset_deviation_db: Vector  # the standard error of its learned offset; 0 if it has none


def improve(trials: Trials, start: Reassigned, on_air: ConfiguredPilots) -> Reassigned:
    """Make the moves that win more than they cost, and no others."""
    best = start.plan
    for _ in range(_PASSES if trials.has_a_choice else 0):
        if (better := _Pass(trials, best, on_air).first_worthwhile()) is None:
            break
        best = better
    return start._replace(plan=best)


class _Pass:
    """One attempt to better a plan. Costs and gains are in the objective's units."""

    def __init__(self, trials: Trials, best: Plan, on_air: ConfiguredPilots) -> None:
        problem = trials.problem
        self._trials, self._best, self._worth = trials, best, Worth(problem, best)
        self._deviation = on_air.offset_deviation_db / _DB_PER_LN
        bottleneck = objective_of(problem).has_bottleneck
        least_db = LEVEL_GAIN_DB if bottleneck else SUMMED_GAIN_DB / problem.system.links
        # What a link has learned of its offset holds only in part on another pilot.
        at_risk = self._worth.sensitivity() * self._deviation
        self._move_cost = np.where(on_air.configured, least_db / _DB_PER_LN + at_risk, 0)

    def first_worthwhile(self) -> Plan | None:
        trials, best, problem = self._trials, self._best, self._trials.problem
        system = replace(problem.system, pilot=best.pilot)
        for how, multiple in _ROUNDS:
            if trials.deadline.passed():
                break
            how = how if trials.users_too else how._replace(user_tries=0)
            cost = multiple * self._move_cost
            pilot = propose(system, self._worth, how, move_cost=cost)
            if np.array_equal(pilot, best.pilot):
                break
            trial = trials.solve_if_new(pilot, _warm_start(best))
            if trial and self._is_worthwhile(trial):
                return trial
        return None

    def _is_worthwhile(self, trial: Plan) -> bool:
        best = self._best
        if not trial.given_up.keys() <= best.given_up.keys():
            return False  # No link loses its floor for the sake of others' pilots.
        (met, value), (trial_met, trial_value) = merit(best), merit(trial)
        needed = float(self._move_cost[trial.pilot != best.pilot].sum())
        in_doubt = needed > 0 and self._deviation.any()
        if trial_met != met:
            return trial_met > met and (not in_doubt or self._surely_meets_more_floors(trial))
        if in_doubt:
            # An offset's error passes into the gain as far as the two plans differ in its effect.
            effect = Worth(self._trials.problem, trial).sensitivity() - self._worth.sensitivity()
            needed += _DEVIATIONS * float(np.linalg.norm(effect * self._deviation))
        return trial_value - value > needed

    def _surely_meets_more_floors(self, trial: Plan) -> bool:
        """Whether its pilots do so both if all learned offsets are too high, and if too low."""
        trials, plans = self._trials, (self._best, trial)
        for error in (self._deviation, -self._deviation):
            problem = replace(trials.problem, floor=trials.problem.floor * np.exp(error))
            before, after = (
                trials.solve(plan.pilot, _warm_start(plan), variant=problem) for plan in plans
            )
            if merit(after)[0] <= merit(before)[0]:
                return False
        return True


def _warm_start(plan: Plan) -> Restart:
    """Over all links, with the power 0 for those that the plan has dropped."""
    values = np.zeros((len(Restart._fields), len(plan.pilot)))
    restart = plan.solution.restart
    values[:, plan.served] = np.nan if restart is None else restart()
    return Restart(*values)
