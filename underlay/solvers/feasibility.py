"""Problems with floors (least SINRs): whether they can all hold, and the best powers under them."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from underlay.model.kernels.derivatives import gradient
from underlay.model.kernels.sinr_state import PilotPower, evaluate, prepare
from underlay.model.system import Mask, Vector
from underlay.solvers import (
    dispatch,
    level_newton,
    level_search,
    pilot_ratios,
)
from underlay.solvers.augmented_lagrangian import method as augmented_lagrangian
from underlay.solvers.deadline import Deadline
from underlay.solvers.incumbent import Incumbent
from underlay.solvers.interior_point import method as interior_point
from underlay.solvers.log_problem import LogProblem, Method, Start
from underlay.solvers.problem import Outcome, Powers, Problem, Range, Restart, Solution
from underlay.solvers.restoration import restored
from underlay.solvers.warm_start import resume

# This share of its maximum is as good as no power: below the noise even at the greatest legal SNR.
_SILENT = 1e-30
# In ln SINR, the shortfall that proves a floor impossible: more than any integration error.
PROOF_MARGIN = 1e-7
_TOLERANCE = 1e-5  # in ln SINR: floors are checked this finely, however rough the request
_FOR_DATA_POWERS = 0.1  # of the tolerance, when pilot powers are held
_GIVE_WAY = np.geomspace(1e-4, 1, 9)  # in ln mW, tried in turn until the floors can be restored
_GIVE_WAY_IN_HASTE = (0.03, 0.1, 0.3, 1, 2, 5)  # coarser, as these tries run past the time limit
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
    state = prepare(problem.system, powers.pilot_mw, PilotPower.FREE)
    z = np.log(np.concatenate(powers))
    evaluate(state, z)
    harm: Vector = np.maximum(gradient(state, price, len(z)), 0).reshape(2, -1).sum(axis=0)
    return harm


def turned_down(problem: Problem, spared: Mask) -> Problem:
    """The problem with the links that are not `spared` as quiet as their limits allow."""
    # Where a link's data cannot be turned off, its pilot may help: ZF cancels what it can estimate,
    # and under the exact bound estimated interference costs less than unknown interference.
    may_help = problem.system.zero_forcing or problem.floor[problem.system.users :].any()
    pilot = _at_least(problem.pilot, spared | (may_help & (problem.data.low_mw > 0)))
    return replace(problem, data=_at_least(problem.data, spared), pilot=pilot)


def _at_least(limits: Range, spared: Mask) -> Range:
    """The limits with each link that is not `spared` pinned to its least power."""
    if spared.all():
        return limits
    least = np.maximum(limits.low_mw, _SILENT * limits.high_mw)
    return Range(np.where(spared, limits.low_mw, least), np.where(spared, limits.high_mw, least))


def solve(problem: Problem, deadline: Deadline, start: Restart | None, valid: Powers) -> Solution:
    """The best powers under floors that the `valid` powers are known to meet."""
    best = Incumbent(LogProblem(problem), deadline)
    form = best.log_problem.form
    free_level = form.levels > 0 and problem.has_free_pilot_powers
    resumes, relaxed = form.links > interior_point.CORE and not free_level, None
    if resumes:
        _run_without_relaxing(best, start, valid)
    if best.outcome is Outcome.STALLED and not finished_roughly(best):
        relaxed = dispatch.solve(_without_floors(problem), deadline, start)
        z = _learn_from_relaxed(best, relaxed)
        if best.z is z:
            return relaxed
        best.offer(valid)
        if not (free_level and _enough_to_hold_pilots(best, relaxed)):
            method = binding_method(best)
            best.run(method, _on_floors(best, valid) if method is pilot_ratios.iterates else z)
        # The interior-point method fits every problem, so it takes over from a stall.
        if best.outcome is Outcome.STALLED and not finished_roughly(best):
            if binding_method(best) is not interior_point.iterates:
                best.run(interior_point.iterates, z)
            if best.outcome is Outcome.STALLED:
                best.run(interior_point.iterates, best.z)

    if best.outcome is Outcome.OUT_OF_TIME:
        keep_progress(best)
    elif problem.has_free_pilot_powers and not best.settled():
        _compare_with_data_only(best)
    return best.solution() if resumes or relaxed is None else restarting_relaxed(best, relaxed)


def restarting_relaxed(best: Incumbent, relaxed: Solution) -> Solution:
    """The solution, for methods that begin the next version, too, with the solve without floors.

    With free pilots its warm start has the powers that meet the floors. Admission needs their
    ratios, or it may find no room for links that are being served.
    """
    solution, restart = best.solution(), relaxed.restart
    if restart is None or not best.log_problem.problem.has_free_pilot_powers:
        return replace(solution, restart=restart)
    return replace(solution, restart=lambda: Restart(*solution.powers, restart().multiplier))


def binding_method(best: Incumbent, multiplier: Vector | None = None) -> Method:
    """The fastest one where floors bind. `best` must hold powers that meet them."""
    form, pilots = best.log_problem.form, best.log_problem.pilots
    if form.links <= interior_point.CORE:
        if form.levels and pilots is PilotPower.FIXED:
            return partial(level_search.iterates, reached=best.value)
        return interior_point.iterates
    if not form.levels:
        return partial(augmented_lagrangian.iterates, reached=best.value, multiplier=multiplier)
    if pilots is not PilotPower.FREE:
        return level_newton.iterates
    very_large = form.links > augmented_lagrangian.VERY_LARGE
    return pilot_ratios.iterates if very_large else interior_point.iterates


def earlier_powers(start: Restart, new: Powers) -> Powers:
    """A warm start's powers, with these for the links that are new."""

    def filled(earlier: Vector, otherwise: Vector) -> Vector:
        return np.where(np.isnan(earlier), otherwise, earlier)

    return Powers(filled(start.data_mw, new.data_mw), filled(start.pilot_mw, new.pilot_mw))


def _run_without_relaxing(best: Incumbent, start: Restart | None, valid: Powers) -> None:
    """Go straight to the `binding_method`, where the optimum without floors is not worth having.

    That is so if floors bound in the earlier version. Under tied max-min it costs more to find.
    """
    form, problem = best.log_problem.form, best.log_problem.problem
    if start is not None and (form.levels or (start.multiplier > 0).any()):
        z = _on_floors(best, valid, start)
        if not form.levels or problem.tied or _is_on_a_floor(best.log_problem, z):
            best.offer(valid)
            best.run(binding_method(best, start.multiplier), z, Start.WARM)
    elif form.levels and problem.tied:
        best.offer(valid)
        best.run(level_newton.iterates, _on_floors(best, valid))


def _on_floors(best: Incumbent, valid: Powers, start: Restart | None = None) -> Vector:
    """A first point: the warm start's powers, or else the `valid` ones.

    Those silence the links that have no floor, which get a guess.
    """
    has_floor = best.log_problem.problem.floor > 0
    powers = Powers(*np.where(has_floor, valid, np.nan))
    powers = powers if start is None else earlier_powers(start, powers)
    z = resume(best.log_problem, Restart(*powers, np.full(len(has_floor), np.nan)))
    assert z is not None
    return z


def _is_on_a_floor(log_problem: LogProblem, z: Vector) -> bool:
    state, form = log_problem.state, log_problem.form
    evaluate(state, z)
    shortfall = (state.cost[form.detector] + form.log_target)[form.levels :]
    return bool(np.abs(shortfall).min() < log_problem.problem.tolerance)


def _without_floors(problem: Problem) -> Problem:
    return replace(problem, floor=np.zeros_like(problem.floor))


def _learn_from_relaxed(best: Incumbent, relaxed: Solution) -> Vector:
    """Take up a solution without floors. Floors can only cost, so its bound holds under them."""
    if relaxed.bound is not None:
        best.bound = max(best.bound, -relaxed.bound)
    return best.learn_from(relaxed)


def _enough_to_hold_pilots(best: Incumbent, relaxed: Solution) -> bool:
    """Whether other data powers alone meet the floors at the level of the `relaxed` optimum.

    They often do in a large network, where the links that miss theirs are far from the bottleneck.
    """
    problem = best.log_problem.problem
    if problem.system.links <= interior_point.CORE or relaxed.outcome is not Outcome.CONVERGED:
        return False
    fixed = problem.with_pilots_at(relaxed.powers.pilot_mw)
    fixed = replace(fixed, tolerance=_FOR_DATA_POWERS * problem.tolerance)
    if (verdict := check(fixed, best.deadline)).holds:
        best.learn_from(solve(fixed, best.deadline, None, verdict.powers))
    assert relaxed.objective is not None
    as_good = best.value + relaxed.objective <= problem.tolerance / 2
    if as_good and best.log_problem.convex and not best.settled():
        # The two gaps add up to just over the tolerance. A closer bound is the cheapest cure.
        closer = replace(_without_floors(problem), tolerance=problem.tolerance / 2)
        again = dispatch.solve(closer, best.deadline, relaxed.restart and relaxed.restart())
        _learn_from_relaxed(best, again)
    if not (best.settled() or (as_good and not best.log_problem.convex)):
        return False
    best.price = relaxed.price
    if best.outcome is Outcome.STALLED:
        best.outcome = Outcome.CONVERGED
    return True


def finished_roughly(best: Incumbent) -> bool:
    """Whether a stall is to be final, as the network is too large for interior points.

    Under a mean, the floors are then restored at the last point. Free pilots are held, and the data
    powers solved for them.
    """
    problem, form = best.log_problem.problem, best.log_problem.form
    very_large = form.links > augmented_lagrangian.VERY_LARGE
    if not (very_large and best.log_problem.state.pilot_powers_vary and best.iterations):
        return False
    if form.levels:
        return problem.has_free_pilot_powers
    last = best.restart()
    if problem.tied:
        return _offer_restored(best, Powers(last.data_mw, last.pilot_mw), _GIVE_WAY)
    fixed = problem.with_pilots_at(last.pilot_mw)
    if (verdict := check(fixed, best.deadline)).holds:
        best.learn_from(solve(fixed, best.deadline, last, verdict.powers))
    return verdict.holds


def keep_progress(best: Incumbent) -> None:
    """Once time is up. Some methods miss a floor until their last steps, however near they are."""
    if best.last is not None and best.last.value == np.inf:
        _offer_restored(best, best.log_problem.powers(best.last.z), _GIVE_WAY_IN_HASTE)


def _offer_restored(best: Incumbent, near: Powers, give_ways: Iterable[float]) -> bool:
    """Whether the floors could be restored at these powers."""
    tries = (restored(best.log_problem.problem, near, way) for way in give_ways)
    if (powers := next(filter(None, tries), None)) is not None:
        best.offer(powers)
    return powers is not None


def _compare_with_data_only(best: Incumbent) -> None:
    """Without a proof, make sure at least that data power alone does no better."""
    problem, deadline, before = best.log_problem.problem, best.deadline, best.value
    data_only = problem.with_pilots_at(problem.pilot.high_mw)
    to_beat = problem.tolerance / 2 - before
    bound = dispatch.solve(_without_floors(data_only), deadline, target=to_beat).bound
    if bound is not None and bound < to_beat:
        return
    if (verdict := check(data_only, deadline)).holds:
        z = best.learn_from(solve(data_only, deadline, None, verdict.powers))
        if best.value < before - problem.tolerance / 2:
            best.run(binding_method(best), z)
