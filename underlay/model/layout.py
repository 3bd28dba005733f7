"""The gains, arranged for the kernels.

A *row* holds what one receiver hears. A *listener* decodes one link at one row. A *group* is the
links that one row hears on one pilot, its *members*; the listener on that pilot, if there is one,
*owns* the group and its link is the first member. The others contaminate it: they are its *rivals*.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from underlay.model.compiled import kernel
from underlay.model.system import Indices, Mask, Vector

# Unsigned, so that kernels index without a check for negative positions.
Offsets = NDArray[np.uint32]

NOBODY = -1


class Layout(NamedTuple):
    row_start: Offsets  # [rows + 1], into entries
    row_is_full: Mask  # [rows], holds every link, in order
    link: Offsets  # [entries]
    row_groups: Offsets  # [rows + 1], into groups
    group_start: Offsets  # [groups + 1], into members
    owner: Indices  # [groups], a listener or NOBODY
    member_entry: Offsets  # [members]
    member_link: Offsets  # [members]
    member_gain: Vector  # [members]
    listener_row: Indices  # [listeners]
    listener_link: Indices  # [listeners]
    listener_group: Offsets  # [listeners]


@kernel
def arrange(
    start: Indices,
    link: Indices,
    gain: Vector,
    pilot: Indices,
    pilot_length: int,
    listener_row: Indices,
    listener_link: Indices,
    cancels: Mask,
) -> Layout:
    """Group each row's entries by pilot.

    Only a row that `cancels` interference uses the estimates on pilots other than its listeners',
    so the other rows get no groups for those.
    """
    rows, listeners = len(start) - 1, len(listener_row)
    first_listener = np.full(rows, NOBODY, np.int64)
    next_listener = np.empty(listeners, np.int64)
    for u in range(listeners):
        next_listener[u] = first_listener[listener_row[u]]
        first_listener[listener_row[u]] = u

    row_is_full = np.empty(rows, np.bool_)
    row_groups = np.zeros(rows + 1, np.uint32)
    group_start = np.zeros(min(len(link), rows * pilot_length) + 1, np.uint32)
    owner = np.empty(len(group_start), np.int64)
    member_entry = np.empty(len(link), np.uint32)
    listener_group = np.empty(listeners, np.uint32)
    links = link.astype(np.uint32)
    pilots = pilot.astype(np.uint32)

    # Scratch for one row, by pilot.
    owner_of = np.full(pilot_length, NOBODY, np.int64)
    size = np.zeros(pilot_length, np.uint32)
    cursor = np.empty(pilot_length, np.uint32)
    kept = np.empty(len(pilot) + 1, np.uint32)
    groups = 0
    for r in range(rows):
        u = first_listener[r]
        while u != NOBODY:
            owner_of[pilots[listener_link[u]]] = u
            u = next_listener[u]

        heard = links[start[r] : start[r + 1]]
        count, in_order = 0, True
        for i in range(len(heard)):
            in_order &= heard[i] == i
            kept[count] = i
            count += cancels[r] | (owner_of[pilots[heard[i]]] != NOBODY)
        row_is_full[r] = in_order and len(heard) == len(pilot)

        for i in kept[:count]:
            size[pilots[heard[i]]] += 1
        for i in kept[:count]:
            t = pilots[heard[i]]
            u = owner_of[t]
            if size[t]:
                owner[groups] = u
                cursor[t] = group_start[groups] + (u != NOBODY)
                group_start[groups + 1] = group_start[groups] + size[t]
                if u != NOBODY:
                    listener_group[u] = groups
                size[t] = 0
                groups += 1
            if u != NOBODY and listener_link[u] == heard[i]:
                member_entry[group_start[listener_group[u]]] = start[r] + i
            else:
                member_entry[cursor[t]] = start[r] + i
                cursor[t] += 1
        row_groups[r + 1] = groups

        u = first_listener[r]
        while u != NOBODY:
            owner_of[pilots[listener_link[u]]] = NOBODY
            u = next_listener[u]

    members = group_start[groups]
    member_link = np.empty(members, np.uint32)
    member_gain = np.empty(members)
    for e in range(members):
        member_link[e] = links[member_entry[e]]
        member_gain[e] = gain[member_entry[e]]
    return Layout(
        start.astype(np.uint32),
        row_is_full,
        links,
        row_groups,
        group_start[: groups + 1],
        owner[:groups],
        member_entry[:members],
        member_link,
        member_gain,
        listener_row,
        listener_link,
        listener_group,
    )


@kernel
def sum_rows(layout: Layout, entries: Vector, by_link: Vector) -> Vector:
    """The product of a [row, link] matrix, given by its entries, and a vector."""
    sums = np.empty(len(layout.row_is_full))
    for r in range(len(sums)):
        first, total = layout.row_start[r], 0.0
        if layout.row_is_full[r]:
            for j in range(np.uint32(len(by_link))):
                total += entries[first + j] * by_link[j]
        else:
            for e in range(first, layout.row_start[r + 1]):
                total += entries[e] * by_link[layout.link[e]]
        sums[r] = total
    return sums


@kernel
def sum_columns(layout: Layout, entries: Vector, by_row: Vector, links: int) -> Vector:
    """The product with that matrix transposed."""
    sums = np.zeros(links)
    for r in range(len(by_row)):
        first, factor = layout.row_start[r], by_row[r]
        if factor == 0:
            continue
        if layout.row_is_full[r]:
            for j in range(np.uint32(links)):
                sums[j] += entries[first + j] * factor
        else:
            for e in range(first, layout.row_start[r + 1]):
                sums[layout.link[e]] += entries[e] * factor
    return sums
