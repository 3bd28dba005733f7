"""SINRs and spectral efficiencies (SE) at given powers. Powers are in mW, and SINRs are linear."""

from dataclasses import replace
from math import inf, log

import numpy as np

from underlay.model.kernels.pilot_sums import own_gains
from underlay.model.models import model_of
from underlay.model.system import SparseGains, System, Vector

_LARGEST_LN_SINR = 200  # far beyond any link's reach, and far from overflow
_SHARPNESS = 8  # of the corner at the top MCS: an SE just at the cap counts as 8% less


def both_sinrs(system: System, data_mw: Vector, pilot_mw: Vector) -> tuple[Vector, Vector]:
    """Each link's SINR in closed form, and the SINR that gives its reported SE, with its offset.

    They differ for pairs, whose reported SE is the exact ergodic bound.
    """
    return model_of(system).sinrs(system, data_mw, pilot_mw)


def sinr_alone(system: System, data_mw: Vector, pilot_mw: Vector) -> Vector:
    """The SINR that gives each link's reported SE, if no other link were on the air."""
    if system.spends_antennas:  # It has back those of all named pilots but its own, if it has one.
        has_own = 1 if system.schedule is None else system.schedule.layers == 0
        system = replace(system, antennas=system.antennas + system.pilots_in_use - has_own)
    links, own = np.arange(system.links), own_gains(system.gains, system.receiver)
    cell, schedule = system.receiver[: system.users], system.schedule
    alone = replace(
        system,
        gains=SparseGains(np.arange(system.links + 1), links.astype(np.uint32), own),
        receiver=links,
        antennas=system.antennas[cell],
        schedule=schedule and schedule._replace(layers=schedule.layers[cell]),
    )
    return both_sinrs(alone, data_mw, pilot_mw)[1]


def spectral_efficiency(system: System, sinr: Vector) -> Vector:
    """In bit/s/Hz: the paper's (1 − τ / τ_c) log₂(1 + SINR), after link adaptation."""
    _, gap, max_se = system.link_adaptation
    efficiency: Vector = np.minimum(se_per_nat(system) * np.log1p(sinr / gap), max_se)
    return efficiency


def log_se(system: System, log_sinr: Vector) -> tuple[Vector, Vector, Vector]:
    """ln SE, its slope in ln SINR, and how fast that slope falls.

    The corner at `max_se` is rounded off, to SE / (1 + (SE / max_se)ⁿ)^(1/n), so that it has both.
    """
    _, gap, max_se = system.link_adaptation
    sinr = np.exp(log_sinr) / gap
    nats = np.log1p(sinr)
    value, rise = np.log(se_per_nat(system) * nats), sinr / (1 + sinr) / nats
    flattening = rise * np.maximum(rise - 1 / (1 + sinr), 0)
    if max_se == inf:
        return value, rise, flattening
    under_cap = 1 / (1 + np.exp(_SHARPNESS * (value - log(max_se))))
    flattening = under_cap * (flattening + _SHARPNESS * (1 - under_cap) * rise**2)
    return value + np.log(under_cap) / _SHARPNESS, under_cap * rise, flattening


def sinr_for(system: System, efficiency: Vector) -> Vector:
    """The inverse of `spectral_efficiency` below its cap. It stays finite for any SE."""
    nats = np.minimum(efficiency / se_per_nat(system), _LARGEST_LN_SINR)
    needed: Vector = system.link_adaptation.gap * np.expm1(nats)
    return needed


def se_per_nat(system: System) -> float:
    """The factor from ln(1 + SINR / gap) to the SE."""
    return system.link_adaptation.efficiency * system.prelog / log(2)
