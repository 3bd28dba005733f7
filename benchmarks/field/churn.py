"""A network that never stands still: in every round the gains drift, and a pair comes or goes."""

import numpy as np

from benchmarks.field.baseline import for_least, held
from benchmarks.field.loop import NOISY, Loop

ROUNDS, SETTLED_AFTER, DRIFT_DB = 100, 5, 0.5
RETUNED_EVERY = 10
NEWCOMER_MARGIN_DB = -3  # What a link is expected to fall short by, until it has reported.


def run(client, drop, gains_every, rounds=ROUNDS):
    """The least SE in each round from 1: under max-min, and under open loop."""
    loop = Loop(client, drop, **NOISY)
    ran = loop.ran
    del ran.pairs[::2]
    loop.put({"sinr_offset_db": NEWCOMER_MARGIN_DB}, objective="max_min")
    ours, networks = [], []
    for number in range(1, rounds + 1):
        change = {"measured": loop.measure()}
        ran.drift(DRIFT_DB)
        pair, arrives = ran.pair_arrives_or_leaves()
        if arrives:
            change |= {"join": {"d2d_pairs": [ran.entry(pair)]}, "gains": ran.gains(pair)}
        else:
            change |= {"leave": {"d2d_pairs": [pair]}}
        if number % gains_every == 0:
            change |= {"gains": ran.gains()}
        loop.change(change)
        ours.append(loop.delivered().min())
        networks.append(loop.open_loop())
    return np.array(ours), open_loop_beside(np.array(ours), networks)


def open_loop_beside(ours, networks):
    """Retuned now and then, and also in whichever round comes closest to `ours`."""
    found = [for_least(networks[0])]
    for index, network in enumerate(networks[1:], 1):
        setting = found[-1].setting
        due = index % RETUNED_EVERY == 0
        found.append(for_least(network, setting) if due else held(network, setting))

    theirs, checked = np.array([best.se.min() for best in found]), set()
    while (closest := SETTLED_AFTER + (ours / theirs)[SETTLED_AFTER:].argmin()) not in checked:
        theirs[closest] = max(theirs[closest], for_least(networks[closest]).se.min())
        checked.add(closest)
    return theirs
