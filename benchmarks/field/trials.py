"""What is tried on one drop. Each trial returns its figures by name."""

import numpy as np

from benchmarks.field.baseline import for_least, for_mean
from benchmarks.field.drops import uncorrelated
from benchmarks.field.loop import CARRIER, NOISY, Loop
from examples.simulator.open_loop import geometric_mean

CLOSE_TO_PREDICTION = 0.15
TESTED_FLOOR_SHARE = 0.75  # of the level that max-min reaches, so the floor can be met
BINDING = 1.001  # A link is on its floor if it is predicted less than this times it.
FLOOR_MARGIN, FLOOR_MARGIN_PER_DB, MOST_OF_LEVEL = 0.1, 0.1, 0.95


def control(client, drop, receiver):
    """Delivered over predicted SE on the model's own fading, without reports."""
    independent = drop._replace(scored=uncorrelated(drop.scored))
    loop = Loop(client, independent, receiver).put(objective="max_min")
    users, predicted = len(drop.scored.cell), loop.predicted()
    ergodic = loop.delivered() / predicted
    return {
        "bound": (loop.delivered(hardened=True) / predicted)[:users],
        "users": ergodic[:users],
        "pairs": ergodic[users:],
    }


def max_min(client, drop):
    """Least SEs over open loop's, and the shares of links that get about what is predicted."""
    loop = Loop(client, drop)
    open_loop = for_least(loop.open_loop()).se.min()
    found = {"open loop": open_loop}

    def record(name, loop):
        se = loop.delivered()
        found[name] = se.min() / open_loop
        found[name, "close"] = np.mean(abs(se / loop.predicted() - 1) <= CLOSE_TO_PREDICTION)
        return found[name]

    record("data", loop.put(objective="max_min", optimize="data"))
    record("no reports", loop.put(objective="max_min"))
    record("exact", loop.run(5))
    found["level"] = loop.predicted().min()
    record("exact, same samples", Loop(client, drop.shared()).put(objective="max_min").run(5))

    loop = Loop(client, drop, **NOISY).put(objective="max_min")
    found["by round"] = [record("wrong gains", loop)]
    found["by round"] += [record("noisy", loop.run(1)) for _ in range(10)]
    record("nr", Loop(client, drop, **NOISY).put(objective="max_min", nr=CARRIER).run(10))
    return found


def floors(client, drop, level):
    """The least SE over the floor, under max-product with wrong gains and exact reports."""
    floor = TESTED_FLOOR_SHARE * level
    loop = Loop(client, drop, gain_error_db=NOISY["gain_error_db"])
    loop.put({"min_se": floor}, objective="max_product")
    before = loop.delivered().min() / floor
    loop.run(6)
    return {
        "floor": floor,
        "binding": np.sum(loop.predicted() < BINDING * floor),
        "before": before,
        "reported": loop.ran.delivered_se().min() / floor,
        "after": loop.delivered().min() / floor,
    }


def balance(loop, least_today):
    """Guarantee a little more than the weakest link gets today, and spend the rest on the mean.

    Max-min runs first, to learn how much can be guaranteed at all.
    """
    level = loop.put(objective="max_min", assign_pilots="all").run(4).result.summary.min_se
    margin = FLOOR_MARGIN + FLOOR_MARGIN_PER_DB * loop.ran.report_noise_db
    floor = min((1 + margin) * least_today, MOST_OF_LEVEL * level)
    return loop.switch({"min_se": floor}, objective="proportional_fair").run(6)


def both_at_once(client, drop):
    """One allocation against two open loops, each tuned for its own measure."""
    idle = Loop(client, drop)
    least, mean = for_least(idle.open_loop()), for_mean(idle.open_loop())
    least_today = idle.ran.open_loop().se(least.setting).min()  # as its reports would show
    found = {"open loop for the least": least.se, "open loop for the mean": mean.se}
    found["open loop's mean"] = geometric_mean(mean.se)
    for name, errors in {"exact": {}, "noisy": NOISY}.items():
        found[name] = se = balance(Loop(client, drop, **errors), least_today).delivered()
        found[name, "least"] = se.min() / least.se.min()
        found[name, "mean"] = geometric_mean(se) / geometric_mean(mean.se)
    return found


def each_alone(client, drop, receiver):
    """Each measure under its own objective, over open loop's, with exact gains and reports."""
    loop = Loop(client, drop, receiver)
    network = loop.open_loop()
    least, mean = for_least(network).se.min(), geometric_mean(for_mean(network).se)
    return {
        "open loop's least": least,
        "open loop's mean": mean,
        "least": loop.put(objective="max_min").run(5).delivered().min() / least,
        "mean": geometric_mean(loop.put(objective="proportional_fair").run(3).delivered()) / mean,
    }
