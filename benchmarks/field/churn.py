"""A network that never stands still: in every round the gains drift, and a pair comes or goes."""

import numpy as np

from benchmarks.field.baseline import for_least
from benchmarks.field.loop import NOISY, Loop

ROUNDS, SETTLED_AFTER, DRIFT_DB = 100, 5, 0.5
SURVEYED_EVERY = 25


def run(client, drop, gains_every, rounds=ROUNDS):
    """The least SE in each round from 1: under max-min with `slack`, and under open loop."""
    loop = Loop(client, drop.halved(), **NOISY)
    ran = loop.ran
    del ran.pairs[::2]
    loop.put(objective="max_min", slack=True)
    ours, open_loop, best = [], [], None
    for number in range(1, rounds + 1):
        change = {"measured": loop.measure()}
        ran.drift(DRIFT_DB)
        pair, arrives = ran.pair_arrives_or_leaves()
        if arrives:  # The service chooses its pilot.
            change |= {"join": {"d2d_pairs": [{"id": pair}]}, "gains": ran.gains(pair)}
        else:
            change |= {"leave": {"d2d_pairs": [pair]}}
        if number % gains_every == 0:
            change |= {"gains": ran.gains()}
        loop.change(change)
        ours.append(loop.delivered().min())
        # Open loop is tuned anew in every round, mostly from where it stood.
        best = for_least(loop.open_loop(), near=best.setting if best else None)
        if number % SURVEYED_EVERY == 0:
            best = max(best, for_least(loop.open_loop()), key=lambda tuned: tuned.se.min())
        open_loop.append(best.se.min())
    return np.array(ours), np.array(open_loop)
