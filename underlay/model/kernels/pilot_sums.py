"""What a receiver hears on each pilot, summed in one pass over its gains.

For one choice of powers that is all the model needs, and far cheaper than laying the gains out.
With a = τ q G and b = p G, a link's estimate holds the share a / (1 + Σ a) of its signal b.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from underlay.model.kernels.compilation import kernel
from underlay.model.system import Indices, Offsets, SparseGains, Vector

# One pilot's sums, side by side because that is twice as fast as four arrays.
_SUMS = np.dtype(
    [
        ("pilot", np.float64),  # 1 + Σ a
        ("data", np.float64),  # Σ b
        ("known", np.float64),  # Σ b a; over "pilot", it is what the estimates hold
        ("unknown", np.float64),  # Σ b ("pilot" − a), summed so that nothing cancels at high SNR
    ]
)


class Senders(NamedTuple):
    """Every vector is [links]."""

    receiver: Indices
    pilot: Offsets
    data_mw: Vector
    pilot_energy: Vector  # τ q


class Arrivals(NamedTuple):
    """At one receiver, from the links that it does not serve. `listen` fills it in."""

    on: NDArray[Any]  # [pilots], the sums
    row: Indices  # [pilots], the receiver at which each was last heard
    heard: Offsets  # [pilots], those heard at this one come first
    served: Offsets  # [pilots], the links that it does serve come first
    own_gain: Vector  # theirs


@kernel
def no_arrivals(pilots: int) -> Arrivals:
    heard, served = np.empty(pilots, np.uint32), np.empty(pilots, np.uint32)
    return Arrivals(np.empty(pilots, _SUMS), np.full(pilots, -1), heard, served, np.empty(pilots))


@kernel
def listen(gains: SparseGains, senders: Senders, r: int, into: Arrivals) -> tuple[int, int]:
    """Sum what receiver r hears. Returns how many pilots it hears, and how many links it serves."""
    sums, row, heard, served, own_gain = into
    receiver, pilot, data_mw, pilot_energy = senders
    first, end, pilots, own = gains.start[r], gains.start[r + 1], 0, 0
    links, values = gains.link[first:end], gains.value[first:end]
    for e in range(len(links)):
        j, gain = links[e], values[e]
        t = pilot[j]
        on = sums[t]
        if row[t] != r:
            row[t], heard[pilots] = r, t
            on["pilot"], on["data"], on["known"], on["unknown"] = 1, 0, 0, 0
            pilots += 1
        if receiver[j] == r:
            served[own], own_gain[own] = j, gain
            own += 1
        else:
            a, b = pilot_energy[j] * gain, data_mw[j] * gain
            on["known"] += b * a
            _add(on, a, b)
    return pilots, own


@kernel
def add_served(senders: Senders, served: int, to: Arrivals) -> None:
    """Count the receiver's own links too, except in "known", which stays the contamination."""
    for k in range(served):
        j, gain = to.served[k], to.own_gain[k]
        _add(to.on[senders.pilot[j]], senders.pilot_energy[j] * gain, senders.data_mw[j] * gain)


@kernel
def _add(on: Any, a: float, b: float) -> None:
    on["unknown"] += b * on["pilot"] + a * on["data"]
    on["pilot"] += a
    on["data"] += b
