"""Choosing pilots and powers in turn. New pilots are kept only if a solve shows them better."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from underlay.model.system import NO_PILOT, Indices
from underlay.planning.admission.selection import Reason
from underlay.planning.pilots.filling import fill_missing
from underlay.planning.pilots.pair_search import pilots_allowed
from underlay.planning.pilots.proposals import Round, propose
from underlay.planning.plan import Plan, allocate
from underlay.solvers.deadline import Deadline
from underlay.solvers.objectives import objective_value
from underlay.solvers.problem import Outcome, Problem, Restart

_PAIR_ROUNDS = tuple(Round(focus, pair_tries=17) for focus in (0.0, 0.9, 0.5, 0.99, 0.9, 0.0))
_ALL_ROUNDS = (
    Round(0.5, pair_tries=3, user_tries=2, resize=True),
    Round(0.9, pair_tries=1, user_tries=2),
    Round(0.5, pair_tries=1, user_tries=2),
    Round(0.99, pair_tries=1, user_tries=2),
    Round(0.9, pair_tries=1, user_tries=2),
)


class Reassigned(NamedTuple):
    plan: Plan
    unmoved: Plan  # on the pilots that the search began with


class Trials:
    """Solves of one problem on different pilots, within one time limit."""

    def __init__(
        self, problem: Problem, users_too: bool, admission: bool, deadline: Deadline
    ) -> None:
        self.problem, self.deadline, self._admission = problem, deadline, admission
        self.users_too = users_too and problem.system.users > 0  # or only the pairs may move
        self._tried: set[bytes] = set()
        self._iterations = 0

    def solve(
        self, pilot: Indices, start: Restart | None = None, variant: Problem | None = None
    ) -> Plan:
        problem = variant or self.problem
        problem = replace(problem, system=replace(problem.system, pilot=pilot))
        plan = allocate(problem, self._admission, self.deadline, start)
        self._tried.add(pilot.tobytes())
        self._iterations += plan.solution.iterations
        return plan

    def solve_if_new(self, pilot: Indices, start: Restart | None = None) -> Plan | None:
        return None if pilot.tobytes() in self._tried else self.solve(pilot, start)

    def finished(self, best: Plan) -> Plan:
        """The plan as the outcome of all these solves."""
        outcome = Outcome.OUT_OF_TIME if self.deadline.passed() else best.solution.outcome
        solution = replace(best.solution, outcome=outcome, iterations=self._iterations)
        return on_chosen_pilots(replace(best, solution=solution), self.users_too)


def reassign(trials: Trials) -> Reassigned:
    """The best pilots that a few rounds find, however many links they move."""
    problem = trials.problem
    given = fill_missing(problem if trials.users_too else _without_unaffordable_pilots(problem))
    best = unmoved = trials.solve(given.pilot)
    best_merit = merit(best)
    rounds = _ALL_ROUNDS if trials.users_too else _PAIR_ROUNDS
    for seed, how in enumerate(rounds if given.links else ()):
        if trials.deadline.passed():
            break
        trial = trials.solve_if_new(propose(problem, best, how, seed))
        if trial and (trial_merit := merit(trial)) > best_merit:
            best, best_merit = trial, trial_merit
    return Reassigned(best, unmoved)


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


def merit(plan: Plan) -> tuple[int, float]:
    """Floors met first, then the objective."""
    if not len(plan.served):
        return -len(plan.given_up), 0.0
    sinrs = plan.sinrs()
    missed = len(plan.pilot) - np.count_nonzero(sinrs[1] >= plan.problem.floor)
    return -int(missed), objective_value(plan.problem, plan.solution.powers, sinrs)
