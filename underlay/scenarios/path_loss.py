"""The three-slope path loss model."""

import numpy as np

from underlay.model.system import Matrix

NEAR_M = 10.0
FAR_M = 50.0
LOSS_AT_1_KM_DB = 141.4646  # Hata-COST231 at 2 GHz, with antennas 15 m and 1.65 m high


def path_gain_db(distance_m: Matrix) -> Matrix:
    """Flat up to 10 m, then down 20 dB a decade to 50 m, and 35 dB a decade from there."""
    decades = np.log10(np.maximum(distance_m, NEAR_M) / 1000)
    gain: Matrix = -20 * decades - 15 * np.maximum(decades, np.log10(FAR_M / 1000))
    return gain - LOSS_AT_1_KM_DB
