"""The best that open loop can do on a scheduled network: its mean at every edge.

Users share one P0 and α, and pairs another, each on the link's exact path loss. The search runs
the very slots that are scored, which no operator can. It takes a minute, so its runs are cached.
"""

import hashlib
import itertools
import json
from typing import NamedTuple

import numpy as np

from benchmarks.field.drops import CACHE
from examples.simulator.slots import Figures

# From the best mean to the best edge.
EDGE_WEIGHTS = (0, 0.25, 0.5, 1)
LEVEL_STEP_DB, ALPHA_STEP = 2, 0.1  # NR's own
NEIGHBOURS = [move for move in itertools.product((-1, 0, 1), repeat=2) if any(move)]


class Setting(NamedTuple):
    """In steps: the power on a block at the median path loss, and α. So the two move apart."""

    level: int = 1
    alpha: int = 7
    pair_level: int = 3
    pair_alpha: int = 5


class Frontier:
    def __init__(self, uplink):
        self.uplink, self.users = uplink, len(uplink.channels.cell)
        self.path_loss_db = -10 * np.log10(uplink.channels.own_gain)
        # One run stands for the channels and the whole simulator in the cache's key.
        probe = uplink.run(self.block_power_dbm(Setting())).throughput_mbps.round(2)
        self.path = CACHE / "frontier" / f"{hashlib.sha256(probe.tobytes()).hexdigest()}.json"
        stored = json.loads(self.path.read_text()) if self.path.exists() else []
        self.tried = {Setting(*setting): Figures(*figures) for setting, figures in stored}
        self._search()
        self.for_mean = self._best(edge_weight=0)

    def p0_and_alpha(self, level, alpha, links):
        """With P0 for one block."""
        alpha *= ALPHA_STEP
        return level * LEVEL_STEP_DB - alpha * np.median(self.path_loss_db[links]), alpha

    def block_power_dbm(self, setting):
        power = np.empty_like(self.path_loss_db)
        users, pairs = np.split(np.arange(len(power)), [self.users])
        for links, steps in ((users, setting[:2]), (pairs, setting[2:])):
            if links.size:
                p0_dbm, alpha = self.p0_and_alpha(*steps, links)
                power[links] = p0_dbm + alpha * self.path_loss_db[links]
        return power

    def _best(self, edge_weight):
        def score(setting):
            found = self.tried[setting]
            return found.mean ** (1 - edge_weight) * found.edge**edge_weight

        return max(self.tried, key=score, default=Setting())

    def _search(self):
        """Try the neighbours of the best setting for each weight, until none is left untried."""
        moves = [(0, 0, 0, 0), *((*move, 0, 0) for move in NEIGHBOURS)]
        if len(self.path_loss_db) > self.users:
            moves += [(0, 0, *move) for move in NEIGHBOURS if not all(move)]
        while True:
            around = (
                Setting(*np.add(self._best(weight), move).tolist())
                for weight, move in itertools.product(EDGE_WEIGHTS, moves)
            )
            untried = next((setting for setting in around if setting not in self.tried), None)
            if untried is None:
                return
            self.tried[untried] = self.uplink.run(self.block_power_dbm(untried)).figures()
            self._save()

    def _save(self):
        self.path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = self.path.with_suffix(".part")
        unfinished.write_text(json.dumps(list(self.tried.items())))
        unfinished.rename(self.path)


def mean_at(edge, tried):
    """The best mean with at least this edge, or else with the best edge that there is.

    Anything on a straight line between two settings' figures counts as reached.
    """
    edge = min(edge, max(found.edge for found in tried))
    above = [found for found in tried if found.edge >= edge]
    below = [found for found in tried if found.edge < edge]
    between = (
        np.interp(edge, [low.edge, high.edge], [low.mean, high.mean])
        for low, high in itertools.product(below, above)
    )
    return max([*between, *(found.mean for found in above)])
