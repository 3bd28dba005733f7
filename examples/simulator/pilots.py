"""A sensible pilot plan, such as a network has before any power control."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from .receivers import Channels, Frame

SWEEPS = 10
USUAL_ALPHA = 0.8  # The plan assumes open-loop powers that make up this share of the path loss.


def plan_pilots(channels: Channels, frame: Frame) -> np.ndarray:
    """[link] its pilot, chosen to keep apart the links that hear each other best.

    Each cell in turn, and then each pair, takes the pilots with the least contamination.
    """
    power = channels.own_gain**-USUAL_ALPHA
    # [victim, source] what the victim's receiver hears of the source, over the victim's own signal.
    relative = channels.gain[channels.receiver] * power / (channels.own_gain * power)[:, None]
    contamination = relative + relative.T
    users, links = len(channels.cell), len(relative)
    cellular, d2d = np.split(np.arange(frame.pilots), [frame.cellular_pilots])
    groups = [(np.flatnonzero(channels.cell == c), cellular) for c in np.unique(channels.cell)]
    groups += [([pair], d2d) for pair in range(users, links)]

    pilot = np.full(links, -1)
    for _ in range(SWEEPS):
        for group, pool in groups:
            pilot[group] = -1
            _, chosen = linear_sum_assignment(contamination[group] @ (pilot[:, None] == pool))
            pilot[group] = pool[chosen]
    return pilot
