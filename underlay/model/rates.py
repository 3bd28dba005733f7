"""SINRs and spectral efficiencies at given powers."""

from dataclasses import replace
from math import expm1, log

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.d2d_ergodic import ergodic_rate
from underlay.model.kernels.pilot_sums import Senders, add_served, listen, no_arrivals
from underlay.model.system import Indices, Offsets, SparseGains, System, Vector


def both_sinrs(
    system: System, zero_forcing: bool, data_mw: Vector, pilot_mw: Vector
) -> tuple[Vector, Vector]:
    """Each link's SINR in closed form, and the SINR that gives its reported SE.

    They differ for pairs, whose reported SE is the exact bound.
    """
    pilots = system.pilot_length
    senders = Senders(system.receiver, system.pilot.astype(np.uint32), data_mw, pilots * pilot_mw)
    array_gain = system.antennas - system.pilots_in_use if zero_forcing else system.antennas
    return _sinrs(system.gains, senders, pilots, array_gain, zero_forcing)


@kernel
def _sinrs(
    gains: SparseGains, senders: Senders, pilots: int, array_gain: Indices, zero_forcing: bool
) -> tuple[Vector, Vector]:
    """The equation of `signals`, from each receiver's sums."""
    closed_form, reported = np.empty(len(senders.pilot)), np.empty(len(senders.pilot))
    at, fading, cells = no_arrivals(pilots), np.empty(pilots), len(array_gain)
    for r in range(len(gains.start) - 1):
        heard, served = listen(gains, senders, r, at)
        add_served(senders, served, at)
        steady = 1.0
        for t in at.heard[:heard]:
            on = at.on[t]
            steady += on["unknown"] / on["pilot"] if zero_forcing or r >= cells else on["data"]
        for k, u in enumerate(at.served[:served]):
            t, gain = senders.pilot[u], at.own_gain[k]
            on = at.on[t]
            signal = senders.data_mw[u] * gain * senders.pilot_energy[u] * gain / on["pilot"]
            if r < cells:
                disturbance = steady / array_gain[r] + on["known"] / on["pilot"]
                closed_form[u] = reported[u] = signal / disturbance
                continue
            own, disturbance = 0, 1.0
            for i, other in enumerate(at.heard[:heard]):
                fading[i] = at.on[other]["known"] / at.on[other]["pilot"] / steady
                disturbance += fading[i]
                own = i if other == t else own
            closed_form[u] = signal / steady / disturbance
            reported[u] = expm1(ergodic_rate(signal / steady, fading[:heard], own)[0])
    return closed_form, reported


def sinr_alone(system: System, zero_forcing: bool, data_mw: Vector, pilot_mw: Vector) -> Vector:
    """The SINR that gives each link's reported SE, if its receiver heard nobody else."""
    own = system.gains.value[_own_entries(system.gains.start, system.gains.link, system.receiver)]
    links = np.arange(system.links)
    alone = replace(
        system,
        gains=SparseGains(np.arange(system.links + 1), links.astype(np.uint32), own),
        receiver=links,
        antennas=system.antennas[system.receiver[: system.users]],
    )
    return both_sinrs(alone, zero_forcing, data_mw, pilot_mw)[1]


@kernel
def _own_entries(start: Indices, link: Offsets, receiver: Indices) -> Indices:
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
