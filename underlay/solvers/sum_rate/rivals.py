"""The sum of SE, held to be no worse than the answers to simpler problems.

Those are the same network with fixed pilots, with the closed form, and under max-product. To solve
them all in full would take longer than the sum itself. So a large network's are first estimated,
and solved only if they come close.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import inf, log

from underlay.solvers.deadline import Deadline
from underlay.solvers.incumbent import Incumbent
from underlay.solvers.interior_point import method as interior_point
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.problem import Outcome, Problem, Restart, Solution
from underlay.solvers.sum_rate import method
from underlay.solvers.sum_rate.coupling import Coupling, coupling_of
from underlay.solvers.sum_rate.starts import near_max_product
from underlay.solvers.sum_rate.sweeps import towards_max_product
from underlay.solvers.warm_start import resume

Solver = Callable[[Problem, Deadline], Solution]

# The figures are empirical. Leads and tolerances are in ln of the sum.
_ESTIMATE_FIXED_FROM, _ROUGH = 150, 0.05  # links, and the tolerance of that estimate
_CLEAR_OF_FIXED = 3  # the lead over it, in mean links' rates
_ESTIMATE_FAIR_FROM, _FAIR_SWEEPS = 32, 4  # links, and the most sweeps of that estimate
# What a fair sweep adds to the mean ln SINR: so little ends them, and so much voids the estimate.
_FAIR_ENOUGH, _FAR_FROM_FAIR = 0.03, 0.1
_CLEAR_OF_FAIR, _OF_LAST_SWEEP = 0.005, 0.5  # the lead over it: so much, and a share of that gain


def solve(best: Incumbent, earlier: Restart | None, solve_other: Solver) -> Solution:
    """Solve the incumbent's problem, which has no floors. `solve_other` is for the simpler ones."""
    log_problem, problem, deadline = best.log_problem, best.log_problem.problem, best.deadline
    links, starts, fixed, estimate = problem.system.links, [], None, inf
    if earlier is not None and (z := resume(log_problem, earlier)) is not None:
        starts.append(best.offer(log_problem.powers(z)))
    if problem.exact_d2d:
        starts.append(best.learn_from(solve_other(replace(problem, exact_d2d=False), deadline)))
    if log_problem.state.pilot_powers_vary:
        # Switches are searched only at fixed pilots, so that optimum is the most valuable start.
        fixed = problem.with_pilots_at((problem.data if problem.tied else problem.pilot).high_mw)
        if links < _ESTIMATE_FIXED_FROM:
            starts.append(best.learn_from(solve_other(fixed, deadline)))
        else:
            starts.append(best.learn_from(rough := _roughly(fixed, deadline)))
            estimate = inf if problem.tied or rough.objective is None else -rough.objective

    coupling = coupling_of(log_problem)
    best.run(partial(method.iterates, coupling=coupling, others=starts), log_problem.form.high)
    if best.outcome is Outcome.STALLED:  # The interior-point method fits every problem.
        best.run(interior_point.iterates, best.z)

    rivals = [fixed] if fixed and estimate - best.value < _CLEAR_OF_FIXED / links else []
    if links < _ESTIMATE_FAIR_FROM or not _clear_of_max_product(best, coupling):
        rivals.append(replace(problem, objective="max_product"))
    for rival in rivals:
        if best.outcome is not Outcome.OUT_OF_TIME:
            before, z = best.value, best.learn_from(solve_other(rival, deadline))
            if best.value < before - problem.tolerance / 2:
                best.run(partial(method.iterates, coupling=coupling), z)
    return best.solution()


def _roughly(problem: Problem, deadline: Deadline) -> Solution:
    best = Incumbent(LogProblem(replace(problem, tolerance=_ROUGH)), deadline)
    best.run(partial(method.iterates, coupling=coupling_of(best.log_problem)), best.z)
    return best.solution()


def _clear_of_max_product(best: Incumbent, coupling: Coupling | None) -> bool:
    state, form = best.log_problem.state, best.log_problem.form
    if coupling is None:
        mean_rate, gain = towards_max_product(state, form, _FAIR_SWEEPS, _FAIR_ENOUGH)
    else:
        mean_rate, gain = near_max_product(coupling, _FAIR_SWEEPS)
    lead = form.constant - log(mean_rate) - best.value
    return abs(gain) < _FAR_FROM_FAIR and lead > _CLEAR_OF_FAIR + _OF_LAST_SWEEP * abs(gain)
