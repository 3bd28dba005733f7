"""The peers: what a skilled user would write in place of the native solver.

Each takes a problem with equal weights and no limit but the maximum powers, stops at about its
tolerance, and raises when it fails or runs out of time.
"""

from collections.abc import Callable
from typing import NamedTuple

from benchmarks.peers import compiled, cone, ipopt, linear, quasi_newton
from underlay.solvers.problem import Powers, Problem


class Peer(NamedTuple):
    name: str
    handles: Callable[[Problem], bool]
    solve: Callable[[Problem, float], Powers]  # within so many seconds


def _is_convex(problem: Problem) -> bool:
    return not (problem.zero_forcing and problem.has_free_pilots)


def _is_linear(problem: Problem) -> bool:
    return problem.objective == "max_min" and not problem.has_free_pilots


FIXED_POINT = Peer("Fixed point", _is_linear, linear.fixed_point)
# Not among the `PEERS`: it has a table of its own, which tells the method from the compiler.
COMPILED_FIXED_POINT = Peer("Compiled fixed point", _is_linear, compiled.fixed_point)

PEERS = [
    Peer("cvxpy", _is_convex, cone.solve),
    Peer("HiGHS bisection", _is_linear, linear.bisection),
    FIXED_POINT,
    Peer("L-BFGS-B", lambda problem: problem.objective == "max_product", quasi_newton.lbfgsb),
    Peer("SLSQP", lambda problem: True, quasi_newton.slsqp),
    Peer("IPOPT", lambda problem: True, ipopt.solve),
]
