"""SINRs and spectral efficiencies (SE) at given powers. Powers are in mW, and SINRs are linear."""

from dataclasses import replace
from math import log

import numpy as np

from underlay.model.kernels.pilot_sums import Transmitters, own_gains, sinrs
from underlay.model.system import SparseGains, System, Vector

_LARGEST_LN_SINR = 200  # far beyond any link's reach, and far from overflow


def both_sinrs(system: System, data_mw: Vector, pilot_mw: Vector) -> tuple[Vector, Vector]:
    """Each link's SINR in closed form, and the SINR that gives its reported SE, with its offset.

    They differ for pairs, whose reported SE is the exact ergodic bound.
    """
    pilots, offset = system.pilot_length, system.sinr_offset
    sent = Transmitters(system.receiver, system.pilot.astype(np.uint32), data_mw, pilots * pilot_mw)
    both = sinrs(system.gains, sent, pilots, system.array_gain, system.zero_forcing)
    return both if offset is None else (both[0] * offset, both[1] * offset)


def sinr_alone(system: System, data_mw: Vector, pilot_mw: Vector) -> Vector:
    """The SINR that gives each link's reported SE, if its receiver heard nobody else."""
    links, own = np.arange(system.links), own_gains(system.gains, system.receiver)
    alone = replace(
        system,
        gains=SparseGains(np.arange(system.links + 1), links.astype(np.uint32), own),
        receiver=links,
        antennas=system.antennas[system.receiver[: system.users]],
    )
    return both_sinrs(alone, data_mw, pilot_mw)[1]


def spectral_efficiency(system: System, sinr: Vector) -> Vector:
    """In bit/s/Hz: the paper's (1 − τ / τ_c) log₂(1 + SINR), after link adaptation."""
    _, gap, max_se = system.link_adaptation
    efficiency: Vector = np.minimum(se_per_nat(system) * np.log1p(sinr / gap), max_se)
    return efficiency


def sinr_for(system: System, efficiency: Vector) -> Vector:
    """The inverse of `spectral_efficiency` below its cap. It stays finite for any SE."""
    nats = np.minimum(efficiency / se_per_nat(system), _LARGEST_LN_SINR)
    needed: Vector = system.link_adaptation.gap * np.expm1(nats)
    return needed


def se_per_nat(system: System) -> float:
    """The factor from ln(1 + SINR / gap) to the SE."""
    return system.link_adaptation.efficiency * system.prelog / log(2)
