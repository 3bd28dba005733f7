"""Which floors to give up, when they cannot all hold.

Keeping the most is a combinatorial problem, so this is a greedy search. It removes links by their
*price* in a failed check (see `feasibility.Verdict`), puts back those that fit, then tries swaps.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from underlay.model.rates import sinr_alone
from underlay.model.system import Indices, Mask, Vector
from underlay.planning.admission.floor_checks import FloorChecks
from underlay.solvers.deadline import Deadline
from underlay.solvers.feasibility import PROOF_MARGIN, Verdict
from underlay.solvers.problem import Powers, Problem

_PAIR_FIRST = 1.5  # a pair's price counts this many times, so that pairs are removed first
# So many of the highest-priced links are tried in exchange for a refused one: of any kind, to let
# in two for one, and of the pairs, to let in a cellular user.
_BLOCKERS, _PAIR_BLOCKERS = 3, 10
_NOTABLE_PRICE = 0.2  # of the highest price; removing a cheaper link is unlikely to help
_TIME_SHARE = 0.8  # of the time limit; the remainder is for the powers
# If local checks remove under one in 8 of the links that fall short, the conflict is widespread,
# and the worst one in 4 go at once.
_SLOW_PROGRESS, _BULK_REMOVAL = 8, 4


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


def select(problem: Problem, admission: bool, deadline: Deadline) -> Selection:
    """Give up few links' floors: with `admission` they are dropped, and else served without one.

    If the problem has a grid, its limits must be on it, and the floors hold on it.
    """
    alone = _best_alone(problem)
    able = alone >= problem.floor
    deadline = deadline.share(_TIME_SHARE)
    checks = FloorChecks(problem, able, admission, deadline)
    removable = np.ones_like(able) if admission else problem.floor > 0
    search = _KeptLinks(checks, able, removable)
    impossible = not admission and (
        bool((alone < problem.floor * (1 - PROOF_MARGIN)).any()) or search.proves_a_conflict()
    )
    if checks.large and problem.has_free_pilots:
        # Checks with free pilots are slow. Full pilot powers soon give a set that is valid too.
        fixed = FloorChecks(
            problem.with_pilots_at(problem.pilot.high_mw), able, admission, deadline
        )
        search.remove_until_feasible(fixed)
        checks.iterations += fixed.iterations
    else:
        search.remove_until_feasible(checks)
    search.restore()

    served, remaining = checks.subproblem(search.kept)
    reasons = {
        u: Reason.INTERFERENCE if able[u] else Reason.TOO_WEAK
        for u in np.flatnonzero(~search.kept).tolist()
    }
    valid = search.verdict.powers if search.verdict.holds else None
    floor = np.zeros(len(served)) if valid is None else remaining.floor
    return Selection(
        served, floor, valid, reasons, impossible, not deadline.passed(), checks.iterations
    )


def _best_alone(problem: Problem) -> Vector:
    """The highest SINR that each link could have with no other on the air."""
    system, data_mw = problem.system, problem.data.high_mw
    if problem.zero_forcing:
        # Alone, a user has back the antennas that the other pilots took.
        system = replace(system, antennas=system.antennas + system.pilots_in_use - 1)
    pilot_mw = data_mw if problem.tied else problem.pilot.high_mw
    return sinr_alone(system, problem.zero_forcing, data_mw, pilot_mw)


class _Blockers(NamedTuple):
    """The kept links whose removal might let a refused link in, likeliest first."""

    links: list[int]
    pairs: Indices


class _KeptLinks:
    """A set of kept links, and the verdict on it."""

    def __init__(self, checks: FloorChecks, able: Mask, removable: Mask) -> None:
        self._checks, self._able, self._removable = checks, able, removable
        self._is_pair = np.arange(len(able)) >= checks.problem.system.users
        self.kept = able.copy()
        self.verdict = checks.run(self.kept)

    def proves_a_conflict(self) -> bool:
        """Whether it is proven that the floors of all able links cannot hold together."""
        if self.verdict.holds or self.verdict.impossible:
            return self.verdict.impossible
        # With free pilots the pairs' floors allow no proof, but the others alone may.
        return self._checks.run(~self._is_pair).impossible

    def remove_until_feasible(self, checks: FloorChecks) -> None:
        """Remove the link with the highest price, until the floors hold."""
        while not self.verdict.holds and not checks.deadline.passed():
            self._remove(self.verdict)
            # A large network has many conflicts at once, and a check shows only the worst.
            short_links = checks.short_links(self.kept)
            count = np.count_nonzero(self.kept)
            for link in short_links.tolist():
                while self.kept[link] and not checks.deadline.passed():
                    if not (conflict := checks.conflict_near(self.kept, link, widely=False)):
                        break
                    self._remove(conflict)
            if count - np.count_nonzero(self.kept) < len(short_links) // _SLOW_PROGRESS:
                self.kept[short_links[: len(short_links) // _BULK_REMOVAL]] = False
            self.verdict = checks.run(self.kept)

    def restore(self) -> None:
        """Put back whatever fits, and exchange links while that serves more, or more users."""
        exchanging = True
        while self.verdict.holds and not self._checks.deadline.passed():
            refusals = {}
            for link in np.flatnonzero(self._able & ~self.kept).tolist():
                if not (verdict := self._admit(link, self.kept)).holds:
                    refusals[link] = self._blockers_of(verdict)
            if not exchanging:
                return
            more_links, more_users = self._two_for_one(refusals), self._user_for_pair(refusals)
            if not (more_links or more_users):
                return
            exchanging = not self._checks.large

    def _remove(self, conflict: Verdict) -> None:
        cost = conflict.price * np.where(self._is_pair, _PAIR_FIRST, 1)
        self.kept[np.argmax(np.where(self.kept & self._removable, cost, -1))] = False

    def _admit(self, link: int, others: Mask) -> Verdict:
        """Keep the link beside these others, if their floors hold."""
        if self._checks.deadline.passed():
            return self.verdict._replace(holds=False)
        trial = others.copy()
        trial[link] = True
        if (verdict := self._checks.run(trial, link)).holds:
            self.kept, self.verdict = trial, verdict
        return verdict

    def _blockers_of(self, refusal: Verdict) -> _Blockers:
        candidates = np.flatnonzero(self.kept & self._removable)
        ranked = candidates[np.argsort(-refusal.price[candidates], kind="stable")]
        notable = ranked[refusal.price[ranked] > _NOTABLE_PRICE * refusal.price.max()]
        pairs = notable if self._checks.large else ranked
        return _Blockers(notable[:_BLOCKERS].tolist(), pairs[self._is_pair[pairs]][:_PAIR_BLOCKERS])

    def _without(self, links: int | Indices) -> Mask:
        others = self.kept.copy()
        others[links] = False
        return others

    def _two_for_one(self, refusals: dict[int, _Blockers]) -> bool:
        """Swap a kept link for two or more that it blocks. Returns whether any swap was made."""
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
        """Swap a kept pair for a cellular user that it blocks. Returns whether any was made."""
        gained = False
        for link, blockers in refusals.items():
            if self._is_pair[link] or self.kept[link] or self._checks.deadline.passed():
                continue
            pairs = blockers.pairs[self.kept[blockers.pairs]]
            # One check without them all spares trying each.
            others = self._without(pairs)
            others[link] = True
            if len(pairs) < 2 or self._checks.run(others, link).holds:
                gained |= any(self._admit(link, self._without(pair)).holds for pair in pairs)
        return gained
