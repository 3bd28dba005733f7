"""The settings that may be chosen, and the powers that they give.

Each receiver has one P0 and one α: a cell's hold for all its users, and a pair's for itself. A
receiver's *level* is P0 + α × the mean path loss of its links. It is searched in place of P0, so
that another α tilts the cell's powers about their middle, rather than shifting them by 10 dB.
"""

from typing import NamedTuple

import numpy as np

from underlay.model.seam import sum_by
from underlay.model.system import Indices, Matrix, Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.nr_power_control import (
    ALPHAS,
    LEAST_P0_DBM,
    MOST_P0_DBM,
    ROUNDING_DB,
    USUAL_CAP_DBM,
    as_granted,
    power_at_p0_zero_dbm,
)
from underlay.network.options import NrCarrier
from underlay.pipeline.granted import on_grants
from underlay.solvers.problem import Problem, Range

# OCUDU and srsRAN refuse α = 0, so it is tried only as a setting common to all cells.
LEAST_ALPHA = ALPHAS[1]


class Settings(NamedTuple):
    p0_dbm: Vector  # [receivers]
    alpha: Vector  # [receivers]


def nearest_alpha(alpha: Vector) -> Vector:
    return np.clip(np.round(alpha, 1), LEAST_ALPHA, 1)


class Formula:
    """TS 38.213's open loop for the `served` links, whose powers have these `limits`."""

    def __init__(
        self, network: CheckedNetwork, nr: NrCarrier, served: Indices, limits: Range
    ) -> None:
        self._network, self._served, self.narrows = network, served, bool(network.narrowing)
        self.receiver, self.loss_db = network.receiver[served], -network.own_gain_db[served]
        self._bandwidth_db = power_at_p0_zero_dbm(network, nr, alpha=0)[served]
        self.is_cell = np.arange(network.size.cells + network.size.pairs) < network.size.cells
        self.pair_alpha = nr.alpha
        self.step_db = np.where(self.is_cell, 2, 1)  # a nominal P0 is even
        self.mean_loss_db = self.mean(self.loss_db)
        self.beyond_mean_db = self.loss_db - self.mean_loss_db[self.receiver]
        with np.errstate(divide="ignore"):
            self.min_dbm, self.max_dbm = 10 * np.log10(limits)
        # A cell can cap all its users at one maximum, by p-Max. A lower one is P0's to keep.
        cap_dbm = np.minimum(self._greatest(self.max_dbm)[self.receiver], USUAL_CAP_DBM)
        self.most_asked_dbm = np.where(self.max_dbm < cap_dbm - ROUNDING_DB, self.max_dbm, np.inf)
        self._p0_ranges: Matrix = np.array([self._p0_range(alpha) for alpha in ALPHAS])

    def total(self, values: Vector) -> Vector:
        """From [links] to [receivers]."""
        return sum_by(self.receiver, values, len(self.is_cell))

    def mean(self, values: Vector) -> Vector:
        """From [links] to [receivers]. One that serves nobody gets the mean of all links."""
        count = self.total(np.ones(len(values)))
        of_all = values.sum() / max(len(values), 1)
        return np.where(count > 0, self.total(values) / np.maximum(count, 1), of_all)

    def level_dbm(self, settings: Settings) -> Vector:
        return settings.p0_dbm + settings.alpha * self.mean_loss_db

    def at_level(self, level_dbm: Vector, alpha: Vector) -> Settings:
        return Settings(level_dbm - alpha * self.mean_loss_db, alpha)

    def asked_dbm(self, settings: Settings) -> Vector:
        p0_dbm, alpha = (values[self.receiver] for values in settings)
        return p0_dbm + self._bandwidth_db + alpha * self.loss_db

    def problem_and_powers(self, settings: Settings, planned: Problem) -> tuple[Problem, Vector]:
        """The problem on the grants that these settings lead to, and what is sent there in dBm."""
        network, served, asked_dbm = self._network, self._served, self.asked_dbm(settings)
        if not self.narrows:
            return planned, np.minimum(asked_dbm, self.max_dbm)
        granted = self.granted(settings)
        asked_dbm += 10 * np.log10(granted.grant / network.grant)[served]
        return on_grants(planned, granted, served), np.minimum(asked_dbm, self.max_dbm)

    def granted(self, settings: Settings) -> CheckedNetwork:
        return as_granted(self._network, *(values[self._network.receiver] for values in settings))

    def fitted(self, power_dbm: Vector) -> Settings:
        """Legal settings near the least-squares fit to some powers, with one α for all cells."""
        per_block_dbm = power_dbm - self._bandwidth_db
        beyond_db = self.beyond_mean_db
        slope = beyond_db @ per_block_dbm / (beyond_db @ beyond_db + ROUNDING_DB)
        alpha = np.where(self.is_cell, nearest_alpha(slope), self.pair_alpha)
        return self.legal(self.mean(per_block_dbm), alpha)

    def legal(self, level_dbm: Vector, alpha: Vector) -> Settings:
        """The nearest P0s that keep the links' limits, for αs that are among NR's."""
        steps = np.rint(self.at_level(level_dbm, alpha).p0_dbm / self.step_db)
        least, most = self._p0_ranges[np.searchsorted(ALPHAS, alpha), :, np.arange(len(alpha))].T
        return Settings(np.clip(steps * self.step_db, least, most), alpha)

    def _p0_range(self, alpha: float) -> Matrix:
        """The least and the greatest P0 of each receiver. Where they cross, the greatest holds."""
        alphas = np.where(self.is_cell, alpha, self.pair_alpha)
        rest_dbm = self.asked_dbm(Settings(np.zeros(len(alphas)), alphas))

        def steps_up_to(p0_dbm: Vector) -> Vector:
            return np.ceil((self._greatest(p0_dbm) - ROUNDING_DB) / self.step_db)

        least = steps_up_to(self.min_dbm - rest_dbm)
        all_capped = steps_up_to(self.max_dbm - rest_dbm)  # from here on, more changes nothing
        all_capped[np.isinf(all_capped)] = np.inf
        most = np.minimum(all_capped, -steps_up_to(rest_dbm - self.most_asked_dbm))
        p0_dbm: Matrix = self.step_db * np.array([least, most])
        return np.clip(p0_dbm, LEAST_P0_DBM, MOST_P0_DBM)

    def _greatest(self, values: Vector) -> Vector:
        """From [links] to [receivers]."""
        greatest = np.full(len(self.is_cell), -np.inf)
        np.maximum.at(greatest, self.receiver, values)
        return greatest
