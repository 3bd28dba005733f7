"""Which floors to give up when they cannot all hold, and what is proven of that."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from underlay.model.rates import sinr_alone
from underlay.model.system import Indices, Mask, Vector
from underlay.planning import sizes
from underlay.planning.admission import bulk_search, priced_search
from underlay.planning.admission.floor_checks import FloorChecks
from underlay.planning.admission.history import History
from underlay.solvers.deadline import Deadline
from underlay.solvers.feasibility import PROOF_MARGIN, Verdict
from underlay.solvers.problem import Powers, Problem

_TIME_SHARE = 0.8  # of the time limit; the remainder is for the powers


class Reason(Enum):
    TOO_WEAK = auto()  # it misses its floor even with no other link on the air
    INTERFERENCE = auto()
    CELL_SETTINGS = auto()  # it needs a power of its own, which `nr.per: cell` does not give


@dataclass(frozen=True, slots=True)
class Selection:
    served: Indices
    floor: Vector  # [served], those that are kept
    valid: Powers | None  # meets them; None if time ran out first
    given_up: dict[int, Reason]
    impossible: bool  # it is proven that the served links' original floors cannot all hold
    finished: bool  # within the time limit
    iterations: int


def select(
    problem: Problem, admission: bool, deadline: Deadline, history: History | None = None
) -> Selection:
    """Give up few links' floors: with `admission` they are dropped, and else served without one.

    If the problem has a grid, its limits must be on it, and the floors hold on it.
    """
    alone = _best_alone(problem)
    able = alone >= problem.floor
    checks = FloorChecks(problem, admission, deadline.share(_TIME_SHARE))
    small, impossible = problem.system.links <= sizes.EXACT_CHECKS, False
    if admission and not small:
        kept, verdict = _in_a_large_network(checks, able, history)
    elif admission and history is not None:
        kept, verdict = priced_search.resumed(checks, able, history)
    else:
        kept, verdict = able, checks.run(able)
        too_weak = bool((alone < problem.floor * (1 - PROOF_MARGIN)).any())
        impossible = not admission and (too_weak or _proves_a_conflict(checks, verdict))
        if small:
            kept, verdict = priced_search.afresh(checks, able, verdict)
        elif not verdict.holds:
            kept, verdict = bulk_search.afresh(checks, able)

    served, remaining = checks.subproblem(kept)
    reasons = {
        u: Reason.INTERFERENCE if able[u] else Reason.TOO_WEAK
        for u in np.flatnonzero(~kept).tolist()
    }
    valid = verdict.powers if verdict.holds else None
    floor = np.zeros(len(served)) if valid is None else remaining.floor
    finished = not checks.deadline.passed()
    return Selection(served, floor, valid, reasons, impossible, finished, checks.iterations)


def _in_a_large_network(
    checks: FloorChecks, able: Mask, history: History | None
) -> tuple[Mask, Verdict]:
    """The links to admit, and the verdict on them."""
    if history is None:
        kept, verdict = bulk_search.afresh(checks, able)
    else:
        kept, verdict = bulk_search.resumed(checks, able, history)
    # The search leaves a margin, so an exact check may yet fit all, unless it has failed before.
    refused = able & ~kept
    failed_before = history and history.only_joins and (refused & ~history.new).any()
    if 0 < np.count_nonzero(refused) <= sizes.FEW_REFUSED and not failed_before:
        on_all = checks.run(able)
        if on_all.holds:
            return able, on_all
    return kept, verdict


def _proves_a_conflict(checks: FloorChecks, on_all: Verdict) -> bool:
    """Whether it is proven that the floors cannot all hold, given the verdict `on_all`."""
    if on_all.holds or on_all.impossible:
        return on_all.impossible
    # With free pilots the pairs' floors allow no proof, but the others alone may.
    return checks.run(~checks.is_pair).impossible


def _best_alone(problem: Problem) -> Vector:
    """The highest SINR that each link could have with no other on the air."""
    system, data_mw = problem.system, problem.data.high_mw
    pilot_mw = data_mw if problem.tied else problem.pilot.high_mw
    return sinr_alone(system, data_mw, pilot_mw)
