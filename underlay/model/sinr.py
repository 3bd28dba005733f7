"""The channel estimates and SINRs as the paper writes them, in dense NumPy.

Equation numbers are those of Ghazanfari, Björnson and Larsson, "Optimized Power Control for
Massive MIMO with Underlaid D2D Communications". Its β is `gain` here, [receivers, links], in SNR
per mW, so that the noise is 1. Powers are [links], in mW.

This module is the specification. The solvers run `kernels`, which tests hold to it: those follow
sparse gains, and keep their digits at SNRs where β − γ cancels. The pairs' exact bound (34) has no
closed form, and is in `kernels/d2d_ergodic.py`.
"""

import numpy as np
from scipy.sparse import csr_array

from underlay.model.system import Matrix, System, Vector


def estimate_variance(system: System, gain: Matrix, pilot_mw: Vector) -> Matrix:
    """Mean square γ of each MMSE channel estimate, [receivers, links]: (9), (11), (16), (17)."""
    received = system.pilot_length * pilot_mw * gain
    same_pilot = system.pilot[:, None] == system.pilot
    gamma: Matrix = gain * received / (1 + received @ same_pilot)
    return gamma


def closed_form_sinr(system: System, data_mw: Vector, pilot_mw: Vector) -> Vector:
    """Each link's linear SINR, times its offset."""
    start, link, value = system.gains
    gain = csr_array((value, link, start), (system.receivers, system.links)).toarray()
    gamma = estimate_variance(system, gain, pilot_mw)

    sinr = np.empty(system.links)
    for u, r in enumerate(system.receiver):
        received, estimated = data_mw * gain[r], data_mw * gamma[r]
        copilots = (system.pilot == system.pilot[u]) & (np.arange(system.links) != u)
        signal, contamination = estimated[u], estimated[copilots].sum()
        if u >= system.users:  # A D2D pair: (36).
            sinr[u] = signal / (1 + received.sum() - signal)
        elif system.zero_forcing:  # (32) and (33), where K + N counts only the pilots in use.
            m = system.antennas[r] - system.pilots_in_use
            sinr[u] = m * signal / (1 + (received - estimated).sum() + m * contamination)
        else:  # Maximum ratio: (20) and (21).
            m = system.antennas[r]
            sinr[u] = m * signal / (1 + received.sum() + m * contamination)
    return sinr if system.sinr_offset is None else sinr * system.sinr_offset
