"""The sum of SE, held to be no worse than the answers to simpler problems.

Those are the same network with fixed pilots, with the closed form, and under max-product. To solve
them all in full would take longer than the sum itself. So a large network's are first estimated,
and solved only if they come close.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from underlay.solvers.deadline import Deadline
from underlay.solvers.incumbent import Incumbent
from underlay.solvers.interior_point import method as interior_point
from underlay.solvers.problem import Outcome, Problem, Restart, Solution
from underlay.solvers.sum_rate import method
from underlay.solvers.sum_rate.sweeps import towards_max_product
from underlay.solvers.warm_start import resume

Solver = Callable[[Problem, Deadline], Solution]

# The figures are empirical. Leads and tolerances are in ln of the sum.
_ESTIMATE_FIXED_FROM, _ROUGH = 150, 0.05  # links, and the tolerance of that estimate
_CLEAR_OF_FIXED = 3  # the lead over it, in mean links' rates
_ESTIMATE_FAIR_FROM, _FAIR_SWEEPS = 32, 4  # links, and the sweeps of that estimate
_NEARLY_FAIR = 0.1  # it counts only if the last sweep added less than this to the mean ln SINR
_CLEAR_OF_FAIR, _OF_LAST_SWEEP = 0.005, 0.5  # the lead over it: so much, and a share of that gain


def solve(best: Incumbent, earlier: Restart | None, solve_other: Solver) -> Solution:
    """Solve the incumbent's problem, which has no floors. `solve_other` is for the simpler ones."""
    log_problem, problem = best.log_problem, best.log_problem.problem
    links, starts, rivals = problem.system.links, [], []
    if earlier is not None and (z := resume(log_problem, earlier)) is not None:
        starts.append(best.offer(log_problem.powers(z)))
    if problem.exact_d2d:
        starts.append(
            best.learn_from(solve_other(replace(problem, exact_d2d=False), best.deadline))
        )
    estimate = None
    if log_problem.state.pilot_powers_vary:
        # Switches are searched only at fixed pilots, so that optimum is the most valuable start.
        fixed = problem.with_pilots_at((problem.data if problem.tied else problem.pilot).high_mw)
        rough = links >= _ESTIMATE_FIXED_FROM and problem.tolerance < _ROUGH
        found = solve_other(replace(fixed, tolerance=_ROUGH) if rough else fixed, best.deadline)
        starts.append(best.learn_from(found))
        estimate = found.objective if rough and not problem.tied else None
    best.run(partial(method.iterates, others=starts), log_problem.form.high)
    if best.outcome is Outcome.STALLED:  # The interior-point method fits every problem.
        best.run(interior_point.iterates, best.z)

    if estimate is not None and -best.value - estimate < _CLEAR_OF_FIXED / links:
        rivals.append(fixed)
    if links < _ESTIMATE_FAIR_FROM or not _clear_of_max_product(best):
        rivals.append(replace(problem, objective="max_product"))
    for rival in rivals:
        if best.outcome is not Outcome.OUT_OF_TIME:
            before, z = best.value, best.learn_from(solve_other(rival, best.deadline))
            if best.value < before - problem.tolerance / 2:
                best.run(method.iterates, z)
    return best.solution()


def _clear_of_max_product(best: Incumbent) -> bool:
    value, gain = towards_max_product(best.log_problem.state, best.log_problem.form, _FAIR_SWEEPS)
    lead = value - best.value
    return abs(gain) < _NEARLY_FAIR and lead > _CLEAR_OF_FAIR + _OF_LAST_SWEEP * abs(gain)
