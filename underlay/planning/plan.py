"""From a problem to a plan: give up floors that cannot hold, solve each part, round the powers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import numpy as np

from underlay.model.rates import both_sinrs
from underlay.model.system import Indices, Vector
from underlay.planning.admission.history import fingerprint, history_of
from underlay.planning.admission.selection import Reason, select
from underlay.planning.rounding import Rounding, on_grid
from underlay.planning.subsets import parts, restrict
from underlay.solvers import dispatch, under_floors
from underlay.solvers.deadline import Deadline
from underlay.solvers.objectives import objective_of
from underlay.solvers.problem import Outcome, Powers, Problem, Restart, Solution

ByLink = TypeVar("ByLink", Powers, Restart)


@dataclass(frozen=True, slots=True)
class Plan:
    """The pilots, the links that are served, and their powers."""

    pilot: Indices  # [links]
    served: Indices  # the links that were not dropped, in rising order
    problem: Problem  # over the served links, with all their floors
    solution: Solution  # likewise
    given_up: dict[int, Reason] = field(default_factory=dict)  # dropped, or served with no floor
    impossible: bool = False  # it is proven that the floors cannot all hold
    # The `fingerprint` of a problem in which every dropped link was tried, built on demand.
    no_room_in: Callable[[], float] | None = None
    # Each receiver's P0 and α, where the powers were made from those and not the other way round.
    open_loop: tuple[Vector, Vector] | None = None

    def sinrs(self) -> tuple[Vector, Vector]:
        """Of the served links: in closed form, and as their reported SEs have it."""
        return both_sinrs(self.problem.system, *self.solution.powers)


def allocate(
    problem: Problem, admission: bool, deadline: Deadline, start: Restart | None = None
) -> Plan:
    """The best powers on the problem's own pilots, from a warm `start` if there is one.

    With `admission`, a link whose floor is given up is dropped, rather than served without it.
    The `start` also tells who was being served, as `history_of` describes.
    """
    everyone = np.arange(problem.system.links)
    history = history_of(problem, start) if admission and problem.has_floors else None
    if start is not None:  # To the solvers, a link that comes back is new.
        start = Restart(*np.where(start.data_mw == 0, np.nan, start))
    if not problem.has_floors:
        solution = _solve_parts(problem, deadline, start, None)
        return Plan(problem.system.pilot, everyone, problem, solution)
    if (at_once := under_floors.solve_unchecked(problem, deadline, start)) is not None:
        return Plan(problem.system.pilot, everyone, problem, at_once)

    chosen = select(on_grid(problem), admission, deadline, history)
    served = problem if len(chosen.served) == len(everyone) else restrict(problem, chosen.served)
    solution = _solve_parts(
        replace(served, floor=chosen.floor),
        deadline,
        _of(start, chosen.served),
        chosen.valid,
    )
    outcome = Outcome.OUT_OF_TIME if not chosen.finished else solution.outcome
    solution = replace(
        solution, outcome=outcome, iterations=solution.iterations + chosen.iterations
    )
    plan = Plan(
        problem.system.pilot, chosen.served, served, solution, chosen.given_up, chosen.impossible
    )
    if chosen.finished and served is not problem:
        return replace(plan, no_room_in=partial(fingerprint, problem, everyone))
    return plan


def _of(vectors: ByLink | None, links: Indices) -> ByLink | None:
    """The vectors' entries for some links."""
    return None if vectors is None else type(vectors)(*(values[links] for values in vectors))


def _solve_parts(
    problem: Problem,
    deadline: Deadline,
    start: Restart | None,
    valid: Powers | None,
) -> Solution:
    """Solve and round. `valid` powers are known to meet the floors.

    Where one bottleneck would hold back all links, parts that share no gain are solved separately.
    """
    links = problem.system.links
    if not links:
        return Solution(Powers(np.empty(0), np.empty(0)), Outcome.CONVERGED, 0)
    pieces = list(parts(problem)) if objective_of(problem).has_bottleneck else []
    if len(pieces) < 2:
        return _solve(problem, deadline, start, valid)

    powers, price, solutions = Powers(np.empty(links), np.empty(links)), np.zeros(links), []
    restart = np.empty((len(Restart._fields), links))
    for members, part in pieces:
        solution = _solve(part, deadline, _of(start, members), _of(valid, members))
        powers.data_mw[members], powers.pilot_mw[members] = solution.powers
        restart[:, members] = solution.restart() if solution.restart else np.nan
        solutions.append(solution)
    lowest = int(np.argmin([solution.objective or 0.0 for solution in solutions]))
    if (lowest_price := solutions[lowest].price) is not None:
        price[pieces[lowest][0]] = lowest_price
    outcomes = {solution.outcome for solution in solutions}
    worst_first = (Outcome.OUT_OF_TIME, Outcome.STALLED, Outcome.CONVERGED)
    return Solution(
        powers,
        next(outcome for outcome in worst_first if outcome in outcomes),
        sum(solution.iterations for solution in solutions),
        min((s.bound for s in solutions if s.bound is not None), default=None),
        price,
        restart=partial(Restart, *restart),
    )


def _solve(
    problem: Problem,
    deadline: Deadline,
    start: Restart | None,
    valid: Powers | None,
) -> Solution:
    if valid is not None and problem.has_floors:
        solution = under_floors.solve(problem, deadline, start, valid)
    else:
        solution = dispatch.solve(problem, deadline, start)
    if problem.grid is None:
        return solution
    powers = Rounding(on_grid(problem)).round(solution.powers, valid, deadline)
    outcome = Outcome.OUT_OF_TIME if deadline.passed() else solution.outcome
    return replace(solution, powers=powers, outcome=outcome)
