"""From a request's options to a problem in linear units."""

from math import log

import numpy as np

from underlay.model.rates import sinr_for
from underlay.model.system import Terms, Vector
from underlay.network.checked_request import CheckedRequest
from underlay.network.options import Options
from underlay.planning.plan import Choices
from underlay.solvers.problem import Problem, Range

DB_PER_LN = 10 / log(10)
# Floors are raised by this share, so that no rounding leaves a reported SE just under its own.
_FLOOR_ROUNDING = 1e-11


def problem_of(request: CheckedRequest) -> Problem:
    system, terms, options = request.network.system, request.network.terms, request.options
    pilot = _limits(terms, terms.pilot_pin_mw)
    floor = terms.min_se
    if np.count_nonzero(floor):
        floor = sinr_for(system, floor) * (1 + _FLOOR_ROUNDING)
    return Problem(
        system=system,
        zero_forcing=options.processing == "zf",
        # With nothing to optimise, missing pilots are still chosen by the mean SINR in dB.
        objective="max_product" if options.objective == "none" else options.objective,
        data=_limits(terms, terms.data_pin_mw),
        pilot=pilot if options.optimize == "joint" else Range(pilot.high_mw, pilot.high_mw),
        tied=options.optimize == "tied",
        weight=terms.weight,
        floor=floor,
        exact_d2d=options.d2d_model == "exact" and system.users < system.links,
        tolerance=options.tolerance_db / DB_PER_LN,
    )


def _limits(terms: Terms, pin_mw: Vector) -> Range:
    free = np.isnan(pin_mw)
    if np.count_nonzero(free) == len(free):
        return Range(terms.min_mw, terms.max_mw)
    return Range(np.where(free, terms.min_mw, pin_mw), np.where(free, terms.max_mw, pin_mw))


def choices_of(options: Options) -> Choices:
    step = options.power_step_db
    return Choices(options.admission, None if step is None else step / DB_PER_LN)
