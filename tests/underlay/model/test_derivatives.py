"""Every derivative against finite differences, for each receiver and each way to set pilots."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from testbed.networks import small_drop, wild
from tests.support.columns import to_arrays
from underlay import Network
from underlay.model.kernels import derivative_matrices as matrices
from underlay.model.kernels import derivatives
from underlay.model.kernels.sinr_state import PairSinr, PilotPower, evaluate, prepare


class Point:
    def __init__(self, seed, processing, pilots, pairs):
        # Seed 1 is dense, since rows that hear every link take a path of their own.
        network = small_drop(seed) if seed == 1 else wild(seed, span_db=60)
        system, _ = to_arrays(Network.model_validate(network))
        random = np.random.default_rng(seed)
        self.links = system.links
        self.size = self.links * (2 if pilots is PilotPower.FREE else 1)
        self.state = prepare(
            replace(system, processing=processing), np.full(self.links, 50.0), pilots, pairs
        )
        self.z = random.uniform(0, 5, self.size)
        self.weight = random.uniform(0.5, 2, len(self.state.cost))
        self.columns = (np.arange(self.links), self.size - self.links, self.size)

    def cost(self, z):
        evaluate(self.state, z)
        return self.state.cost.copy()

    def gradient(self, z):
        evaluate(self.state, z)
        return derivatives.gradient(self.state, self.weight, self.size)

    def differences(self, function, step=1e-4):
        """[output, variable]. Leaves the state at z."""
        moves = step * np.eye(self.size)
        columns = [(function(self.z + move) - function(self.z - move)) / 2 / step for move in moves]
        evaluate(self.state, self.z)
        return np.transpose(columns)

    def caused(self):
        return derivatives.caused_interference(self.state, self.weight)


def points(pairs):
    return pytest.mark.parametrize(
        "case", list(product([0, 1, 3], ["mr", "zf"], PilotPower, pairs)), ids=str
    )


@points(PairSinr)
def test_first_derivatives_match_finite_differences(case):
    point = Point(*case)
    jacobian, state = point.differences(point.cost), point.state
    close = {"abs": 2e-6}
    assert point.gradient(point.z) == pytest.approx(point.weight @ jacobian, **close)

    exponent, detectors = state.exponent[:, None], np.arange(len(state.cost))
    pushed = np.transpose(
        [np.subtract(*derivatives.jacobian_product(state, e)) for e in np.eye(point.size)]
    )
    assert exponent * pushed == pytest.approx(jacobian, **close)
    written = np.subtract(*matrices.jacobians(state, detectors, *point.columns))
    assert exponent * written == pytest.approx(jacobian, **close)

    blocks, own = (
        matrices.link_blocks(state, point.weight, point.caused(), 0 * point.weight),
        state.groups.detector_link,
    )
    if point.size > point.links:
        assert blocks.own_x == pytest.approx(jacobian[detectors, own], **close)
        assert blocks.own_y == pytest.approx(jacobian[detectors, own + point.links], **close)
    else:
        assert blocks.own_x + blocks.own_y == pytest.approx(jacobian[detectors, own], **close)


@points([PairSinr.APPROXIMATE])
def test_second_derivatives_match_finite_differences(case):
    point = Point(*case)
    jacobian, hessian = point.differences(point.cost), point.differences(point.gradient)
    state, weight, caused = point.state, point.weight, point.caused()

    dz, d_weight = np.cos(np.arange(point.size)), np.sin(np.arange(len(weight)))
    bend = 1 + np.cos(np.arange(len(weight)))
    d_grad, d_cost = derivatives.newton_product(state, weight, caused, bend, dz, d_weight)
    moved = d_weight + bend * (jacobian @ dz)
    assert d_grad == pytest.approx(hessian @ dz + moved @ jacobian, abs=1e-6)
    assert d_cost == pytest.approx(jacobian @ dz, abs=1e-6)

    rows = matrices.jacobians(state, np.arange(len(weight)), *point.columns)[0]
    written = matrices.curvature(state, weight, caused, *point.columns) - rows.T * weight @ rows
    assert written == pytest.approx(hessian, abs=1e-6)

    blocks = matrices.link_blocks(state, weight, caused, 0 * bend)
    assert matrices.diagonal(blocks, point.size) == pytest.approx(hessian.diagonal(), abs=1e-6)
    if point.size > point.links:
        assert blocks.xy == pytest.approx(hessian.diagonal(point.links), abs=1e-6)
