"""The main loop of the native solver: take a method's steps, keep the best, stop on a proof."""

import logging
from math import inf, nan

import numpy as np

from underlay.model.kernels.sinr_state import evaluate
from underlay.model.system import Vector
from underlay.solvers.deadline import Deadline
from underlay.solvers.log_problem import Iterate, LogProblem, Method, Start
from underlay.solvers.problem import Outcome, Powers, Restart, Solution
from underlay.solvers.standard_form import value

log = logging.getLogger(__name__)

_PATIENCE = 30  # so many steps within the floors that improve neither value nor bound are a stall
# Within this multiple of the tolerance from a bound, a few more steps may yet bring a proof. So a
# point then counts as stationary only within this share of the tolerance.
NEARLY_PROVEN, _STATIONARY = 30, 0.25
_PROVEN = 0.98  # of the tolerance; the remainder covers the rounding of powers into dBm


class Incumbent:
    """The best point and the best bound so far, over any number of runs.

    Values are those of the standard form, so lower is better. Only the `target` is a value of the
    objective: given one, a run stops once it is known whether that can be reached.
    """

    def __init__(
        self, log_problem: LogProblem, deadline: Deadline, target: float | None = None
    ) -> None:
        self.log_problem, self.deadline = log_problem, deadline
        self._enough = None if target is None else -target
        self.z, self.value, self.bound = log_problem.form.high, inf, -inf
        self.price: Vector | None = None
        self.outcome, self.iterations = Outcome.STALLED, 0
        self.last: Iterate | None = None

    def offer(self, powers: Powers) -> Vector:
        """Keep these powers if they are the best so far, and return them as variables."""
        z = self.log_problem.variables(powers)
        evaluate(self.log_problem.state, z)
        if (level := value(self.log_problem.form, self.log_problem.state)) < self.value:
            self.z, self.value = z, level
        return z

    def learn_from(self, solution: Solution) -> Vector:
        """Take up the solution of another problem on the same links."""
        self.iterations += solution.iterations
        if solution.outcome is Outcome.OUT_OF_TIME:
            self.outcome = solution.outcome
        return self.offer(solution.powers)

    def run(self, method: Method, z: Vector, start: Start = Start.COLD) -> None:
        """Take steps from z until the outcome is known."""
        if self.outcome is Outcome.OUT_OF_TIME:
            return
        if self.settled():
            self.outcome = Outcome.CONVERGED
            return
        self.outcome, idle = Outcome.STALLED, 0
        tolerance = self.log_problem.problem.tolerance
        debug = log.isEnabledFor(logging.DEBUG)
        for steps, now in enumerate(method(self.log_problem, z, start)):
            self.iterations += steps > 0
            if debug:
                name = getattr(method, "func", method).__module__.removeprefix("underlay.solvers.")
                log.debug("%s step %d: objective %g, bound %g", name, steps, -now.value, -now.bound)
            progress = now.value < self.value or now.bound > self.bound or now.value == inf
            idle = 0 if progress else idle + 1
            self.bound, self.price, self.last = max(self.bound, now.bound), now.price, now
            if now.value < self.value:
                self.z, self.value = now.z, now.value
            drop = now.value - now.local_bound
            # Without a proof, give up the target if twice the tangent plane's drop falls short.
            hopeless = self._enough is not None and now.value - 2 * drop > self._enough
            nearly_proven = self.value - self.bound <= NEARLY_PROVEN * tolerance
            stationary = drop <= (_STATIONARY if nearly_proven else 1) * tolerance
            if self.settled() or hopeless or (stationary and now.value <= self.value + tolerance):
                self.outcome = Outcome.CONVERGED
            elif self.deadline.passed():
                self.outcome = Outcome.OUT_OF_TIME
            elif not stationary and idle < _PATIENCE:
                continue
            return

    def settled(self) -> bool:
        """Whether the optimum is proven, or the target is decided."""
        if self._enough is not None and (self.value <= self._enough or self.bound > self._enough):
            return True
        return self.value - self.bound <= _PROVEN * self.log_problem.problem.tolerance

    def solution(self) -> Solution:
        bound = None if self.bound == -inf else -self.bound
        powers = self.log_problem.powers(self.z)
        return Solution(
            powers, self.outcome, self.iterations, bound, self.price, -self.value, self.restart
        )

    def restart(self) -> Restart:
        """A warm start: the last point that has multipliers, or else the best powers alone."""
        last, powers = self.last, self.log_problem.powers
        if last is None or last.multipliers_at is None or last.price is None:
            return Restart(*powers(self.z), np.full(self.log_problem.form.links, nan))
        return Restart(*powers(last.multipliers_at), last.price)
