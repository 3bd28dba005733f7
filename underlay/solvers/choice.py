"""Which method solves which problem. A result's `solver.method` is the name of its module.

The interior-point method fits every problem, so it takes over wherever another stalls.
"""

from collections.abc import Callable, Container
from math import inf
from typing import NamedTuple

import numpy as np

from underlay.model.models import model_of
from underlay.model.paper import PaperModel
from underlay.model.seam import PilotPower
from underlay.solvers.log_problem import Method
from underlay.solvers.methods import (
    least_power,
    level_newton,
    perron,
    pilot_ratios,
    price_iteration,
    projected_newton,
    sum_rate,
)
from underlay.solvers.methods.augmented_lagrangian import method as augmented_lagrangian
from underlay.solvers.methods.interior_point import method as interior_point
from underlay.solvers.objectives import Goal, objective_of
from underlay.solvers.problem import Problem, Restart, Solution
from underlay.solvers.shortcuts import power_method, sweeps

# The size switches, in links.
SMALL = 150  # up to here, interior points factorise their whole system
LARGE = 2000  # beyond this, interior points with floors and moving pilots may not end in time
# A shortcut does not watch the clock. It surely ends within a second for each so many gains.
SHORTCUT = 1_000_000

_HELD, _ANY = (PilotPower.FIXED, PilotPower.TIED), tuple(PilotPower)


class Row(NamedTuple):
    goals: Container[Goal]
    pilots: Container[PilotPower]
    floors: bool
    most_links: float
    method: Method
    takes_pins: bool = True


# The first row that fits is taken. Floors count only once the optimum without them has missed one.
TABLE = [
    Row([Goal.LEVEL], _HELD, False, inf, perron.iterates),
    Row([Goal.LEVEL], _ANY, False, inf, price_iteration.iterates, takes_pins=False),
    Row([Goal.LEVEL], _ANY, False, inf, interior_point.iterates),
    Row([Goal.MEAN], _ANY, False, inf, projected_newton.iterates),
    Row([Goal.SUM], _ANY, False, inf, sum_rate.iterates),
    Row([Goal.POWER], _HELD, False, inf, least_power.iterates),
    Row([Goal.POWER], _HELD, True, inf, least_power.iterates),
    Row([Goal.LEVEL], _HELD, True, inf, level_newton.iterates),
    Row([Goal.LEVEL], _ANY, True, LARGE, interior_point.iterates),
    Row([Goal.LEVEL], _ANY, True, inf, pilot_ratios.iterates),
    Row(list(Goal), _ANY, True, SMALL, interior_point.iterates),
    Row(list(Goal), _ANY, True, inf, augmented_lagrangian.iterates),
]

Shortcut = Callable[[Problem, Restart | None], Solution]
SHORTCUTS: dict[tuple[str, PilotPower], Shortcut] = {
    ("max_min", PilotPower.FIXED): power_method.solve,
    ("max_product", PilotPower.FIXED): sweeps.solve,
    ("max_product", PilotPower.FREE): sweeps.solve,
}


def method_for(problem: Problem) -> Method:
    goal, pilots, floors = objective_of(problem).goal, problem.pilots, problem.has_floors
    return next(
        row.method
        for row in TABLE
        if goal in row.goals and pilots in row.pilots and floors == row.floors
        if problem.system.links <= row.most_links and (row.takes_pins or not _has_pins(problem))
    )


def _has_pins(problem: Problem) -> bool:
    return any((low == high).any() for low, high in (problem.data, problem.pilot))


def shortcut_for(problem: Problem, seconds: float) -> Shortcut | None:
    """For a problem without floors. Every link's closed-form SINR must count in it."""
    system = problem.system
    fits = len(system.gains.link) <= SHORTCUT * seconds and model_of(system) is PaperModel
    if fits and not problem.exact_d2d and np.count_nonzero(problem.weight) == system.links:
        return SHORTCUTS.get((problem.objective, problem.pilots))
    return None
