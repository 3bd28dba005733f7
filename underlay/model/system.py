"""A network as arrays in linear units.

A *link* is one transmitter and the receiver that decodes it. Links are numbered with the cellular
users first, then the D2D pairs. Receivers are the cells, then the pairs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
# Unsigned, so that kernels index without a check for negative positions.
UnsignedIndices = NDArray[np.uint32]

NO_PILOT = -1


class SparseGains(NamedTuple):
    """The positive gains G[receiver, link] as compressed sparse rows, in SNR per mW sent."""

    start: Indices  # [receivers + 1]
    link: UnsignedIndices  # [entries], rising within a row
    value: Vector  # [entries]


@dataclass(frozen=True, slots=True)
class System:
    """The gains, each link's receiver and pilot, and the sizes of the arrays and pilot pools."""

    gains: SparseGains
    receiver: Indices  # [links]
    pilot: Indices  # [links], into the cellular pool then the D2D pool; or NO_PILOT
    antennas: Indices  # [cells]
    users: int  # how many of the links are cellular
    cellular_pilots: int  # the size of each pool
    d2d_pilots: int
    coherence_samples: int
    # [links], a linear factor: the true SINR is the model's times this. None means all 1.
    sinr_offset: Vector | None = None

    @property
    def links(self) -> int:
        return len(self.receiver)

    @property
    def cells(self) -> int:
        return len(self.antennas)

    @property
    def receivers(self) -> int:
        return len(self.gains.start) - 1

    @property
    def pilot_length(self) -> int:
        """τ, which counts idle pilots too."""
        return self.cellular_pilots + self.d2d_pilots

    @property
    def pilots_in_use(self) -> int:
        """How many pilots at least one link sends."""
        return int(np.count_nonzero(np.bincount(self.pilot)))

    @property
    def cellular_pilots_in_use(self) -> int:
        return int(np.count_nonzero(np.bincount(self.pilot[: self.users])))

    @property
    def prelog(self) -> float:
        """The share of a coherence block that carries data."""
        return 1 - self.pilot_length / self.coherence_samples

    def array_gain(self, zero_forcing: bool) -> Indices:
        """Of each cell. ZF spends one antenna on each pilot in use."""
        return self.antennas - self.pilots_in_use if zero_forcing else self.antennas


@dataclass(frozen=True, slots=True)
class LinearSettings:
    """Each link's power limits, pinned powers, least SE and weight. Every vector is [links]."""

    max_mw: Vector
    min_mw: Vector  # 0 where there is no minimum
    data_pin_mw: Vector  # NaN where not pinned
    pilot_pin_mw: Vector  # NaN where not pinned
    min_se: Vector  # in bit/s/Hz; 0 where none is required
    weight: Vector
