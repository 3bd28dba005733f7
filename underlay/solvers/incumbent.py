"""The main loop of the native solver: take a method's steps, keep the best, stop on a proof."""

import logging
from itertools import islice
from math import inf

from underlay.model.system import Vector
from underlay.solvers.deadline import Deadline
from underlay.solvers.log_problem import COLD, Iterate, LogProblem, Method, Start
from underlay.solvers.numerics.blas_threads import one_thread
from underlay.solvers.problem import Outcome, Powers, Restart, Solution, without_prices

log = logging.getLogger(__name__)

_PATIENCE = 30  # so many steps within the floors that improve neither value nor bound are a stall
# Within this multiple of the tolerance from a bound, a few more steps may yet bring a proof. So a
# point then counts as stationary only within this share of the tolerance.
_NEARLY_PROVEN, _STATIONARY = 30, 0.25
PROVEN = 0.98  # of the tolerance; the remainder covers the rounding of powers into dBm


class Incumbent:
    """The best point and the best bound so far, over any number of runs.

    Values are those of the `LogProblem`, so lower is better. Only the `target` is a value of the
    objective: given one, a run stops once it is known whether that can be reached.
    """

    def __init__(
        self, log_problem: LogProblem, deadline: Deadline, target: float | None = None
    ) -> None:
        self.log_problem, self.deadline = log_problem, deadline
        self._enough = None if target is None else -target
        self.z, self.value, self.bound = log_problem.high, inf, -inf
        self.price: Vector | None = None
        self.outcome, self.iterations, self.method = Outcome.STALLED, 0, "none"
        self.last: Iterate | None = None

    @property
    def stalled(self) -> bool:
        """As it is before the first run, too."""
        return self.outcome is Outcome.STALLED

    def offer(self, powers: Powers) -> Vector:
        """Keep these powers if they are the best so far, and return them as variables."""
        z = self.log_problem.variables(powers)
        if (value := self.log_problem.value_at(z)) < self.value:
            self.z, self.value = z, value
        return z

    def learn_from(self, solution: Solution) -> Vector:
        """Take up the solution of another problem on the same links."""
        self.iterations += solution.iterations
        if solution.outcome is Outcome.OUT_OF_TIME:
            self.outcome = solution.outcome
        before, z = self.value, self.offer(solution.powers)
        if self.value < before:
            self.method = solution.method
        return z

    def run(
        self, method: Method, z: Vector, start: Start = COLD, most_steps: int | None = None
    ) -> None:
        """Take steps from z until the outcome is known."""
        if self.outcome is Outcome.OUT_OF_TIME:
            return
        if self.settled():
            self.outcome = Outcome.CONVERGED
            return
        name = method.__module__.removesuffix(".method").rpartition(".")[2]
        self.outcome, idle = Outcome.STALLED, 0
        start = start._replace(reached=self.value, out_of_time=self.deadline.passed)
        with one_thread():
            for steps, now in enumerate(islice(method(self.log_problem, z, start), most_steps)):
                log.debug("%s step %d: objective %g, bound %g", name, steps, -now.value, -now.bound)
                self.iterations += steps > 0
                progress = now.value < self.value or now.bound > self.bound or now.value == inf
                idle = 0 if progress else idle + 1
                self.bound, self.price, self.last = max(self.bound, now.bound), now.price, now
                if now.value < self.value or self.method == "none":
                    self.method = name
                if now.value < self.value:
                    self.z, self.value = now.z, now.value
                if (outcome := self._outcome(now, idle)) is not None:
                    self.outcome = outcome
                    return

    def _outcome(self, now: Iterate, idle: int) -> Outcome | None:
        """None if the run is to go on."""
        tolerance, drop = self.log_problem.problem.tolerance, now.value - now.local_bound
        # Without a proof, give up the target if twice the tangent plane's drop falls short.
        hopeless = self._enough is not None and now.value - 2 * drop > self._enough
        nearly_proven = self.value - self.bound <= _NEARLY_PROVEN * tolerance
        stationary = drop <= (_STATIONARY if nearly_proven else 1) * tolerance
        if self.settled() or hopeless or (stationary and now.value <= self.value + tolerance):
            return Outcome.CONVERGED
        if self.deadline.passed():
            return Outcome.OUT_OF_TIME
        return Outcome.STALLED if stationary or idle >= _PATIENCE else None

    def settled(self) -> bool:
        """Whether the optimum is proven, or the target is decided."""
        if self._enough is not None and (self.value <= self._enough or self.bound > self._enough):
            return True
        return self.value - self.bound <= PROVEN * self.log_problem.problem.tolerance

    def solution(self) -> Solution:
        return Solution(
            self.log_problem.powers(self.z),
            self.outcome,
            self.iterations,
            bound=None if self.bound == -inf else -self.bound,
            price=self.price,
            objective=-self.value,
            restart=self.restart,
            method=self.method,
        )

    def restart(self) -> Restart:
        """A warm start: the last point that has multipliers, or else the best powers alone."""
        last, powers = self.last, self.log_problem.powers
        if last is None or last.multipliers_at is None or last.price is None:
            return without_prices(powers(self.z))
        return Restart(*powers(last.multipliers_at), last.price)
