"""The SINRs that `mmse` predicts from large-scale gains, against the simulated MMSE-IRC's.

Power control depends on how an SINR answers to the powers, more than on its level, which reports
can correct. So the constant is fitted to each user's *changes* from one open loop to another.
"""

from unittest.mock import patch

import numpy as np

import underlay
from benchmarks.field.drops import load_scheduled, mcs_table
from benchmarks.tables import Table
from examples.simulator.gnbs import Gnbs
from examples.simulator.slots import Uplink, within_limits
from underlay.model import scheduled

FITTED_ON, CHECKED_ON = ("UMi", 1), ("UMa", 1)  # drops
LAYERS = {1: 1, 4: 2, 16: 4, 64: 4}  # by the number of antennas
# The power on a block at the median path loss in dBm, and α: around the best mean and edge.
OPEN_LOOPS = ((3, 0.7), (-3, 1), (-3, 0.5), (-9, 0.9))
CANDIDATES = np.arange(1, 4.1, 0.2)

ERRORS = Table(
    "The `mmse` model",
    ("Antennas", "Layers", "Best constant", "Mean error", "RMS", "Of changes", "Without rejection"),
)


def observations(antennas, drop):
    """Requests that pin the powers of some open loops, each with the SINRs that were received."""
    _, channels = load_scheduled(*drop, antennas=antennas)
    gnbs = Gnbs(Uplink(channels, mcs_table(), LAYERS[antennas]))
    for level_dbm, alpha in OPEN_LOOPS:
        asked_dbm = level_dbm + alpha * (gnbs.path_loss_db - np.median(gnbs.path_loss_db))
        period = gnbs.uplink.run(asked_dbm)
        network, (block_mw, _) = gnbs.network(), within_limits(asked_dbm)
        for user, share, mw in zip(network["cellular_users"], period.share, block_mw, strict=True):
            total_dbm = 10 * np.log10(mw * user["resource_blocks"])
            user |= {"share": share, "data_power_dbm": total_dbm, "pilot_power_dbm": total_dbm}
        yield {"network": network, "processing": "mmse", "objective": "none"}, period.sinr_db


def errors_db(observed, rejection):
    """[open loop, user]"""
    with patch.object(scheduled, "REJECTION", rejection):
        return np.array(
            [underlay.solve(request).cellular_users.sinr_db - real for request, real in observed]
        )


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def rms_of_changes(errors):
    return rms(errors - errors.mean(0))


def rows():
    for antennas, layers in LAYERS.items():
        best = "Any"  # One antenna rejects nothing.
        if antennas > 1:
            fitted = list(observations(antennas, FITTED_ON))
            misfit = [rms_of_changes(errors_db(fitted, constant)) for constant in CANDIDATES]
            best = f"{CANDIDATES[np.argmin(misfit)]:.1f}"
        checked = list(observations(antennas, CHECKED_ON))
        errors, without = errors_db(checked, scheduled.REJECTION), errors_db(checked, 0)
        mean = f"{errors.mean():+z.1f} dB".replace("-", "−")
        spreads = rms(errors), rms_of_changes(errors), rms(without)
        yield antennas, layers, best, mean, *(f"{spread:.1f} dB" for spread in spreads)
