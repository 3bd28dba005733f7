"""From a request's options to a problem in linear units."""

from dataclasses import replace
from math import log

import numpy as np

from underlay.model.rates import sinr_for
from underlay.model.system import LinearSettings, Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.checked_request import CheckedRequest
from underlay.network.nr_power_control import power_at_p0_zero_dbm, settable_range_dbm
from underlay.solvers.objectives import OBJECTIVES
from underlay.solvers.problem import PowerGrid, Problem, Range

DB_PER_LN = 10 / log(10)
# Floors are raised by this share, so that no rounding leaves a reported SE just under its own.
FLOOR_ROUNDING = 1e-11
_SILENT_MW = 1e-15  # −150 dBm, the least that a request may pin: a result's powers can be sent back


def problem_of(request: CheckedRequest) -> Problem:
    system, terms, options = request.system, request.network.terms, request.options
    # With nothing to optimise, missing pilots are still chosen by the mean SINR in dB.
    objective = "max_product" if options.objective == "none" else options.objective
    if OBJECTIVES[objective].may_silence:
        terms = replace(terms, min_mw=np.clip(_SILENT_MW, terms.min_mw, terms.max_mw))
    pilot = _limits(terms, terms.pilot_pin_mw)
    return Problem(
        system=system,
        objective=objective,
        data=_data_limits(request, terms),
        pilot=pilot if options.optimize == "joint" else Range(pilot.high_mw, pilot.high_mw),
        tied=options.optimize == "tied",
        weight=terms.weight,
        floor=sinr_floors(request.network),
        exact_d2d=options.d2d_model == "exact" and system.users < system.links,
        tolerance=options.tolerance_db / DB_PER_LN,
        grid=_grid(request),
    )


def sinr_floors(network: CheckedNetwork) -> Vector:
    system, min_se = network.system, network.terms.min_se
    if not np.count_nonzero(min_se):
        return min_se
    # No SINR meets a floor above the top MCS, as a throughput at a small share can be.
    min_se = np.where(min_se > system.link_adaptation.max_se, np.inf, min_se)
    return sinr_for(system, min_se) * (1 + FLOOR_ROUNDING)


def _data_limits(request: CheckedRequest, terms: LinearSettings) -> Range:
    network, nr = request.network, request.options.nr
    limits = _limits(terms, terms.data_pin_mw)
    if nr is None:
        return limits
    least_mw, most_mw = (10 ** (dbm / 10) for dbm in settable_range_dbm(network, nr))
    high_mw = np.minimum(limits.high_mw, most_mw)
    return Range(np.clip(least_mw, limits.low_mw, high_mw), high_mw)


def _grid(request: CheckedRequest) -> PowerGrid | None:
    network, options = request.network, request.options
    if options.nr is not None:  # Every setting is in whole dB.
        return PowerGrid(1 / DB_PER_LN, power_at_p0_zero_dbm(network, options.nr) / DB_PER_LN, True)
    if options.power_step_db is not None:
        return PowerGrid(options.power_step_db / DB_PER_LN, np.zeros(network.links), False)
    return None


def _limits(terms: LinearSettings, pin_mw: Vector) -> Range:
    free = np.isnan(pin_mw)
    if np.count_nonzero(free) == len(free):
        return Range(terms.min_mw, terms.max_mw)
    return Range(np.where(free, terms.min_mw, pin_mw), np.where(free, terms.max_mw, pin_mw))
