"""The estimates and SINRs that the solvers evaluate again and again, and differentiate.

The three SINRs of `model/sinr.py` are one equation. With γ the mean square of a channel estimate,

    SINR_u = A p_u γ_u / D_u,    D_u = 1 + Σ_j p_j (G_j − ζ_j γ_j) + A Σ_{copilots j} p_j γ_j,

where the *disturbance* D is the interference plus noise, and ζ is the part of an estimated signal
that the receiver takes out of the interference.

    MR     A = antennas                    ζ = 0
    ZF     A = antennas − pilots in use    ζ = 1
    pair   A = 1                           ζ = 1 on its own pilot, else 0

The solvers work with each detector's *cost*, g = −ln(SINR · the link's SINR offset).

Under the exact bound, a pair's A and ζ are set at each point such that this same equation, raised
to an `exponent`, has the exact gradient. `pilot_groups` defines rows, groups and detectors.
"""

from math import exp, expm1, log
from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.d2d_ergodic import rate_and_derivatives
from underlay.model.kernels.gain_products import sum_rows
from underlay.model.kernels.pilot_groups import NOBODY, PilotGroups, group_by_pilot
from underlay.model.system import Indices, SparseGains, UnsignedIndices, Vector


class SinrState(NamedTuple):
    """A network at one choice of powers. `evaluate` moves it, in place, to another."""

    groups: PilotGroups
    pilot_length: int
    pilot_powers_vary: bool
    exact_from: int  # the first detector under the exact bound
    data_mw: Vector  # [links]
    log_offset: Vector  # [links], ln of the SINR offset
    residual_gain: Vector  # [entries], G − ζγ
    cancelled: Vector  # [groups], ζ
    loudest: UnsignedIndices  # [groups], the member with the largest share
    share: Vector  # [members], γ / G: its part of what arrives on the pilot
    nmse: Vector  # [members], (G − γ) / G = 1 − share, kept apart for its precision
    estimated: Vector  # [members], p γ
    array_gain: Vector  # [detectors], A
    disturbance: Vector  # [detectors], D
    own_nmse: Vector  # [detectors], of its own estimate
    exponent: Vector  # [detectors], 1 except under the exact bound
    cost: Vector  # [detectors], g


@kernel
def new_state(
    gains: SparseGains,
    row: Indices,
    pilot: Indices,
    pilot_length: int,
    cell_array_gain: Indices,
    users: int,
    log_offset: Vector,
    zero_forcing: bool,
    exact: bool,
    pilot_powers_vary: bool,
    pilot_mw: Vector,
) -> SinrState:
    links, pairs = len(pilot), len(pilot) - users
    exact_from = len(row) - pairs if exact else len(row)
    detector_link, array_gain = np.empty(len(row), np.int64), np.empty(len(row))
    cancels = np.zeros(len(gains.start) - 1, np.bool_)
    for u, r in enumerate(row):
        detector_link[u] = u if u < links else u - pairs
        array_gain[u] = cell_array_gain[r] if u < users else 1
        cancels[r] = zero_forcing if u < users else u >= exact_from

    groups = group_by_pilot(
        gains, pilot.astype(np.uint32), pilot_length, row, detector_link, cancels
    )
    group_count, members, detectors = len(groups.owner), len(groups.member_link), len(row)
    cancelled = np.empty(group_count)
    for r in range(len(cancels)):
        for k in range(groups.row_groups[r], groups.row_groups[r + 1]):
            cancelled[k] = cancels[r] or groups.owner[k] >= users
    state = SinrState(
        groups,
        pilot_length,
        pilot_powers_vary,
        exact_from,
        np.empty(len(pilot)),
        log_offset,
        gains.value.copy(),
        cancelled,
        np.empty(group_count, np.uint32),
        np.empty(members),
        np.empty(members),
        np.empty(members),
        array_gain,
        np.empty(detectors),
        np.empty(detectors),
        np.ones(detectors),
        np.empty(detectors),
    )
    if not pilot_powers_vary:
        _estimate(state, pilot_mw)
    return state


@kernel
def evaluate(state: SinrState, z: Vector) -> None:
    """Move to the powers exp(z)."""
    groups, p = state.groups, state.data_mw
    links = len(p)
    for j in range(links):
        p[j] = exp(z[j])
    if state.pilot_powers_vary:
        _estimate(state, np.exp(z[len(z) - links :]))
    for e in range(len(state.estimated)):
        state.estimated[e] = p[groups.member_link[e]] * groups.member_gain[e] * state.share[e]
    if state.exact_from < len(state.cost):
        _apply_exact_bound(state)

    interference = sum_rows(groups, state.residual_gain, p)
    for u in range(len(state.cost)):
        k = groups.detector_group[u]
        own, contamination = groups.group_start[k], 0.0
        for e in range(np.uint32(own + 1), groups.group_start[k + 1]):
            contamination += state.estimated[e]
        gain = state.array_gain[u]
        state.disturbance[u] = 1 + interference[groups.detector_row[u]] + gain * contamination
        if u < state.exact_from:
            state.cost[u] = log(state.disturbance[u] / (gain * state.estimated[own]))
        state.cost[u] -= state.log_offset[groups.detector_link[u]]


@kernel
def residual_of(gain: float, share: float, nmse: float, cancelled: float) -> float:
    """A member's residual gain G − ζγ, as a sum of positive terms."""
    return gain * (nmse + (1 - cancelled) * share)


@kernel
def _estimate(state: SinrState, pilot_mw: Vector) -> None:
    """MMSE estimation: each member's share is τ q G over all that arrives on its pilot."""
    groups, share, nmse = state.groups, state.share, state.nmse
    link, gain, entry = groups.member_link, groups.member_gain, groups.member_entry
    energy, residual = state.pilot_length * pilot_mw, state.residual_gain
    for k in range(len(groups.owner)):
        members = range(groups.group_start[k], groups.group_start[k + 1])
        # The loudest is kept out of the sum: taking it out later would cancel at high SNR.
        loudest, most, others = groups.group_start[k], 0.0, 1.0
        for e in members:
            share[e] = arriving = energy[link[e]] * gain[e]
            if arriving > most:
                loudest, most, arriving = np.uint32(e), arriving, most
            others += arriving
        scale = 1 / (others + most)
        for e in members:
            share[e] *= scale
            nmse[e] = 1 - share[e]
        nmse[loudest] = others * scale
        state.loudest[k] = loudest
        if groups.owner[k] != NOBODY:
            state.own_nmse[groups.owner[k]] = nmse[groups.group_start[k]]
        cancelled = state.cancelled[k]
        if cancelled:
            for e in members:
                residual[entry[e]] = residual_of(gain[e], share[e], nmse[e], cancelled)


@kernel
def _apply_exact_bound(state: SinrState) -> None:
    """Set the exact detectors' costs, and the A, ζ and exponent that give their gradients."""
    groups, p = state.groups, state.data_mw
    fading, harm = np.empty(state.pilot_length), np.empty(state.pilot_length)
    for u in range(state.exact_from, len(state.cost)):
        r, own_group = groups.detector_row[u], groups.detector_group[u]
        first, own = np.int64(groups.row_groups[r]), groups.group_start[own_group]
        group_count = groups.row_groups[r + 1] - first
        noise = 1.0
        for t in range(group_count):
            fading[t] = 0
            for e in range(groups.group_start[first + t], groups.group_start[first + t + 1]):
                noise += p[groups.member_link[e]] * groups.member_gain[e] * state.nmse[e]
                fading[t] += state.estimated[e] if e != own else 0.0
        for t in range(group_count):
            fading[t] /= noise

        signal = state.estimated[own] / noise
        rate, by_signal = rate_and_derivatives(
            signal, fading[:group_count], own_group - first, harm
        )
        state.cost[u] = -log(expm1(rate))
        state.exponent[u] = by_signal / -expm1(-rate)
        state.array_gain[u] = harm[own_group - first]
        for t in range(group_count):
            k = first + t
            uncancelled = harm[t] if groups.owner[k] == NOBODY else 0.0
            state.cancelled[k] = 1 - uncancelled
            for e in range(groups.group_start[k], groups.group_start[k + 1]):
                residual = groups.member_gain[e] * (state.nmse[e] + uncancelled * state.share[e])
                state.residual_gain[groups.member_entry[e]] = residual
