"""Open-loop power control, P = min(Pmax, P0 + α PL), tuned with hindsight.

All users share one P0 and α, and all pairs another, each on the link's own exact path loss. The
tuning sees what every setting would deliver, which no operator does.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from .receivers import Channels, Frame, Transmission, delivered_se, se_at

# A setting is a point of a grid without edges: for the users and then for the pairs, the power at
# their median path loss and α, in these steps. Turning α about the median keeps the two apart.
Setting = tuple[int, ...]
POWER_STEP_DB, ALPHA_STEP = 0.5, 0.025
USUAL = (20, 32)  # 10 dBm, and α = 0.8
SURVEYED = list(itertools.product(range(-40, 61, 10), range(0, 49, 8)))  # to 30 dBm and α = 1.2
STRIDES = (8, 4, 2, 1)
WORTHWHILE_GAIN = 1.001

# A score may stop early, and return anything up to the bar, once it knows that it is no higher.
Score = Callable[[Setting, float], float]


class OpenLoop:
    """Open loop on these channels and pilots, for the links that are on the air."""

    def __init__(
        self,
        channels: Channels,
        frame: Frame,
        pilot: np.ndarray,
        on_air: np.ndarray,
        processing: str,
    ) -> None:
        self.channels, self.frame, self.processing = channels, frame, processing
        self.pilot, self.on_air = pilot, on_air
        links = np.split(np.arange(len(pilot)), [len(channels.cell)])
        self.groups = [group for group in links if group.size]
        self.usual = USUAL * len(self.groups)
        self._receivers = np.unique(channels.receiver[on_air]).tolist()

    def transmission(self, setting: Setting) -> Transmission:
        path_loss_db, power = -10 * np.log10(self.channels.own_gain), np.empty(len(self.pilot))
        for group, level, alpha in zip(self.groups, setting[::2], setting[1::2], strict=True):
            loss = path_loss_db[group]
            power[group] = level * POWER_STEP_DB + alpha * ALPHA_STEP * (loss - np.median(loss))
        power = power.clip(self.frame.min_power_dbm, self.frame.max_power_dbm)
        power[~self.on_air] = -np.inf
        return Transmission(self.pilot, power, power)

    def se(self, setting: Setting) -> np.ndarray:
        """Of the links on the air."""
        sent = self.transmission(setting)
        return delivered_se(self.channels, self.frame, sent, self.processing)[self.on_air]

    def tuned_for_least(self, near: Setting | None = None) -> Setting:
        """The best setting for the least SE: of the whole range, or `near` a known good one."""
        if near:
            return climb(self._least_se, near, STRIDES[1:])
        best = self.usual
        # The least SE has local peaks, so survey again from each peak until that finds no higher.
        while (found := climb(self._least_se, survey(self._least_se, best), STRIDES)) != best:
            best = found
        return best

    def _least_se(self, setting: Setting, bar: float) -> float:
        sent, least = self.transmission(setting), math.inf
        for receiver in self._receivers:
            se = se_at(receiver, self.channels, self.frame, sent, self.processing)
            if (least := min(least, se.min())) <= bar:
                to_front(self._receivers, receiver)  # It will likely rule out the next one too.
                break
        return least


def survey(score: Score, best: Setting) -> Setting:
    """The best of a coarse grid over the users' P0 and α, and then over the pairs'."""
    highest = score(best, -math.inf)
    for first, point in itertools.product(range(0, len(best), 2), SURVEYED):
        setting = best[:first] + point + best[first + 2 :]
        if (found := score(setting, bar := highest * WORTHWHILE_GAIN)) > bar:
            best, highest = setting, found
    return best


def climb(score: Score, best: Setting, strides: tuple[int, ...]) -> Setting:
    """Pattern search. It also moves two coordinates at once, to follow ridges."""
    moves = [m for m in itertools.product((-1, 0, 1), repeat=len(best)) if 0 < np.abs(m).sum() <= 2]
    highest = score(best, -math.inf)
    for stride in strides:
        while True:
            for move in moves:
                setting = tuple(at + stride * step for at, step in zip(best, move, strict=True))
                if (found := score(setting, bar := highest * WORTHWHILE_GAIN)) > bar:
                    break
            else:
                break
            best, highest = setting, found
            to_front(moves, move)
    return best


def to_front(items: list, item: object) -> None:
    items.insert(0, items.pop(items.index(item)))
