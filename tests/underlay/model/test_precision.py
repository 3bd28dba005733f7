"""The model keeps its digits where the plain formulas lose them."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.integrate import quad

from underlay.model.kernels.d2d_ergodic import ergodic_rate
from underlay.model.paper import PaperModel
from underlay.model.seam import PairSinr, PilotPower
from underlay.model.system import SparseGains, System


@pytest.mark.parametrize("snr", [10**4, 10**8, 10**12, 10**16])
def test_a_very_strong_link_has_its_exact_sinr_and_gradient(snr):
    one, zero = np.array([1]), np.array([0])
    gains = SparseGains(np.array([0, 1]), zero.astype(np.uint32), np.array([float(snr)]))
    system = System(gains, zero, zero, 10 * one, 1, 1, 0, 200, processing="zf")
    model = PaperModel(system, PilotPower.FREE, np.ones(1), PairSinr.APPROXIMATE)
    model.evaluate(np.zeros(2))

    error = Fraction(snr, 1 + snr)
    assert np.exp(-model.cost[0]) == pytest.approx(float(9 * snr * error / (1 + error)), rel=1e-12)
    leak, rest = error / (1 + error), Fraction(1, 1 + snr)
    expected = [float(leak - 1), float(-leak * error - rest)]
    assert model.gradient(np.ones(1)) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("signal", [1e-9, 0.3, 50, 1e14])
@pytest.mark.parametrize("fading", [[0], [2, 0.1], [1e-3, 1e9, 40], [0.5] * 40])
def test_the_exact_bound_matches_adaptive_quadrature(signal, fading):
    fading = np.array(fading, float)

    def integrand(s):
        z = np.exp(s)
        return z * np.exp(-z) * signal / (1 + z * (signal + fading[0])) / np.prod(1 + z * fading)

    expected = quad(integrand, -70, 5, epsabs=0, epsrel=1e-11, limit=500, points=range(-60, 5, 5))[
        0
    ]
    rate, _ = ergodic_rate(float(signal), fading, 0)
    assert rate == pytest.approx(expected, rel=5e-8)
