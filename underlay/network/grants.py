"""Grants under a scheduler that gives a link no more blocks than it has the power for.

With P its power on one block, and its *full* grant the one that it gets with power to spare,

    blocks = min(full, step · ⌊P_max / P / step⌋), and at least one step.

So P0 sets a weak link's grant as well as its power. Fewer blocks can be better: each then carries a
louder pilot, so less is lost to channel estimation, and the link's cell-mates get the rest.
"""

from math import log
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from underlay.model.system import Vector

if TYPE_CHECKING:
    from underlay.network.checked_network import CheckedNetwork

_NARROWINGS_DB = range(1, 25)  # down to one of NR's 275 blocks
_WORTHWHILE = 0.05  # in ln throughput. A link that would gain less is strong, and keeps its grant.
_FLOOR_FIRST = 1000  # the weight of a missed ln SE, beside ln throughput
_USUAL_RISE = 4  # of interference over noise, for which a floor on the SE leaves room
_LOUDEST_DB = 300  # The checks ask for shares before they have refused an absurd gain.
_ROUNDING = 1e-6  # in steps


class Grants(NamedTuple):
    share: Vector  # [links]
    blocks: Vector  # [links]


class Narrowing:
    """The scheduler's rule, where the carrier has a `grant_step`. Every vector is [links]."""

    def __init__(self, network: "CheckedNetwork", carrier_blocks: int, step: int) -> None:
        self._step, self._max_dbm = step, network.link_numbers("max_power_dbm")
        self._share, given = network.given_share, network.link_numbers("resource_blocks")
        in_turns = np.pad(network.takes_turns, (0, network.size.pairs))
        # A measured share may be small only because the last grant was narrowed.
        fair = np.maximum(self._share, in_turns * network.equal_share) * carrier_blocks
        usual = np.clip(step * np.ceil(fair / step - _ROUNDING), step, carrier_blocks)
        self.full = np.where(np.isnan(given), usual, given)
        self.follows_share = np.isnan(given) & ~in_turns
        # A user whose grant is wider than its fair part does not send in every slot.
        self._duty = np.where(in_turns, np.minimum(fair / self.full, 1), 1) / carrier_blocks

    def at_power(self, block_dbm: Vector) -> Grants:
        """The grants of links that are told to send this on each block."""
        return self.of_size(self.whole_steps(10 ** ((self._max_dbm - block_dbm) / 10)))

    def of_size(self, blocks: Vector) -> Grants:
        """With the shares that they allow. Measured shares will show who gets what is left."""
        most = np.where(blocks < self.full, blocks * self._duty, 1)
        return Grants(np.minimum(self._share, most), blocks)

    def whole_steps(self, blocks: Vector) -> Vector:
        steps = np.maximum(np.floor(blocks / self._step + _ROUNDING), 1)
        return np.where(blocks < self.full, np.minimum(steps * self._step, self.full), self.full)


def planned_grants(network: "CheckedNetwork", rule: Narrowing) -> Grants:
    """The grants that are best for links at their maximum power, and for their cells.

    The utility is the sum of ln throughput. In a full cell, a block that goes to a cell-mate adds
    about 1 / the full grant to it, but a link with a floor on its throughput gives none away.
    """
    yields = (network.equal_share < 1) & ~(network.link_numbers("min_throughput_mbps") > 0)
    min_se = network.link_numbers("min_se", 0)

    def utility(blocks: Vector) -> Vector:
        found: Vector = np.log(blocks * _se_alone(network, blocks)) - yields * blocks / rule.full
        if min_se.any():
            disturbed_se = _se_alone(network, blocks * _USUAL_RISE)
            found -= _FLOOR_FIRST * np.log(np.maximum(min_se / disturbed_se, 1))
        return found

    best, most = rule.full, utility(rule.full) + _WORTHWHILE
    for narrowing_db in _NARROWINGS_DB:
        blocks = rule.whole_steps(rule.full * 10 ** (-narrowing_db / 10))
        found = utility(blocks)
        best, most = np.where(found > most, blocks, best), np.maximum(found, most)
    # Once narrowed, a grant that follows its share would never widen again.
    keeps_full = rule.follows_share | ~np.isnan(network.link_numbers("data_power_dbm"))
    return rule.of_size(np.where(keeps_full, rule.full, best))


def _se_alone(network: "CheckedNetwork", blocks: Vector) -> Vector:
    """At the maximum power on so many blocks. It counts no interference, and so needs no solve."""
    assert network.carrier is not None
    antennas = np.append(network.lists["cells"].number("antennas"), np.ones(network.size.pairs))
    pilots, (efficiency, gap, max_se) = len(network.pilot_labels), network.linear_link_adaptation
    snr_db = np.clip(np.nan_to_num(network.own_snr_db), -_LOUDEST_DB, _LOUDEST_DB)
    snr = 10 ** (snr_db / 10) * network.carrier.resource_blocks / blocks
    sinr = antennas[network.receiver] * snr / (1 + 1 / (pilots * snr))
    per_nat = efficiency * (1 - pilots / network.coherence_samples) / log(2)
    se: Vector = np.minimum(per_nat * np.log1p(sinr / gap), max_se)
    return se
