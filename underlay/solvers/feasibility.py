"""Problems with floors (least SINRs): whether they can all hold, and the best powers under them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from underlay.model.kernels.derivatives import gradient
from underlay.model.kernels.sinr_state import PilotPower, evaluate, prepare
from underlay.model.system import Mask, Vector
from underlay.solvers import dispatch
from underlay.solvers.deadline import Deadline
from underlay.solvers.incumbent import Incumbent
from underlay.solvers.interior_point import method as interior_point
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.problem import Outcome, Powers, Problem, Range, Restart, Solution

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


def check(problem: Problem, deadline: Deadline, widest: bool = False) -> Verdict:
    """Solve max-min on SINR/floor, until that reaches 1 or, for the `widest` margin, to the end.

    Links without a floor are turned down as far as their limits allow.
    """
    has_floor = problem.floor > 0
    # Where a link's data cannot be turned off, its pilot may help: ZF cancels what it can estimate,
    # and under the exact bound estimated interference costs less than unknown interference.
    may_help = problem.zero_forcing or has_floor[problem.system.users :].any()
    data = _turned_down(problem.data, has_floor)
    pilot = _turned_down(problem.pilot, has_floor | (may_help & (problem.data.low_mw > 0)))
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
    return Verdict(holds, impossible, found.powers, price, found.iterations)


def _harm(problem: Problem, powers: Powers, price: Vector) -> Vector:
    """The positive part of the gradient of Σ price · cost in each link's data and pilot power.

    A link that cannot turn down may be to blame although its own multiplier is 0.
    """
    state = prepare(problem.system, problem.zero_forcing, powers.pilot_mw, PilotPower.FREE)
    z = np.log(np.concatenate(powers))
    evaluate(state, z)
    harm: Vector = np.maximum(gradient(state, price, len(z)), 0).reshape(2, -1).sum(axis=0)
    return harm


def _turned_down(limits: Range, spared: Mask) -> Range:
    """The limits with each link that is not `spared` pinned to its least power."""
    if spared.all():
        return limits
    least = np.maximum(limits.low_mw, _SILENT * limits.high_mw)
    return Range(np.where(spared, limits.low_mw, least), np.where(spared, limits.high_mw, least))


def solve(problem: Problem, deadline: Deadline, start: Restart | None, valid: Powers) -> Solution:
    """The best powers under floors that the `valid` powers are known to meet."""
    relaxed = dispatch.solve(replace(problem, floor=np.zeros_like(problem.floor)), deadline, start)
    best = Incumbent(LogProblem(problem), deadline)
    z = best.learn_from(relaxed)
    if best.value < np.inf:
        return relaxed
    best.offer(valid)
    if relaxed.bound is not None:
        best.bound = -relaxed.bound
    best.run(interior_point.iterates, z)
    if best.outcome is Outcome.STALLED:
        best.run(interior_point.iterates, best.z)

    if problem.has_free_pilots and not best.settled():
        # Without a proof, make sure at least that data power alone does no better.
        data_only = problem.with_pilots_at(problem.pilot.high_mw)
        if (verdict := check(data_only, deadline)).holds:
            before = best.value
            z = best.learn_from(solve(data_only, deadline, None, verdict.powers))
            if best.value < before - problem.tolerance / 2:
                best.run(interior_point.iterates, z)
    # A warm start is for the solve without floors, with which the next version begins too.
    return replace(best.solution(), restart=relaxed.restart)
