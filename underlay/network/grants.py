"""Grants under a scheduler that gives a link no more blocks than it has the power for.

With P its power on one block, and its *full* grant the one that it gets with power to spare,

    blocks = min(full, step · ⌊P_max / P / step⌋), and at least one step.

So P0 sets a weak link's grant as well as its power. Fewer blocks can be better: each then carries a
louder pilot, so less is lost to channel estimation, and the link's cell-mates get the rest.
"""

from math import log
from typing import NamedTuple

import numpy as np

from underlay.model.system import LinkAdaptation, Mask, Vector

_NARROWINGS_DB = range(1, 25)  # down to one of NR's 275 blocks
_WORTHWHILE = 0.05  # in ln throughput. A link that would gain less is strong, and keeps its grant.
_FLOOR_FIRST = 1000  # the weight of a missed ln SE, beside ln throughput
_USUAL_RISE = 4  # of interference over noise, for which a floor on the SE leaves room
_LOUDEST_DB = 300  # The checks ask for shares before they have refused an absurd gain.
_ROUNDING = 1e-6  # in steps


class Grants(NamedTuple):
    share: Vector  # [links]
    blocks: Vector  # [links]


class Demands(NamedTuple):
    """What a network says of its links. Every vector is [links]."""

    share: Vector
    blocks: Vector  # NaN where none are given
    equal_share: Vector  # in a cell with layers, and otherwise 0
    max_dbm: Vector
    min_se: Vector
    has_throughput_floor: Mask
    is_pinned: Mask


class LoneLinks(NamedTuple):
    """Each link at its maximum power with no interference, which needs no solve."""

    snr_db: Vector  # [links], at one antenna and on one block
    antennas: Vector  # [links]
    pilot_length: int
    coherence_samples: int
    link_adaptation: LinkAdaptation

    def se(self, blocks: Vector) -> Vector:
        efficiency, gap, max_se = self.link_adaptation
        snr = 10 ** (np.clip(np.nan_to_num(self.snr_db), -_LOUDEST_DB, _LOUDEST_DB) / 10) / blocks
        sinr = self.antennas * snr / (1 + 1 / (self.pilot_length * snr))
        per_nat = efficiency * (1 - self.pilot_length / self.coherence_samples) / log(2)
        se: Vector = np.minimum(per_nat * np.log1p(sinr / gap), max_se)
        return se


class Narrowing:
    """The scheduler's rule, where the carrier has a `grant_step`. Every vector is [links]."""

    def __init__(self, demands: Demands, carrier_blocks: int, step: int) -> None:
        self.demands, self._step = demands, step
        # A measured share may be small only because the last grant was narrowed.
        fair = np.maximum(demands.share, demands.equal_share) * carrier_blocks
        usual = np.clip(step * np.ceil(fair / step - _ROUNDING), step, carrier_blocks)
        self.full = np.where(np.isnan(demands.blocks), usual, demands.blocks)
        # A user whose grant is wider than its fair part does not send in every slot.
        duty = np.where(demands.equal_share > 0, np.minimum(fair / self.full, 1), 1)
        self._share_per_block = duty / carrier_blocks

    def blocks_at(self, block_dbm: Vector) -> Vector:
        """The blocks of links that are told to send this on each."""
        return self.whole_steps(10 ** ((self.demands.max_dbm - block_dbm) / 10))

    def of_size(self, blocks: Vector) -> Grants:
        """With the shares that they allow. Measured shares will show who gets what is left."""
        most = np.where(blocks < self.full, blocks * self._share_per_block, 1)
        return Grants(np.minimum(self.demands.share, most), blocks)

    def whole_steps(self, blocks: Vector) -> Vector:
        steps = np.maximum(np.floor(blocks / self._step + _ROUNDING), 1)
        return np.where(blocks < self.full, np.minimum(steps * self._step, self.full), self.full)


def planned_grants(rule: Narrowing, alone: LoneLinks, mates_weight: float) -> Grants:
    """The grants that are best for links at their maximum power, and for their cells.

    The utility is the sum of ln throughput. In a full cell, a block that goes to a cell-mate adds
    about `mates_weight` / the full grant. A link with a floor on its throughput gives none away.
    """
    demands = rule.demands
    yields = (demands.equal_share > 0) & (demands.equal_share < 1) & ~demands.has_throughput_floor
    price = yields * mates_weight / rule.full

    def utility(blocks: Vector) -> Vector:
        found: Vector = np.log(blocks * alone.se(blocks)) - price * blocks
        if demands.min_se.any():
            disturbed_se = alone.se(blocks * _USUAL_RISE)
            found -= _FLOOR_FIRST * np.log(np.maximum(demands.min_se / disturbed_se, 1))
        return found

    best, most = rule.full, utility(rule.full) + _WORTHWHILE
    for narrowing_db in _NARROWINGS_DB:
        blocks = rule.whole_steps(rule.full * 10 ** (-narrowing_db / 10))
        found = utility(blocks)
        best, most = np.where(found > most, blocks, best), np.maximum(found, most)
    # Once narrowed, a grant that follows its share would never widen again.
    follows_share = np.isnan(demands.blocks) & (demands.equal_share == 0)
    return rule.of_size(np.where(follows_share | demands.is_pinned, rule.full, best))
