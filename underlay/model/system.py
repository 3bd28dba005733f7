"""A network as arrays in linear units.

A *link* is one transmitter and the receiver that decodes it. Links are numbered with the cellular
users first, then the D2D pairs. Receivers are the cells, then the pairs.
"""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
# Unsigned, so that kernels index without a check for negative positions.
UnsignedIndices = NDArray[np.uint32]

NO_PILOT = -1  # none has been chosen yet
ANY_PILOT = -2  # a user of a cell with layers, whose scheduler gives it one with each grant


class SparseGains(NamedTuple):
    """The positive gains G[receiver, link] as compressed sparse rows, in SNR per mW sent."""

    start: Indices  # [receivers + 1]
    link: UnsignedIndices  # [entries], rising within a row
    value: Vector  # [entries]


class Schedule(NamedTuple):
    """How the links take turns on the carrier."""

    share: Vector  # [links], the mean fraction of time and frequency on which each sends
    band: Vector  # [links], the fraction of the carrier over which a grant spreads its power
    layers: Indices  # [cells], the users served on one resource; 0 where they have named pilots


class LinkAdaptation(NamedTuple):
    """How far the modulation and coding fall short of Shannon's rate."""

    efficiency: float = 1.0
    gap: float = 1.0  # a linear factor, by which the SINR is divided
    max_se: float = inf  # of the top MCS


@dataclass(frozen=True, slots=True)
class System:
    """The gains, each link's receiver and pilot, and the sizes of the arrays and pilot pools."""

    gains: SparseGains
    receiver: Indices  # [links]
    pilot: Indices  # [links], into the cellular pool then the D2D pool; or one of the above
    antennas: Indices  # [cells]
    users: int  # how many of the links are cellular
    cellular_pilots: int  # the size of each pool
    d2d_pilots: int
    coherence_samples: int
    # [links], a linear factor: the true SINR is the model's times this. None means all 1.
    sinr_offset: Vector | None = None
    processing: str = "mr"  # the cells' receiver, which with the schedule decides the SINR model
    schedule: Schedule | None = None  # None if every link sends on every resource
    link_adaptation: LinkAdaptation = LinkAdaptation()  # noqa: RUF009

    @property
    def zero_forcing(self) -> bool:
        return self.processing == "zf"

    @property
    def share(self) -> Vector:
        return np.ones(self.links) if self.schedule is None else self.schedule.share

    @property
    def band(self) -> Vector | float:
        return 1.0 if self.schedule is None else self.schedule.band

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
        """How many named pilots at least one link sends."""
        pilot = self.pilot
        if self.schedule is not None:
            pilot = pilot[(pilot != ANY_PILOT) & (self.schedule.share > 0)]
        return int(np.count_nonzero(np.bincount(pilot)))

    @property
    def prelog(self) -> float:
        """The share of a coherence block that carries data."""
        return 1 - self.pilot_length / self.coherence_samples

    @property
    def spends_antennas(self) -> bool:
        """Whether each named pilot in use, and each layer, costs a cell one antenna."""
        return self.zero_forcing

    @property
    def array_gain(self) -> Indices:
        """Of each cell."""
        if not self.spends_antennas:
            return self.antennas
        spare = self.antennas - self.pilots_in_use
        return spare if self.schedule is None else spare - self.schedule.layers

    @property
    def link_array_gain(self) -> Vector:
        """Of each link's receiver. A pair's has one antenna."""
        gain = np.ones(self.links)
        gain[: self.users] = self.array_gain[self.receiver[: self.users]]
        return gain


@dataclass(frozen=True, slots=True)
class LinearSettings:
    """Each link's power limits, pinned powers, least SE and weight. Every vector is [links]."""

    max_mw: Vector
    min_mw: Vector  # 0 where there is no minimum
    data_pin_mw: Vector  # NaN where not pinned
    pilot_pin_mw: Vector  # NaN where not pinned
    min_se: Vector  # in bit/s/Hz; 0 where none is required
    weight: Vector
