"""What the model predicts at some powers, as the vectors and figures of a result."""

from typing import Any, NamedTuple

import numpy as np

from underlay.model.rates import spectral_efficiency
from underlay.model.system import Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.checked_request import CheckedRequest
from underlay.network.figures import figures
from underlay.pipeline.build_problem import DB_PER_LN
from underlay.planning.plan import Plan
from underlay.schema.result import LinkResults, PairResults
from underlay.solvers.objectives import objective_value


class Prediction(NamedTuple):
    sinr: Vector  # of the served links, as the objective counts it
    se: Vector  # of the served links
    links: dict[str, LinkResults]  # by list
    summary: dict[str, Any]  # with neither a gap nor a bottleneck


def predict(request: CheckedRequest, plan: Plan, data_dbm: Vector, pilot_dbm: Vector) -> Prediction:
    """The powers are the plan's, as they are to be shown."""
    network, problem, served = request.network, plan.problem, plan.served
    closed_form, reported = sinrs = plan.sinrs()
    se, share = spectral_efficiency(problem.system, reported), network.share[served]
    vectors = {
        "data_power_dbm": data_dbm,
        "pilot_power_dbm": pilot_dbm,
        "sinr_db": DB_PER_LN * np.log(closed_form),
        "se": se,
        "se_approx": spectral_efficiency(problem.system, closed_form),
    }
    active, throughput_mbps = share > 0, None
    if network.carrier is not None:
        vectors["throughput_mbps"] = share * se * network.carrier.bandwidth_mhz
        throughput_mbps = vectors["throughput_mbps"][active]
        if network.narrowing is not None:
            vectors["resource_blocks"] = network.grant[served]
    summary = figures(se[active], throughput_mbps, data_dbm[active])
    summary |= {"objective_db": None, "gap_db": None, "bottleneck": None}
    if np.count_nonzero(active) and request.options.objective != "none":
        summary["objective_db"] = DB_PER_LN * objective_value(problem, plan.solution.powers, sinrs)
    sinr = reported if problem.exact_d2d else closed_form
    return Prediction(sinr, se, _by_list(network, plan, vectors), summary)


def _by_list(
    network: CheckedNetwork, plan: Plan, of_served: dict[str, Vector]
) -> dict[str, LinkResults]:
    """The models are not validated, which would only copy every number."""
    vectors: dict[str, Any] = {"pilot": network.labels_of(plan.pilot), **of_served}
    if len(plan.served) < network.links:
        for name, values in of_served.items():
            # A dropped link has no power or SINR in dB, and its rates are 0.
            vectors[name] = np.full(network.links, None if "_db" in name else 0.0, object)
            vectors[name][plan.served] = values
    users, lists = network.size.users, network.lists
    of_pairs = {name: vector[users:].tolist() for name, vector in vectors.items()}
    del vectors["se_approx"]
    of_users = {name: vector[:users].tolist() for name, vector in vectors.items()}
    return {
        "cellular_users": LinkResults.model_construct(
            id=list(lists["cellular_users"].ids.values), **of_users
        ),
        "d2d_pairs": PairResults.model_construct(
            id=list(lists["d2d_pairs"].ids.values), **of_pairs
        ),
    }
