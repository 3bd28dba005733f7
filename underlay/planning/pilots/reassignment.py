"""Choosing pilots and powers in turn. New pilots are kept only if a solve shows them better."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from underlay.model.system import ANY_PILOT, NO_PILOT, Indices, System
from underlay.planning.admission.selection import Reason
from underlay.planning.pilots.initial_assignment import fill_missing
from underlay.planning.pilots.pair_search import pilots_allowed
from underlay.planning.pilots.proposals import Round, is_large, propose
from underlay.planning.pilots.stand_in import named_pilots
from underlay.planning.pilots.worth import Worth
from underlay.planning.plan import Plan, allocate
from underlay.solvers.deadline import Deadline
from underlay.solvers.objectives import objective_value
from underlay.solvers.problem import Outcome, Problem, Restart

_PAIR_ROUNDS = tuple(Round(share, pair_tries=17) for share in (0.0, 0.9, 0.5, 0.99, 0.9, 0.0))
# No one score predicts how max-min's powers respond, so each round weighs the links differently.
_ALL_ROUNDS = (
    Round(0.5, pair_tries=2, user_tries=2, sweeps=4, resize=True),
    Round(0.9, pair_tries=1, user_tries=2, sweeps=3),
    Round(0.5, pair_tries=1, user_tries=2, sweeps=3, power_reserve=2),
    Round(0.99, pair_tries=1, user_tries=1, sweeps=3, power_reserve=0),
    Round(0.9, pair_tries=1, user_tries=1, sweeps=3, power_reserve=1),
)
# One sweep of a large network costs more than a solve. Many of its users are nearly as badly off
# as the bottleneck, and a large reserve helps them all in the same round.
_LARGE_ROUNDS = (
    Round(0.5, pair_tries=1, user_tries=1, sweeps=2, power_reserve=30, resize=True),
    Round(0.9, pair_tries=1, user_tries=1, sweeps=1, power_reserve=3),
    Round(0.5, pair_tries=1, user_tries=1, sweeps=1, power_reserve=3),
    Round(0.9, pair_tries=1, user_tries=1, sweeps=1, power_reserve=1),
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
        of_users, of_pairs = np.split(problem.system.pilot, [problem.system.users])
        self.users_too = users_too and bool((of_users != ANY_PILOT).any())  # or only the pairs
        self.has_a_choice = (self.users_too or len(of_pairs) > 0) and problem.system.share.any()
        self._tried: set[bytes] = set()
        self._iterations = 0

    def solve(
        self,
        pilot: Indices,
        start: Restart | None = None,
        no_room_in: int | None = None,
        variant: Problem | None = None,
    ) -> Plan:
        problem = variant or self.problem
        problem = replace(problem, system=replace(problem.system, pilot=pilot))
        plan = allocate(problem, self._admission, self.deadline, start, no_room_in)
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
    best_merit, worth = merit(best), None
    for seed, how in enumerate(_rounds(given, trials.users_too) if trials.has_a_choice else ()):
        if trials.deadline.passed():
            break
        system, worth = replace(given, pilot=best.pilot), worth or Worth(problem, best)
        trial = trials.solve_if_new(propose(system, worth, how, seed))
        if trial and (trial_merit := merit(trial)) > best_merit:
            best, best_merit, worth = trial, trial_merit, None
    return Reassigned(best, unmoved)


def _rounds(system: System, users_too: bool) -> tuple[Round, ...]:
    if users_too:
        return _LARGE_ROUNDS if is_large(system) else _ALL_ROUNDS
    return _PAIR_ROUNDS


def _without_unaffordable_pilots(problem: Problem) -> Problem:
    """Where ZF has too few antennas for the pairs' given pilots, they are all chosen afresh."""
    system = problem.system
    if named_pilots(system.pilot[system.users :]) <= pilots_allowed(system):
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
    if not plan.problem.system.share.any():
        return -len(plan.given_up), 0.0
    sinrs = plan.sinrs()
    missed = len(plan.pilot) - np.count_nonzero(sinrs[1] >= plan.problem.floor)
    return -int(missed), objective_value(plan.problem, plan.solution.powers, sinrs)
