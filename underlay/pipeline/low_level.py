"""The warning that max-min's level is so low that the network is of no use."""

from collections.abc import Iterator

import numpy as np

from underlay.fault_messages import show
from underlay.model.rates import both_sinrs, spectral_efficiency
from underlay.model.system import Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.planning.plan import Plan

USELESS_SE = 0.05  # in bit/s/Hz, at an SINR near −14 dB
_LOST = 10  # the sum of SE must also be so many times less than at full power
_KINDS = {"cellular_users": "cellular user", "d2d_pairs": "D2D pair"}


def low_level_warning(
    network: CheckedNetwork, plan: Plan, se: Vector, bottleneck: list[int]
) -> Iterator[str]:
    """Given the served links' SEs, and the links that set the level.

    A network that is as poor at full power gets no warning, as the objective is not its trouble.
    """
    if 2 * np.count_nonzero(se < USELESS_SE) <= len(se):
        return
    problem = plan.problem
    full = problem.data.high_mw, (problem.data if problem.tied else problem.pilot).high_mw
    sinr = both_sinrs(problem.system, *full)[1]
    at_full_power = spectral_efficiency(problem.system, sinr)
    if _LOST * se.sum() > at_full_power.sum():
        return
    others = np.setdiff1d(plan.served[at_full_power < USELESS_SE], bottleneck)
    more = (
        f" {len(others):,} more would get under {USELESS_SE} bit/s/Hz with all links at full power."
        if len(others)
        else ""
    )
    yield (
        f"max_min holds most links to {np.median(se):.2g} bit/s/Hz or less, so the sum of SE is "
        f"{se.sum():,.2f}, against {at_full_power.sum():,.1f} at full power. The level is set by "
        f"{', '.join(_name(network, link) for link in bottleneck)}.{more} Choose objective "
        "'proportional_fair'; or set min_se with admission, to drop the links that cannot be "
        "served; or give such links a stronger cell, another pilot or a lower weight."
    )


def _name(network: CheckedNetwork, link: int) -> str:
    name, place = network.locate(link)
    return f"{_KINDS[name]} {show(network.lists[name].ids.values[place])}"
