"""What a skilled user would write in place of the native solver.

Each peer takes a problem with plain maximum powers and equal weights, stops at about its
tolerance, and raises when it fails or runs out of time.
"""

from collections.abc import Callable
from typing import NamedTuple

from benchmarks.peers import cone, ipopt, linear, quasi_newton
from underlay.solvers.problem import Powers, Problem


class Peer(NamedTuple):
    name: str
    handles: Callable[[Problem], bool]
    solve: Callable[[Problem, float], Powers]  # within so many seconds


def _is_convex(problem: Problem) -> bool:
    return not (problem.zero_forcing and problem.has_free_pilots)


def _is_linear(problem: Problem) -> bool:
    return problem.objective == "max_min" and not problem.has_free_pilots


PEERS = [
    Peer("cvxpy", _is_convex, cone.solve),
    Peer("HiGHS bisection", _is_linear, linear.bisection),
    Peer("fixed point", _is_linear, linear.fixed_point),
    Peer("L-BFGS-B", lambda problem: problem.objective == "max_product", quasi_newton.lbfgsb),
    Peer("SLSQP", lambda problem: True, quasi_newton.slsqp),
    Peer("IPOPT", lambda problem: True, ipopt.solve),
]
