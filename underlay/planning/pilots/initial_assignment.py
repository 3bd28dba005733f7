"""A first valid assignment: pilots for the links that have none, chosen at full power."""

from dataclasses import replace
from math import inf

import numpy as np

from underlay.model.system import NO_PILOT, Indices, System
from underlay.planning.pilots import pair_search, user_search
from underlay.planning.pilots.stand_in import named_pilots, spare_antennas
from underlay.planning.pilots.user_scores import LossCosts
from underlay.solvers.objectives import objective_of
from underlay.solvers.problem import Powers, Problem

_EFFORT = user_search.Effort(sweeps=3)


def fill_missing(problem: Problem) -> System:
    """The system with the least harmful pilot for each link that has none.

    The others keep theirs, unless ZF has too few antennas for them. The request's checks allow that
    only where `assign_pilots` lets them move.
    """
    system = _within_antennas(problem.system) if problem.system.zero_forcing else problem.system
    users, missing = system.users, system.pilot == NO_PILOT
    if not np.count_nonzero(missing):
        return system
    high = problem.data.high_mw
    powers = Powers(high, high if problem.tied else problem.pilot.high_mw)
    weight = objective_of(problem).pilot_search_weights(problem)
    if missing[:users].any():
        losses = LossCosts(weight[:users], np.zeros(users), np.zeros(users))
        move_cost = np.where(missing[:users], 0, inf)
        pilot = user_search.assign(system, powers, losses, move_cost, _EFFORT)
        system = replace(system, pilot=pilot)
    if missing[users:].any():
        pilot = pair_search.assign(system, powers, weight, missing[users:])
        system = replace(system, pilot=pilot)
    return system


def _within_antennas(system: System) -> System:
    """With the links taken off the least used pilots, if ZF cannot afford an antenna for each."""
    users, pilot = system.users, system.pilot
    if not users:
        return system
    affordable = int(spare_antennas(system)[system.receiver[:users]].min()) - 1
    if affordable >= system.pilot_length:
        return system
    cellular = _on_most_used(pilot[:users], affordable - (users < system.links))
    in_use = named_pilots(cellular)
    d2d = _on_most_used(pilot[users:], affordable - max(in_use, user_search.fewest_pilots(system)))
    kept = np.concatenate((cellular, d2d))
    return system if np.array_equal(kept, pilot) else replace(system, pilot=kept)


def _on_most_used(pilot: Indices, most: int) -> Indices:
    """The same pilots for the links on the `most` used ones, and none for the others."""
    used, sharers = np.unique(pilot[pilot >= 0], return_counts=True)
    kept = used[np.argsort(-sharers, kind="stable")[:most]]
    return np.where(np.isin(pilot, kept) | (pilot < 0), pilot, NO_PILOT)
