"""Every model keeps the seam's promises, and its derivatives match finite differences."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from testbed.networks import small_drop, wild
from testbed.scheduled import with_random_schedule
from tests.support.columns import to_arrays
from underlay import Network
from underlay.model.models import model_of
from underlay.model.seam import PairSinr, PilotPower
from underlay.planning.subsets import without_others

PAPER = ["mr", "zf"]
MODELS = [*PAPER, "mmse", "scheduled mr", "scheduled zf", "scheduled mmse", "coupling"]


class Point:
    def __init__(self, seed, name, pilots, pairs):
        # Seed 1 is dense, since rows that hear every link take a path of their own.
        network = small_drop(seed) if seed == 1 else wild(seed, span_db=60)
        system = replace(to_arrays(Network.model_validate(network))[0], processing=name.split()[-1])
        if name.startswith("scheduled"):
            system = with_random_schedule(system, seed)
        if name == "coupling":
            system = without_others(system, np.unique(system.receiver, return_index=True)[1])
        self.random = np.random.default_rng(seed)
        system = replace(system, sinr_offset=self.random.uniform(0.5, 2, system.links))
        self.model = model_of(system)(system, pilots, np.full(system.links, 50.0), pairs)
        self.z = self.random.uniform(0, 5, self.model.size)
        self.weight = self.random.uniform(0.5, 2, len(self.model.detector_link))
        self.everything = np.arange(system.links), np.arange(len(self.weight))

    def cost(self, z):
        self.model.evaluate(z)
        return self.model.cost.copy()

    def gradient(self, z):
        self.model.evaluate(z)
        return self.model.gradient(self.weight)

    def differences(self, function, step=1e-4):
        """[output, variable]. Leaves the model at z."""
        moves = step * np.eye(len(self.z))
        columns = [(function(self.z + move) - function(self.z - move)) / 2 / step for move in moves]
        self.model.evaluate(self.z)
        return np.transpose(columns)


def points(models, pilots, pairs):
    """A coupling has neither pilots nor pairs."""
    plain = "coupling", PilotPower.FIXED, PairSinr.APPROXIMATE
    kinds = {plain if k[0] == "coupling" else k: None for k in product(models, pilots, pairs)}
    cases = [(seed, *kind) for seed in (0, 1, 3) for kind in kinds]
    return pytest.mark.parametrize("case", cases, ids=str)


@points(MODELS, PilotPower, PairSinr)
def test_first_derivatives_match_finite_differences(case):
    point = Point(*case)
    jacobian, model, close = point.differences(point.cost), point.model, {"abs": 2e-6}
    assert model.gradient(point.weight) == pytest.approx(point.weight @ jacobian, **close)
    pushed = np.transpose([model.jacobian_product(dz) for dz in np.eye(model.size)])
    assert pushed == pytest.approx(jacobian, **close)
    assert model.hessian(point.weight).dense(*point.everything)[1] == pytest.approx(
        jacobian, **close
    )


@points(MODELS, [PilotPower.FIXED, PilotPower.TIED], [PairSinr.BOTH])
def test_an_sinr_falls_with_each_other_power_and_rises_with_all_together(case):
    point = Point(*case)
    for _ in range(10):
        point.model.evaluate(point.random.uniform(-8, 8, point.model.size))
        jacobian = point.model.hessian(point.weight).dense(*point.everything)[1]
        is_own = point.model.detector_link[:, None] == point.everything[0]
        assert jacobian[~is_own].min(initial=0) > -1e-9
        assert jacobian.sum(axis=1).max() < 1e-9


@points(MODELS, PilotPower, [PairSinr.APPROXIMATE])
def test_the_limits_that_the_proofs_rest_on_hold(case):
    point = Point(*case)
    model, ones = point.model, np.ones(len(point.weight))
    tied = 1 + (model.pilots is PilotPower.TIED)
    for _ in range(10):
        model.evaluate(z := point.random.uniform(-8, 8, model.size))
        assert (z >= model.unit_powers - np.resize(model.cost, model.size) - 1e-9).all()
        if model.is_convex(model.system, model.pilots is not PilotPower.FIXED):
            assert (model.gradient(ones) / tied + 1 <= model.greatest_harm * np.exp(z) + 1e-9).all()


@points(MODELS, PilotPower, [PairSinr.APPROXIMATE])
def test_a_model_that_claims_convexity_has_it(case):
    point = Point(*case)
    least = np.linalg.eigvalsh(point.differences(point.gradient)).min()
    convex = point.model.is_convex(point.model.system, point.model.pilots is not PilotPower.FIXED)
    assert least > -1e-6 or not convex


@points(MODELS, PilotPower, [PairSinr.BOTH])
def test_the_hessians_forms_agree(case):
    point = Point(*case)
    point.model.evaluate(point.z)
    hessian = point.model.hessian(point.weight)
    matrix, jacobian = hessian.dense(*point.everything)
    dz, d_weight = np.cos(np.arange(len(point.z))), np.sin(point.everything[1])
    bend = 1 + np.cos(point.everything[1])
    d_grad, d_cost = hessian.product(dz, bend, d_weight)
    assert d_cost == pytest.approx(jacobian @ dz, abs=1e-9)
    assert d_grad == pytest.approx(matrix @ dz + (d_weight + bend * d_cost) @ jacobian, abs=1e-5)


@points(PAPER, PilotPower, [PairSinr.APPROXIMATE])
def test_the_papers_second_derivatives_are_exact(case):
    point = Point(*case)
    jacobian, expected = point.differences(point.cost), point.differences(point.gradient)
    hessian, links = point.model.hessian(point.weight), point.model.links
    assert hessian.dense(*point.everything)[0] == pytest.approx(expected, abs=1e-6)
    blocks = hessian.blocks(0 * point.weight)
    assert blocks.diagonal() == pytest.approx(expected.diagonal(), abs=1e-6)
    assert blocks.xy == pytest.approx(expected.diagonal(links), abs=1e-6)
    own = [jacobian.diagonal(first) for first in range(0, len(point.z), links)]
    assert blocks.own == pytest.approx(np.array(own), abs=2e-6)


@points(["coupling"], [PilotPower.FIXED], [PairSinr.APPROXIMATE])
def test_a_linear_couplings_second_derivatives_are_exact(case):
    point = Point(*case)
    expected = point.differences(point.gradient)
    found = point.model.hessian(point.weight).dense(*point.everything)[0]
    assert found == pytest.approx(expected, abs=1e-6)
