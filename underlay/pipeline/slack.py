"""`slack`: room for the model's error under max-min, wherever that costs the level little.

Max-min holds every link at one level, so the link that the model overrates most decides what is
delivered, even if a few dB more for it would have cost the others nothing. The optimum's prices say
what a dB costs on each link. Maximising a soft minimum, as an uncertain SINR calls for, would lift
each link by the logarithm of how cheap it is. A second solve does that, through the weights.
"""

from dataclasses import replace

import numpy as np

from underlay.live.link_state import offset_deviation_db
from underlay.model.system import Vector
from underlay.network.checked_request import CheckedRequest
from underlay.planning.plan import Plan, allocate
from underlay.solvers.deadline import Deadline

# Slack is counted in standard deviations of a link's offset. These were fitted under churn, on the
# UMa drop of benchmarks/field/churn.py.
PER_NAT_OF_PRICE, MOST_DEVIATIONS = 0.6, 2.0
UNREPORTED_DB = 2.5  # the deviation of a link that has not reported, and the most of any other
# A newcomer starts this much lower, so where it is dear its own error falls on itself rather than
# on the links that it disturbs.
GENTLE_START_DB = 1.5


def with_slack(request: CheckedRequest, plan: Plan, deadline: Deadline) -> Plan:
    """The same links on the same pilots, with the same floors given up."""
    problem, price = plan.problem, plan.solution.price
    if not request.options.slack or price is None or not price.any():
        return plan
    deviation_db = offset_deviation_db(request.network, plan.pilot)[plan.served]
    problem = replace(problem, weight=problem.weight * 10 ** (_slack_db(price, deviation_db) / 10))
    floor = np.where(np.isin(plan.served, [*plan.given_up]), 0, problem.floor)
    start = plan.solution.restart() if plan.solution.restart else None
    again = allocate(replace(problem, floor=floor), False, deadline, start)
    return replace(plan, problem=problem, solution=again.solution)


def _slack_db(price: Vector, deviation_db: Vector) -> Vector:
    """`deviation_db` is 0 for a link that has not reported."""
    unreported = deviation_db == 0
    deviation_db = np.where(unreported, UNREPORTED_DB, np.minimum(deviation_db, UNREPORTED_DB))
    cheapness = -np.log(np.maximum(price / price.max(), 1e-9))
    slack_db: Vector = deviation_db * np.minimum(PER_NAT_OF_PRICE * cheapness, MOST_DEVIATIONS)
    return slack_db if unreported.all() else slack_db - GENTLE_START_DB * unreported
