"""Parts of the Jacobian and the Hessian of the costs g, written out as arrays.

The Hessian of Σ weight · g is `curvature` − Σ weight · ∇ln D ∇ln Dᵀ. As in `derivatives`, x = ln p
and y = ln q. Every `weight` has been through `with_exponents`, and `caused` is its
`caused_interference`.
"""

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.derivatives import interference_prices
from underlay.model.kernels.gain_products import sum_columns
from underlay.model.kernels.pilot_groups import NOBODY
from underlay.model.kernels.sinr_state import SinrState, residual_of
from underlay.model.system import Indices, Matrix, Vector

OUTSIDE = -1  # the column of a link that is left out of a matrix


@kernel
def link_blocks(
    state: SinrState, weight: Vector, caused: Vector, bend: Vector
) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    """Each link's xx, xy and yy of the Hessian of Σ weight · g, and each own ∂g/∂x and ∂g/∂y.

    Of the further term Σ bend · ∇g ∇gᵀ, a block has only its own link's share.
    """
    groups, p, estimated, share = state.groups, state.data_mw, state.estimated, state.share
    links, detectors, gains, nmses = len(p), len(weight), groups.member_gain, state.nmse
    price = interference_prices(state, weight)
    squared = np.empty(detectors)
    for u in range(detectors):
        squared[u] = weight[u] / state.disturbance[u]
    square_price = interference_prices(state, squared)

    xx = sum_columns(groups, state.residual_gain, square_price, links, True)
    for j in range(links):
        xx[j] = caused[j] - xx[j] * p[j] ** 2
    xy, yy = np.zeros(links), np.zeros(links)
    own_x, own_y = np.empty(detectors), np.zeros(detectors)

    for r in range(len(price)):
        for k in range(groups.row_groups[r], groups.row_groups[r + 1]):
            u, own, end = groups.owner[k], groups.group_start[k], groups.group_start[k + 1]
            if u == NOBODY and not state.pilot_powers_vary:
                continue
            gain = wanted = linear = square = 0.0
            cancelled = state.cancelled[k]
            if u != NOBODY:
                gain, wanted = state.array_gain[u], weight[u]
                linear, square = squared[u], squared[u] / state.disturbance[u]
                residual = residual_of(gains[own], share[own], nmses[own], cancelled)
                interference = p[groups.member_link[own]] * residual
                own_x[u] = state.exponent[u] * (interference / state.disturbance[u] - 1)
            copilots = 0.0
            for e in range(np.uint32(own + 1), end):
                j, extra = groups.member_link[e], gain * estimated[e]
                interference = p[j] * residual_of(gains[e], share[e], nmses[e], cancelled)
                xx[j] -= square * extra * (2 * interference + extra)
                copilots += estimated[e]
            if not state.pilot_powers_vary:
                continue

            for e in range(own, end):
                j, nmse = groups.member_link[e], state.nmse[e]
                mine = 0.0 if e == own else estimated[e]
                other_copilots = copilots - mine
                others = other_copilots + (0.0 if e == own else estimated[own])
                # The derivatives of the row's interference, and of the owner's D, in x and y.
                row_x = p[j] * residual_of(gains[e], share[e], nmses[e], cancelled)
                row_y = -cancelled * (estimated[e] * nmse - share[e] * others)
                all_x = row_x + gain * mine
                all_y = row_y + gain * (mine * nmse - share[e] * other_copilots)
                on_mine = linear * gain * mine - price[r] * cancelled * estimated[e]
                on_others = linear * gain * other_copilots - price[r] * cancelled * others
                not_owner = square_price[r] - square
                xy[j] += on_mine * nmse - not_owner * row_x * row_y - square * all_x * all_y
                yy[j] += (
                    (on_mine * nmse - on_others * share[e]) * (nmse - share[e])
                    + wanted * share[e] * nmse
                    - not_owner * row_y**2
                    - square * all_y**2
                )
                if e == own and u != NOBODY:
                    own_y[u] = state.exponent[u] * (all_y / state.disturbance[u] - nmse)
    for u, j in enumerate(groups.detector_link):
        xx[j] += bend[u] * own_x[u] ** 2
        xy[j] += bend[u] * own_x[u] * own_y[u]
        yy[j] += bend[u] * own_y[u] ** 2
    return xx, xy, yy, own_x, own_y


@kernel
def jacobians(
    state: SinrState, detectors: Indices, column: Indices, pilot_offset: int, width: int
) -> tuple[Matrix, Matrix]:
    """∇ln D and ∇ln(p γ) of some detectors, each [detectors, width].

    A link's x is in its `column`, unless that is OUTSIDE, and its y is `pilot_offset` further on.
    """
    groups, estimated, share = state.groups, state.estimated, state.share
    disturbance, signal = np.zeros((len(detectors), width)), np.zeros((len(detectors), width))
    shared, shared_row = np.empty(width), NOBODY
    for i, u in enumerate(detectors):
        r = groups.detector_row[u]
        if r != shared_row:
            shared[:], shared_row = 0, r
            _add_row_gradient(state, r, column, pilot_offset, shared)
        scale = 1 / state.disturbance[u]
        for c in range(width):
            disturbance[i, c] = shared[c] * scale

        k = groups.detector_group[u]
        own, end = groups.group_start[k], groups.group_start[k + 1]
        scale *= state.array_gain[u]
        copilots = 0.0
        for e in range(np.uint32(own + 1), end):
            copilots += estimated[e]
        for e in range(own, end):
            c = column[groups.member_link[e]]
            if c == OUTSIDE:
                continue
            mine = 0.0 if e == own else estimated[e]
            disturbance[i, c] += scale * mine
            signal[i, c] += e == own
            if state.pilot_powers_vary:
                disturbance[i, c + pilot_offset] += scale * (mine - share[e] * copilots)
                signal[i, c + pilot_offset] += state.nmse[e] if e == own else -share[e]
    return disturbance, signal


@kernel
def _add_row_gradient(
    state: SinrState, r: int, column: Indices, pilot_offset: int, out: Vector
) -> None:
    """Add the gradient of the interference that all of a row's detectors have in common."""
    groups, estimated = state.groups, state.estimated
    for e in range(groups.row_start[r], groups.row_start[r + 1]):
        j = groups.link[e]
        if column[j] != OUTSIDE:
            out[column[j]] += state.data_mw[j] * state.residual_gain[e]
    if not state.pilot_powers_vary:
        return
    for k in range(groups.row_groups[r], groups.row_groups[r + 1]):
        if not state.cancelled[k]:
            continue
        members = range(groups.group_start[k], groups.group_start[k + 1])
        loudest, quieter = state.loudest[k], 0.0
        for e in members:
            quieter += estimated[e] if e != loudest else 0.0
        for e in members:
            c = column[groups.member_link[e]]
            if c != OUTSIDE:
                others = quieter if e == loudest else quieter + estimated[loudest] - estimated[e]
                change = estimated[e] * state.nmse[e] - others * state.share[e]
                out[c + pilot_offset] -= state.cancelled[k] * change


@kernel
def curvature(
    state: SinrState, weight: Vector, caused: Vector, column: Indices, pilot_offset: int, width: int
) -> Matrix:
    """Σ weight · (∇²D / D − ∇²ln(p γ)), with columns as in `jacobians`."""
    groups, estimated = state.groups, state.estimated
    out = np.zeros((width, width))
    for j, c in enumerate(column):
        if c != OUTSIDE:
            out[c, c] = caused[j]
    if not state.pilot_powers_vary:
        return out

    price = interference_prices(state, weight)
    at, on, share = np.empty(width, np.uint32), np.empty(width), np.empty(width)
    offset = np.uint32(pilot_offset)
    for r in range(len(price)):
        for k in range(groups.row_groups[r], groups.row_groups[r + 1]):
            u, own = groups.owner[k], groups.group_start[k]
            saved = state.cancelled[k] * price[r]
            per_copilot, wanted = -saved, 0.0
            if u != NOBODY:
                per_copilot += state.array_gain[u] * weight[u] / state.disturbance[u]
                wanted = weight[u]
            count, total = 0, 0.0
            for e in range(own, groups.group_start[k + 1]):
                on_estimate = estimated[e] * (-saved if e == own else per_copilot)
                total += on_estimate
                c = column[groups.member_link[e]]
                if c != OUTSIDE:
                    at[count], on[count], share[count] = c, on_estimate, state.share[e]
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
