"""The gains, grouped by receiver and pilot.

row       the gains that one receiver hears; each is an *entry*
detector  decodes one link at one row, and so has one SINR
group     the links that one row hears on one pilot, which are its *members*
owner     the detector on a group's pilot, if any; its link is the first member
copilots  the other members, which contaminate the owner's channel estimate
"""

from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.system import Indices, Mask, SparseGains, UnsignedIndices, Vector

NOBODY = -1


class PilotGroups(NamedTuple):
    """Index arrays over the gains. They depend on who sends which pilot, and not on the powers."""

    row_start: UnsignedIndices  # [rows + 1], into entries
    row_is_full: Mask  # [rows], holds every link
    link: UnsignedIndices  # [entries]
    gain: Vector  # [entries]
    row_groups: UnsignedIndices  # [rows + 1], into groups
    group_start: UnsignedIndices  # [groups + 1], into members
    owner: Indices  # [groups], a detector or NOBODY
    member_entry: UnsignedIndices  # [members]
    member_link: UnsignedIndices  # [members]
    member_gain: Vector  # [members]
    detector_row: Indices  # [detectors]
    detector_link: Indices  # [detectors]
    detector_group: UnsignedIndices  # [detectors]


class Buckets(NamedTuple):
    """The places in one row, sorted by pilot."""

    pilots: UnsignedIndices  # starts with the pilots that the row hears
    start: UnsignedIndices  # of each of those, into `place`
    place: UnsignedIndices  # [links], positions within the row
    cursor: UnsignedIndices  # scratch, by pilot


@kernel
def _sort(heard: UnsignedIndices, pilot: UnsignedIndices, into: Buckets) -> int:
    """Counting sort of a row's links by pilot. Returns how many pilots the row hears."""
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
def group_by_pilot(
    gains: SparseGains,
    pilot: UnsignedIndices,
    pilot_length: int,
    detector_row: Indices,
    detector_link: Indices,
    cancels: Mask,
) -> PilotGroups:
    """Group each row's entries by pilot.

    Only a row that `cancels` interference uses the estimates on pilots other than its detectors',
    so the other rows get no groups for those.
    """
    start, link, gain = gains
    rows, detectors, links = len(start) - 1, len(detector_row), len(pilot)
    first_detector = np.full(rows, NOBODY, np.int64)
    next_detector = np.empty(detectors, np.int64)
    for u in range(detectors):
        next_detector[u] = first_detector[detector_row[u]]
        first_detector[detector_row[u]] = u

    row_is_full = np.empty(rows, np.bool_)
    row_groups = np.zeros(rows + 1, np.uint32)
    group_start = np.zeros(min(len(link), rows * pilot_length) + 1, np.uint32)
    owner = np.empty(len(group_start), np.int64)
    member_entry, member_link = np.empty(len(link), np.uint32), np.empty(len(link), np.uint32)
    member_gain = np.empty(len(link))
    detector_group = np.empty(detectors, np.uint32)

    owner_of = np.full(pilot_length, NOBODY, np.int64)
    scratch, count, group_count = np.zeros((3, pilot_length + 1), np.uint32), 0, 0
    buckets = Buckets(scratch[0], scratch[1], np.empty(links, np.uint32), scratch[2])
    for r in range(rows):
        first, heard = np.uint32(start[r]), link[start[r] : start[r + 1]]
        row_is_full[r] = len(heard) == links
        if not (r and row_is_full[r] and row_is_full[r - 1]):  # Full rows all sort alike.
            count = _sort(heard, pilot, buckets)
        u = first_detector[r]
        while u != NOBODY:
            owner_of[pilot[detector_link[u]]] = u
            u = next_detector[u]

        for b in range(count):
            u, owner_of[buckets.pilots[b]] = owner_of[buckets.pilots[b]], NOBODY
            if u == NOBODY and not cancels[r]:
                continue
            own_link = NOBODY if u == NOBODY else detector_link[u]
            head = group_start[group_count]
            tail = np.uint32(head + (u != NOBODY))
            for k in range(buckets.start[b], buckets.start[b + 1]):
                e = np.uint32(first + buckets.place[k])
                m = head if link[e] == own_link else tail
                member_entry[m], member_link[m], member_gain[m] = e, link[e], gain[e]
                tail = np.uint32(tail + (link[e] != own_link))
            if u != NOBODY:
                detector_group[u] = group_count
            owner[group_count], group_start[group_count + 1] = u, tail
            group_count += 1
        row_groups[r + 1] = group_count

    members = group_start[group_count]
    return PilotGroups(
        start.astype(np.uint32),
        row_is_full,
        link,
        gain,
        row_groups,
        group_start[: group_count + 1],
        owner[:group_count],
        member_entry[:members],
        member_link[:members],
        member_gain[:members],
        detector_row,
        detector_link,
        detector_group,
    )
