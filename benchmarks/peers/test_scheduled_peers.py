"""The NumPy peer is an independent implementation of the scheduled MMSE model."""

import numpy as np
import pytest

from benchmarks.peers.scheduled import _Model
from testbed.networks import drop, request
from underlay.formats.reading import checked
from underlay.pipeline.build_problem import problem_of
from underlay.solvers.log_problem import LogProblem


@pytest.mark.parametrize("objective", ["harmonic_mean", "proportional_fair"])
def test_it_has_the_same_value_and_gradient(objective):
    network = drop(0, layers=4, antennas=16, shadowing_db=8, heard_by=12)
    problem = problem_of(checked(request(network, "mmse", objective, "tied")))
    z, ours = np.random.default_rng(0).uniform(-6, 0, problem.system.links), LogProblem(problem)
    value, gradient = _Model(problem).total(z)
    assert value == pytest.approx(ours.value_at(ours.high + z))
    assert gradient == pytest.approx(ours.mean_gradient(), abs=1e-8)
