"""Which of the paper's methods solves which problem."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from underlay.model.system import Vector
from underlay.solvers.deadline import Deadline
from underlay.solvers.problem import Outcome, Powers, Problem, Solution
from underlay.solvers.reference.backends import OutOfTime, is_feasible, maximum
from underlay.solvers.reference.geometric import GeometricProgram
from underlay.solvers.reference.sinr_terms import (
    Channels,
    FixedPilots,
    full_power,
    has_free_pilot_powers,
)

_SCALING_ROUNDS = 5  # of fixed-point power control, enough for each power's order of magnitude
_NEGLIGIBLE_GAIN = 0.02  # of the tolerance: Algorithm 2 stops at a step that gains less


class ReferenceSolve:
    """One solve. It holds the best powers so far, so it may be stopped at any time.

    Each method returns whether it met the tolerance.
    """

    def __init__(
        self,
        problem: Problem,
        deadline: Deadline,
        report: Callable[[Solution], None] = lambda so_far: None,
    ) -> None:
        self.problem, self.deadline, self.report = problem, deadline, report
        self.channels = Channels(problem)
        self.best = full_power(problem)
        self.value = self.channels.objective(self.best)
        self.programs = 0

    def run(self) -> Solution:
        try:
            outcome = Outcome.CONVERGED if self._optimize() else Outcome.STALLED
        except OutOfTime:
            outcome = Outcome.OUT_OF_TIME
        return Solution(self.best, outcome, self.programs)

    def _optimize(self) -> bool:
        problem, converged = self.problem, True
        # Data powers come first even when the pilots are free, so joint can never be worse.
        if not problem.tied and (problem.data.low_mw < problem.data.high_mw).any():
            max_min = problem.objective == "max_min"
            converged = self._bisect() if max_min else self._geometric(free_pilots=False)
        if not has_free_pilot_powers(problem):
            return converged
        if problem.system.zero_forcing and problem.system.users:
            return self._approximate()
        return self._geometric(free_pilots=True)

    def _offer(self, powers: Powers) -> None:
        value = self.channels.objective(powers)
        if value > self.value:
            self.best, self.value = powers, value
            self.report(Solution(powers, Outcome.OUT_OF_TIME, self.programs))

    def _bisect(self) -> bool:
        """Algorithm 1: bisection on the level, each step a linear program in the data powers."""
        problem = self.problem
        model = self.channels.with_pilots(self.best.pilot_mw)
        reached = self.value
        beyond = np.log(model.signal * problem.data.high_mw / problem.weight).min()
        while beyond - reached > problem.tolerance / 2:
            level = (reached + beyond) / 2
            data_mw = self._least_powers(model, np.exp(level) * problem.weight)
            if data_mw is None:
                beyond = level
            else:
                self._offer(self.best._replace(data_mw=data_mw))
                reached = level
        return bool(beyond - self.value <= problem.tolerance)

    def _least_powers(self, model: FixedPilots, sinr: Vector) -> Vector | None:
        """The least data powers that give every link its SINR, if any do."""
        low_mw, high_mw = self.problem.data
        receiver, need = self.channels.receiver_of_link, sinr / model.signal
        # The powers span many decades and HiGHS's tolerances are absolute, so each is counted in
        # units of a rough guess: a few rounds in which each link meets its SINR, others held.
        unit_mw = low_mw
        for _ in range(_SCALING_ROUNDS):
            noise = 1 + (model.heard @ unit_mw)[receiver] + model.coherent @ unit_mw
            unit_mw = np.clip(need * noise, low_mw, high_mw)
        unit_total = 1 + model.heard @ unit_mw

        share = cp.Variable(len(need), bounds=[low_mw / unit_mw, high_mw / unit_mw])
        total = cp.Variable(len(unit_total))
        power = cp.multiply(unit_mw, share)
        interference = cp.multiply(unit_total, total)[receiver] + model.coherent @ power
        constraints = [
            total == (1 + model.heard @ power) / unit_total,
            cp.multiply(need / unit_mw, interference) <= share,
        ]
        self.programs += 1
        if not is_feasible(cp.Problem(cp.Minimize(cp.sum(share)), constraints), self.deadline):
            return None
        data_mw: Vector = np.clip(power.value, low_mw, high_mw)
        return data_mw

    def _geometric(self, *, free_pilots: bool) -> bool:
        geometric = GeometricProgram(self.channels, self.best, free_pilots=free_pilots)
        self.programs += 1
        bound = maximum(geometric.program, self.problem.tolerance, self.deadline)
        self._offer(geometric.powers())
        return bound - self.value <= self.problem.tolerance

    def _approximate(self) -> bool:
        """Algorithm 2: geometric programs, each one tight at the answer to the one before.

        It converges linearly, so it goes on until a step gains far less than the tolerance. The
        paper watches the pilot powers instead, which need not settle where they do not matter.
        """
        while True:
            before = self.value
            solved = self._geometric(free_pilots=True)
            if self.value - before < _NEGLIGIBLE_GAIN * self.problem.tolerance:
                return solved
