"""Which floors to give up, when they cannot all hold."""

from collections import defaultdict
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from underlay.model.rates import sinr_alone
from underlay.model.system import Indices, Mask, Vector
from underlay.planning.admission.floor_checks import Trials
from underlay.solvers.deadline import Deadline
from underlay.solvers.feasibility import PROOF_MARGIN, Verdict
from underlay.solvers.problem import Powers, Problem

# A pair goes before a cellular user that stands in the way up to this many times as much.
_PAIR_FIRST = 1.5
# So many of the links most in a refused link's way are tried in exchange for it: of any kind, to
# let in two for one, and of the pairs, to let in a cellular user.
_BLOCKERS = 3
_PAIR_BLOCKERS = 10
_NOTABLE = 0.2  # of the highest price


class Reason(Enum):
    TOO_WEAK = auto()  # it misses its floor even with no other link on the air
    INTERFERENCE = auto()


@dataclass(frozen=True, slots=True)
class Selection:
    served: Indices
    floor: Vector  # [served], those that are kept
    valid: Powers | None  # meets them; None if time ran out first
    given_up: dict[int, Reason]
    impossible: bool  # it is proven that the served links' original floors cannot all hold
    finished: bool  # within the time limit
    iterations: int


def select(problem: Problem, admission: bool, step: float | None, deadline: Deadline) -> Selection:
    """Give up few links' floors: with `admission` they are dropped, and else served without one.

    With a `step`, the limits must be on its grid, and the floors hold on it.
    """
    alone = _best_alone(problem)
    able = alone >= problem.floor
    # Some time is kept back for the powers.
    deadline = deadline.share(0.8)
    trials = Trials(problem, able, admission, step, deadline)
    removable = np.ones_like(able) if admission else problem.floor > 0
    choice = _Choice(trials, able, removable)
    impossible = not admission and (
        bool((alone < problem.floor * (1 - PROOF_MARGIN)).any()) or choice.proves_a_conflict()
    )
    if trials.large and problem.has_free_pilots:
        # Trials with free pilots are slow. Full pilot powers soon give a set that is valid too.
        fixed = Trials(
            problem.with_pilots_at(problem.pilot.high_mw), able, admission, step, deadline
        )
        choice.shed(fixed)
        trials.iterations += fixed.iterations
    else:
        choice.shed(trials)
    choice.restore()

    served, remaining = trials.keeping(choice.kept)
    reasons = {
        u: Reason.INTERFERENCE if able[u] else Reason.TOO_WEAK
        for u in np.flatnonzero(~choice.kept).tolist()
    }
    valid = choice.verdict.powers if choice.verdict.holds else None
    floor = np.zeros(len(served)) if valid is None else remaining.floor
    return Selection(
        served, floor, valid, reasons, impossible, not deadline.passed(), trials.iterations
    )


def _best_alone(problem: Problem) -> Vector:
    system, data_mw = problem.system, problem.data.high_mw
    if problem.zero_forcing:
        # Alone, a user has back the antennas that the other pilots took.
        system = replace(system, antennas=system.antennas + system.pilots_in_use - 1)
    pilot_mw = data_mw if problem.tied else problem.pilot.high_mw
    return sinr_alone(system, problem.zero_forcing, data_mw, pilot_mw)


class _Blockers(NamedTuple):
    """Those that might make room for a refused link by leaving, likeliest first."""

    links: list[int]
    pairs: Indices


class _Choice:
    """A set of kept links, and the verdict on it."""

    def __init__(self, trials: Trials, able: Mask, removable: Mask) -> None:
        self._trials, self._able, self._removable = trials, able, removable
        self._is_pair = np.arange(len(able)) >= trials.problem.system.users
        self.kept = able.copy()
        self.verdict = trials.run(self.kept)

    def proves_a_conflict(self) -> bool:
        if self.verdict.holds or self.verdict.impossible:
            return self.verdict.impossible
        # With free pilots the pairs' floors allow no proof, but the others alone may.
        return self._trials.run(~self._is_pair).impossible

    def shed(self, trials: Trials) -> None:
        """Remove the link that stands most in the way, until the floors hold."""
        while not self.verdict.holds and not trials.deadline.passed():
            self._remove(self.verdict)
            # A large network has many conflicts at once, and a trial shows only the worst.
            stuck = trials.stuck(self.kept)
            count = np.count_nonzero(self.kept)
            for link in stuck.tolist():
                while self.kept[link] and not trials.deadline.passed():
                    if not (conflict := trials.conflict_near(self.kept, link, widely=False)):
                        break
                    self._remove(conflict)
            if count - np.count_nonzero(self.kept) < len(stuck) // 8:
                self.kept[stuck[: len(stuck) // 4]] = False
            self.verdict = trials.run(self.kept)

    def restore(self) -> None:
        """Put back whatever fits, and exchange links while that serves more, or more users."""
        exchanging = True
        while self.verdict.holds and not self._trials.deadline.passed():
            refusals = {}
            for link in np.flatnonzero(self._able & ~self.kept).tolist():
                if not (verdict := self._admit(link, self.kept)).holds:
                    refusals[link] = self._in_the_way(verdict)
            if not exchanging:
                return
            more_links, more_users = self._two_for_one(refusals), self._user_for_pair(refusals)
            if not (more_links or more_users):
                return
            exchanging = not self._trials.large

    def _remove(self, conflict: Verdict) -> None:
        cost = conflict.price * np.where(self._is_pair, _PAIR_FIRST, 1)
        self.kept[np.argmax(np.where(self.kept & self._removable, cost, -1))] = False

    def _admit(self, link: int, others: Mask) -> Verdict:
        """Keep the link beside these others, if their floors hold."""
        if self._trials.deadline.passed():
            return self.verdict._replace(holds=False)
        trial = others.copy()
        trial[link] = True
        if (verdict := self._trials.run(trial, link)).holds:
            self.kept, self.verdict = trial, verdict
        return verdict

    def _in_the_way(self, refusal: Verdict) -> _Blockers:
        candidates = np.flatnonzero(self.kept & self._removable)
        ranked = candidates[np.argsort(-refusal.price[candidates], kind="stable")]
        notable = ranked[refusal.price[ranked] > _NOTABLE * refusal.price.max()]
        pairs = notable if self._trials.large else ranked
        return _Blockers(notable[:_BLOCKERS].tolist(), pairs[self._is_pair[pairs]][:_PAIR_BLOCKERS])

    def _without(self, links: int | Indices) -> Mask:
        others = self.kept.copy()
        others[links] = False
        return others

    def _two_for_one(self, refusals: dict[int, _Blockers]) -> bool:
        blocked, gained = defaultdict(list), False
        for link, blockers in refusals.items():
            for blocker in blockers.links:
                blocked[blocker].append(link)
        for blocker, links in blocked.items():
            waiting = [link for link in links if not self.kept[link]]
            if len(waiting) < 2 or not self.kept[blocker]:
                continue
            before = self.kept, self.verdict
            self.kept, admitted = self._without(blocker), 0
            for place, link in enumerate(waiting):
                if admitted + len(waiting) - place >= 2:
                    admitted += self._admit(link, self.kept).holds
            if admitted < 2:
                self.kept, self.verdict = before
            gained |= admitted >= 2
        return gained

    def _user_for_pair(self, refusals: dict[int, _Blockers]) -> bool:
        gained = False
        for link, blockers in refusals.items():
            if self._is_pair[link] or self.kept[link] or self._trials.deadline.passed():
                continue
            pairs = blockers.pairs[self.kept[blockers.pairs]]
            # One trial without them all spares trying each.
            others = self._without(pairs)
            others[link] = True
            if len(pairs) < 2 or self._trials.run(others, link).holds:
                gained |= any(self._admit(link, self._without(pair)).holds for pair in pairs)
        return gained
