"""The paper's own methods on cvxpy, which is imported only once a solve needs it."""

from underlay.solvers.deadline import Deadline
from underlay.solvers.problem import Problem, Solution
from underlay.solvers.reference.isolation import solve_apart
from underlay.solvers.reference.memory import count_monomials, memory_needed
from underlay.solvers.reference.sinr_terms import has_free_pilot_powers

__all__ = ["memory_needed", "solve"]

OBJECTIVES = ("max_min", "max_product")  # the paper has methods for no other
MOST_MONOMIALS_HERE = 20_000  # up to here, Clarabel sets up in less time than a process starts


def solve(problem: Problem, deadline: Deadline) -> Solution:
    """Solve a problem that has no floors and uses the closed form for its pairs."""
    if problem.objective not in OBJECTIVES:
        raise ValueError(f"The reference solver takes {OBJECTIVES}, not {problem.objective!r}.")
    size = count_monomials(
        problem.system, has_free_pilot_powers(problem), problem.system.zero_forcing
    )
    if size > MOST_MONOMIALS_HERE:
        return solve_apart(problem, deadline)
    from underlay.solvers.reference.methods import ReferenceSolve

    return ReferenceSolve(problem, deadline).run()
