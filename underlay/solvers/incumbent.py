"""The one loop of the native solver: take steps, keep the best powers, stop on a proof."""

from math import inf, nan

import numpy as np

from underlay.model.kernels.sinr_state import evaluate
from underlay.model.system import Vector
from underlay.solvers.deadline import Deadline
from underlay.solvers.log_problem import Iterate, Method, Program, Start, value
from underlay.solvers.problem import Outcome, Powers, Restart, Solution

_PATIENCE = 30  # steps within the floors that improve neither the value nor the bound


class Search:
    """Values here are the program's, so lower is better; only the `goal` is in ln SINR."""

    def __init__(self, program: Program, deadline: Deadline, goal: float | None = None) -> None:
        self.program, self.deadline = program, deadline
        self._enough = None if goal is None else -goal
        self.z, self.value, self.bound = program.goal.high, inf, -inf
        self.price: Vector | None = None
        self.outcome, self.iterations = Outcome.STALLED, 0
        self._last: Iterate | None = None

    def offer(self, powers: Powers) -> Vector:
        """Keep these powers if they are the best so far, and return them as variables."""
        z = self.program.variables(powers)
        evaluate(self.program.signals, z)
        if (level := value(self.program.goal, self.program.signals.loss)) < self.value:
            self.z, self.value = z, level
        return z

    def learn_from(self, solution: Solution) -> Vector:
        """Take up the solution of another problem on the same links."""
        self.iterations += solution.iterations
        if solution.outcome is Outcome.OUT_OF_TIME:
            self.outcome = solution.outcome
        return self.offer(solution.powers)

    def run(self, method: Method, z: Vector, start: Start = Start.COLD) -> None:
        if self.outcome is Outcome.OUT_OF_TIME:
            return
        if self.settled():
            self.outcome = Outcome.CONVERGED
            return
        self.outcome, idle = Outcome.STALLED, 0
        tolerance = self.program.problem.tolerance
        # Where only the pairs' floors are not convex, a few more steps may yet bring a proof.
        negligible = tolerance / 4 if self.program.convex else tolerance
        for steps, now in enumerate(method(self.program, z, start)):
            self.iterations += steps > 0
            progress = now.value < self.value or now.bound > self.bound or now.value == inf
            idle = 0 if progress else idle + 1
            self.bound, self.price, self._last = max(self.bound, now.bound), now.price, now
            if now.value < self.value:
                self.z, self.value = now.z, now.value
            left = now.value - now.promise
            # Even twice what first-order terms promise would not be enough.
            hopeless = self._enough is not None and now.value - 2 * left > self._enough
            stationary = left <= negligible
            if self.settled() or hopeless or (stationary and now.value <= self.value + tolerance):
                self.outcome = Outcome.CONVERGED
            elif self.deadline.passed():
                self.outcome = Outcome.OUT_OF_TIME
            elif not stationary and idle < _PATIENCE:
                continue
            return

    def settled(self) -> bool:
        """Whether the optimum is proven, or the goal is decided."""
        if self._enough is not None and (self.value <= self._enough or self.bound > self._enough):
            return True
        # The margin covers the rounding of powers on their way to dBm.
        return self.value - self.bound <= 0.98 * self.program.problem.tolerance

    def solution(self) -> Solution:
        bound = None if self.bound == -inf else -self.bound
        powers = self.program.powers(self.z)
        return Solution(
            powers, self.outcome, self.iterations, bound, self.price, -self.value, self.restart
        )

    def restart(self) -> Restart:
        last = self._last
        if last is None or last.inner is None or last.price is None:
            return Restart(*self.program.powers(self.z), np.full(self.program.goal.links, nan))
        return Restart(*self.program.powers(last.inner), last.price)
