"""Other pilots that may beat a plan's: what the searches find at that plan's powers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from underlay.model.system import Indices, System, Vector
from underlay.planning import sizes
from underlay.planning.pilots import pair_search, user_search
from underlay.planning.pilots.worth import Worth


class Round(NamedTuple):
    """How one proposal is sought. With no `user_tries`, the users keep their pilots."""

    bottleneck_share: float  # see `Worth.price`
    pair_tries: int
    user_tries: int = 0
    sweeps: int = pair_search.MOST_SWEEPS  # of each try
    power_reserve: float = 0.5  # see `Worth.loss_costs`
    resize: bool = False  # see `user_search.Effort`


def propose(
    system: System,
    worth: Worth,
    how: Round,
    seed: int = 0,
    move_cost: Vector | None = None,
) -> Indices:
    """`move_cost` is [links], what each must win in the objective to leave the system's pilot."""
    users, pairs, powers = system.users, system.links - system.users, worth.powers
    cost = np.zeros(system.links) if move_cost is None else move_cost
    if how.user_tries:
        losses = worth.loss_costs(how.bottleneck_share, how.power_reserve)
        effort = user_search.Effort(how.sweeps, _tries(system, how.user_tries), how.resize, seed)
        pilot = user_search.assign(system, powers, losses, cost[:users], effort)
        system = replace(system, pilot=pilot)
    if not pairs:
        return system.pilot
    # The pairs' score is logarithmic throughout, and takes prices only for want of slopes.
    weight = worth.slope if worth.slope.any() else worth.price(how.bottleneck_share)
    everyone, tries = np.ones(pairs, np.bool_), _tries(system, how.pair_tries)
    return pair_search.assign(system, powers, weight, everyone, tries, cost[users:], how.sweeps)


def is_large(system: System) -> bool:
    return len(system.gains.value) > sizes.PILOT_RESTARTS


def _tries(system: System, wanted: int) -> int:
    return min(wanted, 1 + sizes.PILOT_RESTARTS // len(system.gains.value))
