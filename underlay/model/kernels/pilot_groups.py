"""The gains, arranged for the kernels.

A *row* holds what one receiver hears. A *listener* decodes one link at one row. A *group* is the
links that one row hears on one pilot, its *members*; the listener on that pilot, if there is one,
*owns* the group and its link is the first member. The others contaminate it: they are its *rivals*.
"""

from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.system import Indices, Mask, Offsets, SparseGains, Vector

NOBODY = -1


class Layout(NamedTuple):
    row_start: Offsets  # [rows + 1], into entries
    row_is_full: Mask  # [rows], holds every link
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


class Buckets(NamedTuple):
    """The places in one row, sorted by pilot."""

    pilots: Offsets  # [pilot length], those heard come first
    start: Offsets  # [pilot length + 1], into places
    place: Offsets  # [links]
    cursor: Offsets  # [pilot length], scratch, by pilot


@kernel
def _no_buckets(pilot_length: int, links: int) -> Buckets:
    pilots, start = np.empty(pilot_length, np.uint32), np.zeros(pilot_length + 1, np.uint32)
    return Buckets(pilots, start, np.empty(links, np.uint32), np.zeros(pilot_length, np.uint32))


@kernel
def _sort(heard: Offsets, pilot: Offsets, into: Buckets) -> int:
    """A counting sort that costs nothing for a pilot not heard. Returns how many are heard."""
    pilots, start, place, cursor = into
    count = 0
    for j in heard:
        if not cursor[pilot[j]]:
            pilots[count] = pilot[j]
            count += 1
        cursor[pilot[j]] += 1
    for b in range(count):
        start[b + 1] = start[b] + cursor[pilots[b]]
        cursor[pilots[b]] = start[b]
    for i, j in enumerate(heard):
        place[cursor[pilot[j]]] = i
        cursor[pilot[j]] += 1
    for b in range(count):
        cursor[pilots[b]] = 0
    return count


@kernel
def arrange(
    gains: SparseGains,
    pilot: Offsets,
    pilot_length: int,
    listener_row: Indices,
    listener_link: Indices,
    cancels: Mask,
) -> Layout:
    """Group each row's entries by pilot.

    Only a row that `cancels` interference uses the estimates on pilots other than its listeners',
    so the other rows get no groups for those.
    """
    start, link, gain = gains
    rows, listeners, links = len(start) - 1, len(listener_row), len(pilot)
    first_listener = np.full(rows, NOBODY, np.int64)
    next_listener = np.empty(listeners, np.int64)
    for u in range(listeners):
        next_listener[u] = first_listener[listener_row[u]]
        first_listener[listener_row[u]] = u

    row_is_full = np.empty(rows, np.bool_)
    row_groups = np.zeros(rows + 1, np.uint32)
    group_start = np.zeros(min(len(link), rows * pilot_length) + 1, np.uint32)
    owner = np.empty(len(group_start), np.int64)
    member_entry, member_link = np.empty(len(link), np.uint32), np.empty(len(link), np.uint32)
    member_gain = np.empty(len(link))
    listener_group = np.empty(listeners, np.uint32)

    owner_of = np.full(pilot_length, NOBODY, np.int64)
    buckets, count, groups = _no_buckets(pilot_length, links), 0, 0
    for r in range(rows):
        first, heard = np.uint32(start[r]), link[start[r] : start[r + 1]]
        row_is_full[r] = len(heard) == links
        if not (r and row_is_full[r] and row_is_full[r - 1]):  # Full rows all sort alike.
            count = _sort(heard, pilot, buckets)
        u = first_listener[r]
        while u != NOBODY:
            owner_of[pilot[listener_link[u]]] = u
            u = next_listener[u]

        for b in range(count):
            u, owner_of[buckets.pilots[b]] = owner_of[buckets.pilots[b]], NOBODY
            if u == NOBODY and not cancels[r]:
                continue
            own_link = NOBODY if u == NOBODY else listener_link[u]
            head = group_start[groups]
            tail = np.uint32(head + (u != NOBODY))
            for k in range(buckets.start[b], buckets.start[b + 1]):
                e = np.uint32(first + buckets.place[k])
                m = head if link[e] == own_link else tail
                member_entry[m], member_link[m], member_gain[m] = e, link[e], gain[e]
                tail = np.uint32(tail + (link[e] != own_link))
            if u != NOBODY:
                listener_group[u] = groups
            owner[groups], group_start[groups + 1] = u, tail
            groups += 1
        row_groups[r + 1] = groups

    members = group_start[groups]
    return Layout(
        start.astype(np.uint32),
        row_is_full,
        link,
        row_groups,
        group_start[: groups + 1],
        owner[:groups],
        member_entry[:members],
        member_link[:members],
        member_gain[:members],
        listener_row,
        listener_link,
        listener_group,
    )
