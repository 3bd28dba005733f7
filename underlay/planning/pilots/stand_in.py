"""The searches score pilots by the paper's closed form. This is how they see any other network.

They only propose: a solve on the true model decides. MMSE counts as MR, as it has no antenna to
save either, and a link that sends part of the time counts with its mean power.
"""

import numpy as np

from underlay.model.system import ANY_PILOT, Indices, System
from underlay.planning.subsets import strongest_first
from underlay.solvers.problem import Powers

_LEAST_SHARE = 0.01  # An idle link, too, is to get a pilot that will suit it.


def mean_powers(system: System, powers: Powers) -> Powers:
    """What each link puts on a resource, on average."""
    if system.schedule is None:
        return powers
    return Powers(*np.multiply(powers, np.maximum(system.share, _LEAST_SHARE) / system.band))


def spare_antennas(system: System) -> Indices:
    """Each cell's, less those that ZF spends on its layers."""
    if system.zero_forcing and system.schedule is not None:
        return system.antennas - system.schedule.layers
    return system.antennas


def named_pilots(pilot: Indices) -> int:
    """How many different ones these links have. Idle links count, as they may wake up."""
    return len(np.unique(pilot[pilot >= 0]))


def typical_pilots(system: System) -> Indices:
    """Every link's pilot, with the users of cells with layers spread evenly over the pool."""
    pilot = system.pilot.copy()
    if len(turns := np.flatnonzero(pilot == ANY_PILOT)):
        turns = strongest_first(system, turns)
        turns = turns[np.argsort(system.receiver[turns], kind="stable")]
        cell = system.receiver[turns]
        pilot[turns] = (
            np.arange(len(turns)) - np.searchsorted(cell, cell)
        ) % system.cellular_pilots
    return pilot
