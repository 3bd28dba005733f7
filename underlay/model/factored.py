"""A model that is written as one method: its costs, and their slopes by the chain rule.

A cost depends on its own link's powers, and on a few sums over many links, such as the
interference at its receiver. A subclass gives the slope in each sum, and each sum's slopes as a
sparse matrix. `coupling.py` is the shortest example.
"""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from underlay.model.seam import Hessian, LinkBlocks, PilotPower, SinrModel
from underlay.model.system import Indices, Matrix, Vector

_NUDGE = 1e-6  # in ln mW, for a finite difference
_FEW_LINKS = 200  # up to which a whole Hessian is worth an evaluation for each variable


class Sums(NamedTuple):
    """∂ sums[i] / ∂ ln p[j] = matrix[i, j] · by_data[j], and likewise in ln q with `by_pilot`."""

    matrix: csr_array  # [sums, links]
    by_data: Vector | float
    by_pilot: Vector | float
    row: Indices  # [detectors], the sum that each cost depends on
    slope: Vector  # [detectors], ∂ cost / ∂ that sum


class Linearisation(NamedTuple):
    """The costs at one point, with their slopes. Every vector is [detectors]."""

    cost: Vector
    sums: Sequence[Sums]
    by_data: Vector  # ∂ cost / ∂ ln p of its own link, with the sums held
    by_pilot: Vector  # likewise in ln q
    exponent: Vector  # as in `SinrModel`
    pilot_slope: Vector


class FactoredModel(SinrModel):
    @abstractmethod
    def linearise(self, data_mw: Vector, pilot_mw: Vector) -> Linearisation:
        """The costs leave out the system's SINR offsets."""

    def evaluate(self, z: Vector) -> None:
        self.z, mw, offset = z, np.exp(z), self.system.sinr_offset
        pilot_mw = self.pilot_mw if self.pilots is PilotPower.FIXED else mw[-self.links :]
        here = self.linearise(mw[: self.links], pilot_mw)
        self.cost = here.cost if offset is None else here.cost - np.log(offset)[self.detector_link]
        self.exponent, self.pilot_slope = here.exponent, here.pilot_slope
        self._own = self._by_variable(here.by_data, here.by_pilot)
        counted = (sums for sums in here.sums if sums.slope.any())
        scaled = ((sums, self._by_variable(sums.by_data, sums.by_pilot)) for sums in counted)
        self._sums = [(sums, sums.matrix.T, scale) for sums, scale in scaled if scale.any()]

    def _by_variable(self, by_data: Vector | float, by_pilot: Vector | float) -> Matrix:
        """With a row for the data powers, and one for the pilot powers if those are free."""
        if self.pilots is PilotPower.FREE:
            return np.stack(np.broadcast_arrays(by_data, by_pilot)).reshape(2, -1)
        return np.atleast_2d(by_data + by_pilot if self.pilots is PilotPower.TIED else by_data)

    def jacobian_product(self, dz: Vector) -> Vector:
        moves = dz.reshape(-1, self.links)
        d_cost: Vector = (self._own * moves[:, self.detector_link]).sum(axis=0)
        for sums, _, scale in self._sums:
            d_cost += sums.slope * (sums.matrix @ (scale * moves).sum(axis=0))[sums.row]
        return d_cost

    def gradient(self, weight: Vector) -> Vector:
        gradient = np.array([self.by_link(weight * own) for own in self._own])
        for sums, transposed, scale in self._sums:
            price = np.bincount(sums.row, weight * sums.slope, transposed.shape[1])
            gradient += scale * (transposed @ price)
        return gradient.ravel()

    def jacobian(self, links: Indices, detectors: Indices) -> Matrix:
        """Of these detectors' costs, in these links' variables."""
        is_own = self.detector_link[detectors, None] == links
        parts = self._own[:, detectors, None] * is_own
        for sums, _, scale in self._sums:
            block = sums.matrix[sums.row[detectors]][:, links].toarray()
            by_link = np.broadcast_to(scale, (len(scale), self.links))[:, None, links]
            parts += sums.slope[detectors, None] * block * by_link
        return np.hstack(list(parts))

    @property
    def has_rough_hessian(self) -> bool:
        return self.pilots is not PilotPower.FREE

    def hessian(self, weight: Vector, faint: Vector | None = None) -> Hessian:
        kind = _DifferencedHessian if self.pilots is PilotPower.FREE else _CouplingHessian
        return kind(self, weight)


class _CouplingHessian(Hessian):
    """That of the linear coupling which has the same slopes. It is exact for a linear coupling.

    Near any point, a cost is taken as n ln D − ln signal, where D is linear in the powers, and n is
    the signal's degree in them. The Hessian of ln D is diag(∇ ln D) − ∇ ln D ∇ ln Dᵀ.
    """

    def __init__(self, model: FactoredModel, weight: Vector) -> None:
        self._model, self._weight, self._gradient = model, weight, model.gradient(weight)
        # ∂ ln signal in each link's own variables, [1 or 2, detectors]
        self._signal = model.own_slope[None]
        self._diagonal = np.zeros(model.size)
        if model.pilots is PilotPower.FREE:
            self._signal = np.stack((model.exponent, model.exponent * model.pilot_slope))
        if model.pilots is not PilotPower.FIXED:  # An estimate's gain from its pilot levels off.
            levelling = weight * model.exponent * model.pilot_slope * (1 - model.pilot_slope)
            self._diagonal[-model.links :] = model.by_link(levelling)
        self._degree = self._signal.sum(axis=0)
        self._diagonal += np.abs(self._gradient + self._on_signal(weight))

    def _on_signal(self, weight: Vector) -> Vector:
        """∇ Σ weight · ln signal."""
        return np.concatenate([self._model.by_link(weight * slope) for slope in self._signal])

    def product(self, dz: Vector, bend: Vector, d_weight: Vector) -> tuple[Vector, Vector]:
        model = self._model
        d_cost = model.jacobian_product(dz)
        d_signal = (self._signal * dz.reshape(-1, model.links)[:, model.detector_link]).sum(axis=0)
        saturation = self._weight * (d_cost + d_signal) / self._degree
        d_gradient = model.gradient(d_weight + bend * d_cost - saturation)
        return d_gradient - self._on_signal(saturation) + self._diagonal * dz, d_cost

    def blocks(self, bend: Vector) -> LinkBlocks:
        model, (x, *pilot) = self._model, self._signal
        xx = self._diagonal[: model.links] + model.by_link(bend * x * x)
        if not pilot:
            return LinkBlocks(xx, xx[:0], xx[:0], -self._signal)
        yy = self._diagonal[model.links :] + model.by_link(bend * pilot[0] ** 2)
        return LinkBlocks(xx, model.by_link(bend * x * pilot[0]), yy, -self._signal)

    def dense(self, links: Indices, detectors: Indices) -> tuple[Matrix, Matrix]:
        model = self._model
        jacobian, is_own = model.jacobian(links, detectors), model.detector_link[detectors, None]
        signal = np.hstack(list(self._signal[:, detectors, None] * (is_own == links)))
        scaled = (jacobian + signal) * np.sqrt(self._weight / self._degree)[detectors, None]
        diagonal = self._diagonal.reshape(-1, model.links)[:, links].ravel()
        return np.diag(diagonal) - scaled.T @ scaled, jacobian


class _DifferencedHessian(_CouplingHessian):
    """By finite differences of the gradient, except where it only preconditions.

    With free pilots a coupling is too poor a likeness, and the methods for floors would stall.
    """

    def _along(self, dz: Vector) -> Vector:
        nudge, probe = _NUDGE / (np.abs(dz).max() or 1), copy(self._model)
        probe.evaluate(probe.z + nudge * dz)
        d_gradient: Vector = (probe.gradient(self._weight) - self._gradient) / nudge
        return d_gradient

    def product(self, dz: Vector, bend: Vector, d_weight: Vector) -> tuple[Vector, Vector]:
        d_cost = self._model.jacobian_product(dz)
        return self._along(dz) + self._model.gradient(d_weight + bend * d_cost), d_cost

    def dense(self, links: Indices, detectors: Indices) -> tuple[Matrix, Matrix]:
        model = self._model
        if not len(links) == model.links <= _FEW_LINKS:
            return super().dense(links, detectors)
        columns = np.array([self._along(dz) for dz in np.eye(model.size)])
        return (columns + columns.T) / 2, model.jacobian(links, detectors)
