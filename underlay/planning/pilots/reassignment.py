"""Pilots and powers in turn: new pilots are kept only if their powers prove them better."""

from dataclasses import replace

import numpy as np

from underlay.model.system import NO_PILOT, Indices, System
from underlay.planning.admission.selection import Reason
from underlay.planning.pilots import local_search
from underlay.planning.plan import Choices, Plan, allocate, objective
from underlay.solvers.deadline import Deadline
from underlay.solvers.problem import Outcome, Powers, Problem

# For each round, how much of the weight goes to the links that hold a max-min level down.
_FOCUS = (0.0, 0.9, 0.5, 0.99, 0.9, 0.0)


def fill_missing(problem: Problem) -> System:
    """The system with the least harmful pilot, at full power, for each pair that has none."""
    system = problem.system
    missing = system.pilot[system.users :] == NO_PILOT
    if not np.count_nonzero(missing):
        return system
    high = problem.data.high_mw
    powers = Powers(high, high if problem.tied else problem.pilot.high_mw)
    weight = problem.weight if problem.objective == "max_product" else np.ones(system.links)
    return replace(
        system, pilot=local_search.assign(system, problem.zero_forcing, powers, weight, missing)
    )


def reassign(problem: Problem, choices: Choices, deadline: Deadline) -> Plan:
    """An allocation at least as good as that on the given pilots."""
    system = problem.system
    given = system.pilot[system.users :]
    if len(np.unique(given[given != NO_PILOT])) > local_search.pilots_allowed(
        system, problem.zero_forcing
    ):
        # ZF has too few antennas for the given pilots, so there is nothing to be as good as.
        cleared = np.where(np.arange(system.links) < system.users, system.pilot, NO_PILOT)
        problem = replace(problem, system=replace(system, pilot=cleared))
    system = fill_missing(problem)

    def attempt(pilot: Indices) -> Plan:
        return allocate(replace(problem, system=replace(system, pilot=pilot)), choices, deadline)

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


def on_chosen_pilots(allocation: Plan) -> Plan:
    """Without the claim that the floors cannot hold, where other pilots might let them."""
    system = allocation.problem.system
    no_choice = system.d2d_pilots < 2 or system.users == system.links
    if no_choice or Reason.TOO_WEAK in allocation.given_up.values():
        return allocation
    return replace(allocation, impossible=False)


def _merit(allocation: Plan) -> tuple[int, float]:
    """Floors met first, then the objective."""
    if not len(allocation.served):
        return -len(allocation.given_up), 0.0
    closed_form, reported = allocation.sinrs()
    missed = len(allocation.pilot) - np.count_nonzero(reported >= allocation.problem.floor)
    return -int(missed), objective(allocation.problem, closed_form, reported)


def _proposal(problem: Problem, best: Plan, focus: float) -> Indices:
    system = replace(problem.system, pilot=best.pilot)
    powers = Powers(problem.data.high_mw.copy(), problem.pilot.high_mw.copy())
    powers.data_mw[best.served], powers.pilot_mw[best.served] = best.solution.powers
    weight = problem.weight / problem.weight.sum()
    if problem.objective == "max_min":
        weight = np.full(system.links, (1 - focus) / system.links)
        if (price := best.solution.price) is not None and price.any():
            weight[best.served] += focus * price / price.sum()
    pairs = system.links - system.users
    tries = 1 + min(16, 200_000 // len(system.gains.value))
    return local_search.assign(
        system, problem.zero_forcing, powers, weight, np.ones(pairs, np.bool_), tries
    )
