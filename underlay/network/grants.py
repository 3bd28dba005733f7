"""Grants and shares under a scheduler that gives a link no more blocks than it has the power for.

There P0 sets a weak link's grant as well as its power: the higher it is, the fewer blocks share the
device's maximum. Fewer can be better. Each then carries a louder pilot, so less is lost to channel
estimation, and the link's cell-mates get the rest.
"""

from math import log
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from underlay.model.system import Vector

if TYPE_CHECKING:
    from underlay.network.checked_network import CheckedNetwork

_NARROWINGS_DB = range(1, 25)  # down to one of NR's 275 blocks
# A link that would gain less is strong. It seldom sends its maximum, and so would keep its grant.
_WORTHWHILE = 0.05
_LOUDEST_DB = 300  # The checks ask for shares before they have refused an absurd gain.
_ROUNDING = 1e-6  # in steps


class Grants(NamedTuple):
    share: Vector  # [links]
    blocks: Vector  # [links]


class Narrowing:
    """For a network whose carrier has a `grant_step`. Every vector is [links]."""

    def __init__(self, network: "CheckedNetwork", carrier_blocks: int, step: int) -> None:
        self._step = step
        self._given_share, self._receiver = network.given_share, network.receiver
        self._max_dbm = network.link_numbers("max_power_dbm")
        self._takes_turns = network.equal_share < 1  # So what it leaves, another user takes.
        self._is_owed = network.link_numbers("min_throughput_mbps") > 0

        # A given share may be small only because the last grant was narrowed.
        has_layers = np.pad(network.takes_turns, (0, network.size.pairs))
        due = np.maximum(self._given_share, has_layers * network.equal_share) * carrier_blocks
        usual = np.clip(step * np.ceil(due / step - _ROUNDING), step, carrier_blocks)
        given = network.link_numbers("resource_blocks")
        self._full = np.where(np.isnan(given), usual, given)  # the grant with power to spare
        # A user that is busy only at times has a grant beyond its due, so a block is worth less.
        self._share_per_block = np.where(has_layers, np.minimum(due / self._full, 1), 1)
        self._share_per_block /= carrier_blocks
        is_pinned = ~np.isnan(network.link_numbers("data_power_dbm"))
        self._least = np.where(is_pinned, self._full, np.minimum(step, self._full))

        antennas = np.append(network.lists["cells"].number("antennas"), np.ones(network.size.pairs))
        efficiency, gap, max_se = network.link_curve
        self._pilot_length = len(network.pilot_labels)
        snr_db = np.clip(np.nan_to_num(network.own_snr_db), -_LOUDEST_DB, _LOUDEST_DB)
        self._snr_on_one_block = carrier_blocks * 10 ** (snr_db / 10)
        self._gain_over_gap = antennas[network.receiver] / gap
        prelog = 1 - self._pilot_length / network.coherence_samples
        self._most_nats = max_se * log(2) / (efficiency * prelog)

    def best(self) -> Grants:
        """The grants that do most good to links at their maximum power, and to their cells.

        The good is the sum of ln throughput, to which a block that goes to a cell-mate adds about
        1 / the full grant. A link that is owed a throughput gives up none of it for that.
        """
        price = (self._takes_turns & ~self._is_owed) / self._full

        def good(blocks: Vector) -> Vector:
            return self._log_throughput(blocks) - price * blocks

        best, most = self._full, good(self._full) + _WORTHWHILE
        for narrowing_db in _NARROWINGS_DB:
            blocks = self._whole_steps(self._full * 10 ** (-narrowing_db / 10))
            found = good(blocks)
            best, most = np.where(found > most, blocks, best), np.maximum(found, most)
        return self.with_shares(best)

    def at(self, block_dbm: Vector) -> Grants:
        """The grants of links that are told to send this on each block."""
        return self.with_shares(self._whole_steps(10 ** ((self._max_dbm - block_dbm) / 10)))

    def with_shares(self, blocks: Vector) -> Grants:
        """A narrowed link has at most its grant in every slot, and cell-mates divide the rest."""
        given, is_narrowed = self._given_share, blocks < self._full
        share = np.where(is_narrowed, np.minimum(given, blocks * self._share_per_block), given)
        claim = given * (self._takes_turns & ~is_narrowed)
        left, claims = (np.bincount(self._receiver, of) for of in (given - share, claim))
        more = np.divide(left, claims, out=np.zeros(len(left)), where=claims > 0)
        return Grants(np.minimum(share + claim * more[self._receiver], 1), blocks)

    def _whole_steps(self, blocks: Vector) -> Vector:
        whole = self._step * np.floor(blocks / self._step + _ROUNDING)
        return np.where(blocks < self._full, np.maximum(whole, self._least), self._full)

    def _log_throughput(self, blocks: Vector) -> Vector:
        """At the maximum power, up to a constant. It counts no interference, to need no solve."""
        snr = self._snr_on_one_block / blocks
        estimated = snr / (1 + 1 / (self._pilot_length * snr))
        nats = np.minimum(np.log1p(self._gain_over_gap * estimated), self._most_nats)
        return np.log(blocks * nats)
