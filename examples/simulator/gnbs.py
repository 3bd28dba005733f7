"""The scheduled network as a controller sees it: gains and counters out, NR settings in."""

from typing import Any

import numpy as np

import underlay

from . import slots
from .slots import Period, Uplink

Json = dict[str, Any]

# Fitted to the simulator's throughput against its SINR, on one drop each of UMi and UMa.
LINK_ADAPTATION = {"efficiency": 1, "gap_db": 5, "max_se": 4.7}
D2D_PILOTS = 4
BLOCK_DB = 10 * np.log10(slots.SUBCARRIER_KHZ / 15)  # P0 is for a block of 15 kHz subcarriers.


class Gnbs:
    """Every gain is measured with an error that stays, and a device hears only so many cells."""

    def __init__(
        self,
        uplink: Uplink,
        *,
        gain_error_db: float = 0,
        cells_heard: int | None = None,
    ) -> None:
        self.uplink, channels = uplink, uplink.channels
        self.cells = [f"cell{n + 1}" for n in range(len(channels.to_cells))]
        self.users = [f"ue{n + 1}" for n in range(len(channels.cell))]
        self.pairs = [f"pair{n + 1}" for n in range(len(channels.to_pairs))]

        errors = np.random.default_rng(0).normal(0, gain_error_db, channels.gain.shape)
        self.gain = channels.gain * 10 ** (errors / 10)
        own = channels.receiver, np.arange(len(channels.receiver))
        self.path_loss_db = -10 * np.log10(self.gain[own])
        rank = np.argsort(-channels.gain[: len(self.cells)], axis=0).argsort(0)
        self.gain[: len(self.cells)] *= rank < (cells_heard or len(self.cells))

    def network(self) -> Json:
        """The `network` of a request, before any share has been measured."""
        channels, cells, users = self.uplink.channels, len(self.cells), len(self.users)
        cell = {"antennas": channels.to_cells.shape[-1], "layers": self.uplink.layers}
        links = self._by_kind(**self._fair_shares())
        for user, serving in zip(links["cellular_users"], channels.cell, strict=True):
            user["cell"] = self.cells[serving]
        return links | {
            "coherence_samples": slots.BLOCK_SYMBOLS,
            "noise_dbm": slots.NOISE_DBM,
            "max_power_dbm": slots.MAX_POWER_DBM,
            "min_power_dbm": slots.MIN_POWER_DBM,
            "carrier": {
                "resource_blocks": slots.RESOURCE_BLOCKS,
                "subcarrier_khz": slots.SUBCARRIER_KHZ,
                "grant_step": slots.GROUP_BLOCKS,
            },
            "link_adaptation": LINK_ADAPTATION,
            "cells": [{"id": name} | cell for name in self.cells],
            "pilots": {
                "cellular": list(range(slots.PILOT_SYMBOLS)),
                "d2d": list(range(D2D_PILOTS if self.pairs else 0)),
            },
            "gains": {
                "unit": "linear",
                "cu_to_bs": self.gain[:cells, :users].tolist(),
                "d2d_to_bs": self.gain[:cells, users:].tolist(),
                "cu_to_d2d": self.gain[cells:, :users].tolist(),
                "d2d_to_d2d": self.gain[cells:, users:].tolist(),
            },
        }

    def shares(self, period: Period) -> Json:
        """The `update` of a change, with this period's shares."""
        return self._by_kind(share=period.share)

    def open_loop_dbm(self, p0_dbm: Any, alpha: Any) -> np.ndarray:
        """[link] the power on a block by TS 38.213, on the path loss that the device measures."""
        return p0_dbm + BLOCK_DB + alpha * self.path_loss_db

    def block_power_dbm(self, result: underlay.Result) -> np.ndarray:
        """[link] the same, under a result's `nr` settings."""
        cells, users, pairs = result.nr.cells, result.nr.cellular_users, result.nr.d2d_pairs
        cell = self.uplink.channels.cell
        p0_dbm = np.take(cells.p0_nominal_dbm, cell) + users.p0_offset_db + users.closed_loop_db
        alpha = np.take(cells.alpha, cell)
        return self.open_loop_dbm(np.append(p0_dbm, pairs.p0_dbm), np.append(alpha, pairs.alpha))

    def _fair_shares(self) -> dict[str, np.ndarray]:
        """[link] its share and its grant if nobody lacked power.

        Underlay narrows a grant from there. It could never widen a measured one again.
        """
        cell, busy = self.uplink.channels.cell, 0.5 if self.uplink.bursty else 1
        of_band = np.minimum(self.uplink.layers / (busy * np.bincount(cell)[cell]), 1)
        pairs = np.full(len(self.pairs), slots.PAIR_GROUPS / slots.GROUPS)
        groups = np.ceil(slots.GROUPS * np.append(of_band, pairs) - 1e-9).astype(int)
        return {
            "share": np.append(busy * of_band, pairs),
            "resource_blocks": slots.GROUP_BLOCKS * groups,
        }

    def _by_kind(self, **columns: np.ndarray) -> Json:
        entries = [
            {"id": name} | {field: values[link].item() for field, values in columns.items()}
            for link, name in enumerate(self.users + self.pairs)
        ]
        users = len(self.users)
        return {"cellular_users": entries[:users], "d2d_pairs": entries[users:]}
