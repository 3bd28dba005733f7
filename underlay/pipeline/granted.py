"""A problem on the grants that an open loop leads to, which need not be those that were planned."""

from dataclasses import replace

import numpy as np

from underlay.model.system import Indices, Schedule
from underlay.network.checked_network import CheckedNetwork
from underlay.pipeline.build_problem import sinr_floors
from underlay.solvers.objectives import normalised_weight, objective_of
from underlay.solvers.problem import Problem


def on_grants(problem: Problem, granted: CheckedNetwork, served: Indices) -> Problem:
    """The `problem` is over the `served` links. A floor that it has given up stays so."""
    if granted.narrowing is None:
        return problem
    system, schedule = problem.system, granted.schedule
    if schedule is not None:
        layers = system.schedule.layers if system.schedule else np.zeros_like(system.antennas)
        schedule = Schedule(schedule.share[served], schedule.band[served], layers)
    floor = np.where(problem.floor > 0, sinr_floors(granted)[served], 0)
    return replace(problem, system=replace(system, schedule=schedule), floor=floor)


def gain_in_shares(planned: Problem, granted: Problem) -> float:
    """The mean change in ln share, to add to an objective that does not count shares itself.

    Without it a search would narrow every grant, for the SINR that this gives.
    """
    if planned is granted or objective_of(planned).counts_shares:
        return 0
    active = planned.system.share > 0
    change = np.log(granted.system.share[active] / planned.system.share[active])
    return float(normalised_weight(planned)[active] @ change)
