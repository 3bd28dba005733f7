"""What the search for pilots needs to know of a network, at given powers."""

from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.pilot_sums import Senders, add_served, listen, no_arrivals
from underlay.model.system import Indices, Mask, Matrix, SparseGains, System, Vector
from underlay.solvers.problem import Powers


class Hearing(NamedTuple):
    """What is the same on any pilots."""

    start: Indices  # [pairs + 1], into the receivers that hear each pair that may move
    receiver: Indices
    data: Vector  # p G there
    pilot: Vector  # τ q G there
    base: Vector  # [receivers]; 1/SINR of a pair is base + slope · (1 + what shares its pilot)
    slope: Vector  # [receivers]; at a base station, base is the disturbance without the pairs
    weight: Vector  # [receivers], 0 where the pilots make no difference
    spare_antennas: Vector  # [cells], before any D2D pilot is in use


class Tally(NamedTuple):
    """What the pairs that have a pilot add up to."""

    sharers: Indices  # [pool]
    arriving: Matrix  # [receivers, pool], 1 + Σ τ q G, without a pair's own
    estimated: Matrix  # [cells, pool], Σ p G · τ q G
    leak: Vector  # [cells], the pairs' signals less what ZF cancels


def hearing_of(
    system: System, zero_forcing: bool, powers: Powers, weight: Vector, movable: Mask
) -> tuple[Hearing, Tally]:
    """Also the tally of the pairs that are not `movable`."""
    users, cells, receivers = system.users, system.cells, system.receivers
    pool, moving = system.d2d_pilots, users + np.flatnonzero(movable)
    pilot = system.pilot.copy()
    pilot[moving] = system.pilot_length  # Beyond both pools, so that they count on neither.
    energy = system.pilot_length * powers.pilot_mw
    senders = Senders(system.receiver, pilot.astype(np.uint32), powers.data_mw, energy)
    hearing = Hearing(
        *_by_pair(system.gains, senders, movable),
        base=np.ones(receivers),
        slope=np.ones(receivers),
        weight=np.concatenate((np.zeros(cells), weight[users:])),
        spare_antennas=(system.antennas - system.cellular_pilots_in_use).astype(np.float64),
    )
    tally = Tally(
        np.bincount(pilot[users:] - system.cellular_pilots, minlength=pool)[:pool],
        np.ones((receivers, pool)),
        np.zeros((cells, pool)),
        np.zeros(cells),
    )
    first = 0 if zero_forcing else cells
    _fill(hearing, tally, system.gains, senders, system.cellular_pilots, weight, first)
    return hearing, tally


@kernel
def _by_pair(
    gains: SparseGains, senders: Senders, movable: Mask
) -> tuple[Indices, Indices, Vector, Vector]:
    """The movable pairs' gains by columns. Rows are read from their ends, where newcomers are."""
    users, rows = len(senders.pilot) - len(movable), len(gains.start) - 1
    first = users + np.argmax(movable)
    start, begin = np.zeros(len(movable) + 1, np.int64), gains.start[1:].copy()
    for r in range(rows):
        while begin[r] > gains.start[r] and gains.link[begin[r] - 1] >= first:
            begin[r] -= 1
            j = gains.link[begin[r]] - users
            start[j + 1] += movable[j]
    start = np.cumsum(start)
    cursor, receiver = start.copy(), np.empty(start[-1], np.int64)
    data, pilot = np.empty(start[-1]), np.empty(start[-1])
    for r in range(rows):
        for e in range(begin[r], gains.start[r + 1]):
            u, gain = gains.link[e], gains.value[e]
            if movable[u - users]:
                k = cursor[u - users]
                receiver[k] = r
                data[k], pilot[k] = senders.data_mw[u] * gain, senders.pilot_energy[u] * gain
                cursor[u - users] += 1
    return start, receiver, data, pilot


@kernel
def _fill(
    hearing: Hearing,
    tally: Tally,
    gains: SparseGains,
    senders: Senders,
    cellular_pilots: int,
    weight: Vector,
    first: int,
) -> None:
    """From the receiver `first` on: under MR the pairs' pilots make no difference to a cell."""
    cells, pool = tally.estimated.shape
    at = no_arrivals(cellular_pilots + pool + 1)
    for r in range(first, len(hearing.base)):
        heard, served = listen(gains, senders, r, at)
        if r < cells:
            add_served(senders, served, at)
        disturbance = 1.0
        for t in at.heard[:heard]:
            on = at.on[t]
            in_pool = cellular_pilots <= t < cellular_pilots + pool
            if in_pool:
                tally.arriving[r, t - cellular_pilots] = on["pilot"]
            if r >= cells:
                disturbance += on["data"]
            elif in_pool:
                tally.estimated[r, t - cellular_pilots] = on["known"]
                tally.leak[r] += on["unknown"] / on["pilot"]
            elif t < cellular_pilots:
                disturbance += on["unknown"] / on["pilot"]

        if r >= cells:
            u, gain = at.served[0], at.own_gain[0]
            hearing.base[r] = disturbance / (senders.data_mw[u] * gain)
            hearing.slope[r] = (1 + hearing.base[r]) / (senders.pilot_energy[u] * gain)
        elif served:
            # One disturbance for a cell's users, with the right first derivative.
            sensitivity = 0.0
            for u in at.served[:served]:
                on = at.on[senders.pilot[u]]
                contamination = on["known"] / on["pilot"]
                sensitivity += weight[u] / (disturbance + hearing.spare_antennas[r] * contamination)
                hearing.weight[r] += weight[u]
            if sensitivity > 0:
                hearing.base[r] = hearing.weight[r] / sensitivity
