"""Whether a problem's floors, the least SINRs that its links must get, can all hold."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from underlay.model.models import model_of
from underlay.model.seam import PairSinr, PilotPower
from underlay.model.system import Mask, Vector
from underlay.solvers import dispatch
from underlay.solvers.deadline import Deadline
from underlay.solvers.problem import Powers, Problem, Range

# This share of its maximum is as good as no power: below the noise even at the greatest legal SNR.
_SILENT = 1e-30
# In ln SINR, the shortfall that proves a floor impossible: more than any integration error.
PROOF_MARGIN = 1e-7
_TOLERANCE = 1e-5  # in ln SINR: floors are checked this finely, however rough the request
_JUST_ABOVE = 1e-12  # ln(SINR/floor) at which a floor is safely met


class Verdict(NamedTuple):
    """Whether a problem's floors can all hold."""

    holds: bool
    impossible: bool  # proven; neither is set when the search merely failed
    powers: Powers  # that meet the floors, or else come as near as they can
    price: Vector  # [links], how much each is to blame if they do not hold
    iterations: int
    shortfall: float = 0.0  # in ln SINR, of the worst link at those powers


def check(problem: Problem, deadline: Deadline, widest: bool = False) -> Verdict:
    """Solve max-min on SINR/floor, until that reaches 1 or, for the `widest` margin, to the end.

    Links without a floor are turned down as far as their limits allow.
    """
    has_floor = problem.floor > 0
    quiet = turned_down(problem, has_floor)
    data, pilot = quiet.data, quiet.pilot
    nothing = np.zeros(len(has_floor))
    if not has_floor.any():
        return Verdict(True, False, Powers(data.high_mw, pilot.high_mw), nothing, 0)
    margins = replace(
        problem,
        objective="max_min",
        data=data,
        pilot=pilot,
        weight=problem.floor,
        floor=nothing,
        exact_d2d=True,
        tolerance=min(problem.tolerance, _TOLERANCE),
    )
    found = dispatch.solve(margins, deadline, target=None if widest else _JUST_ABOVE)
    holds = found.objective is not None and found.objective > 0
    impossible = found.bound is not None and found.bound < -PROOF_MARGIN
    price = nothing if found.price is None else found.price
    if not holds and data.low_mw.any():
        price = price + _harm(problem, found.powers, price) * (data.low_mw > 0)
    shortfall = max(-(found.objective or 0.0), 0.0)
    return Verdict(holds, impossible, found.powers, price, found.iterations, shortfall)


def _harm(problem: Problem, powers: Powers, price: Vector) -> Vector:
    """The positive part of the gradient of Σ price · cost in each link's data and pilot power.

    A link that cannot turn down may be to blame although its own multiplier is 0.
    """
    system = problem.system
    model = model_of(system)(system, PilotPower.FREE, powers.pilot_mw, PairSinr.APPROXIMATE)
    model.evaluate(np.log(np.concatenate(powers)))
    harm: Vector = np.maximum(model.gradient(price), 0).reshape(2, -1).sum(axis=0)
    return harm


def turned_down(problem: Problem, spared: Mask) -> Problem:
    """The problem with the links that are not `spared` as quiet as their limits allow."""
    # Where a link's data cannot be turned off, its pilot may help: a receiver may cancel what it
    # can estimate, and the exact bound counts estimated interference less than unknown.
    system = problem.system
    may_help = model_of(system).pilots_help_others(system) or problem.floor[system.users :].any()
    pilot = _at_least(problem.pilot, spared | (may_help & (problem.data.low_mw > 0)))
    return replace(problem, data=_at_least(problem.data, spared), pilot=pilot)


def _at_least(limits: Range, spared: Mask) -> Range:
    """The limits with each link that is not `spared` pinned to its least power."""
    if spared.all():
        return limits
    least = np.maximum(limits.low_mw, _SILENT * limits.high_mw)
    return Range(np.where(spared, limits.low_mw, least), np.where(spared, limits.high_mw, least))
