"""Choosing pilots and powers in turn. New pilots are kept only if a solve shows them better."""

from dataclasses import replace

import numpy as np

from underlay.model.system import NO_PILOT, Indices
from underlay.planning.admission.selection import Reason
from underlay.planning.pilots.filling import fill_missing
from underlay.planning.pilots.pair_search import pilots_allowed
from underlay.planning.pilots.proposals import Round, propose
from underlay.planning.plan import Plan, allocate
from underlay.solvers.deadline import Deadline
from underlay.solvers.objectives import objective_value
from underlay.solvers.problem import Outcome, Problem

_PAIR_ROUNDS = tuple(Round(focus, pair_tries=17) for focus in (0.0, 0.9, 0.5, 0.99, 0.9, 0.0))
_ALL_ROUNDS = (
    Round(0.5, pair_tries=3, user_tries=2, resize=True),
    Round(0.9, pair_tries=1, user_tries=2),
    Round(0.5, pair_tries=1, user_tries=2),
    Round(0.99, pair_tries=1, user_tries=2),
    Round(0.9, pair_tries=1, user_tries=2),
)


def reassign(problem: Problem, users_too: bool, admission: bool, deadline: Deadline) -> Plan:
    """A plan with the pairs' pilots chosen too, or everyone's. It is no worse than on the given."""
    system = fill_missing(problem if users_too else _without_unaffordable_pilots(problem))

    def attempt(pilot: Indices) -> Plan:
        return allocate(replace(problem, system=replace(system, pilot=pilot)), admission, deadline)

    best = attempt(system.pilot)
    merit, iterations, tried = _merit(best), best.solution.iterations, {best.pilot.tobytes()}
    rounds = _ALL_ROUNDS if users_too and system.users else _PAIR_ROUNDS
    for seed, how in enumerate(rounds if system.links else ()):
        if deadline.passed():
            break
        pilot = propose(problem, best, how, seed)
        if pilot.tobytes() not in tried:
            tried.add(pilot.tobytes())
            trial = attempt(pilot)
            iterations += trial.solution.iterations
            if (trial_merit := _merit(trial)) > merit:
                best, merit = trial, trial_merit
    outcome = Outcome.OUT_OF_TIME if deadline.passed() else best.solution.outcome
    solution = replace(best.solution, outcome=outcome, iterations=iterations)
    return on_chosen_pilots(replace(best, solution=solution), users_too)


def _without_unaffordable_pilots(problem: Problem) -> Problem:
    """Where ZF has too few antennas for the pairs' given pilots, they are all chosen afresh."""
    system = problem.system
    given = system.pilot[system.users :]
    if len(np.unique(given[given != NO_PILOT])) <= pilots_allowed(system, problem.zero_forcing):
        return problem
    cleared = np.where(np.arange(system.links) < system.users, system.pilot, NO_PILOT)
    return replace(problem, system=replace(system, pilot=cleared))


def on_chosen_pilots(plan: Plan, users_too: bool) -> Plan:
    """The plan without its claim that the floors cannot hold, where other pilots might let them."""
    system = plan.problem.system
    pairs_choose = system.d2d_pilots > 1 and system.users < system.links
    users_choose = users_too and system.cellular_pilots > 1 and system.users > 1
    if not (pairs_choose or users_choose) or Reason.TOO_WEAK in plan.given_up.values():
        return plan
    return replace(plan, impossible=False)


def _merit(plan: Plan) -> tuple[int, float]:
    """Floors met first, then the objective."""
    if not len(plan.served):
        return -len(plan.given_up), 0.0
    sinrs = plan.sinrs()
    missed = len(plan.pilot) - np.count_nonzero(sinrs[1] >= plan.problem.floor)
    return -int(missed), objective_value(plan.problem, plan.solution.powers, sinrs)
