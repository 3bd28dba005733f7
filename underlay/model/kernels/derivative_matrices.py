"""Parts of the Jacobian and the Hessian of the losses, written out.

The Hessian of Σ weight · g is `curvature` − Σ weight · ∇ln D ∇ln Dᵀ. All weights here are sloped.
"""

from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivatives import row_prices
from underlay.model.kernels.pilot_groups import NOBODY
from underlay.model.kernels.residual_gains import sum_columns
from underlay.model.kernels.sinr_state import Signals, leak_of
from underlay.model.system import Indices, Matrix, Vector

OUTSIDE = -1


class Blocks(NamedTuple):
    """The entries that belong to one link alone."""

    xx: Vector  # [links], of the Hessian
    xy: Vector
    yy: Vector
    own_x: Vector  # [listeners], ∂g/∂x of the listener's own link
    own_y: Vector


@kernel
def link_blocks(signals: Signals, weight: Vector, load: Vector) -> Blocks:
    layout, p, known, share = signals.layout, signals.data_mw, signals.known, signals.share
    links, listeners, gains, rests = len(p), len(weight), layout.member_gain, signals.rest
    price = row_prices(signals, weight)
    squared = np.empty(listeners)
    for u in range(listeners):
        squared[u] = weight[u] / signals.disturbance[u]
    square_price = row_prices(signals, squared)

    xx = sum_columns(layout, signals.leak, square_price, links, True)
    for j in range(links):
        xx[j] = load[j] - xx[j] * p[j] ** 2
    xy, yy = np.zeros(links), np.zeros(links)
    own_x, own_y = np.empty(listeners), np.zeros(listeners)

    for r in range(len(price)):
        for k in range(layout.row_groups[r], layout.row_groups[r + 1]):
            u, own, end = layout.owner[k], layout.group_start[k], layout.group_start[k + 1]
            if u == NOBODY and not signals.pilots_move:
                continue
            gain = wanted = linear = square = 0.0
            cancelled = signals.cancelled[k]
            if u != NOBODY:
                gain, wanted = signals.array_gain[u], weight[u]
                linear, square = squared[u], squared[u] / signals.disturbance[u]
                leak = leak_of(gains[own], share[own], rests[own], cancelled)
                leaked = p[layout.member_link[own]] * leak
                own_x[u] = signals.slope[u] * (leaked / signals.disturbance[u] - 1)
            rivals = 0.0
            for e in range(np.uint32(own + 1), end):
                j, extra = layout.member_link[e], gain * known[e]
                leaked = p[j] * leak_of(gains[e], share[e], rests[e], cancelled)
                xx[j] -= square * extra * (2 * leaked + extra)
                rivals += known[e]
            if not signals.pilots_move:
                continue

            for e in range(own, end):
                j, rest = layout.member_link[e], signals.rest[e]
                mine = 0.0 if e == own else known[e]
                other_rivals = rivals - mine
                others = other_rivals + (0.0 if e == own else known[own])
                # The derivatives of the row's interference, and of the owner's D, in x and y.
                row_x = p[j] * leak_of(gains[e], share[e], rests[e], cancelled)
                row_y = -cancelled * (known[e] * rest - share[e] * others)
                all_x = row_x + gain * mine
                all_y = row_y + gain * (mine * rest - share[e] * other_rivals)
                on_mine = linear * gain * mine - price[r] * cancelled * known[e]
                on_others = linear * gain * other_rivals - price[r] * cancelled * others
                not_owner = square_price[r] - square
                xy[j] += on_mine * rest - not_owner * row_x * row_y - square * all_x * all_y
                yy[j] += (
                    (on_mine * rest - on_others * share[e]) * (rest - share[e])
                    + wanted * share[e] * rest
                    - not_owner * row_y**2
                    - square * all_y**2
                )
                if e == own and u != NOBODY:
                    own_y[u] = signals.slope[u] * (all_y / signals.disturbance[u] - rest)
    return Blocks(xx, xy, yy, own_x, own_y)


@kernel
def diagonal(blocks: Blocks, size: int) -> Vector:
    """The Hessian's diagonal, for this many variables."""
    links, out = len(blocks.xx), np.empty(size)
    for j in range(links):
        if size > links:
            out[j], out[links + j] = blocks.xx[j], blocks.yy[j]
        else:
            out[j] = blocks.xx[j] + 2 * blocks.xy[j] + blocks.yy[j]
    return out


@kernel
def jacobians(
    signals: Signals, listeners: Indices, column: Indices, pilot_offset: int, width: int
) -> tuple[Matrix, Matrix]:
    """∇ln D and ∇ln(p γ) of some listeners, a row each.

    A link's x is in its `column`, unless that is OUTSIDE, and its y is `pilot_offset` further on.
    """
    layout, known, share = signals.layout, signals.known, signals.share
    disturbance, signal = np.zeros((len(listeners), width)), np.zeros((len(listeners), width))
    shared, shared_row = np.empty(width), NOBODY
    for i, u in enumerate(listeners):
        r = layout.listener_row[u]
        if r != shared_row:
            shared[:], shared_row = 0, r
            _add_row_gradient(signals, r, column, pilot_offset, shared)
        scale = 1 / signals.disturbance[u]
        for c in range(width):
            disturbance[i, c] = shared[c] * scale

        k = layout.listener_group[u]
        own, end = layout.group_start[k], layout.group_start[k + 1]
        scale *= signals.array_gain[u]
        rivals = 0.0
        for e in range(np.uint32(own + 1), end):
            rivals += known[e]
        for e in range(own, end):
            c = column[layout.member_link[e]]
            if c == OUTSIDE:
                continue
            mine = 0.0 if e == own else known[e]
            disturbance[i, c] += scale * mine
            signal[i, c] += e == own
            if signals.pilots_move:
                disturbance[i, c + pilot_offset] += scale * (mine - share[e] * rivals)
                signal[i, c + pilot_offset] += signals.rest[e] if e == own else -share[e]
    return disturbance, signal


@kernel
def _add_row_gradient(
    signals: Signals, r: int, column: Indices, pilot_offset: int, out: Vector
) -> None:
    """The gradient of the interference that all of a row's listeners suffer."""
    layout, known = signals.layout, signals.known
    gain, patch, split = signals.leak
    for e in range(layout.row_start[r], layout.row_start[r + 1]):
        j = layout.link[e]
        if column[j] != OUTSIDE:
            out[column[j]] += signals.data_mw[j] * (gain[e] if e < split[r] else patch[e])
    if not signals.pilots_move:
        return
    for k in range(layout.row_groups[r], layout.row_groups[r + 1]):
        if not signals.cancelled[k]:
            continue
        members = range(layout.group_start[k], layout.group_start[k + 1])
        loudest, quieter = signals.loudest[k], 0.0
        for e in members:
            quieter += known[e] if e != loudest else 0.0
        for e in members:
            c = column[layout.member_link[e]]
            if c != OUTSIDE:
                others = quieter if e == loudest else quieter + known[loudest] - known[e]
                change = known[e] * signals.rest[e] - others * signals.share[e]
                out[c + pilot_offset] -= signals.cancelled[k] * change


@kernel
def curvature(
    signals: Signals, weight: Vector, load: Vector, column: Indices, pilot_offset: int, width: int
) -> Matrix:
    """Σ weight · (∇²D / D − ∇²ln(p γ)), with columns as in `jacobians`."""
    layout, known = signals.layout, signals.known
    out = np.zeros((width, width))
    for j, c in enumerate(column):
        if c != OUTSIDE:
            out[c, c] = load[j]
    if not signals.pilots_move:
        return out

    price = row_prices(signals, weight)
    at, on, share = np.empty(width, np.uint32), np.empty(width), np.empty(width)
    offset = np.uint32(pilot_offset)
    for r in range(len(price)):
        for k in range(layout.row_groups[r], layout.row_groups[r + 1]):
            u, own = layout.owner[k], layout.group_start[k]
            relief = signals.cancelled[k] * price[r]
            rival, wanted = -relief, 0.0
            if u != NOBODY:
                rival += signals.array_gain[u] * weight[u] / signals.disturbance[u]
                wanted = weight[u]
            count, total = 0, 0.0
            for e in range(own, layout.group_start[k + 1]):
                on_estimate = known[e] * (-relief if e == own else rival)
                total += on_estimate
                c = column[layout.member_link[e]]
                if c != OUTSIDE:
                    at[count], on[count], share[count] = c, on_estimate, signals.share[e]
                    count += 1
            for a in range(count):
                x, y = at[a], at[a] + offset
                out[x, y] += on[a]
                out[y, x] += on[a]
                out[y, y] += on[a] - (total - wanted) * share[a]
                lead = (2 * total - wanted) * share[a] - on[a]
                for b in range(count):
                    out[x, at[b] + offset] -= on[a] * share[b]
                    out[y, at[b]] -= share[a] * on[b]
                    out[y, at[b] + offset] += lead * share[b] - share[a] * on[b]
    return out
