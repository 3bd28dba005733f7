"""On scheduled networks, no general-purpose solver finds better powers, and no proof is false."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from testbed.box import box_problem
from testbed.networks import small_drop
from testbed.scheduled import with_random_schedule
from underlay.model.rates import both_sinrs
from underlay.model.system import LinkAdaptation
from underlay.planning.plan import allocate
from underlay.solvers.deadline import Deadline
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.objectives import OBJECTIVES
from underlay.solvers.problem import Outcome, Range


def scheduled(seed, processing, objective, optimize, floors):
    """With `floors`, every third link must get a little more than max-min's level."""
    mode = "joint" if optimize == "joint" else "data"
    problem = box_problem(small_drop(seed, antennas=8, users=3), f"mr/max_min/{mode}")
    system = with_random_schedule(problem.system, seed)
    schedule = system.schedule._replace(share=np.maximum(system.share, 0.1))
    curve = LinkAdaptation(0.75, 1.5, 4.6 if seed % 2 else np.inf)
    system = replace(system, processing=processing, schedule=schedule, link_adaptation=curve)
    data, pilot = (Range(np.maximum(lo, 1e-8 * hi), hi) for lo, hi in (problem.data, problem.pilot))
    problem = replace(problem, system=system, data=data, pilot=pilot, tied=optimize == "tied")
    if floors:
        level = allocate(problem, False, Deadline(60)).sinrs()[1].min()
        needy = np.arange(system.links) % 3 == 0
        problem = replace(problem, floor=level * (0.9 + 0.08 * needy) * (needy | (seed % 2 == 0)))
    return replace(problem, objective=objective)


def slsqp(problem):
    """The least value that it finds from full power. The last variable is a ceiling on that."""
    log_problem, has_floor = LogProblem(problem), problem.floor > 0

    def margins(z):
        log_problem.evaluate(z[:-1])
        value = log_problem.levels() if log_problem.has_level else log_problem.mean.value
        return np.append(z[-1] - value, -1e-7 - log_problem.shortfalls()[has_floor])

    low = np.maximum(log_problem.low, log_problem.high - 30)
    found = minimize(
        lambda z: z[-1],
        np.append(log_problem.high, 20),
        method="SLSQP",
        bounds=[*zip(low, log_problem.high, strict=True), (None, None)],
        constraints={"type": "ineq", "fun": margins},
        options={"ftol": 1e-7, "maxiter": 200},
    )
    return log_problem.value_at(found.x[:-1])


def check(problem):
    plan = allocate(problem, False, Deadline(60))
    solution, log_problem, peer = plan.solution, LogProblem(problem), slsqp(problem)
    assert (solution.outcome, plan.given_up) == (Outcome.CONVERGED, {})
    assert (both_sinrs(problem.system, *solution.powers)[1] >= problem.floor).all()
    assert peer < np.inf
    assert log_problem.value_at(log_problem.variables(solution.powers)) <= peer + problem.tolerance
    if solution.bound is not None:
        assert -solution.bound <= peer + 1e-9


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(
    ("seed", "processing", "optimize", "floors"),
    [(0, "mr", "joint", True), (1, "mmse", "tied", True), (2, "zf", "data", False)],
)
def test_slsqp_does_no_better(seed, processing, optimize, floors, objective):
    check(scheduled(seed, processing, objective, optimize, floors))
