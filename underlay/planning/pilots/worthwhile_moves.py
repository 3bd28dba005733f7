"""Improving pilots that are on the air, where each move costs a reconfiguration."""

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
from underlay.solvers.problem import Problem, Restart

_LN_PER_DB = log(10) / 10
# What each moved link must win: in the objective times the number of links, or, where a bottleneck
# sets it for all, in the objective itself.
SUMMED_GAIN_DB, LEVEL_GAIN_DB = 1.0, 0.2
_DEVIATIONS = 2  # of the learned offsets: a gain that is smaller may be the reports' noise
_PASSES = 8  # at most; they end with the first that moves nothing
# The searches only estimate the gain. Where a solve does not bear them out, they are asked again
# for the best moves alone, at a multiple of the cost.
_ROUNDS = (
    (Round(0.99, pair_tries=1, user_tries=1, sweeps=3), 1),
    (Round(0.9, pair_tries=1, user_tries=1, sweeps=3), 3),
)


class OnTheAir(NamedTuple):
    """[links] each."""

    configured: Mask  # whether it has been told a pilot; the others move for nothing
    offset_deviation_db: Vector  # the standard error of its learned offset; 0 if it has none


def improve(trials: Trials, start: Reassigned, on_air: OnTheAir) -> Reassigned:
    """Make the moves that win more than they cost, and no others."""
    problem, best = trials.problem, start.plan
    cost = _move_costs(problem, on_air)
    for _ in range(_PASSES if problem.system.links else 0):
        if (better := _first_worthwhile(trials, best, cost, on_air)) is None:
            break
        best = better
    return start._replace(plan=best)


def _move_costs(problem: Problem, on_air: OnTheAir) -> Vector:
    """[links], in the objective's units."""
    if objective_of(problem).has_bottleneck:
        cost_db = np.full(problem.system.links, LEVEL_GAIN_DB)
    else:
        cost_db = (SUMMED_GAIN_DB + on_air.offset_deviation_db) / problem.system.links
    return np.where(on_air.configured, _LN_PER_DB * cost_db, 0)


def _first_worthwhile(trials: Trials, best: Plan, cost: Vector, on_air: OnTheAir) -> Plan | None:
    problem, worth = trials.problem, Worth(trials.problem, best)
    system = replace(problem.system, pilot=best.pilot)
    for how, multiple in _ROUNDS:
        if trials.deadline.passed():
            break
        how = how if trials.users_too else how._replace(user_tries=0)
        pilot = propose(system, problem.zero_forcing, worth, how, move_cost=multiple * cost)
        if np.array_equal(pilot, best.pilot):
            break
        trial = trials.solve_if_new(pilot, _warm_start(best))
        if trial and _is_worthwhile(trials, best, trial, cost, on_air):
            return trial
    return None


def _is_worthwhile(trials: Trials, best: Plan, trial: Plan, cost: Vector, on_air: OnTheAir) -> bool:
    if not trial.given_up.keys() <= best.given_up.keys():
        return False  # No link loses its floor for the sake of others' pilots.
    (met, value), (trial_met, trial_value) = merit(best), merit(trial)
    needed = float(cost[trial.pilot != best.pilot].sum())
    doubt = _DEVIATIONS * _LN_PER_DB * on_air.offset_deviation_db
    if trial_met != met:
        sure = not needed or not doubt.any()
        return trial_met > met and (sure or _meets_more_floors(trials, best, trial, doubt))
    if needed and objective_of(trials.problem).has_bottleneck:
        price = best.solution.price
        shares = price if price is not None and price.any() else None
        needed += float(np.average(doubt[best.served], weights=shares)) if len(best.served) else 0
    return trial_value - value > needed


def _meets_more_floors(trials: Trials, best: Plan, trial: Plan, doubt: Vector) -> bool:
    """Whether the trial's pilots still do if every learned offset is too high by its `doubt`."""
    cautious = replace(trials.problem, floor=trials.problem.floor * np.exp(doubt))
    before, after = (
        trials.solve(plan.pilot, _warm_start(plan), cautious) for plan in (best, trial)
    )
    return merit(after)[0] > merit(before)[0]


def _warm_start(plan: Plan) -> Restart:
    """Over all links, with the power 0 for those that the plan has dropped."""
    values = np.zeros((len(Restart._fields), len(plan.pilot)))
    restart = plan.solution.restart
    values[:, plan.served] = np.nan if restart is None else restart()
    return Restart(*values)
