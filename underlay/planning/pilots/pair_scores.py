"""The terms from which the pilot search scores an assignment, at given powers.

The score is Σ weight · ln(1/SINR), up to a constant, with one term for each receiver:

    pair       ln(base + factor · arriving[its pilot])
    ZF cell    ln((base + residual) / (spare antennas − D2D pilots in use))

SINR offsets only add to the constant, so they do not appear.
"""

from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.pilot_sums import Transmitters, add_served, empty_sums, sum_by_pilot
from underlay.model.system import Indices, Mask, Matrix, SparseGains, System, Vector
from underlay.planning.pilots.stand_in import named_pilots, spare_antennas, typical_pilots
from underlay.solvers.problem import Powers


class ScoreTerms(NamedTuple):
    """The terms that do not depend on the pairs' pilots. Powers are in units of the noise."""

    start: Indices  # [pairs + 1], into the receivers that hear each pair that may move
    receiver: Indices
    data: Vector  # p G there
    pilot: Vector  # τ q G there
    base: Vector  # [receivers]; a pair's 1/SINR with a perfect estimate, or a cell's disturbance
    factor: Vector  # [receivers]; what a unit of contamination adds to a pair's 1/SINR
    weight: Vector  # [receivers], 0 where the pilots make no difference
    spare_antennas: Vector  # [cells], before any D2D pilot is in use


class PilotLoads(NamedTuple):
    """The terms that do: sums over the pairs that have a pilot, for each pilot of the D2D pool."""

    sharers: Indices  # [pool], how many pairs send each
    arriving: Matrix  # [receivers, pool], 1 + Σ τ q G, without a pair's own
    estimated: Matrix  # [cells, pool], Σ p G · τ q G
    residual: Vector  # [cells], the pairs' signals less what ZF cancels


def score_terms(
    system: System, powers: Powers, weight: Vector, movable: Mask
) -> tuple[ScoreTerms, PilotLoads]:
    """The fixed terms, and the loads of the pairs that are not `movable` ([pairs])."""
    users, cells, receivers = system.users, system.cells, system.receivers
    pool, moving = system.d2d_pilots, users + np.flatnonzero(movable)
    pilot = typical_pilots(system)
    pilot[moving] = system.pilot_length  # Beyond both pools, so that they count on neither.
    energy = system.pilot_length * powers.pilot_mw
    sent = Transmitters(system.receiver, pilot.astype(np.uint32), powers.data_mw, energy)
    terms = ScoreTerms(
        *_by_pair(system.gains, sent, movable),
        base=np.ones(receivers),
        factor=np.ones(receivers),
        weight=np.concatenate((np.zeros(cells), weight[users:])),
        spare_antennas=(spare_antennas(system) - named_pilots(system.pilot[:users])).astype(
            np.float64
        ),
    )
    loads = PilotLoads(
        np.bincount(pilot[users:] - system.cellular_pilots, minlength=pool)[:pool],
        np.ones((receivers, pool)),
        np.zeros((cells, pool)),
        np.zeros(cells),
    )
    first = 0 if system.zero_forcing else cells
    _fill(terms, loads, system.gains, sent, system.cellular_pilots, weight, first)
    return terms, loads


@kernel
def _by_pair(
    gains: SparseGains, sent: Transmitters, movable: Mask
) -> tuple[Indices, Indices, Vector, Vector]:
    """The movable pairs' gains by columns, as the first four fields of `ScoreTerms`.

    Rows are read from their ends, where the pairs that have just joined are.
    """
    users, rows = len(sent.pilot) - len(movable), len(gains.start) - 1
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
                data[k], pilot[k] = sent.data_mw[u] * gain, sent.pilot_energy[u] * gain
                cursor[u - users] += 1
    return start, receiver, data, pilot


@kernel
def _fill(
    terms: ScoreTerms,
    loads: PilotLoads,
    gains: SparseGains,
    sent: Transmitters,
    cellular_pilots: int,
    weight: Vector,
    first: int,
) -> None:
    """Fill both in, from the receiver `first` on: under MR, D2D pilots do not affect a cell."""
    cells, pool = loads.estimated.shape
    # There must be room for each pilot, and for each user of a cell, which layers leave unlimited.
    at = empty_sums(max(cellular_pilots + pool + 1, len(weight)))
    for r in range(first, len(terms.base)):
        heard, served = sum_by_pilot(gains, sent, r, at)
        if r < cells:
            add_served(sent, served, at)
        disturbance = 1.0
        for t in at.heard[:heard]:
            on = at.on[t]
            in_pool = cellular_pilots <= t < cellular_pilots + pool
            if in_pool:
                loads.arriving[r, t - cellular_pilots] = on["pilot"]
            if r >= cells:
                disturbance += on["data"]
            elif in_pool:
                loads.estimated[r, t - cellular_pilots] = on["estimated"]
                loads.residual[r] += on["error"] / on["pilot"]
            elif t < cellular_pilots:
                disturbance += on["error"] / on["pilot"]

        if r >= cells:
            u, gain = at.served[0], at.own_gain[0]
            terms.base[r] = disturbance / (sent.data_mw[u] * gain)
            terms.factor[r] = (1 + terms.base[r]) / (sent.pilot_energy[u] * gain)
        elif served:
            # One term stands for all of a cell's users, and has their sum's first derivative.
            sensitivity = 0.0
            for u in at.served[:served]:
                on = at.on[sent.pilot[u]]
                contamination = on["estimated"] / on["pilot"]
                sensitivity += weight[u] / (disturbance + terms.spare_antennas[r] * contamination)
                terms.weight[r] += weight[u]
            if sensitivity > 0:
                terms.base[r] = terms.weight[r] / sensitivity
