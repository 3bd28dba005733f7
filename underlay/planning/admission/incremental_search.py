"""Choosing the floors to keep in a large network, at a cost for each link that stays local.

The steps are those of `priced_search`: remove, put back, swap. But links are removed many at a
time, and a link is tried by letting only the powers around it follow, in `LeastPowers`.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from underlay.model.kernels.pilot_groups import NOBODY
from underlay.model.system import Mask
from underlay.planning.admission.floor_checks import FloorChecks
from underlay.planning.admission.history import History
from underlay.planning.admission.least_powers import LeastPowers
from underlay.planning.admission.thinning import thinned
from underlay.solvers.feasibility import Verdict
from underlay.solvers.problem import Powers

# A network that is filled to the brim has places where the floors only just hold, and the powers of
# whole districts are then set by those. Admitting as if floors were this share higher (0.09 dB)
# serves 0.2% fewer links, raises max-product's mean SINR by 3 dB, and makes the solve far faster.
_HEADROOM, _HEADROOM_FROM = 0.02, 500  # and the number of links above which it is kept
# Where there is headroom, a search from scratch lets links aim this much higher still. Each move
# then reaches far fewer links, which halves the time.
_MARGIN = 0.04
_RECOUNTS = 3  # times that the running sums may fail a check, before exact checks take over
# Few swaps succeed, and each costs several trials. So only the links that block the most are tried:
# so many, or one for so many refusals. Trying all serves 0.3% more links, in twice the time.
_SWAPS, _REFUSALS_PER_SWAP = 15, 25

# For each link that was refused, the kept links whose removal might let it in, likeliest first.
Refusals = dict[int, list[int]]


def afresh(checks: FloorChecks, able: Mask) -> tuple[Mask, Verdict]:
    """Which of the `able` links to keep, and the verdict on them."""
    searches: list[_Search] = []
    for network in _pilot_rules(checks, _headroom(checks)):
        search = _Search(checks, network)
        search.begin(thinned(checks, network, able))
        # Putting back costs the most, so only the most promising rule gets that far.
        searches.append(search)
        if search.count() == np.count_nonzero(able):
            break
    best = max(searches, key=_Search.count)
    refusals = best.put_back(able)
    freed = best.two_for_one(refusals) | best.user_for_pair(refusals)
    best.put_back(able & freed)
    return best.confirmed()


def resumed(checks: FloorChecks, able: Mask, history: History) -> tuple[Mask, Verdict]:
    """Like `afresh`, but a served link gives way only if it must, or as a pair to a new user."""
    served, powers, search = able & history.served, history.powers, None
    # The earlier powers are not rounded, so they show nothing on a grid.
    intact = checks.problem.grid is None and checks.confirm(served, powers).holds
    if not intact:
        search = _repaired(checks, served, powers)
        intact = search.count() == np.count_nonzero(served)
        served, powers = search.network.kept, search.network.powers()
    if search is None or _headroom(checks):
        network = _around(checks, served, powers, _headroom(checks))
        stuck = network.begin(served, powers)
        while stuck != NOBODY and network.headroom.any():
            stuck = network.give_up_headroom(stuck)
        if stuck == NOBODY:
            search = _Search(checks, network)
        elif search is None:  # They fit, but with less to spare than this search can tell.
            return _with_all_or_none(checks, served, able, powers)

    if not (history.only_joins and intact):
        search.put_back(able & ~history.served & ~history.new)
    if search.user_for_pair(search.put_back(able & history.new)).any():
        search.put_back(able & ~history.new)
    return search.confirmed()


def _with_all_or_none(
    checks: FloorChecks, served: Mask, able: Mask, powers: Powers
) -> tuple[Mask, Verdict]:
    """All `able` links if an exact check finds room, and else the `served` ones at their powers."""
    verdict = checks.run(able)
    return (able, verdict) if verdict.holds else (served, checks.confirm(served, powers))


def _headroom(checks: FloorChecks) -> float:
    """None on a grid, whose steps leave enough."""
    problem = checks.problem
    return _HEADROOM if problem.system.links > _HEADROOM_FROM and problem.grid is None else 0.0


def _pilot_rules(checks: FloorChecks, headroom: float) -> Iterator[LeastPowers]:
    """Free pilot powers have no least solution. So they follow the data powers, or stay at full."""
    problem, margin = checks.problem, _MARGIN if headroom else 0.0
    yield LeastPowers(problem, checks.dropping, headroom, margin=margin)
    if problem.has_free_pilot_powers:
        at_full = problem.with_pilots_at(problem.pilot.high_mw)
        yield LeastPowers(at_full, checks.dropping, headroom, margin=margin)


def _around(checks: FloorChecks, served: Mask, powers: Powers, headroom: float) -> LeastPowers:
    """The rule by which the `served` links' free pilot powers keep their ratios to the data's."""
    data_mw, pilot_mw = (np.where(served, mw, 1.0) for mw in powers)
    ratio = pilot_mw / data_mw if checks.problem.has_free_pilot_powers else 1.0
    return LeastPowers(checks.problem, checks.dropping, headroom, ratio)


def _repaired(checks: FloorChecks, served: Mask, powers: Powers) -> "_Search":
    """A search that keeps all the `served` links if they fit, with no headroom, and else most."""
    rules: Iterable[tuple[LeastPowers, Powers | None]]
    if checks.problem.grid is None:
        rules = [(_around(checks, served, powers, 0.0), powers)]
    else:
        rules = ((network, None) for network in _pilot_rules(checks, 0.0))
    searches = []
    for network, start in rules:
        search = _Search(checks, network)
        if network.begin(served, start) == NOBODY:
            return search
        search.begin(thinned(checks, network, served))
        search.put_back(served)
        searches.append(search)
    return max(searches, key=_Search.count)


class _Search:
    """The moves of the search, on one `network`. Between them, the kept links' floors hold."""

    def __init__(self, checks: FloorChecks, network: LeastPowers) -> None:
        self._checks, self.network, self._kept = checks, network, network.kept
        self._admitted: list[int] = []

    def count(self) -> int:
        return int(np.count_nonzero(self._kept))

    def begin(self, kept: Mask) -> None:
        """Start from these links, less any that run out of power."""
        stuck = self.network.begin(kept)
        self._remove_stuck(stuck)
        if stuck != NOBODY and self.network.problem.grid is not None:
            # Powers that fall on a grid stop above the least, so they rise once more from below.
            self._remove_stuck(self.network.begin(self._kept.copy()))

    def put_back(self, links: Mask) -> Refusals:
        """Keep each of these links that fits, cellular users first. Returns those that do not."""
        network, refusals = self.network, {}
        for link in np.flatnonzero(links & ~self._kept).tolist():
            if self._checks.deadline.passed():
                break
            move = network.let_in(link)
            if move.stuck == NOBODY:
                self._admitted.append(link)
                continue
            suspects = [*network.disturbers(move.stuck), move.stuck]
            network.undo(move)
            refusals[link] = [u for u in suspects if self._kept[u] and self._checks.removable[u]]
        return refusals

    def two_for_one(self, refusals: Refusals) -> Mask:
        """Swap a kept link for two or more that it blocks. Returns the links that were removed."""
        blocked, removed = defaultdict(list), np.zeros_like(self._kept)
        for link, blockers in refusals.items():
            for blocker in blockers:
                blocked[blocker].append(link)
        likeliest = sorted(blocked, key=lambda blocker: -len(blocked[blocker]))
        for blocker in likeliest[: max(_SWAPS, len(refusals) // _REFUSALS_PER_SWAP)]:
            removed[blocker] = self._swap(blocker, blocked[blocker], 2)
        return removed

    def user_for_pair(self, refusals: Refusals) -> Mask:
        """Swap a kept pair for a cellular user that it blocks. Returns the pairs that went."""
        is_pair, removed = self._checks.is_pair, np.zeros_like(self._kept)
        for link, blockers in refusals.items():
            for blocker in blockers:
                if is_pair[blocker] and not is_pair[link]:
                    removed[blocker] |= self._swap(blocker, [link], 1)
        return removed

    def confirmed(self) -> tuple[Mask, Verdict]:
        """The kept links, once the model itself has shown that their floors hold."""
        checks, network = self._checks, self.network
        for _ in range(_RECOUNTS):
            if (verdict := checks.confirm(self._kept, network.powers())).holds:
                return self._kept, verdict
            self._remove_stuck(network.recount())
        # At extreme SNRs the running sums keep too few digits.
        while not (verdict := checks.run(self._kept)).holds and not checks.deadline.passed():
            self._kept[np.argmax(np.where(self._kept & checks.removable, verdict.price, -1))] = (
                False
            )
        return self._kept, verdict

    def _remove_stuck(self, stuck: int) -> None:
        """Remove links until the floors hold: the last to be let in, or else the stuck one.

        Past the deadline the others no longer fall, which removes more links but ends soon.
        """
        while stuck != NOBODY:
            self._admitted = [link for link in self._admitted if self._kept[link]]
            leaving = self._admitted.pop() if self._admitted else stuck
            stuck = self.network.take_out(leaving, not self._checks.deadline.passed()).stuck

    def _swap(self, blocker: int, links: list[int], least: int) -> bool:
        """Remove the blocker if at least so many of these links then fit."""
        network, waiting = self.network, [link for link in links if not self._kept[link]]
        if len(waiting) < least or not self._kept[blocker] or self._checks.deadline.passed():
            return False
        moves = [network.take_out(blocker, fall=True, roughly=True)]
        for place, link in enumerate(waiting):
            if moves[0].stuck != NOBODY or len(moves) - 1 + len(waiting) - place < least:
                break
            if (move := network.let_in(link)).stuck == NOBODY:
                moves.append(move)
            else:
                network.undo(move)
        if len(moves) > least:
            self._admitted += [move.link for move in moves[1:]]
            return True
        for move in reversed(moves):
            network.undo(move)
        return False
