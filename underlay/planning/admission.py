"""Which floors to give up, when they cannot all hold."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from underlay.model.rates import sinr_alone
from underlay.model.system import Indices, Mask, Vector
from underlay.planning.rounding import Grid
from underlay.planning.subsets import restrict
from underlay.solvers import floors
from underlay.solvers.deadline import Deadline
from underlay.solvers.floors import PROOF_MARGIN, Verdict
from underlay.solvers.problem import Powers, Problem

# A pair goes before a cellular user that stands in the way up to this many times as much.
_PAIR_FIRST = 1.5
# So many of the pairs most in its way are tried in exchange for a cellular user.
_SWAPS = 10


class Reason(Enum):
    TOO_WEAK = auto()  # it misses its floor even with no other link on the air
    INTERFERENCE = auto()


@dataclass(frozen=True, slots=True)
class Selection:
    problem: Problem  # over the served links, with only the floors that can hold
    served: Indices
    given_up: dict[int, Reason]
    valid: Powers | None  # meets those floors; None if time ran out first
    impossible: bool  # it is proven that the original floors cannot all hold
    finished: bool  # within the time limit
    iterations: int


def select(problem: Problem, admission: bool, step: float | None, deadline: Deadline) -> Selection:
    """Give up few links' floors: with `admission` they are dropped, and else served without one.

    With a `step`, the limits must be on its grid, and the floors hold on it.
    """
    trials = _Trials(problem, admission, step, deadline)
    system, high = problem.system, problem.pilot.high_mw
    if admission and problem.zero_forcing:
        # Alone, a user has back the antennas that the other pilots took.
        system = replace(system, antennas=system.antennas + system.pilots_in_use - 1)
    alone = sinr_alone(
        system,
        problem.zero_forcing,
        problem.data.high_mw,
        problem.data.high_mw if problem.tied else high,
    )
    weak = alone < problem.floor
    kept = ~weak
    verdict = trials.run(kept)
    impossible = verdict.impossible or bool((alone < problem.floor * (1 - PROOF_MARGIN)).any())
    if not (verdict.holds or impossible or admission):
        impossible = trials.cellular_floors_conflict()

    removed: list[int] = []
    while not verdict.holds and not deadline.passed():
        removed.append(trials.costliest(kept, verdict.price))
        kept[removed[-1]] = False
        verdict = trials.run(kept)
    if verdict.holds:
        kept, verdict = _restore(trials, kept, verdict, removed)

    reasons = {
        int(u): Reason.TOO_WEAK if weak[u] else Reason.INTERFERENCE for u in np.flatnonzero(~kept)
    }
    served, remaining = trials.keeping(kept)
    valid = verdict.powers if verdict.holds else None
    impossible &= not admission
    finished = not deadline.passed()
    return Selection(remaining, served, reasons, valid, impossible, finished, trials.iterations)


def _restore(
    trials: "_Trials", kept: Mask, verdict: Verdict, removed: list[int]
) -> tuple[Mask, Verdict]:
    """Put back each link that fits, cellular users first, and even in the place of a pair."""
    users = trials.problem.system.users
    waiting = sorted(removed[::-1], key=lambda u: u >= users)
    while waiting and not trials.deadline.passed():
        link = waiting.pop(0)
        for trial, result in trials.ways_in(kept, link):
            if result.holds:
                if (kept & ~trial).any():
                    # With that pair gone, those refused before may fit.
                    out = np.flatnonzero(~trial).tolist()
                    removed = removed + np.flatnonzero(kept & ~trial).tolist()
                    waiting = sorted(set(removed) & set(out))
                kept, verdict = trial, result
                break
    return kept, verdict


class _Trials:
    """Checks of the floors of some of the links."""

    def __init__(
        self, problem: Problem, admission: bool, step: float | None, deadline: Deadline
    ) -> None:
        self.problem, self.deadline, self.iterations = problem, deadline, 0
        self._admission, self._step = admission, step
        self._owed = problem.floor > 0
        self._is_pair = np.arange(problem.system.links) >= problem.system.users

    def keeping(self, kept: Mask) -> tuple[Indices, Problem]:
        if self._admission and not kept.all():
            served = np.flatnonzero(kept)
            return served, restrict(self.problem, served)
        return np.arange(len(kept)), replace(self.problem, floor=self.problem.floor * kept)

    def run(self, kept: Mask) -> Verdict:
        """The verdict's powers are over the served links, and its prices over all."""
        served, problem = self.keeping(kept)
        verdict = floors.check(problem, self.deadline)
        self.iterations += verdict.iterations
        if verdict.holds and self._step is not None and len(served):
            verdict = self._on_grid(problem, verdict, self._step)
        price = np.zeros(len(kept))
        price[served] = verdict.price
        return verdict._replace(price=price)

    def _on_grid(self, problem: Problem, verdict: Verdict, step: float) -> Verdict:
        grid = Grid(problem, step)
        powers = grid.meet_floors(verdict.powers)
        if powers is None:
            # Rounding needs room, which a check that stops at the floors does not leave.
            verdict = floors.check(problem, self.deadline, widest=True)
            powers = grid.meet_floors(verdict.powers)
        return verdict._replace(holds=False) if powers is None else verdict._replace(powers=powers)

    def cellular_floors_conflict(self) -> bool:
        """With free pilots the pairs' floors allow no proof, but the others alone may."""
        _, problem = self.keeping(~self._is_pair)
        return floors.check(problem, self.deadline).impossible

    def costliest(self, kept: Mask, price: Vector) -> int:
        cost = price * np.where(self._is_pair, _PAIR_FIRST, 1)
        return int(np.argmax(np.where(kept & self._owed, cost, -1)))

    def ways_in(self, kept: Mask, link: int) -> Iterator[tuple[Mask, Verdict]]:
        """Trials with the link put back: as it is, and for a cellular user in a pair's place."""
        trial = kept.copy()
        trial[link] = True
        verdict = self.run(trial)
        yield trial, verdict
        pairs = np.flatnonzero(kept & self._owed & self._is_pair)
        if self._is_pair[link] or not len(pairs):
            return
        if not self.run(trial & ~(self._owed & self._is_pair)).holds:
            return
        for pair in pairs[np.argsort(-verdict.price[pairs], kind="stable")][:_SWAPS]:
            swapped = trial.copy()
            swapped[pair] = False
            yield swapped, self.run(swapped)
