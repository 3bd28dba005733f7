"""A [row, link] matrix that differs from the gains only in the groups that are cancelled.

Copying all the gains would take a tenth of a warm solve. Users come before pairs, so a full row
is mostly the gains up to its first cancelled entry, and only the remainder is held apart.
"""

from typing import NamedTuple

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.pilot_groups import Layout
from underlay.model.system import Offsets, Vector


class Overlay(NamedTuple):
    gain: Vector  # [entries], which count up to a row's split
    patch: Vector  # [entries], which count from there on
    split: Offsets  # [rows], an entry; the first, unless the row is full


@kernel
def overlay(layout: Layout, gain: Vector, cancelled: Vector) -> Overlay:
    """The gains, ready for the members of the `cancelled` groups to be written to the patch."""
    patch, split = np.empty(len(gain)), layout.row_start[:-1].copy()
    for r in range(len(split)):
        end = layout.row_start[r + 1]
        if layout.row_is_full[r]:
            split[r] = end
            for k in range(layout.row_groups[r], layout.row_groups[r + 1]):
                # After the first, a group's members are in order.
                first = layout.group_start[k]
                for e in range(first, min(np.uint32(first + 2), layout.group_start[k + 1])):
                    split[r] = min(split[r], layout.member_entry[e] if cancelled[k] else end)
        for e in range(split[r], end):
            patch[e] = gain[e]
    return Overlay(gain, patch, split)


@kernel
def sum_rows(layout: Layout, matrix: Overlay, by_link: Vector) -> Vector:
    """The matrix's product with a vector."""
    gain, patch, split = matrix
    sums = np.empty(len(split))
    for r in range(len(sums)):
        first, total = layout.row_start[r], 0.0
        if layout.row_is_full[r]:
            head = np.uint32(split[r] - first)
            for j in range(head):
                total += gain[first + j] * by_link[j]
            for j in range(np.uint64(head), np.uint64(len(by_link))):
                total += patch[first + j] * by_link[j]
        else:
            for e in range(first, layout.row_start[r + 1]):
                total += patch[e] * by_link[layout.link[e]]
        sums[r] = total
    return sums


@kernel
def sum_columns(
    layout: Layout, matrix: Overlay, by_row: Vector, links: int, squared: bool
) -> Vector:
    """The product with the matrix transposed, and its entries `squared` if asked."""
    gain, patch, split = matrix
    sums = np.zeros(links)
    for r in range(len(by_row)):
        first, factor = layout.row_start[r], by_row[r]
        if factor == 0:
            continue
        if layout.row_is_full[r]:
            head = np.uint32(split[r] - first)
            for j in range(head):
                sums[j] += factor * _raised(gain[first + j], squared)
            for j in range(np.uint64(head), np.uint64(links)):
                sums[j] += factor * _raised(patch[first + j], squared)
        else:
            for e in range(first, layout.row_start[r + 1]):
                sums[layout.link[e]] += factor * _raised(patch[e], squared)
    return sums


@kernel
def _raised(value: float, squared: bool) -> float:
    return value * value if squared else value
