"""From a problem to a plan: give up floors that cannot hold, solve each part, round the powers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from underlay.model.rates import both_sinrs
from underlay.model.system import Indices, Vector
from underlay.planning.admission.history import fingerprint, history_of
from underlay.planning.admission.selection import Reason, select
from underlay.planning.idle_links import solution_with_idle_links, without_idle_links
from underlay.planning.parts import solve_by_parts
from underlay.planning.rounding import Rounding, on_grid
from underlay.planning.subsets import entries, restrict
from underlay.solvers import dispatch, under_floors
from underlay.solvers.deadline import Deadline
from underlay.solvers.objectives import objective_of
from underlay.solvers.problem import Outcome, Powers, Problem, Restart, Solution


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
    no_room_in: Callable[[], int] | None = None
    # Each receiver's P0 and α, where the powers were made from those and not the other way round.
    open_loop: tuple[Vector, Vector] | None = None

    def sinrs(self) -> tuple[Vector, Vector]:
        """Of the served links: in closed form, and as their reported SEs have it."""
        return both_sinrs(self.problem.system, *self.solution.powers)


def allocate(
    problem: Problem,
    admission: bool,
    deadline: Deadline,
    start: Restart | None = None,
    no_room_in: int | None = None,
) -> Plan:
    """The best powers on the problem's own pilots, from a warm `start` if there is one.

    With `admission`, a link whose floor is given up is dropped, rather than served without it.
    The `start` and `no_room_in` also tell who was being served, as `history_of` describes.
    """
    if problem.system.schedule is None or problem.system.share.all():
        return _allocate(problem, admission, deadline, start, no_room_in)
    active, busy = without_idle_links(problem)
    plan = _allocate(busy, admission, deadline, entries(start, active), no_room_in)
    return _with_idle_links(problem, active, plan)


def _with_idle_links(problem: Problem, active: Indices, plan: Plan) -> Plan:
    """The plan of the `active` links, renumbered, with the idle ones served beside them."""
    idle, sending = problem.system.share == 0, active[plan.served]
    served = np.union1d(sending, np.flatnonzero(idle))
    # An idle link counts for nothing in the objective, and is owed no floor.
    counted = replace(
        problem, weight=problem.weight * ~idle, floor=np.where(idle, 0, problem.floor)
    )
    return replace(
        plan,
        pilot=problem.system.pilot,
        served=served,
        problem=restrict(counted, served) if len(served) < len(idle) else counted,
        solution=solution_with_idle_links(problem, plan.solution, sending, served),
        given_up={int(active[u]): why for u, why in plan.given_up.items()},
    )


def _allocate(
    problem: Problem,
    admission: bool,
    deadline: Deadline,
    start: Restart | None,
    no_room_in: int | None,
) -> Plan:
    everyone = np.arange(problem.system.links)
    history = history_of(problem, start, no_room_in) if admission and problem.has_floors else None
    if start is not None:  # A dropped link has the power 0. To the solvers it is new, so NaN.
        start = Restart(*np.where(start.data_mw == 0, np.nan, start))
    if not problem.has_floors:
        solution = _solve_parts(problem, deadline, start, None)
        return Plan(problem.system.pilot, everyone, problem, solution)
    if (at_once := under_floors.solve_unchecked(problem, deadline, start)) is not None:
        return Plan(problem.system.pilot, everyone, problem, at_once)

    chosen = select(on_grid(problem), admission, deadline, history)
    some_dropped = len(chosen.served) < len(everyone)
    served = restrict(problem, chosen.served) if some_dropped else problem
    solution = _solve_parts(
        replace(served, floor=chosen.floor),
        deadline,
        entries(start, chosen.served),
        chosen.valid,
    )
    outcome = Outcome.OUT_OF_TIME if not chosen.finished else solution.outcome
    solution = replace(
        solution, outcome=outcome, iterations=solution.iterations + chosen.iterations
    )
    plan = Plan(
        problem.system.pilot, chosen.served, served, solution, chosen.given_up, chosen.impossible
    )
    if chosen.finished and some_dropped:
        return replace(plan, no_room_in=partial(fingerprint, problem, everyone))
    return plan


def _solve_parts(
    problem: Problem,
    deadline: Deadline,
    start: Restart | None,
    valid: Powers | None,
) -> Solution:
    """Solve and round. `valid` powers are known to meet the floors.

    Where one bottleneck would hold back all links, parts that share no gain are solved separately.
    """
    if not problem.system.links:
        return Solution(Powers(np.empty(0), np.empty(0)), Outcome.CONVERGED, 0)
    if objective_of(problem).has_bottleneck:
        return solve_by_parts(_solve, problem, deadline, start, valid)
    return _solve(problem, deadline, start, valid)


def _solve(
    problem: Problem,
    deadline: Deadline,
    start: Restart | None,
    valid: Powers | None,
) -> Solution:
    if valid is not None and problem.has_floors:
        solution = under_floors.solve(problem, deadline, start, valid)
        if solution.method == "none":  # The valid powers needed no step, or time allowed none.
            solution = replace(solution, method="floor_check")
    else:
        solution = dispatch.solve(problem, deadline, start)
    if problem.grid is None:
        return solution
    powers = Rounding(on_grid(problem)).round(solution.powers, valid, deadline)
    outcome = Outcome.OUT_OF_TIME if deadline.passed() else solution.outcome
    return replace(solution, powers=powers, outcome=outcome)
