"""The peers: what a skilled user would write in place of the native solver.

Each takes a problem with equal weights and no limit but the maximum powers, stops at about its
tolerance, and raises when it fails or runs out of time.
"""

from collections.abc import Callable
from typing import NamedTuple

from benchmarks.peers import compiled, cone, ipopt, least_power, linear, quasi_newton, wmmse
from underlay.solvers.problem import Powers, Problem


class Peer(NamedTuple):
    name: str
    handles: Callable[[Problem], bool]
    solve: Callable[[Problem, float], Powers]  # within so many seconds


def _is_convex(problem: Problem) -> bool:
    return not (problem.system.zero_forcing and problem.has_free_pilot_powers)


def _is_linear(problem: Problem) -> bool:
    return problem.objective == "max_min" and not problem.has_free_pilot_powers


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


def _takes(*objectives: str, free_pilots: bool | None = None) -> Callable[[Problem], bool]:
    return lambda problem: (
        problem.objective in objectives and free_pilots in (None, problem.has_free_pilot_powers)
    )


# For the objectives that the paper does not have. Those of `min_power` take a floor on every link.
LBFGSB = Peer("L-BFGS-B", _takes("proportional_fair", "max_sum_se"), quasi_newton.lbfgsb)
WMMSE = Peer("WMMSE", _takes("max_sum_se", free_pilots=False), wmmse.solve)
OTHER_PEERS = [
    LBFGSB,
    Peer("SLSQP", LBFGSB.handles, quasi_newton.slsqp),
    Peer("SLSQP", _takes("min_power", free_pilots=True), least_power.slsqp),
    WMMSE,
    Peer("Fixed point", _takes("min_power", free_pilots=False), least_power.fixed_point),
    Peer("Linear solves", _takes("min_power", free_pilots=False), least_power.linear_solves),
]
