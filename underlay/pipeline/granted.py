"""The grants that powers or settings lead to, which need not be those that were planned."""

from dataclasses import replace

import numpy as np

from underlay.model.system import Indices, Schedule, Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.checked_request import CheckedRequest
from underlay.pipeline.build_problem import problem_of, sinr_floors
from underlay.planning.plan import Plan
from underlay.solvers.objectives import Goal, normalised_weight, objective_of
from underlay.solvers.problem import Problem, Range

# The harmonic mean counts a weak link for more than its cell-mates, so it gives fewer blocks away.
_HARMONIC_MATES_WEIGHT = 0.75


def for_objective(request: CheckedRequest) -> CheckedRequest:
    """With the grants that are planned for its objective."""
    network = request.network
    if network.narrowing is None or request.options.objective != "harmonic_mean":
        return request
    grants = network.planned_grants(_HARMONIC_MATES_WEIGHT)
    return replace(request, network=network.with_grants(grants))


def widened(request: CheckedRequest, plan: Plan) -> tuple[CheckedRequest, Problem] | None:
    """What to solve next, if the plan leaves a narrowed link the headroom for a wider grant.

    Each link gets the grant that its power leads to. Where that is still narrowed, the power may no
    longer fall, so a second solve is the last. To save power, a link takes its full grant instead.
    """
    network, rule, nr = request.network, request.network.narrowing, request.options.nr
    if rule is None or (nr and nr.per == "cell"):  # Cells' settings only start from the plan.
        return None
    sent_mw = network.terms.max_mw.copy()
    sent_mw[plan.served] = plan.solution.powers.data_mw
    with np.errstate(divide="ignore"):
        blocks = rule.blocks_at(10 * np.log10(sent_mw / network.grant))
    if not (wider := blocks > network.grant).any():
        return None
    saves_power = objective_of(plan.problem).goal is Goal.POWER
    blocks = np.where(wider, rule.full if saves_power else blocks, network.grant)
    request = replace(request, network=network.with_grants(rule.of_size(blocks)))
    problem = problem_of(request)
    held_mw = np.where(blocks < rule.full, sent_mw * blocks / network.grant, 0)
    return request, replace(problem, data=_at_least(problem.data, held_mw))


def _at_least(limits: Range, mw: Vector) -> Range:
    return limits._replace(low_mw=np.clip(mw, *limits))


def on_grants(problem: Problem, granted: CheckedNetwork, served: Indices) -> Problem:
    """The `problem` is over the `served` links. A floor that it has given up stays so."""
    if granted.narrowing is None:
        return problem
    system, schedule = problem.system, granted.schedule
    if schedule is not None:
        layers = system.schedule.layers if system.schedule else np.zeros_like(system.antennas)
        schedule = Schedule(schedule.share[served], schedule.band[served], layers)
    floor = np.where(problem.floor > 0, sinr_floors(granted)[served], 0)
    return replace(problem, system=replace(system, schedule=schedule), floor=floor)


def uncounted_share(planned: Problem, granted: Problem) -> float:
    """The mean change in ln share, to add to an objective that does not count shares itself.

    Without it a search would narrow every grant, for the SINR that this gives.
    """
    if objective_of(planned).counts_shares:
        return 0
    active = planned.system.share > 0
    change = np.log(granted.system.share[active] / planned.system.share[active])
    return float(normalised_weight(planned)[active] @ change)
