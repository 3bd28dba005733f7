"""Choosing each link's MCS from its past SINRs, with an outer loop that aims at 10% of errors."""

from typing import NamedTuple

import numpy as np

TARGET_BLER = 0.1
SINR_SMOOTHING = 0.25  # the weight of the newest SINR
STEP_AFTER_ERROR_DB, FIRST_MARGIN_DB, MARGIN_RANGE_DB = 0.5, 1, (-2, 10)
REPETITIONS = (16, 8, 4, 2)  # of the lowest MCS, for links that are too weak for it
GRID_DB = np.arange(-20, 30, 0.1)


class McsTable(NamedTuple):
    """Block error rates on a channel without fading, from the lowest MCS up."""

    se: np.ndarray  # [mcs] in bits a symbol
    sinr_db: np.ndarray  # [mcs, point]
    bler: np.ndarray  # [mcs, point]


def shannon_table(gap_db: float = 2.5) -> McsTable:
    """A stand-in for measured curves: each MCS fails 1 dB below its threshold, and not above."""
    se = np.linspace(0.5, 5.5, 21)
    threshold_db = 10 * np.log10(2**se - 1) + gap_db
    return McsTable(se, np.add.outer(threshold_db, [-1, 0]), np.tile([1, 0], (len(se), 1)))


class LinkAdaptation:
    def __init__(self, table: McsTable, links: int) -> None:
        curves = list(zip(table.sinr_db, table.bler, strict=True))
        repeated = [(table.sinr_db[0] - 10 * np.log10(n), table.bler[0]) for n in REPETITIONS]
        self.se = np.concatenate([table.se[0] / np.array(REPETITIONS), table.se])
        self.bler = np.array([np.interp(GRID_DB, *curve, left=1) for curve in repeated + curves])
        # [point of the grid] the highest MCS that meets the target there, or else the lowest.
        self.best_mcs = (np.arange(len(self.se))[:, None] * (self.bler <= TARGET_BLER)).max(0)
        self.sinr_db = np.full(links, np.nan)
        self.margin_db = np.full(links, float(FIRST_MARGIN_DB))

    def mcs(self) -> np.ndarray:
        """[link]. One that has not been heard yet starts at the lowest."""
        expected_db = np.nan_to_num(self.sinr_db - self.margin_db, nan=GRID_DB[0])
        return self.best_mcs[on_grid(expected_db)]

    def decode(self, links: np.ndarray, sinr_db: np.ndarray) -> np.ndarray:
        """The SE that these links get from one transport block each, and learn from it.

        A block counts by its chance of success. That has the mean of a draw, without its noise.
        """
        mcs = self.mcs()[links]
        bler = self.bler[mcs, on_grid(sinr_db)]
        past_db = np.where(np.isnan(self.sinr_db[links]), sinr_db, self.sinr_db[links])
        self.sinr_db[links] = past_db + SINR_SMOOTHING * (sinr_db - past_db)
        step_db = STEP_AFTER_ERROR_DB * (bler - TARGET_BLER) / (1 - TARGET_BLER)
        self.margin_db[links] = np.clip(self.margin_db[links] + step_db, *MARGIN_RANGE_DB)
        return self.se[mcs] * (1 - bler)


def on_grid(sinr_db: np.ndarray) -> np.ndarray:
    return np.searchsorted(GRID_DB, sinr_db).clip(max=len(GRID_DB) - 1)
