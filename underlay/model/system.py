"""A network as arrays in linear units.

Links are the cellular users, then the pairs. Receivers are the cells, then the pairs.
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
Offsets = NDArray[np.uint32]

NO_PILOT = -1


class SparseGains(NamedTuple):
    """The positive entries of G[receiver, link], by rows: SNR per mW sent."""

    start: Indices  # [receivers + 1]
    link: Offsets  # [entries], rising within a row
    value: Vector  # [entries]


@dataclass(frozen=True, slots=True)
class System:
    """Who hears whom, and on which pilot."""

    gains: SparseGains
    receiver: Indices  # [links]
    pilot: Indices  # [links], into the cellular pool then the D2D pool; or NO_PILOT
    antennas: Indices  # [cells]
    users: int
    cellular_pilots: int
    d2d_pilots: int
    coherence_samples: int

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
        """ZF spends an antenna on each."""
        return int(np.count_nonzero(np.bincount(self.pilot)))

    @property
    def cellular_pilots_in_use(self) -> int:
        return int(np.count_nonzero(np.bincount(self.pilot[: self.users])))

    @property
    def prelog(self) -> float:
        """The share of a coherence block that carries data."""
        return 1 - self.pilot_length / self.coherence_samples


@dataclass(frozen=True, slots=True)
class Terms:
    """What each link may send and what it is owed. Every vector is [links]."""

    max_mw: Vector
    min_mw: Vector  # 0 where there is no minimum
    data_pin_mw: Vector  # NaN where not pinned
    pilot_pin_mw: Vector  # NaN where not pinned
    min_se: Vector  # 0 where there is no floor
    weight: Vector
