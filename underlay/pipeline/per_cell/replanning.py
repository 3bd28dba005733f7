"""From a plan that sets each link's power freely to one that cells' settings can carry out."""

from dataclasses import replace

import numpy as np

from underlay.model.system import Indices
from underlay.network.checked_request import CheckedRequest
from underlay.pipeline.per_cell.formula import Formula
from underlay.pipeline.per_cell.search import Search
from underlay.planning.admission.selection import Reason
from underlay.planning.plan import Plan
from underlay.planning.subsets import restrict
from underlay.solvers.deadline import Deadline
from underlay.solvers.problem import Outcome, Powers


def as_settable(
    request: CheckedRequest, free: Plan, deadline: Deadline
) -> tuple[CheckedRequest, Plan]:
    """The plan under `nr.per: cell`, for which the free one gives the pilots, a start and a bound.

    While the settings miss some floors, the worse half of those are given up. The request
    comes back with the grants that the settings lead to.
    """
    network, nr, plan = request.network, request.options.nr, free
    if nr is None or nr.per != "cell" or not len(free.served):
        return request, free
    formula = Formula(network, nr, plan.served, plan.problem.data)
    settings = formula.fitted(10 * np.log10(free.solution.powers.data_mw))
    while plan.problem.system.share.any():
        floor = np.where(np.isin(plan.served, [*plan.given_up]), 0, plan.problem.floor)
        search = Search(replace(plan.problem, floor=floor), formula, deadline)
        settings = search.best(settings)
        shortfall = search.shortfall(settings)
        if not shortfall.any() or deadline.passed():
            break
        worst = np.argsort(-shortfall)[: (np.count_nonzero(shortfall) + 1) // 2]
        plan = _giving_up(plan, worst, request.options.admission)
        formula = Formula(network, nr, plan.served, plan.problem.data)

    problem, sent_dbm = formula.problem_and_powers(settings, plan.problem)
    mw = 10 ** (sent_dbm / 10)
    solution = replace(
        free.solution,
        powers=Powers(mw, mw),
        outcome=Outcome.OUT_OF_TIME if deadline.passed() else free.solution.outcome,
        bound=free.solution.bound if plan is free and not formula.narrows else None,
        price=None,
        method="cell_search",
    )
    if formula.narrows:
        request = replace(request, network=formula.granted(settings))
    return request, replace(plan, problem=problem, solution=solution, open_loop=settings)


def _giving_up(plan: Plan, places: Indices, drop: bool) -> Plan:
    """Without the floors of the links at these places in `served`, or without the links."""
    given_up = plan.given_up | dict.fromkeys(plan.served[places].tolist(), Reason.CELL_SETTINGS)
    if not drop:
        return replace(plan, given_up=given_up)
    kept = np.delete(np.arange(len(plan.served)), places)
    problem = restrict(plan.problem, kept)
    return replace(plan, served=plan.served[kept], problem=problem, given_up=given_up)
