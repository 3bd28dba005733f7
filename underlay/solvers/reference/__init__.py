"""The paper's own methods on cvxpy, which is imported only once a solve needs it."""

from underlay.solvers.deadline import Deadline
from underlay.solvers.problem import Problem, Solution
from underlay.solvers.reference.memory import memory_needed

__all__ = ["memory_needed", "solve"]


def solve(problem: Problem, deadline: Deadline) -> Solution:
    """Solve a problem that has no floors and uses the closed form for its pairs."""
    from underlay.solvers.reference.methods import Search

    return Search(problem, deadline).run()
