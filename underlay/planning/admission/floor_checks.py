"""Whether the floors of a chosen set of links can hold."""

from dataclasses import replace

import numpy as np

from underlay.model.system import Indices, Mask
from underlay.planning.admission.neighbourhoods import Neighbourhoods
from underlay.planning.rounding import Rounding
from underlay.planning.subsets import excerpt, restrict
from underlay.solvers import feasibility
from underlay.solvers.deadline import Deadline
from underlay.solvers.feasibility import Verdict
from underlay.solvers.problem import Problem

# Floors that conflict among a link's nearest neighbours conflict in the whole network too, and
# finding that out costs the same at any size.
_NEIGHBOURS = (40, 200)
_LEAST_SAVING = 3  # a neighbourhood is worth checking if the network is so many times larger


class FloorChecks:
    """Checks sets of `kept` links. The others are silent if `dropping`, and else lose their floors.

    `able` marks the links that can reach their floors alone. With a grid, the floors must hold on
    its grid. A verdict's prices are over all links, and its powers over those that send.
    """

    def __init__(self, problem: Problem, able: Mask, dropping: bool, deadline: Deadline) -> None:
        self.problem, self.deadline, self.iterations = problem, deadline, 0
        self._able, self._dropping = able, dropping
        self._sizes = [size for size in _NEIGHBOURS if _LEAST_SAVING * size < problem.system.links]
        self.large = bool(self._sizes)
        self._neighbourhoods: Neighbourhoods | None = None

    def subproblem(self, kept: Mask) -> tuple[Indices, Problem]:
        """The links that send, and their problem."""
        if self._dropping and not kept.all():
            sending = np.flatnonzero(kept)
            return sending, restrict(self.problem, sending)
        return np.arange(len(kept)), replace(self.problem, floor=self.problem.floor * kept)

    def run(self, kept: Mask, near: int | None = None) -> Verdict:
        """Whether the kept links' floors hold. A conflict is first sought `near` a given link."""
        if near is not None and (conflict := self.conflict_near(kept, near)):
            return conflict
        return self._check(*self.subproblem(kept))

    def short_links(self, kept: Mask) -> Indices:
        """Links that seem unable to reach their floors, worst first; none in a small network."""
        return (
            Neighbourhoods(self.problem, kept, 0).short_links
            if self.large
            else np.empty(0, np.int64)
        )

    def conflict_near(self, kept: Mask, link: int, widely: bool = True) -> Verdict | None:
        """The verdict on a link's neighbourhood if its floors conflict, and else None."""
        pilots = self.problem.system.pilot
        for size in self._sizes if widely else self._sizes[:1]:
            nearest = self._neighbours().around(link)[:size]
            links = np.sort(nearest[kept[nearest]])
            in_use = np.count_nonzero(np.bincount(pilots[kept] if self._dropping else pilots))
            verdict = self._check(
                links, replace(excerpt(self.problem, links, int(in_use)), grid=None)
            )
            if not verdict.holds:
                return verdict
        return None

    def _neighbours(self) -> Neighbourhoods:
        if self._neighbourhoods is None:
            self._neighbourhoods = Neighbourhoods(self.problem, self._able, self._sizes[-1])
        return self._neighbourhoods

    def _check(self, links: Indices, problem: Problem) -> Verdict:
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
