"""What each receiver hears in a scheduled network, on average, and its slope in every power.

Link j is on the air with the chance w, and arrives with the SNR b. The receiver knows the channel
of a part of it, the `known`, and the rest is noise to it. The noise plus interference is

    I = 1 + Σ_j w (b − known + known / (1 + m · known / I)).

The last term is the effective interference of Tse and Hanly ("Linear multiuser receivers", IEEE
Trans. Inf. Theory, 1999): with the *rejection* m, a strong interferer costs no more than I / m.

    MR          m = 0
    ZF          m = ∞, and it knows its estimates: of its own users, and on named pilots
    MMSE        It knows its own users' estimates, and all of the others, from their covariance.

A pair's receiver rejects nothing. But it stands among the senders, so one neighbour often drowns
all others, and then spoils only the resources that it sends on. The mean of ln I allows for that.
To second order it is the same sum with m = (1 − w) / 2, which is 0 for a link that always sends.
A pair's exact bound starts from those terms. It knows what ZF does, and passes a share of that
which `d2d_ergodic` gives.
"""

from math import expm1, log
from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.d2d_ergodic import rate_and_derivatives
from underlay.model.system import ANY_PILOT, Indices, Mask, SparseGains, Vector

_NEWTON_STEPS, _LAST_STEP = 100, 1e-8  # The error after so small a relative step is its square.


class Senders(NamedTuple):
    """Every vector is [links]."""

    receiver: Indices
    pilot: Indices
    share: Vector  # w at any other receiver
    alongside: Vector  # w at its own
    cellular_pilots: int
    pilot_length: int


class Receivers(NamedTuple):
    """Every vector is [rows]."""

    gains: SparseGains
    receiver: Indices  # A pair's receiver has a second row, if it has a second detector.
    rejection: Vector  # m
    is_pair: Mask
    exact: Mask  # under a pair's exact bound
    zero_forcing: bool


class Heard(NamedTuple):
    total: Vector  # [rows], I
    by_data: Vector  # [entries], ∂I / ∂ ln p
    by_pilot: Vector  # [entries], ∂I / ∂ ln q
    exact_cost: Vector  # [rows], −ln SINR where the row is exact
    exponent: Vector  # [rows], ∂ ln SINR / ∂ ln signal


@kernel
def interference(rx: Receivers, tx: Senders, data: Vector, pilot: Vector, tied: bool) -> Heard:
    """`data` and `pilot` give b and a, times a gain. If `tied`, `by_data` holds both slopes."""
    start, link, gain = rx.gains
    rows, by_data = len(start) - 1, np.empty(len(link))
    by_pilot = by_data if tied else np.zeros(len(link))
    heard = Heard(np.empty(rows), by_data, by_pilot, np.zeros(rows), np.ones(rows))
    for r in range(rows):
        total, here = 1.0, rx.receiver[r]
        for e in range(np.uint32(start[r]), np.uint32(start[r + 1])):
            j = link[e]
            chance = tx.alongside[j] if tx.receiver[j] == here else tx.share[j]
            by_data[e] = chance * data[j] * gain[e]
            total += by_data[e]
        heard.total[r] = total
        if rx.is_pair[r]:
            _at_pair(rx, tx, r, data, pilot, heard)
        elif rx.rejection[r]:
            pilot_slopes = _reject(rx, tx, r, data, pilot, heard)
            by_pilot[start[r] : start[r + 1]] += pilot_slopes
    return heard


@kernel
def _at_pair(rx: Receivers, tx: Senders, r: int, data: Vector, pilot: Vector, heard: Heard) -> None:
    """Count less of each link that a pair's row hears only at times, and set its slopes."""
    first, end = rx.gains.start[r], rx.gains.start[r + 1]
    by_data, strength = heard.by_data[first:end], np.empty(end - first)
    for i, j in enumerate(rx.gains.link[first:end]):
        rejection = (1 - tx.share[j]) / 2
        strength[i] = rejection * data[j] * rx.gains.value[first + i]
    total, passed, feedback = _tse_hanly(1.0, by_data, strength, heard.total[r])
    counted = np.sqrt(passed)  # 1 / (1 + m b / I)
    log_slope = feedback * by_data * passed / total  # ∂ ln I / ∂ ln p
    heard.total[r] = total
    by_data *= counted
    pilot_slopes = _reject(rx, tx, r, data, pilot, heard) if rx.exact[r] else np.zeros(end - first)
    # So far the slopes are in the terms. A power raises its own term, and through I all of them.
    through_total = (by_data * (1 - counted)).sum()
    by_data[:] = by_data * counted + through_total * log_slope
    heard.by_pilot[first:end] += pilot_slopes


@kernel
def _reject(
    rx: Receivers, tx: Senders, r: int, data: Vector, pilot: Vector, heard: Heard
) -> Vector:
    """Take out of a row what its receiver rejects, and set its slopes in ln p.

    Those in ln q are returned, since with tied pilots they would be added to the same array.
    """
    first, end = rx.gains.start[r], rx.gains.start[r + 1]
    link, gain, count = rx.gains.link[first:end], rx.gains.value[first:end], end - first
    by_data = heard.by_data[first:end]
    mean = by_data.copy()  # w b
    here, by_estimates = rx.receiver[r], rx.zero_forcing or rx.exact[r]

    # Each link's pilot. After the named ones come this cell's layers, and other cells'.
    slot, arriving = np.empty(count, np.uint32), np.empty(count)
    leak = 1.0 if by_estimates else (1 + rx.rejection[r]) ** -2  # what MMSE leaves of a copilot
    for i, j in enumerate(link):
        layers = tx.pilot_length + (tx.receiver[j] != here)
        slot[i] = layers if tx.pilot[j] == ANY_PILOT else tx.pilot[j]
        arriving[i] = leak * tx.share[j] * pilot[j] * gain[i]
    contamination = _over_copilots(tx, slot, arriving)

    # Shares of b: the one that is known, and the rest. `fall` is ∂ known_share / −∂ contamination.
    known_share, error_share, fall = np.empty(count), np.empty(count), np.zeros(count)
    known, noise, own = np.empty(count), 1.0, 0
    for i, j in enumerate(link):
        if tx.receiver[j] == here or (by_estimates and slot[i] < tx.pilot_length):
            a = pilot[j] * gain[i]
            scale = 1 / (1 + a + contamination[i])
            known_share[i], error_share[i] = a * scale, (1 + contamination[i]) * scale
            fall[i], own = a * scale * scale, i if tx.receiver[j] == here else own
        else:
            known_share[i], error_share[i] = not by_estimates, by_estimates
        known[i] = data[j] * gain[i] * known_share[i]
        noise += mean[i] * error_share[i]

    if rx.exact[r]:
        own_error = data[link[own]] * gain[own] * error_share[own]
        on_pilots = _by_slot(tx, slot, mean * known_share)[: tx.pilot_length]
        harm = _exact_bound(known[own], on_pilots, slot[own], noise + own_error, r, heard)
        passed, feedback, total = np.empty(count), 1.0, noise
        for i in range(count):
            passed[i] = harm[slot[i]]
            total += mean[i] * known_share[i] * passed[i]
    else:
        strength, mean_known = rx.rejection[r] * known, mean * known_share
        total, passed, feedback = _tse_hanly(noise, mean_known, strength, heard.total[r])
    heard.total[r] = total

    # A better estimate saves what would be rejected. A pilot improves its own, and spoils others'.
    saved = np.empty(count)
    for i in range(count):
        saved[i] = feedback * mean[i] * (1 - passed[i])
        by_data[i] = feedback * mean[i] * (error_share[i] + known_share[i] * passed[i])
    spoiled = _over_copilots(tx, slot, saved * fall)
    pilot_slopes: Vector = arriving * spoiled - saved * known_share * error_share
    return pilot_slopes


@kernel
def _tse_hanly(
    noise: float, mean: Vector, strength: Vector, total: float
) -> tuple[float, Vector, float]:
    """The I = noise + Σ mean / (1 + strength / I), by Newton's method from a `total` above it.

    Also the share of a change in each `mean` that passes, and the factor by which I magnifies it.
    """
    passed, feedback, done = np.empty(len(mean)), 1.0, False
    for _ in range(_NEWTON_STEPS):
        through, slope = noise, 0.0
        for i in range(len(mean)):
            share = total / (total + strength[i])
            passed[i] = share * share
            through += mean[i] * passed[i]
            slope += mean[i] * share * (1 - share)
        feedback = 1 / (1 - slope / total)
        if done:
            break
        done, total = total - through * feedback < _LAST_STEP * total, through * feedback
    return total, passed, feedback


@kernel
def _exact_bound(
    signal: float, on_pilots: Vector, own: int, noise: float, r: int, heard: Heard
) -> Vector:
    """Set the row's exact cost. Returns the harm of what is known in each slot, over noise's."""
    used, fading, count, place = np.empty(len(on_pilots), np.int64), on_pilots / noise, 0, 0
    for t in range(len(on_pilots)):
        if on_pilots[t] or t == own:
            used[count], fading[count], place = t, fading[t], count if t == own else place
            count += 1
    harm, by_slot = np.empty(count), np.ones(len(on_pilots) + 2)
    rate, by_signal = rate_and_derivatives(signal / noise, fading[:count], place, harm)
    heard.exact_cost[r], heard.exponent[r] = -log(expm1(rate)), by_signal / -expm1(-rate)
    for i in range(count):
        by_slot[used[i]] = harm[i]
    return by_slot


@kernel
def _by_slot(tx: Senders, slot: Indices, values: Vector) -> Vector:
    sums = np.zeros(tx.pilot_length + 2)
    for i, t in enumerate(slot):
        sums[t] += values[i]
    return sums


@kernel
def _over_copilots(tx: Senders, slot: Indices, values: Vector) -> Vector:
    """For each entry of a row, the sum of the others' values by their chance to be on its pilot.

    The entries before and after it are added up apart: taking its own out would cancel at high SNR.
    """
    before, after = np.zeros(tx.pilot_length + 2), np.zeros(tx.pilot_length + 2)
    sums = np.zeros(len(slot))
    for i in range(len(slot)):
        k = len(slot) - 1 - i
        sums[i] += before[slot[i]]
        sums[k] += after[slot[k]]
        before[slot[i]] += values[i]
        after[slot[k]] += values[k]
    here, elsewhere, named = before[-2], before[-1], 0.0
    for t in range(tx.cellular_pilots):
        named += before[t]
    chance = 1 / max(tx.cellular_pilots, 1)
    for i, t in enumerate(slot):
        if t < tx.cellular_pilots:
            sums[i] += chance * (here + elsewhere)
        elif t >= tx.pilot_length:
            sums[i] = chance * (named + (elsewhere if t == tx.pilot_length else here))
    return sums


@kernel
def copilots(gains: SparseGains, tx: Senders, listeners: Indices) -> tuple[SparseGains, Vector]:
    """For each of these links, its copilots' gains G times their chance; and likewise G²."""
    start = np.zeros(len(listeners) + 1, np.int64)
    link, once, squared = np.empty(0, np.uint32), np.empty(0), np.empty(0)
    for filling in (False, True):  # The first pass only counts.
        count = 0
        for i, u in enumerate(listeners):
            r = tx.receiver[u]
            for e in range(gains.start[r], gains.start[r + 1]):
                j, gain = gains.link[e], gains.value[e]
                if tx.pilot[u] != ANY_PILOT and tx.pilot[j] != ANY_PILOT:
                    chance = 1.0 if tx.pilot[j] == tx.pilot[u] and j != u else 0.0
                else:  # A scheduler draws from the cellular pool, and gives no pilot twice.
                    cellular = max(tx.pilot[j], tx.pilot[u]) < tx.cellular_pilots
                    chance = 1 / tx.cellular_pilots if cellular and tx.receiver[j] != r else 0.0
                if chance and filling:
                    link[count], once[count] = j, chance * tx.share[j] * gain
                    squared[count] = once[count] * gain
                count += chance > 0
            start[i + 1] = count
        if not filling:
            link, once, squared = np.empty(count, np.uint32), np.empty(count), np.empty(count)
    return SparseGains(start, link, once), squared
