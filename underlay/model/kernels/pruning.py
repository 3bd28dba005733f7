"""A copy of an SINR state without the couplings that are too faint to matter to a Newton step.

A receiver hears hundreds of links, and a few make up nearly all of its disturbance. Products with
the copy's derivatives are several times faster, and a little off. It must not be evaluated.
"""

from math import inf

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.pilot_groups import NOBODY
from underlay.model.kernels.sinr_state import SinrState
from underlay.model.system import UnsignedIndices, Vector


def pruned(state: SinrState, faint: Vector) -> SinrState:
    """Without the powers in which each detector's cost has a derivative below `faint`."""
    groups = state.groups
    least = np.full(len(groups.row_is_full), inf)
    np.minimum.at(least, groups.detector_row, faint * state.disturbance)
    entries, row_start = _notable_entries(state, least)
    members, kept, group_start, row_groups, loudest = _notable_members(state, faint, least)
    owner = groups.owner.take(kept)
    detector_group, owned = np.empty_like(groups.detector_group), np.flatnonzero(owner != NOBODY)
    detector_group[owner[owned]] = owned
    return state._replace(
        groups=groups._replace(
            row_start=row_start,
            row_is_full=np.zeros_like(groups.row_is_full),
            link=groups.link.take(entries),
            row_groups=row_groups,
            group_start=group_start,
            owner=owner,
            member_link=groups.member_link.take(members),
            member_gain=groups.member_gain.take(members),
            detector_group=detector_group,
        ),
        residual_gain=state.residual_gain.take(entries),
        cancelled=state.cancelled.take(kept),
        loudest=loudest,
        share=state.share.take(members),
        nmse=state.nmse.take(members),
        estimated=state.estimated.take(members),
    )


@kernel
def _notable_entries(state: SinrState, least: Vector) -> tuple[UnsignedIndices, UnsignedIndices]:
    """Those that add more than `least` to their row's interference, and where each row starts."""
    groups, count = state.groups, 0
    entries, start = np.empty(len(groups.link), np.uint32), np.zeros(len(least) + 1, np.uint32)
    for r in range(len(least)):
        for e in range(groups.row_start[r], groups.row_start[r + 1]):
            entries[count] = e
            count += state.residual_gain[e] * state.data_mw[groups.link[e]] > least[r]
        start[r + 1] = count
    return entries[:count], start


@kernel
def _notable_members(
    state: SinrState, faint: Vector, least: Vector
) -> tuple[UnsignedIndices, UnsignedIndices, UnsignedIndices, UnsignedIndices, UnsignedIndices]:
    """The members and the groups that stay, and their `group_start`, `row_groups` and `loudest`."""
    groups, estimated, most = state.groups, state.estimated, len(state.groups.owner) + 1
    members, kept = np.empty(len(estimated), np.uint32), np.empty(most, np.uint32)
    start, loudest = np.zeros(most, np.uint32), np.empty(most, np.uint32)
    row_groups, count, group_count = np.zeros(len(least) + 1, np.uint32), 0, 0
    for r in range(len(least)):
        for k in range(groups.row_groups[r], groups.row_groups[r + 1]):
            u, own, end = groups.owner[k], groups.group_start[k], groups.group_start[k + 1]
            if u == NOBODY and not state.pilot_powers_vary:
                continue
            # In units of what is faint: a member's data contaminates by `by_estimate` · p γ, and
            # its pilot takes its share of every estimate in the group, by `by_share` in all.
            total = by_estimate = 0.0
            for e in range(own, end):
                total += estimated[e]
            by_share = state.cancelled[k] * total / least[r]
            if u != NOBODY:
                by_estimate = state.array_gain[u] / (faint[u] * state.disturbance[u])
                by_share += 1 / faint[u] + by_estimate * (total - estimated[own])
            elif by_share * state.nmse[state.loudest[k]] < 1:
                continue
            by_share *= state.pilot_powers_vary
            for e in range(own, end):
                if e == state.loudest[k]:
                    loudest[group_count] = count
                members[count] = e
                notable = by_estimate * estimated[e] + by_share * state.share[e] > 1
                count += notable | (e == state.loudest[k]) | (e == own)
            kept[group_count], start[group_count + 1] = k, count
            group_count += 1
        row_groups[r + 1] = group_count
    groups_kept = kept[:group_count]
    return members[:count], groups_kept, start[: group_count + 1], row_groups, loudest[:group_count]
