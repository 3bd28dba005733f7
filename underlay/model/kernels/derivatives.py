"""Products with the derivatives of the losses g_u = ln D_u − ln(A p_u γ_u), in z = (ln p, ln q).

Each costs a pass over the gains and forms no matrix. All rest on one fact about a group:
d ln γ_e = dy_e − Σ_members share · dy, with y = ln q. Where pilots are tied, y and x = ln p are
the same part of z, and their terms add.
"""

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.pilot_groups import NOBODY
from underlay.model.kernels.residual_gains import sum_columns, sum_rows
from underlay.model.kernels.sinr_state import Signals
from underlay.model.system import Vector


@kernel
def own_effect(signals: Signals, u: int, size: int) -> float:
    """The most that a listener's ln SINR gains from a unit more of its link's x, with y if tied."""
    tied = signals.pilots_move and size == len(signals.data_mw)
    own = signals.layout.group_start[signals.layout.listener_group[u]]
    return 1.0 + (signals.rest[own] if tied else 0.0)


@kernel
def push(signals: Signals, dz: Vector) -> tuple[Vector, Vector]:
    """How far ln D and ln(p γ) of each listener move along dz."""
    layout, known, links = signals.layout, signals.known, len(signals.data_mw)
    dx, dy = dz[:links], dz[len(dz) - links :]
    moved = np.empty(links)
    for j in range(links):
        moved[j] = signals.data_mw[j] * dx[j]
    leaked = sum_rows(layout, signals.leak, moved)

    disturbance, signal = np.empty(len(signals.loss)), np.empty(len(signals.loss))
    for r in range(len(leaked)):
        for k in range(layout.row_groups[r], layout.row_groups[r + 1]):
            u, own = layout.owner[k], layout.group_start[k]
            rivals = range(np.uint32(own + 1), layout.group_start[k + 1])
            j = layout.member_link[own]
            by_data = by_pilot = own_estimate = 0.0
            if signals.pilots_move:
                pull = total = 0.0
                for e in rivals:
                    pull += signals.share[e] * dy[layout.member_link[e]]
                    by_data += known[e] * dx[layout.member_link[e]]
                    by_pilot += known[e] * dy[layout.member_link[e]]
                    total += known[e]
                own_estimate = signals.rest[own] * dy[j] - pull
                by_pilot -= total * (pull + signals.share[own] * dy[j])
                leaked[r] -= signals.cancelled[k] * (by_pilot + known[own] * own_estimate)
            elif u != NOBODY:
                for e in rivals:
                    by_data += known[e] * dx[layout.member_link[e]]
            if u != NOBODY:
                disturbance[u] = signals.array_gain[u] * (by_data + by_pilot)
                signal[u] = dx[j] + own_estimate
    for u in range(len(signal)):
        disturbance[u] += leaked[layout.listener_row[u]]
        disturbance[u] /= signals.disturbance[u]
    return disturbance, signal


@kernel
def row_prices(signals: Signals, weight: Vector) -> Vector:
    """What a unit of interference at each row adds to Σ weight · ln D."""
    price = np.zeros(len(signals.layout.row_is_full))
    for u in range(len(weight)):
        price[signals.layout.listener_row[u]] += weight[u] / signals.disturbance[u]
    return price


@kernel
def pull(signals: Signals, on_disturbance: Vector, on_signal: Vector, size: int) -> Vector:
    """The gradient of Σ on_disturbance · ln D − on_signal · ln(p γ): `push`, transposed."""
    layout, known, links = signals.layout, signals.known, len(signals.data_mw)
    price = row_prices(signals, on_disturbance)
    leaked = sum_columns(layout, signals.leak, price, links, False)
    out = np.zeros(size)
    x, y = out[:links], out[size - links :]
    for r in range(len(price)):
        for k in range(layout.row_groups[r], layout.row_groups[r + 1]):
            u, own = layout.owner[k], layout.group_start[k]
            rivals = range(np.uint32(own + 1), layout.group_start[k + 1])
            contaminating = wanted = 0.0
            if u != NOBODY:
                contaminating = signals.array_gain[u] * on_disturbance[u] / signals.disturbance[u]
                wanted = on_signal[u]
                x[layout.member_link[own]] -= wanted
            if signals.pilots_move:
                # The weight on ln γ is `own_weight` for the first member, `rival` · p γ for others.
                relief = signals.cancelled[k] * price[r]
                own_weight, rival = -relief * known[own] - wanted, contaminating - relief
                loudest, quieter = signals.loudest[k], 0.0
                for e in rivals:
                    quieter += known[e] if e != loudest else 0.0
                quieter = rival * quieter + (own_weight if loudest != own else 0.0)
                loud = own_weight if loudest == own else rival * known[loudest]
                for e in range(own, layout.group_start[k + 1]):
                    j = layout.member_link[e]
                    weight = own_weight if e == own else rival * known[e]
                    others = quieter if e == loudest else quieter + loud - weight
                    y[j] += weight * signals.rest[e] - others * signals.share[e]
            if contaminating:
                for e in rivals:
                    x[layout.member_link[e]] += contaminating * known[e]
    for j in range(links):
        x[j] += signals.data_mw[j] * leaked[j]
    return out


@kernel
def sloped(signals: Signals, weight: Vector) -> Vector:
    """Weights on the losses, as weights on the common form."""
    out = np.empty(len(weight))
    for u in range(len(weight)):
        out[u] = weight[u] * signals.slope[u]
    return out


@kernel
def gradient(signals: Signals, weight: Vector, size: int) -> Vector:
    """∇ Σ weight · g."""
    weight = sloped(signals, weight)
    return pull(signals, weight, weight, size)


@kernel
def data_load(signals: Signals, weight: Vector) -> Vector:
    """∂/∂x of Σ weight · ln D: the harm that each link's data does. `weight` is sloped."""
    layout, links = signals.layout, len(signals.data_mw)
    load = sum_columns(layout, signals.leak, row_prices(signals, weight), links, False)
    for j in range(links):
        load[j] *= signals.data_mw[j]
    for u in range(len(weight)):
        k = layout.listener_group[u]
        price = signals.array_gain[u] * weight[u] / signals.disturbance[u]
        if price:
            for e in range(np.uint32(layout.group_start[k] + 1), layout.group_start[k + 1]):
                load[layout.member_link[e]] += price * signals.known[e]
    return load


@kernel
def newton_product(
    signals: Signals, weight: Vector, load: Vector, dz: Vector, d_weight: Vector
) -> tuple[Vector, Vector]:
    """How the gradient of Σ weight · g, and each g, move along (dz, d_weight).

    `weight` is sloped, and `load` is its `data_load`.
    """
    disturbance, signal = push(signals, dz)
    on_signal = sloped(signals, d_weight)
    on_disturbance, d_loss = np.empty(len(weight)), np.empty(len(weight))
    for u in range(len(weight)):
        on_disturbance[u] = on_signal[u] - weight[u] * disturbance[u]
        d_loss[u] = signals.slope[u] * (disturbance[u] - signal[u])
    out = pull(signals, on_disturbance, on_signal, len(dz))
    for j in range(len(load)):
        out[j] += load[j] * dz[j]
    if signals.pilots_move:
        _add_estimate_curvature(signals, weight, dz, out)
    return out, d_loss


@kernel
def _add_estimate_curvature(signals: Signals, weight: Vector, dz: Vector, out: Vector) -> None:
    """The part of the Hessian product that comes from the estimates' dependence on pilots."""
    layout, known, share = signals.layout, signals.known, signals.share
    links, size = len(signals.data_mw), len(dz)
    dx, dy, x, y = dz[:links], dz[size - links :], out[:links], out[size - links :]
    price = row_prices(signals, weight)
    for r in range(len(price)):
        for k in range(layout.row_groups[r], layout.row_groups[r + 1]):
            u, own = layout.owner[k], layout.group_start[k]
            rivals = range(np.uint32(own + 1), layout.group_start[k + 1])
            relief = signals.cancelled[k] * price[r]
            rival, wanted = -relief, 0.0
            if u != NOBODY:
                rival += signals.array_gain[u] * weight[u] / signals.disturbance[u]
                wanted = weight[u]

            mean = total = moved = 0.0
            for e in rivals:
                j = layout.member_link[e]
                mean += share[e] * dy[j]
                total += known[e]
                moved += known[e] * (dx[j] + dy[j])
            i = layout.member_link[own]
            own_weight, own_estimate = -relief * known[own], signals.rest[own] * dy[i] - mean
            mean += share[own] * dy[i]
            own_moved = own_weight * (dx[i] + own_estimate)
            moved = rival * (moved - total * mean)
            total = rival * total + own_weight - wanted

            x[i] += own_weight * own_estimate
            y[i] += signals.rest[own] * own_moved - share[own] * (moved + total * own_estimate)
            moved += own_moved
            for e in rivals:
                j = layout.member_link[e]
                estimate = dy[j] - mean
                x[j] += rival * known[e] * estimate
                y[j] += rival * known[e] * (dx[j] + estimate)
                y[j] -= share[e] * (moved + total * estimate)
