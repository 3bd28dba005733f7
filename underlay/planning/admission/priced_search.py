"""Choosing the floors to keep in a small network, with an exact check of each set of links.

Keeping the most is a combinatorial problem, so this is a greedy search. It removes links by their
*price* in a failed check (see `feasibility.Verdict`), puts back those that fit, then tries swaps.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from underlay.model.system import Indices, Mask
from underlay.planning.admission.floor_checks import PAIR_FIRST, FloorChecks
from underlay.planning.admission.history import History
from underlay.solvers.feasibility import Verdict

# So many of the highest-priced links are tried in exchange for a refused one: of any kind, to let
# in two for one, and of the pairs, to let in a cellular user.
_BLOCKERS, _PAIR_BLOCKERS = 3, 10
_NOTABLE_PRICE = 0.2  # of the highest price; removing a cheaper link is unlikely to help


def afresh(checks: FloorChecks, able: Mask, on_all: Verdict) -> tuple[Mask, Verdict]:
    """The links to keep and the verdict on them, given that `on_all` the `able` ones."""
    search = _KeptLinks(checks, able.copy(), on_all)
    search.remove_until_feasible()
    while search.verdict.holds and not checks.deadline.passed():
        refusals = search.put_back(able)
        more_links, more_users = search.two_for_one(refusals), search.user_for_pair(refusals)
        if not (more_links or more_users):
            break
    return search.kept, search.verdict


def resumed(checks: FloorChecks, able: Mask, history: History) -> tuple[Mask, Verdict]:
    """Like `afresh`, but a served link gives way only if it must, or as a pair to a new user."""
    kept = able & history.served
    verdict = checks.confirm(kept, history.powers)
    if not verdict.holds or checks.problem.grid is not None:  # The stored powers are not rounded.
        verdict = checks.run(kept)
    search = _KeptLinks(checks, kept.copy(), verdict)
    search.remove_until_feasible()
    if search.verdict.holds:
        search.put_back(kept)
        if not (history.only_joins and verdict.holds):
            search.put_back(able & ~history.new)
        if search.user_for_pair(search.put_back(able & history.new)):
            search.put_back(able)
    return search.kept, search.verdict


class _Blockers(NamedTuple):
    """The kept links whose removal might let a refused link in, likeliest first."""

    links: list[int]
    pairs: Indices


class _KeptLinks:
    """A set of kept links, and the verdict on it."""

    def __init__(self, checks: FloorChecks, kept: Mask, verdict: Verdict) -> None:
        self._checks, self.kept, self.verdict = checks, kept, verdict

    def remove_until_feasible(self) -> None:
        """Remove the link with the highest price, until the floors hold."""
        checks = self._checks
        while not self.verdict.holds and not checks.deadline.passed():
            cost = self.verdict.price * np.where(checks.is_pair, PAIR_FIRST, 1)
            self.kept[np.argmax(np.where(self.kept & checks.removable, cost, -1))] = False
            self.verdict = checks.run(self.kept)

    def put_back(self, links: Mask) -> dict[int, _Blockers]:
        """Keep each of these links that fits. Returns those that do not."""
        refusals = {}
        for link in self._checks.in_turn(links & ~self.kept).tolist():
            if not (verdict := self._admit(link, self.kept)).holds:
                refusals[link] = self._blockers_of(verdict)
        return refusals

    def _admit(self, link: int, others: Mask) -> Verdict:
        """Keep the link beside these others, if their floors hold."""
        if self._checks.deadline.passed():
            return self.verdict._replace(holds=False)
        trial = others.copy()
        trial[link] = True
        verdict = self._checks.known_conflict(trial) or self._checks.run(trial)
        if verdict.holds:
            self.kept, self.verdict = trial, verdict
        return verdict

    def _blockers_of(self, refusal: Verdict) -> _Blockers:
        candidates = np.flatnonzero(self.kept & self._checks.removable)
        ranked = candidates[np.argsort(-refusal.price[candidates], kind="stable")]
        notable = ranked[refusal.price[ranked] > _NOTABLE_PRICE * refusal.price.max()]
        pairs = ranked[self._checks.is_pair[ranked]]
        return _Blockers(notable[:_BLOCKERS].tolist(), pairs[:_PAIR_BLOCKERS])

    def _without(self, links: int | Indices) -> Mask:
        others = self.kept.copy()
        others[links] = False
        return others

    def two_for_one(self, refusals: dict[int, _Blockers]) -> bool:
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

    def user_for_pair(self, refusals: dict[int, _Blockers]) -> bool:
        """Swap a kept pair for a cellular user that it blocks. Returns whether any was made."""
        gained = False
        for link, blockers in refusals.items():
            if self._checks.is_pair[link] or self.kept[link] or self._checks.deadline.passed():
                continue
            pairs = blockers.pairs[self.kept[blockers.pairs]]
            # One check without them all spares trying each.
            others = self._without(pairs)
            others[link] = True
            if len(pairs) < 2 or self._checks.run(others).holds:
                gained |= any(self._admit(link, self._without(pair)).holds for pair in pairs)
        return gained
