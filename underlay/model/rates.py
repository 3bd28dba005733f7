"""SINRs and spectral efficiencies at given powers."""

from dataclasses import replace
from math import log

import numpy as np

from underlay.model.compiled import kernel
from underlay.model.signals import Pairs, evaluate, prepare
from underlay.model.system import Gains, Indices, System, Vector


def both_sinrs(
    system: System, zero_forcing: bool, data_mw: Vector, pilot_mw: Vector
) -> tuple[Vector, Vector]:
    """Each link's SINR in closed form, and the SINR that gives its reported SE.

    They differ for pairs, whose reported SE is the exact bound.
    """
    signals = prepare(system, zero_forcing, pilot_mw, pairs=Pairs.EXACT)
    evaluate(signals, np.log(data_mw))
    reported, closed_form = np.exp(-signals.loss), signals.approximate
    closed_form[: system.users] = reported[: system.users]
    return closed_form, reported


def sinr_alone(system: System, zero_forcing: bool, data_mw: Vector, pilot_mw: Vector) -> Vector:
    """The SINR that gives each link's reported SE, if its receiver heard nobody else."""
    own = system.gains.value[_own_entries(system.gains.start, system.gains.link, system.receiver)]
    links = np.arange(system.links)
    alone = replace(
        system,
        gains=Gains(np.arange(system.links + 1), links, own),
        receiver=links,
        antennas=system.antennas[system.receiver[: system.users]],
    )
    return both_sinrs(alone, zero_forcing, data_mw, pilot_mw)[1]


@kernel
def _own_entries(start: Indices, link: Indices, receiver: Indices) -> Indices:
    entries = np.empty(len(receiver), np.int64)
    for u, r in enumerate(receiver):
        entries[u] = start[r]
        while link[entries[u]] != u:
            entries[u] += 1
    return entries


def spectral_efficiency(system: System, sinr: Vector) -> Vector:
    """In bit/s/Hz."""
    efficiency: Vector = system.prelog / log(2) * np.log1p(sinr)
    return efficiency


def sinr_for(system: System, efficiency: Vector) -> Vector:
    """The inverse of `spectral_efficiency`, capped far beyond any link's reach."""
    needed: Vector = np.expm1(np.minimum(efficiency * (log(2) / system.prelog), 200))
    return needed
