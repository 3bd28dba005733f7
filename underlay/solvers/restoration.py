"""Restoring the floors at a point that nearly meets them."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from math import exp, inf

import numpy as np

from underlay.solvers.incumbent import Incumbent
from underlay.solvers.log_problem import WARM, LogProblem
from underlay.solvers.methods import least_power
from underlay.solvers.problem import Powers, Problem

_STEPS = 20  # of `least_power`
_GIVE_WAY = tuple(np.geomspace(1e-4, 1, 9))  # in ln mW, tried in turn
_GIVE_WAY_IN_HASTE = (0.03, 0.1, 0.3, 1, 2, 5)  # coarser, as these tries run past the time limit


def restored(problem: Problem, powers: Powers, give_way: float) -> Powers | None:
    """The least data powers that meet the floors, with free pilots held. None if there are none.

    No power falls by more than `give_way`, in ln mW. That fall is what helps a link that is short
    at its maximum.
    """
    low = np.maximum(problem.data.low_mw, powers.data_mw * exp(-give_way))
    raised = replace(problem, objective="min_power", data=problem.data._replace(low_mw=low))
    least = LogProblem(raised if problem.tied else raised.with_pilots_at(powers.pilot_mw))
    iterates = islice(least_power.iterates(least, least.variables(powers), WARM), _STEPS)
    return next((least.powers(now.z) for now in iterates if now.value < inf), None)


def restore_near(best: Incumbent, near: Powers, give_ways: Iterable[float] = _GIVE_WAY) -> bool:
    """Offer the nearest powers that meet the floors. Returns whether there were any."""
    tries = (restored(best.log_problem.problem, near, way) for way in give_ways)
    if (powers := next(filter(None, tries), None)) is not None:
        best.offer(powers)
    return powers is not None


def keep_progress(best: Incumbent) -> None:
    """Once time is up. Some methods miss a floor until their last steps, however near they are."""
    if best.last is not None and best.last.value == inf:
        restore_near(best, best.log_problem.powers(best.last.z), _GIVE_WAY_IN_HASTE)
