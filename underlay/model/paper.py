"""The paper's model, for the solvers: MR or ZF, with every link on every resource.

`sinr.py` has its equations. Here they are compiled, with exact second derivatives.
"""

from typing import Any

import numpy as np

from underlay.model.kernels import derivative_matrices as matrices
from underlay.model.kernels import derivatives
from underlay.model.kernels.pilot_sums import Transmitters, sinrs
from underlay.model.kernels.pruning import pruned
from underlay.model.kernels.sinr_state import SinrState, evaluate, new_state
from underlay.model.seam import Hessian, LinkBlocks, PairSinr, PilotPower, SinrModel, rows_of
from underlay.model.system import Indices, Matrix, System, Vector


class PaperModel(SinrModel):
    def __init__(
        self, system: System, pilots: PilotPower, pilot_mw: Vector, pairs: PairSinr
    ) -> None:
        super().__init__(system, pilots, pilot_mw, pairs)
        self._state = state = new_state(*state_arguments(system, pilots, pilot_mw, pairs))
        self.cost, self.exponent, self.pilot_slope = state.cost, state.exponent, state.own_nmse

    @staticmethod
    def is_convex(system: System, pilot_powers_vary: bool) -> bool:
        """All but a ZF user's are, while pilot powers move: the paper's section IV-C."""
        return not (system.zero_forcing and system.users and pilot_powers_vary)

    @classmethod
    def sinrs(cls, system: System, data_mw: Vector, pilot_mw: Vector) -> tuple[Vector, Vector]:
        pilots, offset = system.pilot_length, system.sinr_offset
        pilot = system.pilot.astype(np.uint32)
        sent = Transmitters(system.receiver, pilot, data_mw, pilots * pilot_mw)
        both = sinrs(system.gains, sent, pilots, system.array_gain, system.zero_forcing)
        return both if offset is None else (both[0] * offset, both[1] * offset)

    def evaluate(self, z: Vector) -> None:
        evaluate(self._state, z)

    def jacobian_product(self, dz: Vector) -> Vector:
        disturbance, signal = derivatives.jacobian_product(self._state, dz)
        return self.exponent * (disturbance - signal)

    def gradient(self, weight: Vector) -> Vector:
        return derivatives.gradient(self._state, weight, self.size)

    def benefit(self, weight: Vector) -> Vector:
        if self.pilots is not PilotPower.FREE:
            return super().benefit(weight)
        return derivatives.benefits(self._state, weight, self.size)

    def hessian(self, weight: Vector, faint: Vector | None = None) -> Hessian:
        return _Hessian(self._state, weight * self.exponent, self.size, faint)


def state_arguments(
    system: System, pilots: PilotPower, pilot_mw: Vector, pairs: PairSinr
) -> tuple[Any, ...]:
    """Those of `new_state`. A kernel that makes its own state saves passing it through Python."""
    offset = system.sinr_offset
    log_offset = np.zeros(system.links) if offset is None else np.log(offset)
    sizes = system.pilot_length, system.array_gain, system.users
    kind = system.zero_forcing, pairs is not PairSinr.APPROXIMATE, pilots is not PilotPower.FIXED
    return *rows_of(system, pairs), system.pilot, *sizes, log_offset, *kind, pilot_mw


class _Hessian(Hessian):
    """Exact for the closed form. Under the exact bound, it holds each detector's A and ζ still."""

    def __init__(self, state: SinrState, weight: Vector, size: int, faint: Vector | None) -> None:
        self._state, self._weight, self._size = state, weight, size
        self._caused, self._left_out = (
            derivatives.caused_interference(state, weight),
            np.zeros(size),
        )
        if faint is None:
            return
        self._state = pruned(state, faint)
        if state.pilot_powers_vary:
            # A faint pilot's effect is linear in its power, so its curvature in ln mW is its slope.
            whole, kept = (self._pilot_gradient(each) for each in (state, self._state))
            self._left_out = np.abs(whole - kept)

    def _pilot_gradient(self, state: SinrState) -> Vector:
        gradient = derivatives.transposed_product(state, self._weight, self._weight, self._size)
        gradient[: len(self._caused)] -= derivatives.caused_interference(state, self._weight)
        return gradient

    def product(self, dz: Vector, bend: Vector, d_weight: Vector) -> tuple[Vector, Vector]:
        terms = self._state, self._weight, self._caused, bend
        d_gradient, d_cost = derivatives.newton_product(*terms, dz, d_weight)
        return d_gradient + self._left_out * dz, d_cost

    def blocks(self, bend: Vector) -> LinkBlocks:
        state, links = self._state, len(self._caused)
        xx, xy, yy, own_x, own_y = matrices.link_blocks(state, self._weight, self._caused, bend)
        if not state.pilot_powers_vary and bend.any():
            # A bend also curves the powers that disturb its link, by their shares squared.
            squares = bend * state.exponent**2
            xx -= matrices.link_blocks(state, squares, np.zeros(links), np.zeros(len(bend)))[0]
        xx += self._left_out[:links]
        if self._size > links:
            return LinkBlocks(xx, xy, yy + self._left_out[links:], np.stack((own_x, own_y)))
        return LinkBlocks(xx + 2 * xy + yy, xy[:0], yy[:0], (own_x + own_y)[None])

    def dense(self, links: Indices, detectors: Indices) -> tuple[Matrix, Matrix]:
        state, column = self._state, np.full(len(self._caused), matrices.OUTSIDE)
        column[links] = np.arange(len(links))
        pilot_offset = len(links) if self._size > len(column) else 0
        layout = column, pilot_offset, len(links) + pilot_offset
        disturbance, signal = matrices.jacobians(state, detectors, *layout)
        scaled = disturbance * np.sqrt(self._weight[detectors, None])
        hessian = matrices.curvature(state, self._weight, self._caused, *layout) - scaled.T @ scaled
        return hessian, state.exponent[detectors, None] * (disturbance - signal)
