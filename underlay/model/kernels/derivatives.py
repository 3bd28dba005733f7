"""Products with the derivatives of the costs g_u = ln D_u − ln(A p_u γ_u), in z = (x, y).

Here x = ln p and y = ln q. Where pilots are tied they are the same part of z, and their terms add.
`size` is the length of z, and weights are [detectors].

Each product takes one pass over the gains and forms no matrix. All rest on one fact about a member
e of a pilot group: d ln γ_e = dy_e − Σ_members share · dy.
"""

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.gain_products import sum_columns, sum_rows
from underlay.model.kernels.pilot_groups import NOBODY
from underlay.model.kernels.sinr_state import SinrState
from underlay.model.system import Vector


@kernel
def jacobian_product(state: SinrState, dz: Vector) -> tuple[Vector, Vector]:
    """The directional derivatives of each detector's ln D and ln(p γ) along dz."""
    groups, estimated, links = state.groups, state.estimated, len(state.data_mw)
    dx, dy = dz[:links], dz[len(dz) - links :]
    moved = np.empty(links)
    for j in range(links):
        moved[j] = state.data_mw[j] * dx[j]
    interference = sum_rows(groups, state.residual_gain, moved)

    disturbance, signal = np.empty(len(state.cost)), np.empty(len(state.cost))
    for r in range(len(interference)):
        for k in range(groups.row_groups[r], groups.row_groups[r + 1]):
            u, own = groups.owner[k], groups.group_start[k]
            copilots = range(np.uint32(own + 1), groups.group_start[k + 1])
            j = groups.member_link[own]
            by_data = by_pilot = own_estimate = 0.0
            if state.pilot_powers_vary:
                others = total = 0.0
                for e in copilots:
                    others += state.share[e] * dy[groups.member_link[e]]
                    by_data += estimated[e] * dx[groups.member_link[e]]
                    by_pilot += estimated[e] * dy[groups.member_link[e]]
                    total += estimated[e]
                own_estimate = state.nmse[own] * dy[j] - others
                by_pilot -= total * (others + state.share[own] * dy[j])
                interference[r] -= state.cancelled[k] * (by_pilot + estimated[own] * own_estimate)
            elif u != NOBODY:
                for e in copilots:
                    by_data += estimated[e] * dx[groups.member_link[e]]
            if u != NOBODY:
                disturbance[u] = state.array_gain[u] * (by_data + by_pilot)
                signal[u] = dx[j] + own_estimate
    for u in range(len(signal)):
        disturbance[u] += interference[groups.detector_row[u]]
        disturbance[u] /= state.disturbance[u]
    return disturbance, signal


@kernel
def interference_prices(state: SinrState, weight: Vector) -> Vector:
    """The derivative of Σ weight · ln D in the interference at each row."""
    price = np.zeros(len(state.groups.row_is_full))
    for u in range(len(weight)):
        price[state.groups.detector_row[u]] += weight[u] / state.disturbance[u]
    return price


@kernel
def transposed_product(
    state: SinrState, on_disturbance: Vector, on_signal: Vector, size: int
) -> Vector:
    """The gradient of Σ on_disturbance · ln D − on_signal · ln(p γ), in z."""
    groups, estimated, links = state.groups, state.estimated, len(state.data_mw)
    price = interference_prices(state, on_disturbance)
    interference = sum_columns(groups, state.residual_gain, price, links, False)
    out = np.zeros(size)
    x, y = out[:links], out[size - links :]
    for r in range(len(price)):
        for k in range(groups.row_groups[r], groups.row_groups[r + 1]):
            u, own = groups.owner[k], groups.group_start[k]
            copilots = range(np.uint32(own + 1), groups.group_start[k + 1])
            contaminating = wanted = 0.0
            if u != NOBODY:
                contaminating = state.array_gain[u] * on_disturbance[u] / state.disturbance[u]
                wanted = on_signal[u]
                x[groups.member_link[own]] -= wanted
            if state.pilot_powers_vary:
                # The weight on ln γ is `own_weight` for the owner, else `per_copilot` · p γ.
                # `saved` is what a unit of estimated signal saves, by being cancelled.
                saved = state.cancelled[k] * price[r]
                own_weight, per_copilot = -saved * estimated[own] - wanted, contaminating - saved
                # The loudest is summed apart: taking it out later would cancel at high SNR.
                loudest, quieter = state.loudest[k], 0.0
                for e in copilots:
                    quieter += estimated[e] if e != loudest else 0.0
                quieter = per_copilot * quieter + (own_weight if loudest != own else 0.0)
                loud = own_weight if loudest == own else per_copilot * estimated[loudest]
                for e in range(own, groups.group_start[k + 1]):
                    j = groups.member_link[e]
                    weight = own_weight if e == own else per_copilot * estimated[e]
                    others = quieter if e == loudest else quieter + loud - weight
                    y[j] += weight * state.nmse[e] - others * state.share[e]
            if contaminating:
                for e in copilots:
                    x[groups.member_link[e]] += contaminating * estimated[e]
    for j in range(links):
        x[j] += state.data_mw[j] * interference[j]
    return out


@kernel
def with_exponents(state: SinrState, weight: Vector) -> Vector:
    """Weights on the costs, turned into weights on ln D − ln(p γ)."""
    out = np.empty(len(weight))
    for u in range(len(weight)):
        out[u] = weight[u] * state.exponent[u]
    return out


@kernel
def gradient(state: SinrState, weight: Vector, size: int) -> Vector:
    """∇ Σ weight · g."""
    weight = with_exponents(state, weight)
    return transposed_product(state, weight, weight, size)


@kernel
def caused_interference(state: SinrState, weight: Vector) -> Vector:
    """∂/∂x of Σ weight · ln D: the weighted interference that each link's data causes, [links].

    `weight` has been through `with_exponents`.
    """
    groups, links = state.groups, len(state.data_mw)
    caused = sum_columns(
        groups, state.residual_gain, interference_prices(state, weight), links, False
    )
    for j in range(links):
        caused[j] *= state.data_mw[j]
    for u in range(len(weight)):
        k = groups.detector_group[u]
        price = state.array_gain[u] * weight[u] / state.disturbance[u]
        if price:
            for e in range(np.uint32(groups.group_start[k] + 1), groups.group_start[k + 1]):
                caused[groups.member_link[e]] += price * state.estimated[e]
    return caused


@kernel
def benefits(state: SinrState, weight: Vector, size: int) -> Vector:
    """What each data power takes off Σ weight · g, and then each pilot power if those are free.

    A pilot benefits its own link, and each receiver that cancels the signal which it estimates.
    """
    groups, links, weight = state.groups, len(state.data_mw), with_exponents(state, weight)
    benefit = np.zeros(size)
    for u, j in enumerate(groups.detector_link):
        benefit[j] += weight[u]
        if size > links:
            benefit[links + j] += weight[u] * state.own_nmse[u]
    if size > links:
        for r, price in enumerate(interference_prices(state, weight)):
            for k in range(groups.row_groups[r], groups.row_groups[r + 1]):
                saved = state.cancelled[k] * price
                if saved > 0:
                    for e in range(groups.group_start[k], groups.group_start[k + 1]):
                        pilot = np.uint32(links + groups.member_link[e])
                        benefit[pilot] += saved * state.estimated[e] * state.nmse[e]
    return benefit


@kernel
def newton_product(
    state: SinrState, weight: Vector, caused: Vector, bend: Vector, dz: Vector, d_weight: Vector
) -> tuple[Vector, Vector]:
    """The change in ∇ Σ weight · g, and in each g, along (dz, d_weight).

    `weight` has been through `with_exponents`, and `caused` is its `caused_interference`. Each
    weight also moves by `bend` times the change in its own cost.
    """
    disturbance, signal = jacobian_product(state, dz)
    on_signal, on_disturbance = np.empty(len(weight)), np.empty(len(weight))
    d_cost = np.empty(len(weight))
    for u in range(len(weight)):
        d_cost[u] = state.exponent[u] * (disturbance[u] - signal[u])
        on_signal[u] = state.exponent[u] * (d_weight[u] + bend[u] * d_cost[u])
        on_disturbance[u] = on_signal[u] - weight[u] * disturbance[u]
    out = transposed_product(state, on_disturbance, on_signal, len(dz))
    for j in range(len(caused)):
        out[j] += caused[j] * dz[j]
    if state.pilot_powers_vary:
        _add_estimate_curvature(state, weight, dz, out)
    return out, d_cost


@kernel
def _add_estimate_curvature(state: SinrState, weight: Vector, dz: Vector, out: Vector) -> None:
    """The part of the Hessian product that comes from the estimates' dependence on pilots."""
    groups, estimated, share = state.groups, state.estimated, state.share
    links, size = len(state.data_mw), len(dz)
    dx, dy, x, y = dz[:links], dz[size - links :], out[:links], out[size - links :]
    price = interference_prices(state, weight)
    for r in range(len(price)):
        for k in range(groups.row_groups[r], groups.row_groups[r + 1]):
            u, own = groups.owner[k], groups.group_start[k]
            copilots = range(np.uint32(own + 1), groups.group_start[k + 1])
            saved = state.cancelled[k] * price[r]
            per_copilot, wanted = -saved, 0.0
            if u != NOBODY:
                per_copilot += state.array_gain[u] * weight[u] / state.disturbance[u]
                wanted = weight[u]

            mean = total = moved = 0.0
            for e in copilots:
                j = groups.member_link[e]
                mean += share[e] * dy[j]
                total += estimated[e]
                moved += estimated[e] * (dx[j] + dy[j])
            i = groups.member_link[own]
            own_weight, own_estimate = -saved * estimated[own], state.nmse[own] * dy[i] - mean
            mean += share[own] * dy[i]
            own_moved = own_weight * (dx[i] + own_estimate)
            moved = per_copilot * (moved - total * mean)
            total = per_copilot * total + own_weight - wanted

            x[i] += own_weight * own_estimate
            y[i] += state.nmse[own] * own_moved - share[own] * (moved + total * own_estimate)
            moved += own_moved
            for e in copilots:
                j = groups.member_link[e]
                estimate = dy[j] - mean
                x[j] += per_copilot * estimated[e] * estimate
                y[j] += per_copilot * estimated[e] * (dx[j] + estimate)
                y[j] -= share[e] * (moved + total * estimate)
