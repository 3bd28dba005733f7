"""Restoring the floors at a point that nearly meets them."""

from dataclasses import replace
from itertools import islice
from math import exp, inf

import numpy as np

from underlay.solvers import least_power
from underlay.solvers.log_problem import LogProblem, Start
from underlay.solvers.problem import Powers, Problem

_ITERATES = 6  # of `least_power`


def restored(problem: Problem, powers: Powers, give_way: float) -> Powers | None:
    """The least data powers that meet the floors, with free pilots held. None if there are none.

    No power falls by more than `give_way`, in ln mW. That fall is what helps a link that is short
    at its maximum.
    """
    low = np.maximum(problem.data.low_mw, powers.data_mw * exp(-give_way))
    raised = replace(problem, objective="min_power", data=problem.data._replace(low_mw=low))
    least = LogProblem(raised if problem.tied else raised.with_pilots_at(powers.pilot_mw))
    iterates = islice(least_power.iterates(least, least.variables(powers), Start.WARM), _ITERATES)
    return next((least.powers(now.z) for now in iterates if now.value < inf), None)
