"""What a network would get without Underlay: at full power, or under TS 38.213's open loop.

Users and pairs follow the same formula, each on its own path loss, and send pilots at their data
power. Every link is served, on the pilot that the result gives it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from underlay.model.models import model_of
from underlay.model.rates import spectral_efficiency
from underlay.model.seam import PairSinr, PilotPower, SinrModel
from underlay.model.system import Indices, Mask, System, Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.checked_request import CheckedRequest
from underlay.network.nr_power_control import (
    ALPHAS,
    LEAST_P0_DBM,
    MOST_P0_DBM,
    as_granted,
    asked_dbm,
    open_loop_dbm,
)
from underlay.network.options import OpenLoop
from underlay.pipeline.build_problem import problem_of
from underlay.pipeline.granted import on_grants, uncounted_share
from underlay.pipeline.prediction import predict
from underlay.planning.plan import Plan
from underlay.solvers.deadline import Deadline
from underlay.solvers.objectives import objective_value
from underlay.solvers.problem import Outcome, Powers, Problem, Solution

Merit = tuple[float, float]  # how nearly the floors are met, and then the objective
# Tuning starts from the P0s that put the median link so far below its maximum. Higher ones would
# strand it on the plateau where nearly every link is at its maximum.
_BACK_OFFS_DB = (0, 12, 24, 36)
_FIRST_STEP_DB = 4
_USUAL_ALPHA = 0.8  # the one that is tried even when time is up
_FULL_POWER = OpenLoop(p0_dbm=np.inf, alpha=0)


def baseline_of(request: CheckedRequest, pilot: Indices, deadline: Deadline) -> dict[str, Any]:
    """The `baseline` of a result."""
    problem, baseline = problem_of(request), request.options.baseline
    problem = replace(problem, system=replace(problem.system, pilot=pilot))
    common = baseline if isinstance(baseline, OpenLoop) else None
    if baseline == "tuned" and request.network.share.any():
        common = tuned(request, problem, deadline)
    request, problem = _on_its_grants(common, request, problem)
    power_dbm = baseline_dbm(request, common)
    solution = Solution(_in_mw(*power_dbm), Outcome.CONVERGED, 0)
    plan = Plan(pilot, np.arange(len(pilot)), problem, solution)
    prediction = predict(request, plan, *power_dbm)
    settings = common.to_json() if common else {}
    return {**prediction.links, "summary": prediction.summary, **settings}


def _on_its_grants(
    common: OpenLoop | None, request: CheckedRequest, problem: Problem
) -> tuple[CheckedRequest, Problem]:
    """Both with the grants that the baseline leads to."""
    if request.network.narrowing is None:
        return request, problem
    p0_dbm, alpha = _p0_and_alpha(request.network, common)
    if request.options.objective != "none":  # A pinned link keeps its grant too.
        p0_dbm = np.where(np.isnan(request.network.settings.data_power_dbm), p0_dbm, np.inf)
    network = as_granted(request.network, p0_dbm, alpha)
    return replace(request, network=network), on_grants(problem, network, np.arange(network.links))


def _p0_and_alpha(network: CheckedNetwork, common: OpenLoop | None) -> tuple[Vector, Vector]:
    """[links] each: a cell's own open loop, or the `common` one, or else full power."""
    cells, pairs = network.lists["cells"], network.size.pairs
    of_users = common or _FULL_POWER
    of_pairs = of_users.pairs or of_users
    p0_dbm = np.append(cells.number("baseline.p0_dbm", of_users.p0_dbm), [of_pairs.p0_dbm] * pairs)
    alpha = np.append(cells.number("baseline.alpha", of_users.alpha), [of_pairs.alpha] * pairs)
    return p0_dbm[network.receiver], alpha[network.receiver]


def baseline_dbm(request: CheckedRequest, common: OpenLoop | None) -> tuple[Vector, Vector]:
    """The data and the pilot powers under `_p0_and_alpha`, or without a carrier in full."""
    network, settings = request.network, request.network.settings
    sent_dbm = settings.max_power_dbm
    if network.carrier is not None:
        sent_dbm = open_loop_dbm(network, *_p0_and_alpha(network, common))
    if request.options.objective == "none":  # Then the pins are what is being compared.
        return sent_dbm, sent_dbm
    # A pinned power is under nobody's control, so it holds under the baseline too.
    data_dbm = np.where(np.isnan(settings.data_power_dbm), sent_dbm, settings.data_power_dbm)
    pilot_dbm = np.where(np.isnan(settings.pilot_power_dbm), data_dbm, settings.pilot_power_dbm)
    return data_dbm, pilot_dbm


def tuned(request: CheckedRequest, problem: Problem, deadline: Deadline) -> OpenLoop:
    """The best open loop for all links. Then the pairs get their own, and the users' is redone."""
    network, merit = request.network, _merit_of_settings(request, problem)
    is_user = np.arange(network.links) < network.size.users
    best = partial(_best, network, deadline)
    common = best(np.ones_like(is_user), merit)
    if is_user.all() or not is_user.any() or deadline.passed():
        return common
    pairs = best(~is_user, lambda pairs: merit(common._replace(pairs=pairs)))
    users = best(is_user, lambda users: merit(users._replace(pairs=pairs)))
    return max(common, common._replace(pairs=pairs), users._replace(pairs=pairs), key=merit)


def _best(
    network: CheckedNetwork, deadline: Deadline, links: Mask, merit: Callable[[OpenLoop], Merit]
) -> OpenLoop:
    """The whole-dB P0 and the NR α for these links. About 100 of the 1,816 settings are tried."""

    def best_with(alpha: float) -> OpenLoop:
        headroom_db = (network.settings.max_power_dbm - asked_dbm(network, 0, alpha))[links]
        starts = [_legal(round(np.median(headroom_db)) - back) for back in _BACK_OFFS_DB]
        return OpenLoop(_climb(lambda p0_dbm: merit(OpenLoop(p0_dbm, alpha)), starts), alpha)

    found = [best_with(_USUAL_ALPHA)]
    found += (best_with(alpha) for alpha in ALPHAS if not deadline.passed())
    return max(found, key=merit)


def _merit_of_settings(request: CheckedRequest, planned: Problem) -> Callable[[OpenLoop], Merit]:
    floored = request.network.terms.min_se > 0
    # The pairs' exact bound would be most of the work, so it is left out unless it counts.
    exact = planned.exact_d2d or floored[planned.system.users :].any()
    pairs = PairSinr.BOTH if exact else PairSinr.APPROXIMATE

    def model_on(system: System) -> SinrModel:
        return model_of(system)(system, PilotPower.FREE, planned.pilot.high_mw, pairs)

    as_planned = model_on(planned.system)

    @cache
    def merit(common: OpenLoop) -> Merit:
        on_air, problem = _on_its_grants(common, request, planned)
        model = model_on(problem.system) if request.network.narrowing else as_planned
        powers = _in_mw(*baseline_dbm(on_air, common))
        model.evaluate(np.log(np.concatenate(powers)))
        sinr = np.exp(-model.cost)
        sinrs = sinr[: model.links], sinr[model.floor_detector]
        se = spectral_efficiency(problem.system, sinrs[1][floored])
        reached = np.minimum(se / on_air.network.terms.min_se[floored], 1).sum()
        value = objective_value(problem, powers, sinrs) + uncounted_share(planned, problem)
        return float(reached), value

    return merit


def _climb(merit_of: Callable[[int], Merit], starts: list[int]) -> int:
    """A P0 that neither neighbour beats, found from the best of the `starts` in halving steps."""
    best, step = max(starts, key=merit_of), _FIRST_STEP_DB
    while step:
        near = max((best, _legal(best - step), _legal(best + step)), key=merit_of)
        best, step = near, step // 2 if near == best else step
    return best


def _legal(p0_dbm: int) -> int:
    return min(max(p0_dbm, LEAST_P0_DBM), MOST_P0_DBM)


def _in_mw(data_dbm: Vector, pilot_dbm: Vector) -> Powers:
    return Powers(10 ** (data_dbm / 10), 10 ** (pilot_dbm / 10))
