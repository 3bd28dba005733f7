"""Whether `optimize: data` loses much to `tied`, because pilots stay at full power.

A user's *pilot share* is its part of all that its base station receives on its pilot, noise
included. It equals γ/G, the part of its channel that the estimate captures, and the array gain
shrinks by that factor whatever the data powers are. Under `tied`, strong users send weaker pilots.
That is imitated here without a solve: each user on the pilot backs off until it reaches its own
cell no stronger than the weak user reaches its own.

The thresholds are set against what `tied` gains over `data` in solves of the paper's drops and of
TR 38.901 drops. docs/input.md has the figures.
"""

from collections.abc import Iterator

import numpy as np

from underlay.errors import Fault
from underlay.fault_messages import show
from underlay.model.system import Indices, System, Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.gain_checks import greatest, least
from underlay.network.options import Options

MISPLACED_DB = 10  # A user this much stronger at another cell belongs in that cell.
MISPLACED_SHARE = 0.02  # With a larger share of such users, no advice is given.
NEAR_FAR_DB = 35  # the least spread of the users' received pilots that is worth a closer look
WEAKEST_USERS = 32  # Only these are examined, which bounds the cost on a large network.
GAIN_DB = 12  # Backing off must raise the least pilot share by this much,
MOST_CONTAMINATION = 3  # and leave no pilot under more than this many times its own power.


def drowned_pilots(
    network: CheckedNetwork, options: Options, shortfall_db: Vector
) -> Iterator[Fault]:
    """`shortfall_db` says how much stronger each user is at its best cell than at its own."""
    users = network.size.users
    if options.optimize != "data" or options.objective == "none" or users < 2:
        return
    # A user that belongs in another cell holds max-min down under `tied` too.
    if np.count_nonzero(shortfall_db > MISPLACED_DB) > MISPLACED_SHARE * users:
        return
    settings = network.settings
    pinned_dbm, most_dbm = settings.pilot_power_dbm[:users], settings.max_power_dbm[:users]
    pilot_dbm = np.where(np.isnan(pinned_dbm), most_dbm, pinned_dbm)
    level_db = network.own_snr_db[:users] + (pilot_dbm - most_dbm)
    if greatest(level_db) - least(level_db) < NEAR_FAR_DB:
        return
    system = network.system
    weak = level_db.argsort()[:WEAKEST_USERS]
    weak = weak[system.pilot[weak] >= 0]
    victim, sender, gain = _on_same_pilot(system, weak)
    least_dbm = np.fmax(settings.min_power_dbm, settings.data_power_dbm)
    sent_dbm = pilot_dbm[sender]
    back_off_db = np.maximum(level_db[sender] - level_db[weak][victim], 0)
    tied_dbm = np.fmax(sent_dbm - back_off_db, least_dbm[sender])

    own, noise = 10 ** (level_db[weak] / 10), 1 / system.pilot_length
    received = gain * 10 ** (sent_dbm / 10)
    at_full_power = np.bincount(victim, received, len(weak))
    backed_off = np.bincount(victim, gain * 10 ** (tied_dbm / 10), len(weak))
    # If a pilot stays contaminated after the others have backed off, `tied` does not mend it.
    if not len(weak) or np.count_nonzero(backed_off > (1 + MOST_CONTAMINATION) * own):
        return
    share, tied_share = own / (noise + at_full_power), own / (noise + backed_off)
    worst = share.argmin()
    if least(tied_share) < 10 ** (GAIN_DB / 10) * share[worst]:
        return
    loudest = np.where(victim == worst, received, 0).argmax()
    ids = network.lists["cellular_users"].ids.values
    unpin = "" if np.isnan(pinned_dbm).all() else ", and pin no pilot_power_dbm"
    yield Fault(
        "/optimize",
        "With optimize 'data', pilots are sent at full power or as pinned, and strong users drown "
        f"weak users' pilots: at the cell of {show(ids[weak[worst]])}, the pilot of "
        f"{show(ids[sender[loudest]])} is {10 * np.log10(received[loudest] / own[worst]):.0f} dB "
        f"above its own. Set optimize to 'tied', which lowers pilots with the data{unpin}.",
    )


def _on_same_pilot(system: System, users: Indices) -> tuple[Indices, Indices, Vector]:
    """All who are heard on each user's pilot at its cell, that user included.

    Returns triplets: the place in `users`, the sender, and its SNR per mW there.
    """
    start, link, value = system.gains
    cell = system.receiver[users]
    first = start[cell]
    length = start[cell + 1] - first
    place = np.arange(len(users)).repeat(length)
    entry = np.arange(len(place)) + (first + length - length.cumsum()).repeat(length)
    sender = link.take(entry).astype(np.int64)
    same = (system.pilot.take(sender) == system.pilot[users].repeat(length)).nonzero()[0]
    return place[same], sender[same], value[entry[same]]
