"""What the solvers, the floors, admission and rounding may ask of an SINR model.

The variables z are ln(power in mW): each link's data power, and then each pilot power if those are
free. A *detector* has one SINR, and its *cost* is g = −ln SINR. Detector u decodes link u. Further
detectors may follow, for links whose floor is on another SINR than the objective counts.

Every model must keep one promise: an SINR falls as any other link's power rises, and rises if all
powers rise by one factor (Yates, IEEE JSAC, 1995). The proofs for max-min and for the least power
rest on it. Those for convex means also need `unit_powers` and `greatest_harm`, which are given here
for receivers with an array gain. `factored.FactoredModel` derives the rest from one method.
"""

from abc import ABC, abstractmethod
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from underlay.model.kernels.pilot_sums import own_gains
from underlay.model.system import Indices, Matrix, SparseGains, System, Vector


class PilotPower(Enum):
    FIXED = auto()
    TIED = auto()  # to the data power
    FREE = auto()


class PairSinr(Enum):
    """Which SINR a pair's detector has: the closed form, or the one that gives its exact SE."""

    APPROXIMATE = auto()
    EXACT = auto()
    BOTH = auto()  # every link has a closed-form detector, and the pairs' exact ones follow


class LinkBlocks(NamedTuple):
    """The second derivatives in each link's own x = ln p and y = ln q, each [links].

    Unless pilot powers are free, x is the only variable, and `xy` and `yy` are empty.
    """

    xx: Vector
    xy: Vector
    yy: Vector
    own: Matrix  # [1 or 2, detectors], each cost's slope in its own link's x, and then y

    def diagonal(self) -> Vector:
        return np.concatenate((self.xx, self.yy))


class Hessian(ABC):
    """The second derivatives of Σ weight · g, for as long as the model stays where it is.

    A `bend` is how fast each weight grows with its own cost, which adds Σ bend · ∇g ∇gᵀ. These may
    be approximate: that slows the methods, and cannot make an answer or a proof wrong.
    """

    @abstractmethod
    def product(self, dz: Vector, bend: Vector, d_weight: Vector) -> tuple[Vector, Vector]:
        """The change in the gradient, and in each cost, as z and the weights move by so much."""

    @abstractmethod
    def blocks(self, bend: Vector) -> LinkBlocks: ...

    @abstractmethod
    def dense(self, links: Indices, detectors: Indices) -> tuple[Matrix, Matrix]:
        """The Hessian, with no bend, and these detectors' Jacobian, in these links' variables."""


class SinrModel(ABC):
    """A system at one choice of powers. `evaluate` moves it to another."""

    # These hold for the point last evaluated, and each is [detectors].
    cost: Vector
    exponent: Vector  # ∂ ln SINR / ∂ ln signal, if the disturbance stayed as it is
    pilot_slope: Vector  # ∂ ln signal / ∂ ln q of its own link; that in ln p is 1

    def __init__(
        self, system: System, pilots: PilotPower, pilot_mw: Vector, pairs: PairSinr
    ) -> None:
        """`pilot_mw` counts only where pilot powers are FIXED."""
        self.system, self.pilots, self.pilot_mw, self.pairs = system, pilots, pilot_mw, pairs
        self.links = system.links
        self.size = 2 * self.links if pilots is PilotPower.FREE else self.links
        self.detector_link = self.floor_detector = np.arange(self.links)
        # The detectors from this one on have the exact bound, which is not known to be convex.
        self.exact_from = system.users if pairs is PairSinr.EXACT else self.links
        if pairs is PairSinr.BOTH:
            users, d2d = np.split(self.detector_link, [system.users])
            self.detector_link = np.concatenate((users, d2d, d2d))
            self.floor_detector = np.concatenate((users, d2d + len(d2d)))

    @staticmethod
    @abstractmethod
    def is_convex(system: System, pilot_powers_vary: bool) -> bool:
        """Whether every closed-form cost is known to be convex in z."""

    @classmethod
    def pilots_help_others(cls, system: System) -> bool:
        """Whether a louder pilot may lower another link's cost. In a posynomial it cannot."""
        return not cls.is_convex(system, pilot_powers_vary=True)

    @abstractmethod
    def evaluate(self, z: Vector) -> None: ...

    @abstractmethod
    def jacobian_product(self, dz: Vector) -> Vector:
        """The change in each cost along dz."""

    @abstractmethod
    def gradient(self, weight: Vector) -> Vector:
        """∇ Σ weight · g."""

    @abstractmethod
    def hessian(self, weight: Vector, faint: Vector | None = None) -> Hessian:
        """For speed, it may leave out the powers in which a cost's slope is under `faint`."""

    @classmethod
    def sinrs(cls, system: System, data_mw: Vector, pilot_mw: Vector) -> tuple[Vector, Vector]:
        """Each link's SINR in closed form, and the SINR that gives its reported SE."""
        model = cls(system, PilotPower.FIXED, pilot_mw, PairSinr.BOTH)
        model.evaluate(np.log(data_mw))
        sinr = np.exp(-model.cost)
        return sinr[: system.links], sinr[model.floor_detector]

    @property
    def has_rough_hessian(self) -> bool:
        """Whether it may be far off, so that a method does well to correct it."""
        return False

    @property
    def signal_slope(self) -> Vector:
        """∂ ln signal / ∂z of each detector's own link, with a tied pilot following its data."""
        return 1 + self.pilot_slope if self.pilots is PilotPower.TIED else np.ones(len(self.cost))

    @property
    def own_slope(self) -> Vector:
        """Likewise for ln SINR, if the disturbance stayed as it is."""
        return self.exponent * self.signal_slope

    def benefit(self, weight: Vector) -> Vector:
        """What each variable takes off Σ weight · g. The gradient is its *harm* less this."""
        benefit = self.by_link(weight * self.own_slope)
        if self.pilots is PilotPower.FREE:
            by_pilot = self.by_link(weight * self.exponent * self.pilot_slope)
            return np.concatenate((benefit, by_pilot))
        return benefit

    def caused_interference(self, weight: Vector) -> Vector:
        """The harm of each link's data power to Σ weight · g, [links]."""
        harm = self.gradient(weight)[: self.links] + self.by_link(weight * self.own_slope)
        return np.maximum(harm, 0)

    def by_link(self, by_detector: Vector) -> Vector:
        """The sum over each link's detectors."""
        return sum_by(self.detector_link, by_detector, self.links)

    @cached_property
    def unit_powers(self) -> Vector:
        """Each variable is at least this plus its link's ln SINR, whatever the others are."""
        system = self.system
        gain = self._signal_gain() / system.band
        unit = -np.log(gain if system.sinr_offset is None else gain * system.sinr_offset)
        if self.pilots is PilotPower.FREE:  # An estimate is no better than its pilot's SNR, τ q G.
            return np.concatenate((unit, unit - np.log(system.pilot_length or 1)))
        return unit

    @cached_property
    def greatest_harm(self) -> Vector:
        """No variable's slope in the sum of all costs exceeds this times its power, [variables].

        A unit of ln p adds at most (A + 2) p G to a cost, with A the array gain, and a unit of ln q
        at most (A + 2) τ q G. Tied, the two add up, and so do their benefits.
        """
        system = self.system
        price = np.bincount(system.receiver, system.link_array_gain + 2, system.receivers)
        by_data = price @ sparse_matrix(system.gains, self.links) / system.band
        by_pilot: Vector = system.pilot_length * by_data
        if self.pilots is PilotPower.FREE:
            return np.concatenate((by_data, by_pilot))
        return by_pilot if self.pilots is PilotPower.TIED else by_data

    def _signal_gain(self) -> Vector:
        """The most SINR that a mW can give each link, on the whole carrier and before offsets."""
        system = self.system
        return own_gains(system.gains, system.receiver) * system.link_array_gain


def sum_by(index: Indices, values: Vector, size: int) -> Vector:
    """The sum of the values at each index."""
    return np.bincount(index, values, size).astype(float, copy=False)


def sparse_matrix(rows: SparseGains, links: int) -> csr_array:
    """It shares the rows' links and values."""
    start, link, value = rows
    return csr_array((value, link.view(np.int32), start.astype(np.int32)), (len(start) - 1, links))


def rows_of(system: System, pairs: PairSinr) -> tuple[SparseGains, Indices]:
    """The gains with a pair's row repeated for its second detector, and each detector's row."""
    if pairs is not PairSinr.BOTH:
        return system.gains, system.receiver
    (start, link, gain), row, users = system.gains, system.receiver, system.users
    split = start[system.cells]
    start = np.concatenate((start, start[system.cells + 1 :] + (len(link) - split)))
    gains = SparseGains(start, np.append(link, link[split:]), np.append(gain, gain[split:]))
    return gains, np.concatenate((row, row[users:] + (system.links - users)))
