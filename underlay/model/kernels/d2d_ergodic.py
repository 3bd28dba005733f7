"""The exact ergodic bound of a D2D link, equation (34) of the paper, as an integral.

Estimates that share a pilot are multiples of one Gaussian, so the fading is one unit exponential
per pilot. Take the mean estimated signal a and each pilot's mean estimated interference w in units
of the noise plus the estimation errors. By Hamdi's lemma ("A useful lemma for capacity analysis of
fading interference channels", IEEE Trans. Commun., 2010),

    E ln(1 + SINR) = ∫₀^∞ exp(−z) · a / (1 + z (a + w_own)) · Π_t 1 / (1 + z w_t) dz.

The trapezoid rule in ln z converges geometrically (Trefethen and Weideman, SIAM Review, 2014).
"""

from math import ceil, expm1, log

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.system import Vector

_STEP = 0.45  # in ln z; it gives about eight digits
_LARGEST = 24.0  # the largest z, at which exp(−z) is 4e-11
_NODES = _LARGEST * np.exp(-_STEP * np.arange(320))  # down to 1e-61, enough for any legal SNR
_WEIGHTS = _STEP * _NODES * np.exp(-_NODES)
# This far in ln z below 1 / (1 + a + Σ w) the integrand is flat, so the tail sums in closed form.
_FLAT = 9.0


@kernel
def ergodic_rate(signal: float, fading: Vector, own: int) -> tuple[float, Vector]:
    """E ln(1 + SINR) and each node's term, for a = `signal`, w = `fading` and its `own` pilot."""
    total = 1 + signal
    for w in fading:
        total += w
    count = min(ceil((log(_LARGEST * total) + _FLAT) / _STEP), len(_NODES))
    z, aligned = _NODES[:count], signal + fading[own]

    term = np.empty(count)
    for i in range(count):
        term[i] = 1 + z[i] * aligned
    for w in fading:
        for i in range(count):
            term[i] *= 1 + z[i] * w
    rate = signal * _STEP * z[-1] / expm1(_STEP)
    for i in range(count):
        term[i] = signal * _WEIGHTS[i] / term[i]
        rate += term[i]
    return rate, term


@kernel
def rate_and_derivatives(
    signal: float, fading: Vector, own: int, harm: Vector
) -> tuple[float, float]:
    """E ln(1 + SINR), and its derivative in ln signal.

    Fills `harm` with the rate's derivative in each pilot's interference, over that in the noise.
    """
    rate, term = ergodic_rate(signal, fading, own)
    count, aligned = len(term), signal + fading[own]
    z, by_noise, with_signal = _NODES[:count], 0.0, 0.0
    for i in range(count):
        term[i] *= z[i]
        by_noise += term[i]
        with_signal += term[i] / (1 + z[i] * aligned)

    # Scaling signal, interference and noise alike changes nothing, which gives the derivative.
    by_signal = by_noise
    for t, w in enumerate(fading):
        by_fading = with_signal if t == own else 0.0
        for i in range(count):
            by_fading += term[i] / (1 + z[i] * w)
        harm[t] = by_fading / by_noise
        by_signal += w * by_fading
    return rate, by_signal
