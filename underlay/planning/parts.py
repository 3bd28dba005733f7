"""Max-min on a network whose parts share no gain, so that each part reaches a level of its own."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from underlay.model.system import Indices, Mask
from underlay.planning import sizes
from underlay.planning.connected import Parts, components
from underlay.planning.rounding import nearest_step, on_grid
from underlay.planning.subsets import entries, excerpt
from underlay.solvers.deadline import Deadline
from underlay.solvers.incumbent import PROVEN
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.problem import Outcome, Powers, Problem, Restart, Solution, without_prices

Solver = Callable[[Problem, Deadline, Restart | None, Powers | None], Solution]

_SWEEPS = 200  # over all parts at once, at most
_DAMPING = 0.7  # At 1, two links that disturb each other may swing for ever.


class _Draft(NamedTuple):
    """Powers that may be sent, and the parts in which they are not yet the best, worst first."""

    powers: Powers
    unfinished: Indices
    sweeps: int


def solve_by_parts(
    solve: Solver, problem: Problem, deadline: Deadline, start: Restart | None, valid: Powers | None
) -> Solution:
    """`valid` powers are known to meet the floors."""
    system = problem.system
    label, count = components(system.gains, system.receiver)
    if count == 1:
        return solve(problem, deadline, start, valid)
    parts = Parts(label)
    many = count > sizes.FEW_PARTS
    draft = _Draft(Powers(*np.ones((2, system.links))), np.arange(count), 0)
    if many:
        draft = _all_at_once(problem, parts, deadline, valid)

    powers, restart = np.array(draft.powers), np.array(without_prices(draft.powers))
    solutions: list[Solution] = []
    pilots_in_use = system.pilots_in_use
    for part in draft.unfinished:
        links = parts.links(part)
        alone = excerpt(problem, links, pilots_in_use)
        solution = solve(alone, deadline, entries(start, links), entries(valid, links))
        solutions.append(solution)
        if many and deadline.passed():  # This part and the remaining ones keep the draft's powers.
            solutions[-1] = replace(solution, outcome=Outcome.OUT_OF_TIME)
            break
        powers[:, links] = solution.powers
        restart[:, links] = solution.restart() if solution.restart else np.nan

    # The network's level is that of its lowest part, so only that part's links have a price.
    lowest = int(np.argmin([s.objective or 0.0 for s in solutions]))
    price = np.zeros(system.links)
    if solutions[lowest].price is not None:
        price[parts.links(draft.unfinished[lowest])] = solutions[lowest].price
    return Solution(
        Powers(*powers),
        _worst_outcome(solutions),
        draft.sweeps + sum(solution.iterations for solution in solutions),
        min((s.bound for s in solutions if s.bound is not None), default=None),
        price,
        restart=partial(Restart, *restart),
        method=solutions[lowest].method,
    )


def _worst_outcome(solutions: list[Solution]) -> Outcome:
    outcomes = {solution.outcome for solution in solutions}
    worst_first = (Outcome.OUT_OF_TIME, Outcome.STALLED, Outcome.CONVERGED)
    return next(outcome for outcome in worst_first if outcome in outcomes)


def _all_at_once(
    problem: Problem, parts: Parts, deadline: Deadline, valid: Powers | None
) -> _Draft:
    """Level every part in the same sweeps, with the pilots held or tied and no regard to floors.

    The worst of the finished parts still gets its own solve, which may name the bottleneck.
    """
    held = on_grid(problem)
    held = held.with_pilots_at(held.pilot.high_mw) if held.has_free_pilot_powers else held
    log_problem = LogProblem(held)
    log_problem.evaluate(log_problem.high)
    sweeps = 0
    while True:
        levelled = _is_levelled(log_problem, parts)
        left = np.count_nonzero(~levelled)
        if left <= sizes.FEW_PARTS or sweeps == _SWEEPS or deadline.passed():
            break
        _sweep(log_problem, parts)
        sweeps += 1

    # Full power is best for a lone link. Other parts need their own solve for a grid or the pilots.
    can_finish = (parts.size == 1) | (problem.grid is None and not problem.has_free_pilot_powers)
    z, high = log_problem.z, log_problem.high
    finished = can_finish & levelled & (parts.greatest(log_problem.shortfalls()) <= 0)
    powers = log_problem.powers(np.where(z < high, nearest_step(held.grid, z), high))
    if valid is not None and problem.has_floors:
        powers = Powers(*np.where(finished[parts.of_link], powers, valid))
    worst_first = np.argsort(-parts.greatest(log_problem.levels()), kind="stable")
    worst_finished = worst_first[finished[worst_first]][:1]
    finished[worst_finished] = False
    return _Draft(powers, worst_first[~finished[worst_first]], sweeps)


def _sweep(log_problem: LogProblem, parts: Parts) -> None:
    """The normalised fixed point of `methods/perron.py`, with a pivot in each part."""
    z, high, levels = log_problem.z, log_problem.high, log_problem.levels()
    slope = log_problem.model.own_slope[: len(z)]
    at_maximum = levels - slope * (high - z)
    at_pivot = parts.greatest(at_maximum)[parts.of_link]
    z = np.where(at_maximum == at_pivot, high, z + _DAMPING * (levels - at_pivot) / slope)
    log_problem.evaluate(log_problem.within_limits(z))


def _is_levelled(log_problem: LogProblem, parts: Parts) -> Mask:
    """Whether each part is within the tolerance of its optimum, by `bounds.bracket`."""
    z, levels = log_problem.z, log_problem.levels()
    at_maximum = parts.greatest(np.where(z >= log_problem.high, levels, -inf))
    best_off = -parts.greatest(np.where(z > log_problem.low, -levels, -inf))
    gap = parts.greatest(levels) - np.minimum(at_maximum, best_off)
    return gap <= PROVEN * log_problem.problem.tolerance
