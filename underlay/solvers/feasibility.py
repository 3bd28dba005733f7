"""Problems with floors: whether they can hold, and the best powers under them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from underlay.model.kernels.derivatives import gradient
from underlay.model.kernels.sinr_state import PilotPower, evaluate, prepare
from underlay.model.system import Mask, Vector
from underlay.solvers import dispatch
from underlay.solvers.deadline import Deadline
from underlay.solvers.incumbent import Search
from underlay.solvers.interior_point import method as interior_point
from underlay.solvers.log_problem import Program
from underlay.solvers.problem import Outcome, Powers, Problem, Range, Restart, Solution

# This share of its maximum is as good as no power: below the noise even at the greatest legal SNR.
_SILENT = 1e-30
# Wider than the error of the exact bound's integral, and than any rounding.
PROOF_MARGIN = 1e-7


class Verdict(NamedTuple):
    holds: bool
    impossible: bool  # proven; neither is set when the search merely failed
    powers: Powers  # that meet the floors, or else come as near as they can
    price: Vector  # [links], how much each stands in the way
    iterations: int


def check(problem: Problem, deadline: Deadline, widest: bool = False) -> Verdict:
    """Raise the least SINR/floor to 1, or to its `widest`. Links without a floor are hushed."""
    owed = problem.floor > 0
    # Where a link's data cannot be hushed, its pilot may help: ZF cancels what it can estimate,
    # and under the exact bound estimated interference costs less than unknown interference.
    may_help = problem.zero_forcing or owed[problem.system.users :].any()
    data = _hushed(problem.data, owed)
    pilot = _hushed(problem.pilot, owed | (may_help & (problem.data.low_mw > 0)))
    nothing = np.zeros(len(owed))
    if not owed.any():
        return Verdict(True, False, Powers(data.high_mw, pilot.high_mw), nothing, 0)
    margins = replace(
        problem,
        objective="max_min",
        data=data,
        pilot=pilot,
        weight=problem.floor,
        floor=nothing,
        exact_d2d=True,
        tolerance=min(problem.tolerance, 1e-5),
    )
    found = dispatch.solve(margins, deadline, goal=None if widest else 1e-12)
    holds = found.objective is not None and found.objective > 0
    impossible = found.bound is not None and found.bound < -PROOF_MARGIN
    price = nothing if found.price is None else found.price
    if not holds and data.low_mw.any():
        price = price + _harm(problem, found.powers, price) * (data.low_mw > 0)
    return Verdict(holds, impossible, found.powers, price, found.iterations)


def _harm(problem: Problem, powers: Powers, price: Vector) -> Vector:
    """What each link's data and pilot cost the priced links, beyond what they bring itself.

    A link that cannot turn down may stand in the way with no price of its own.
    """
    signals = prepare(problem.system, problem.zero_forcing, powers.pilot_mw, PilotPower.FREE)
    z = np.log(np.concatenate(powers))
    evaluate(signals, z)
    harm: Vector = np.maximum(gradient(signals, price, len(z)), 0).reshape(2, -1).sum(axis=0)
    return harm


def _hushed(limits: Range, spared: Mask) -> Range:
    if spared.all():
        return limits
    least = np.maximum(limits.low_mw, _SILENT * limits.high_mw)
    return Range(np.where(spared, limits.low_mw, least), np.where(spared, limits.high_mw, least))


def solve(problem: Problem, deadline: Deadline, start: Restart | None, valid: Powers) -> Solution:
    """The best powers under floors that the `valid` powers are known to meet."""
    free = dispatch.solve(replace(problem, floor=np.zeros_like(problem.floor)), deadline, start)
    search = Search(Program(problem), deadline)
    z = search.learn_from(free)
    if search.value < np.inf:
        return free
    search.offer(valid)
    if free.bound is not None:
        search.bound = -free.bound
    search.run(interior_point.iterates, z)
    if search.outcome is Outcome.STALLED:
        search.run(interior_point.iterates, search.z)

    if problem.has_free_pilots and not search.settled():
        # Without a proof, make sure at least that data power alone does no better.
        data_only = problem.with_pilots_at(problem.pilot.high_mw)
        if (verdict := check(data_only, deadline)).holds:
            before = search.value
            z = search.learn_from(solve(data_only, deadline, None, verdict.powers))
            if search.value < before - problem.tolerance / 2:
                search.run(interior_point.iterates, z)
    # The next solve, too, begins without the floors.
    return replace(search.solution(), restart=free.restart)
