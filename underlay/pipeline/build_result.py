"""From powers to the result that users read."""

from math import isnan, log10
from typing import Any

import numpy as np
import orjson

from underlay.fault_messages import some
from underlay.live.link_state import suspects
from underlay.model.kernels.compilation import kernel
from underlay.model.system import Indices, Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.checked_request import CheckedRequest
from underlay.network.listing import KIND
from underlay.pipeline.baseline import baseline_of
from underlay.pipeline.low_level import low_level_warning
from underlay.pipeline.nr_settings import nr_settings
from underlay.pipeline.prediction import predict
from underlay.pipeline.status import judge
from underlay.planning.admission.selection import Reason
from underlay.planning.plan import Plan
from underlay.schema.result import Answer, LinkResults, Result
from underlay.solvers.deadline import Deadline
from underlay.solvers.objectives import objective_of

# The bottleneck lists at most so many links, each with at least this share of the highest price.
_BOTTLENECK, _NOTABLE_PRICE = 5, 0.1
_AT_LIMIT_DB = 1e-9  # a power this near a limit differs from it only by rounding
_GRID_SCALE = 1e10  # grid points are rounded to ten decimals, which removes the conversion's error
_REASONS = {
    Reason.TOO_WEAK: "too weak: it cannot reach its {floor} even alone",
    Reason.INTERFERENCE: "interference: its {floor} conflicts with what the other links send",
    Reason.CELL_SETTINGS: "cell settings: none were found that give it its {floor} too",
}
_OUT_OF_TIME = "time ran out before its {floor} was met"
_HALF_TUNED = (
    "Time ran out before the baseline was fully tuned, so the gain over it may look too large. "
    "Raise time_limit_s."
)
_ONLY_EVALUATED = "the given powers do not reach its {floor}"


def build_result(request: CheckedRequest, plan: Plan, seconds: float, deadline: Deadline) -> Result:
    network, options, served = request.network, request.options, plan.served
    data_dbm, pilot_dbm = _powers_dbm(request, plan)
    nr, warnings = None, list(request.warnings)
    if options.nr is not None:
        nr, data_dbm, doubts = nr_settings(network, options.nr, plan, data_dbm)
        warnings += doubts
        pilot_dbm = data_dbm
    sinr, se, links, summary = predict(request, plan, data_dbm, pilot_dbm)

    dropped, unmet = [], []
    if len(served) < network.links:
        dropped = [_note(network, u, _REASONS[why]) for u, why in plan.given_up.items()]
    if plan.problem.has_floors:
        otherwise = _ONLY_EVALUATED if options.objective == "none" else _OUT_OF_TIME
        for u in served[se < network.settings.min_se[served]].tolist():
            why = plan.given_up.get(u)
            unmet.append(_note(network, u, otherwise if why is None else _REASONS[why]))

    suspect = [_link_ref(network, u) | {"reason": why} for u, why in suspects(network).items()]
    if suspect:
        doubted = some([note["id"] for note in suspect])
        warnings.append(f"The reports of {doubted} are not being believed: see `suspect`.")

    baseline = options.baseline and baseline_of(request, plan.pilot, deadline)
    if options.baseline == "tuned" and deadline.passed():
        warnings.append(_HALF_TUNED)

    how = options.optimize != "data", options.solver == "reference"
    status, summary["gap_db"] = judge(plan, summary["objective_db"], bool(unmet), *how)
    if summary["objective_db"] is not None and objective_of(plan.problem).has_bottleneck:
        limiting = _bottleneck(plan, sinr)
        summary["bottleneck"] = [_link_ref(network, u) for u in limiting]
        warnings += low_level_warning(network, plan, se, limiting)
    return Result.model_validate(
        {
            "status": "evaluated" if options.objective == "none" else status,
            **links,
            "summary": summary,
            "solver": {
                "name": options.solver,
                "iterations": plan.solution.iterations,
                "seconds": seconds,
                "method": plan.solution.method,
            },
            "warnings": warnings,
            "dropped": dropped,
            "unmet": unmet,
            "suspect": suspect,
            "nr": nr,
            "baseline": baseline,
            "options": options.in_full(),
        }
    )


def result_json(result: Result) -> bytes:
    """What `model_dump_json` gives, in a third of the time."""
    return orjson.dumps(result, default=_fields)


def _fields(answer: Answer) -> dict[str, Any]:
    fields = vars(answer)
    if isinstance(answer, LinkResults):
        return {name: vector for name, vector in fields.items() if vector is not None}
    return fields


def _powers_dbm(request: CheckedRequest, plan: Plan) -> tuple[Vector, Vector]:
    high, low, _, data_pin, pilot_pin, _ = request.network.settings
    data_mw, pilot_mw = plan.solution.powers
    limits = plan.served, low, high, request.options.power_step_db is not None
    pilot_pin = data_pin if request.options.optimize == "tied" else pilot_pin
    return _as_written(data_mw, data_pin, *limits), _as_written(pilot_mw, pilot_pin, *limits)


@kernel
def _as_written(
    mw: Vector, pin: Vector, served: Indices, low: Vector, high: Vector, on_grid: bool
) -> Vector:
    """In dBm. Pins and limits come back to the last digit, and grid points as plain multiples."""
    dbm = np.empty(len(mw))
    for i, u in enumerate(served):
        dbm[i] = 10 * log10(mw[i])
        if on_grid:
            dbm[i] = np.rint(dbm[i] * _GRID_SCALE) / _GRID_SCALE + 0.0  # never −0.0
        if not isnan(pin[u]):
            dbm[i] = pin[u]
        elif dbm[i] > high[u] - _AT_LIMIT_DB:
            dbm[i] = high[u]
        elif dbm[i] < low[u] + _AT_LIMIT_DB:
            dbm[i] = low[u]
    return dbm


def _bottleneck(plan: Plan, sinr: Vector) -> list[int]:
    """The links with the highest prices; where the solver has none, those nearest their limit."""
    price, problem = plan.solution.price, plan.problem
    if price is None or not np.count_nonzero(price):
        price = problem.weight / sinr * plan.solution.powers.data_mw / problem.data.high_mw
    price = np.where(problem.system.share > 0, price, 0)
    order = (-price).argsort(kind="stable")[:_BOTTLENECK]
    links, prices = plan.served[order].tolist(), price[order].tolist()
    return [u for u, its in zip(links, prices, strict=True) if its >= _NOTABLE_PRICE * prices[0]]


def _link_ref(network: CheckedNetwork, link: int) -> dict[str, Any]:
    name, place = network.locate(link)
    return {"kind": KIND[name], "id": network.lists[name].ids.values[place]}


def _note(network: CheckedNetwork, link: int, reason: str) -> dict[str, Any]:
    return _link_ref(network, link) | {"reason": reason.format(floor=network.floor_field(link))}
