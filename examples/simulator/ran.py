"""The simulated radio access network, as a controller sees it: ids, gains and reports."""

from dataclasses import replace
from typing import Any

import numpy as np

import underlay

from .open_loop import OpenLoop
from .pilots import plan_pilots
from .receivers import Channels, Frame, Transmission, delivered_se

Json = dict[str, Any]

STRAY_DB = 2


class Ran:
    """Devices on true channels, of which a controller learns only what they measure.

    Each path's gain is measured with an error that stays, and each report with a fresh one. Both
    are normal in dB, with these standard deviations.
    """

    def __init__(
        self,
        channels: Channels,
        frame: Frame,
        processing: str = "zf",
        *,
        gain_error_db: float = 0,
        report_noise_db: float = 0,
        seed: int = 0,
    ) -> None:
        self.channels, self.frame, self.processing = channels, frame, processing
        # Two streams, so that what happens does not depend on what has been measured.
        self.random, self.errors = np.random.default_rng([seed, *b"ran"]).spawn(2)
        self.gain_error_db = self.errors.normal(0, gain_error_db, channels.gain.shape)
        self.report_noise_db, self._first_gain = report_noise_db, channels.gain

        self.cells = [f"cell{n + 1}" for n in range(len(channels.to_cells))]
        users = [f"ue{n + 1}" for n in range(len(channels.cell))]
        pairs = [f"pair{n + 1}" for n in range(len(channels.to_pairs))]
        self.users, self.all_pairs = users, pairs
        self.link = {name: index for index, name in enumerate(users + pairs)}
        self.receiver = {name: index for index, name in enumerate(self.cells + pairs)}
        self.pairs = list(pairs)  # those that are present

        self.planned_pilot = plan_pilots(channels, frame)
        silent = np.full(len(self.link), -np.inf)
        self.sent = Transmission(self.planned_pilot, silent, silent)

    # What the network tells its controller

    def network(self) -> Json:
        """The `network` of a request. Pilots are labelled by their numbers."""
        frame, antennas = self.frame, self.channels.to_cells.shape[-1]
        return {
            "coherence_samples": frame.coherence_samples,
            "noise_dbm": frame.noise_dbm,
            "max_power_dbm": frame.max_power_dbm,
            "min_power_dbm": frame.min_power_dbm,
            "cells": [{"id": cell, "antennas": antennas} for cell in self.cells],
            "cellular_users": [
                self.entry(user) | {"cell": self.cells[cell]}
                for user, cell in zip(self.users, self.channels.cell, strict=True)
            ],
            "d2d_pairs": [self.entry(pair) for pair in self.pairs],
            "pilots": {
                "cellular": list(range(frame.cellular_pilots)),
                "d2d": list(range(frame.cellular_pilots, frame.pilots)),
            },
            "gains": self.gains(),
        }

    def entry(self, name: str) -> Json:
        return {"id": name, "pilot": int(self.planned_pilot[self.link[name]])}

    def measured_gain_db(self) -> np.ndarray:
        return 10 * np.log10(self.channels.gain) + self.gain_error_db

    def gains(self, pair: str | None = None) -> Json:
        """The measured gains of every path, or of those that begin or end at one pair."""
        measured = self.measured_gain_db().tolist()

        def block(receivers: list[str], senders: list[str]) -> Json:
            rows = {
                receiver: {
                    sender: measured[self.receiver[receiver]][self.link[sender]]
                    for sender in senders
                    if pair in (None, receiver, sender)
                }
                for receiver in receivers
            }
            return {receiver: row for receiver, row in rows.items() if row}

        return {
            "unit": "db",
            "cu_to_bs": block(self.cells, self.users),
            "d2d_to_bs": block(self.cells, self.pairs),
            "cu_to_d2d": block(self.pairs, self.users),
            "d2d_to_d2d": block(self.pairs, self.pairs),
        }

    def reports(self, se: np.ndarray) -> Json:
        """What each link on the air reports after delivering `se`: users an SINR, pairs an SE."""
        share = self.frame.data_share
        sinr_db = 10 * np.log10(2 ** (se[self.sent.on_air] / share) - 1)
        sinr_db += self.errors.normal(0, self.report_noise_db, len(sinr_db))
        on_air = [name for name, link in self.link.items() if self.sent.on_air[link]]
        heard = dict(zip(on_air, sinr_db.tolist(), strict=True))
        return {
            "cellular_users": [{"id": u, "sinr_db": heard[u]} for u in self.users if u in heard],
            "d2d_pairs": [
                {"id": pair, "se": share * np.log2(1 + 10 ** (heard[pair] / 10))}
                for pair in self.pairs
                if pair in heard
            ],
        }

    # What the controller tells the network

    def by_link(self, result: underlay.Result, column: str, absent: Any) -> np.ndarray:
        """[link] a column of a result, with `absent` for links that it lacks or has dropped."""
        values = np.full(len(self.link), absent)
        for links in (result.cellular_users, result.d2d_pairs):
            for name, value in zip(links.id, getattr(links, column), strict=True):
                if value is not None:
                    values[self.link[name]] = value
        return values

    def set_powers(self, result: underlay.Result) -> None:
        self.sent = Transmission(
            self.by_link(result, "pilot", 0),
            self.by_link(result, "data_power_dbm", -np.inf),
            self.by_link(result, "pilot_power_dbm", -np.inf),
        )

    def configure(self, result: underlay.Result, carrier: Json) -> None:
        """Signal the pilots and the `nr` settings. Each device works out its own power from them.

        A user follows TS 38.213 §7.1.1 and a pair §16.2.1, on the path loss that it measures.
        """
        cells, users, pairs = result.nr.cells, result.nr.cellular_users, result.nr.d2d_pairs
        of_cell = dict(
            zip(cells.id, zip(cells.p0_nominal_dbm, cells.alpha, strict=True), strict=True)
        )
        p0_dbm, alpha = np.full(len(self.link), -np.inf), np.zeros(len(self.link))
        for user, offset, tpc in zip(
            users.id, users.p0_offset_db, users.closed_loop_db, strict=True
        ):
            if offset is not None:
                link = self.link[user]
                nominal, alpha[link] = of_cell[self.cells[self.channels.cell[link]]]
                p0_dbm[link] = nominal + offset + tpc
        for pair, p0, own_alpha in zip(pairs.id, pairs.p0_dbm, pairs.alpha, strict=True):
            if p0 is not None:
                p0_dbm[self.link[pair]], alpha[self.link[pair]] = p0, own_alpha

        bandwidth_db = 10 * np.log10(carrier["subcarrier_khz"] / 15 * carrier["resource_blocks"])
        path_loss_db = -self.measured_gain_db()[self.channels.receiver, np.arange(len(self.link))]
        power = np.minimum(self.frame.max_power_dbm, p0_dbm + bandwidth_db + alpha * path_loss_db)
        self.sent = Transmission(self.by_link(result, "pilot", 0), power, power)

    # What happens on the air

    def delivered_se(self) -> np.ndarray:
        """[link] in bit/s/Hz, and 0 for one that is off the air."""
        return delivered_se(self.channels, self.frame, self.sent, self.processing)

    def present(self) -> np.ndarray:
        """[link] whether it wants to be served."""
        return np.isin(list(self.link), self.users + self.pairs)

    def open_loop(self) -> OpenLoop:
        """The same links on the planned pilots, without a controller."""
        return OpenLoop(
            self.channels, self.frame, self.planned_pilot, self.present(), self.processing
        )

    def drift(self, step_db: float) -> None:
        """Every path's gain takes a normal step.

        Gains are drawn back to where they began, as shadowing is, and so stray by about STRAY_DB.
        """
        strayed_db = 10 * np.log10(self.channels.gain / self._first_gain)
        kept = np.sqrt(max(1 - (step_db / STRAY_DB) ** 2, 0))
        step = self.random.normal(0, step_db, strayed_db.shape) - (1 - kept) * strayed_db
        self.channels = replace(self.channels, gain=self.channels.gain * 10 ** (step / 10))

    def pair_arrives_or_leaves(self) -> tuple[str, bool]:
        """A pair at random, and whether it has arrived. In the long run half are present."""
        pair = str(self.random.choice(self.all_pairs))
        arrives = pair not in self.pairs
        if arrives:
            self.pairs.append(pair)
        else:
            self.pairs.remove(pair)
        return pair, arrives
