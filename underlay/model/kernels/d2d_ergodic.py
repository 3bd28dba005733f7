"""The exact ergodic bound of a D2D link, as an integral.

Estimates that share a pilot are multiples of one Gaussian, so the fading is one unit exponential
per pilot. With the signal a and each pilot's interference w in units of what does not fade,

    E ln(1 + SINR) = ∫₀^∞ exp(−z) · a / (1 + z (a + w_own)) · Π_t 1 / (1 + z w_t) dz.

The trapezoid rule in ln z converges geometrically; this step gives about eight digits.
"""

from math import ceil, expm1, log

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.system import Vector

_STEP = 0.45
_LARGEST = 24.0
_NODES = _LARGEST * np.exp(-_STEP * np.arange(320))
_WEIGHTS = _STEP * _NODES * np.exp(-_NODES)
# This far below its first knee the integrand is flat, and the remaining nodes sum in closed form.
_FLAT = 9.0


@kernel
def ergodic_rate(signal: float, fading: Vector, own: int) -> tuple[float, Vector]:
    """E ln(1 + SINR), and what each node adds to it."""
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
def rate_and_slopes(signal: float, fading: Vector, own: int, harm: Vector) -> tuple[float, float]:
    """E ln(1 + SINR), and its derivative in ln signal.

    Fills `harm` with what a little more of each pilot's interference costs, relative to as much
    steady noise.
    """
    rate, term = ergodic_rate(signal, fading, own)
    count, aligned = len(term), signal + fading[own]
    z, steady, with_signal = _NODES[:count], 0.0, 0.0
    for i in range(count):
        term[i] *= z[i]
        steady += term[i]
        with_signal += term[i] / (1 + z[i] * aligned)

    # Scaling signal, interference and noise alike changes nothing, which gives the derivative.
    growth = steady
    for t, w in enumerate(fading):
        cost = with_signal if t == own else 0.0
        for i in range(count):
            cost += term[i] / (1 + z[i] * w)
        harm[t] = cost / steady
        growth += w * cost
    return rate, growth
