"""The SINRs at one choice of powers, from what each receiver hears on each pilot.

That takes one pass over the gains. `sinr_state` costs 4 to 13 times as much to set up, which pays
only over many evaluations. With a = τ q G (pilot energy) and b = p G (data power) at the receiver,
a link's channel estimate accounts for the share a / (1 + Σ a) of b.
"""

from math import expm1
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.d2d_ergodic import ergodic_rate
from underlay.model.system import Indices, SparseGains, UnsignedIndices, Vector

# One pilot's sums, side by side because that is twice as fast as four arrays.
_SUMS = np.dtype(
    [
        ("pilot", np.float64),  # 1 + Σ a
        ("data", np.float64),  # Σ b
        ("estimated", np.float64),  # Σ b a; over "pilot", it is Σ p γ
        ("error", np.float64),  # Σ b ("pilot" − a); over "pilot", it is Σ p (G − γ)
    ]
)


class Transmitters(NamedTuple):
    """What each link sends, and to whom. Every vector is [links]."""

    receiver: Indices
    pilot: UnsignedIndices
    data_mw: Vector
    pilot_energy: Vector  # τ q


class PilotSums(NamedTuple):
    """One receiver's sums over the links that it does not serve. `sum_by_pilot` fills them in."""

    on: NDArray[Any]  # [pilots], the sums
    row: Indices  # [pilots], the receiver at which each was last heard
    heard: UnsignedIndices  # [pilots], starts with the pilots that this receiver hears
    served: UnsignedIndices  # [pilots], starts with the links that it serves
    own_gain: Vector  # [pilots], the gain of each link in `served`


@kernel
def empty_sums(pilots: int) -> PilotSums:
    heard, served = np.empty(pilots, np.uint32), np.empty(pilots, np.uint32)
    return PilotSums(np.empty(pilots, _SUMS), np.full(pilots, -1), heard, served, np.empty(pilots))


@kernel
def sum_by_pilot(
    gains: SparseGains, sent: Transmitters, r: int, into: PilotSums
) -> tuple[int, int]:
    """Sum what receiver r hears. Returns how many pilots it hears, and how many links it serves."""
    sums, row, heard, served, own_gain = into
    receiver, pilot, data_mw, pilot_energy = sent
    first, end, pilots, own = gains.start[r], gains.start[r + 1], 0, 0
    links, values = gains.link[first:end], gains.value[first:end]
    for e in range(len(links)):
        j, gain = links[e], values[e]
        t = pilot[j]
        on = sums[t]
        if row[t] != r:
            row[t], heard[pilots] = r, t
            on["pilot"], on["data"], on["estimated"], on["error"] = 1, 0, 0, 0
            pilots += 1
        if receiver[j] == r:
            served[own], own_gain[own] = j, gain
            own += 1
        else:
            a, b = pilot_energy[j] * gain, data_mw[j] * gain
            on["estimated"] += b * a
            _add(on, a, b)
    return pilots, own


@kernel
def add_served(sent: Transmitters, served: int, to: PilotSums) -> None:
    """Add the receiver's own links, except to "estimated", which so remains the contamination."""
    for k in range(served):
        j, gain = to.served[k], to.own_gain[k]
        _add(to.on[sent.pilot[j]], sent.pilot_energy[j] * gain, sent.data_mw[j] * gain)


@kernel
def _add(on: Any, a: float, b: float) -> None:
    # Built from positive terms alone, since G − γ would cancel at high SNR.
    on["error"] += b * on["pilot"] + a * on["data"]
    on["pilot"] += a
    on["data"] += b


@kernel
def sinrs(
    gains: SparseGains, sent: Transmitters, pilots: int, array_gain: Indices, zero_forcing: bool
) -> tuple[Vector, Vector]:
    """Each link's closed-form SINR, and the SINR that gives its reported SE, before any offset."""
    closed_form, reported = np.empty(len(sent.pilot)), np.empty(len(sent.pilot))
    at, fading, cells = empty_sums(pilots), np.empty(pilots), len(array_gain)
    for r in range(len(gains.start) - 1):
        heard, served = sum_by_pilot(gains, sent, r, at)
        add_served(sent, served, at)
        noise = 1.0  # with the interference that the receiver can only treat as noise
        for t in at.heard[:heard]:
            on = at.on[t]
            noise += on["error"] / on["pilot"] if zero_forcing or r >= cells else on["data"]
        for k, u in enumerate(at.served[:served]):
            t, gain = sent.pilot[u], at.own_gain[k]
            on = at.on[t]
            signal = sent.data_mw[u] * gain * sent.pilot_energy[u] * gain / on["pilot"]
            if r < cells:
                disturbance = noise / array_gain[r] + on["estimated"] / on["pilot"]
                closed_form[u] = reported[u] = signal / disturbance
                continue
            own, disturbance = 0, 1.0
            for i, other in enumerate(at.heard[:heard]):
                fading[i] = at.on[other]["estimated"] / at.on[other]["pilot"] / noise
                disturbance += fading[i]
                own = i if other == t else own
            closed_form[u] = signal / noise / disturbance
            reported[u] = expm1(ergodic_rate(signal / noise, fading[:heard], own)[0])
    return closed_form, reported


@kernel
def own_gains(gains: SparseGains, receiver: Indices) -> Vector:
    """Each link's gain to its own receiver."""
    own = np.empty(len(receiver))
    for u, r in enumerate(receiver):
        e = gains.start[r]
        while gains.link[e] != u:
            e += 1
        own[u] = gains.value[e]
    return own
