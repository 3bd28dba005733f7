"""Estimates and SINRs at given powers.

One equation serves every kind of receiver. With γ the mean square of a channel estimate,

    SINR_u = A p_u γ_u / D_u,    D_u = 1 + Σ_j p_j (G_j − ζ_j γ_j) + A Σ_{rivals j} p_j γ_j,

where ζ is the part of an estimated signal that the receiver takes out of the interference.

    MR     A = antennas                    ζ = 0
    ZF     A = antennas − pilots in use    ζ = 1
    pair   A = 1                           ζ = 1 on its own pilot, else 0

Under the exact bound a pair's A and ζ follow the powers, such that the same form, raised to the
power `slope`, has the exact gradient.
"""

from enum import Enum, auto
from math import exp, expm1, log
from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.d2d_ergodic import rate_and_slopes
from underlay.model.kernels.pilot_groups import NOBODY, Layout, arrange
from underlay.model.kernels.residual_gains import Overlay, overlay, sum_rows
from underlay.model.system import Indices, Offsets, SparseGains, System, Vector


class Pairs(Enum):
    """Which SINR pairs are given."""

    APPROXIMATE = auto()
    EXACT = auto()
    BOTH = auto()  # the exact listeners follow those of all the links


class PilotPower(Enum):
    """Where pilot powers come from. The variables z are ln p, followed by ln q if that is free."""

    FIXED = auto()
    TIED = auto()
    FREE = auto()


class Signals(NamedTuple):
    """A network at one choice of powers. `evaluate` moves it, in place, to another."""

    layout: Layout
    pilot_length: int
    pilots_move: bool
    exact_from: int  # the first listener under the exact bound
    data_mw: Vector  # [links]
    leak: Overlay  # G − ζγ
    cancelled: Vector  # [groups], ζ
    loudest: Offsets  # [groups], the member with the largest share
    share: Vector  # [members], γ / G: its part of what arrives on the pilot
    rest: Vector  # [members], 1 − share, without the cancellation
    known: Vector  # [members], p γ
    array_gain: Vector  # [listeners], A
    disturbance: Vector  # [listeners], D
    slope: Vector  # [listeners]
    loss: Vector  # [listeners], −ln SINR


def prepare(
    system: System,
    zero_forcing: bool,
    pilot_mw: Vector,
    pilots: PilotPower = PilotPower.FIXED,
    pairs: Pairs = Pairs.APPROXIMATE,
) -> Signals:
    """Signals that are ready for `evaluate`."""
    gains, row, users = system.gains, system.receiver, system.users
    if pairs is Pairs.BOTH:
        start, link, gain = gains
        split = start[system.cells]
        start = np.concatenate((start, start[system.cells + 1 :] + (len(link) - split)))
        row = np.concatenate((row, row[users:] + (system.links - users)))
        gains = SparseGains(start, np.append(link, link[split:]), np.append(gain, gain[split:]))
    exact, moving = pairs is not Pairs.APPROXIMATE, pilots is not PilotPower.FIXED
    network = gains, row, system.pilot, system.pilot_length, system.antennas, users
    return _prepare(*network, zero_forcing, exact, moving, pilot_mw)


@kernel
def _prepare(
    gains: SparseGains,
    row: Indices,
    pilot: Indices,
    pilot_length: int,
    antennas: Indices,
    users: int,
    zero_forcing: bool,
    exact: bool,
    pilots_move: bool,
    pilot_mw: Vector,
) -> Signals:
    links, pairs = len(pilot), len(pilot) - users
    exact_from = len(row) - pairs if exact else len(row)
    in_use, spent = np.zeros(pilot_length, np.bool_), 0
    for t in pilot:
        spent += zero_forcing and not in_use[t]
        in_use[t] = True
    listener_link, array_gain = np.empty(len(row), np.int64), np.empty(len(row))
    cancels = np.zeros(len(gains.start) - 1, np.bool_)
    for u, r in enumerate(row):
        listener_link[u] = u if u < links else u - pairs
        array_gain[u] = antennas[r] - spent if u < users else 1
        cancels[r] = zero_forcing if u < users else u >= exact_from

    layout = arrange(gains, pilot.astype(np.uint32), pilot_length, row, listener_link, cancels)
    groups, members, listeners = len(layout.owner), len(layout.member_link), len(row)
    cancelled = np.empty(groups)
    for r in range(len(cancels)):
        for k in range(layout.row_groups[r], layout.row_groups[r + 1]):
            cancelled[k] = cancels[r] or layout.owner[k] >= users
    signals = Signals(
        layout,
        pilot_length,
        pilots_move,
        exact_from,
        np.empty(len(pilot)),
        overlay(layout, gains.value, cancelled),
        cancelled,
        np.empty(groups, np.uint32),
        np.empty(members),
        np.empty(members),
        np.empty(members),
        array_gain,
        np.empty(listeners),
        np.ones(listeners),
        np.empty(listeners),
    )
    if not pilots_move:
        _estimate(signals, pilot_mw)
    return signals


@kernel
def evaluate(signals: Signals, z: Vector) -> None:
    """Move to the powers exp(z)."""
    layout, p = signals.layout, signals.data_mw
    links = len(p)
    for j in range(links):
        p[j] = exp(z[j])
    if signals.pilots_move:
        _estimate(signals, np.exp(z[len(z) - links :]))
    for e in range(len(signals.known)):
        signals.known[e] = p[layout.member_link[e]] * layout.member_gain[e] * signals.share[e]
    if signals.exact_from < len(signals.loss):
        _apply_exact_bound(signals)

    leaked = sum_rows(layout, signals.leak, p)
    for u in range(len(signals.loss)):
        k = layout.listener_group[u]
        own, contamination = layout.group_start[k], 0.0
        for e in range(np.uint32(own + 1), layout.group_start[k + 1]):
            contamination += signals.known[e]
        gain = signals.array_gain[u]
        signals.disturbance[u] = 1 + leaked[layout.listener_row[u]] + gain * contamination
        if u < signals.exact_from:
            signals.loss[u] = log(signals.disturbance[u] / (gain * signals.known[own]))


@kernel
def leak_of(gain: float, share: float, rest: float, cancelled: float) -> float:
    """A member's G − ζγ."""
    return gain * (rest + (1 - cancelled) * share)


@kernel
def _estimate(signals: Signals, pilot_mw: Vector) -> None:
    """MMSE estimation: each member's share is τ q G over all that arrives on its pilot."""
    layout, share, rest = signals.layout, signals.share, signals.rest
    link, gain, entry = layout.member_link, layout.member_gain, layout.member_entry
    energy, leak = signals.pilot_length * pilot_mw, signals.leak.patch
    for k in range(len(layout.owner)):
        members = range(layout.group_start[k], layout.group_start[k + 1])
        # The loudest is kept out of the sum: taking it out later would cancel at high SNR.
        loudest, most, others = layout.group_start[k], 0.0, 1.0
        for e in members:
            share[e] = arriving = energy[link[e]] * gain[e]
            if arriving > most:
                loudest, most, arriving = np.uint32(e), arriving, most
            others += arriving
        scale = 1 / (others + most)
        for e in members:
            share[e] *= scale
            rest[e] = 1 - share[e]
        rest[loudest] = others * scale
        signals.loudest[k] = loudest
        cancelled = signals.cancelled[k]
        if cancelled:
            for e in members:
                leak[entry[e]] = leak_of(gain[e], share[e], rest[e], cancelled)


@kernel
def _apply_exact_bound(signals: Signals) -> None:
    """Set the exact listeners' losses, and the A, ζ and slope that give their gradients."""
    layout, p = signals.layout, signals.data_mw
    fading, harm = np.empty(signals.pilot_length), np.empty(signals.pilot_length)
    for u in range(signals.exact_from, len(signals.loss)):
        r, own_group = layout.listener_row[u], layout.listener_group[u]
        first, own = np.int64(layout.row_groups[r]), layout.group_start[own_group]
        groups = layout.row_groups[r + 1] - first
        steady = 1.0
        for t in range(groups):
            fading[t] = 0
            for e in range(layout.group_start[first + t], layout.group_start[first + t + 1]):
                steady += p[layout.member_link[e]] * layout.member_gain[e] * signals.rest[e]
                fading[t] += signals.known[e] if e != own else 0.0
        for t in range(groups):
            fading[t] /= steady

        signal = signals.known[own] / steady
        rate, growth = rate_and_slopes(signal, fading[:groups], own_group - first, harm)
        signals.loss[u] = -log(expm1(rate))
        signals.slope[u] = growth / -expm1(-rate)
        signals.array_gain[u] = harm[own_group - first]
        for t in range(groups):
            k = first + t
            missed = harm[t] if layout.owner[k] == NOBODY else 0.0
            signals.cancelled[k] = 1 - missed
            for e in range(layout.group_start[k], layout.group_start[k + 1]):
                leak = layout.member_gain[e] * (signals.rest[e] + missed * signals.share[e])
                signals.leak.patch[layout.member_entry[e]] = leak
