"""Choosing pilots and powers in turn. New pilots are kept only if a solve shows them better."""

from dataclasses import replace

import numpy as np

from underlay.model.system import NO_PILOT, Indices, System
from underlay.planning.admission.selection import Reason
from underlay.planning.pilots import local_search
from underlay.planning.plan import Plan, allocate
from underlay.solvers.deadline import Deadline
from underlay.solvers.objectives import objective_of, objective_value
from underlay.solvers.problem import Outcome, Powers, Problem

# For each round, how much of the weight goes to the bottleneck, where the objective has one.
_FOCUS = (0.0, 0.9, 0.5, 0.99, 0.9, 0.0)
# Random restarts of the local search: at most so many, and together reading at most so many gains.
_RESTARTS, _RESTART_GAINS = 16, 200_000


def fill_missing(problem: Problem) -> System:
    """The system with the least harmful pilot, at full power, for each pair that has none."""
    system = problem.system
    missing = system.pilot[system.users :] == NO_PILOT
    if not np.count_nonzero(missing):
        return system
    high = problem.data.high_mw
    powers = Powers(high, high if problem.tied else problem.pilot.high_mw)
    weight = objective_of(problem).pilot_search_weights(problem)
    return replace(
        system, pilot=local_search.assign(system, problem.zero_forcing, powers, weight, missing)
    )


def reassign(problem: Problem, admission: bool, deadline: Deadline) -> Plan:
    """A plan with the pairs' pilots chosen too, at least as good as that on the given pilots."""
    system = problem.system
    given = system.pilot[system.users :]
    if len(np.unique(given[given != NO_PILOT])) > local_search.pilots_allowed(
        system, problem.zero_forcing
    ):
        # ZF has too few antennas for the given pilots, so they are all chosen afresh.
        cleared = np.where(np.arange(system.links) < system.users, system.pilot, NO_PILOT)
        problem = replace(problem, system=replace(system, pilot=cleared))
    system = fill_missing(problem)

    def attempt(pilot: Indices) -> Plan:
        return allocate(replace(problem, system=replace(system, pilot=pilot)), admission, deadline)

    best = attempt(system.pilot)
    merit, iterations, tried = _merit(best), best.solution.iterations, {best.pilot.tobytes()}
    for focus in _FOCUS if len(given) else ():
        if deadline.passed():
            break
        pilot = _proposal(problem, best, focus)
        if pilot.tobytes() not in tried:
            tried.add(pilot.tobytes())
            trial = attempt(pilot)
            iterations += trial.solution.iterations
            if (trial_merit := _merit(trial)) > merit:
                best, merit = trial, trial_merit
    outcome = Outcome.OUT_OF_TIME if deadline.passed() else best.solution.outcome
    solution = replace(best.solution, outcome=outcome, iterations=iterations)
    return on_chosen_pilots(replace(best, solution=solution))


def on_chosen_pilots(plan: Plan) -> Plan:
    """The plan without its claim that the floors cannot hold, where other pilots might let them."""
    system = plan.problem.system
    no_choice = system.d2d_pilots < 2 or system.users == system.links
    if no_choice or Reason.TOO_WEAK in plan.given_up.values():
        return plan
    return replace(plan, impossible=False)


def _merit(plan: Plan) -> tuple[int, float]:
    """Floors met first, then the objective."""
    if not len(plan.served):
        return -len(plan.given_up), 0.0
    sinrs = plan.sinrs()
    missed = len(plan.pilot) - np.count_nonzero(sinrs[1] >= plan.problem.floor)
    return -int(missed), objective_value(plan.problem, plan.solution.powers, sinrs)


def _proposal(problem: Problem, best: Plan, focus: float) -> Indices:
    """The pilots that the local search finds at the best plan's powers."""
    system = replace(problem.system, pilot=best.pilot)
    powers = Powers(problem.data.high_mw.copy(), problem.pilot.high_mw.copy())
    powers.data_mw[best.served], powers.pilot_mw[best.served] = best.solution.powers
    objective = objective_of(problem)
    weight = objective.pilot_search_weights(problem)
    weight = weight / weight.sum()
    if objective.has_bottleneck:
        weight *= 1 - focus
        if (price := best.solution.price) is not None and price.any():
            weight[best.served] += focus * price / price.sum()
    pairs = system.links - system.users
    tries = 1 + min(_RESTARTS, _RESTART_GAINS // len(system.gains.value))
    return local_search.assign(
        system, problem.zero_forcing, powers, weight, np.ones(pairs, np.bool_), tries
    )
