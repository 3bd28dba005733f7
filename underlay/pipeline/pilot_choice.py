"""`assign_pilots: d2d` and `all`: which search a request gets, and what its result says of it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from underlay.live.link_state import offset_deviation_db
from underlay.live.pilots_in_force import in_force
from underlay.model.system import NO_PILOT, Indices
from underlay.network.checked_network import CheckedNetwork
from underlay.network.checked_request import CheckedRequest
from underlay.pipeline.build_problem import DB_PER_LN
from underlay.pipeline.stored_warm_start import WarmStart
from underlay.planning.pilots.initial_assignment import fill_missing
from underlay.planning.pilots.reassignment import Reassigned, Trials, merit, reassign
from underlay.planning.pilots.worthwhile_moves import ConfiguredPilots, improve
from underlay.planning.plan import Plan
from underlay.schema.result import PilotMoves
from underlay.solvers.deadline import Deadline
from underlay.solvers.problem import Problem


class Choice(NamedTuple):
    plan: Plan
    previous: Indices  # [links], the pilot that the controller knew of, or NO_PILOT
    gain_db: float | None


def choose_pilots_once(request: CheckedRequest, problem: Problem, deadline: Deadline) -> Choice:
    """Choose the pilots of a single request. It has no warm start, so the choice is repeatable."""
    trials = _trials(request, problem, deadline)
    return _choice(trials, reassign(trials), problem.system.pilot)


def choose_pilots_live(
    request: CheckedRequest, problem: Problem, deadline: Deadline, earlier: WarmStart | None
) -> Choice:
    """A network's first solve searches as a single request does. Later ones move few pilots."""
    if earlier is not None and earlier.put_id != request.put_id:
        earlier = None
    network = request.network
    pilot, known = in_force(network, earlier.pilots if earlier else None)
    problem = replace(problem, system=replace(problem.system, pilot=pilot))
    trials = _trials(request, problem, deadline)
    if earlier is None:
        # Run the incremental search now too, so that the next version moves pilots only because of
        # its own change.
        found, configured = reassign(trials), np.ones(network.links, np.bool_)
    else:
        kept = trials.solve(fill_missing(problem).pilot, earlier.restart, earlier.no_room_in)
        found, configured = Reassigned(kept, kept), known != NO_PILOT
    on_air = ConfiguredPilots(configured, offset_deviation_db(network, found.plan.pilot))
    return _choice(trials, improve(trials, found, on_air), known)


def pilot_moves(network: CheckedNetwork, choice: Choice) -> PilotMoves:
    labels, ids, users = network.pilot_labels, network.link_labels("id"), network.size.users
    moved = np.flatnonzero((choice.previous != NO_PILOT) & (choice.previous != choice.plan.pilot))
    lists = {
        name: {
            "id": [ids[u] for u in links.tolist()],
            "previous_pilot": [labels[t] for t in choice.previous[links].tolist()],
            "pilot": [labels[t] for t in choice.plan.pilot[links].tolist()],
        }
        for name, links in (
            ("cellular_users", moved[moved < users]),
            ("d2d_pairs", moved[moved >= users]),
        )
    }
    return PilotMoves.model_validate(lists | {"gain_db": choice.gain_db})


def _trials(request: CheckedRequest, problem: Problem, deadline: Deadline) -> Trials:
    options = request.options
    return Trials(problem, options.assign_pilots == "all", options.admission, deadline)


def _choice(trials: Trials, found: Reassigned, previous: Indices) -> Choice:
    (met, value), (met_before, value_before) = merit(found.plan), merit(found.unmoved)
    gain_db = DB_PER_LN * (value - value_before) if met == met_before else None
    return Choice(trials.finished(found.plan), previous, gain_db)
