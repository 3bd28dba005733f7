"""Whether the floors of a chosen set of links can hold."""

from dataclasses import replace

import numpy as np

from underlay.model.rates import both_sinrs
from underlay.model.system import Indices, Mask
from underlay.planning.rounding import Rounding
from underlay.planning.subsets import restrict, strongest_first
from underlay.solvers import feasibility
from underlay.solvers.deadline import Deadline
from underlay.solvers.feasibility import Verdict
from underlay.solvers.problem import Powers, Problem

PAIR_FIRST = 1.5  # a pair's blame counts this many times, so that pairs are removed first
# The two ways to compute an SINR agree to about this share, so powers must clear a floor by it.
_ROUNDING = 1e-13
# An earlier refusal stands if the links left out since then relieve less than this share of its
# shortfall. At 55 links that spares a fifth of the checks, and twice as much loses links.
_OF_SHORTFALL = 0.2


class FloorChecks:
    """Checks sets of `kept` links. The others are silent if `dropping`, and else lose their floors.

    With a grid, the floors must hold on it. A verdict's prices are over all links, and its powers
    over those that send.
    """

    def __init__(self, problem: Problem, dropping: bool, deadline: Deadline) -> None:
        self.problem, self.dropping, self.deadline, self.iterations = problem, dropping, deadline, 0
        self.is_pair = np.arange(problem.system.links) >= problem.system.users
        # Where no link is dropped, one without a floor has nothing to give up.
        self.removable = np.ones_like(self.is_pair) if dropping else problem.floor > 0
        self._verdicts: dict[bytes, Verdict] = {}

    def subproblem(self, kept: Mask) -> tuple[Indices, Problem]:
        """The links that send, and their problem."""
        if self.dropping and not kept.all():
            sending = np.flatnonzero(kept)
            return sending, restrict(self.problem, sending)
        return np.arange(len(kept)), replace(self.problem, floor=self.problem.floor * kept)

    def in_turn(self, links: Mask) -> Indices:
        """The order in which to try them: cellular users first, and the strong before the weak."""
        by_strength = strongest_first(self.problem.system, np.flatnonzero(links))
        return by_strength[np.argsort(self.is_pair[by_strength], kind="stable")]

    def run(self, kept: Mask) -> Verdict:
        """Whether any powers meet the kept links' floors. A search often returns to a set."""
        if (key := kept.tobytes()) not in self._verdicts:
            self._verdicts[key] = self._check(kept)
        return self._verdicts[key]

    def known_conflict(self, kept: Mask) -> Verdict | None:
        """An earlier refusal whose cause is all but whole among the kept links.

        Leaving links out helps by about their share of the price. That proves nothing, so it only
        spares the costly checks, which are those with moving pilot powers.
        """
        problem, pilot = self.problem, self.problem.system.pilot
        if not problem.pilot_powers_vary:
            return None
        for key, verdict in self._verdicts.items():
            relief = verdict.price[~kept].sum()
            if relief < _OF_SHORTFALL * min(verdict.shortfall, 1) * verdict.price.sum():
                # No price shows the antenna that a cell gets back from a pilot that falls idle.
                idle = set(pilot[np.frombuffer(key, np.bool_)]) - set(pilot[kept])
                if not (problem.system.spends_antennas and idle):
                    return verdict
        return None

    def _check(self, kept: Mask) -> Verdict:
        links, problem = self.subproblem(kept)
        verdict = feasibility.check(problem, self.deadline)
        self.iterations += verdict.iterations
        if verdict.holds and problem.grid is not None and len(links):
            rounding = Rounding(problem)
            powers = rounding.meet_floors(verdict.powers)
            if powers is None:
                # Rounding needs a margin, which a check that stops at the floors does not leave.
                verdict = feasibility.check(problem, self.deadline, widest=True)
                powers = rounding.meet_floors(verdict.powers)
            verdict = verdict._replace(holds=powers is not None, powers=powers or verdict.powers)
        price = np.zeros(self.problem.system.links)
        price[links] = verdict.price
        return verdict._replace(price=price)

    def confirm(self, kept: Mask, powers: Powers) -> Verdict:
        """Whether these powers, over all links and moved into their limits, meet the floors."""
        links, problem = self.subproblem(kept)
        data_mw = np.clip(powers.data_mw[links], *problem.data)
        pilot_mw = data_mw if problem.tied else np.clip(powers.pilot_mw[links], *problem.pilot)
        holds = True
        if len(links):
            sinr = both_sinrs(problem.system, data_mw, pilot_mw)[1]
            holds = bool((sinr >= problem.floor * (1 + _ROUNDING)).all())
        return Verdict(holds, False, Powers(data_mw, pilot_mw), np.zeros(len(kept)), 0)
