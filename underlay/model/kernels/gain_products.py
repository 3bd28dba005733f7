"""Products with a [row, link] matrix that has one value for each entry of the gains.

A row that holds every link needs no index, which lets its loop vectorise.
"""

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.pilot_groups import PilotGroups
from underlay.model.system import Vector


@kernel
def sum_rows(groups: PilotGroups, matrix: Vector, by_link: Vector) -> Vector:
    """The matrix's product with a vector, [rows]."""
    sums = np.empty(len(groups.row_is_full))
    for r in range(len(sums)):
        first, total = groups.row_start[r], 0.0
        if groups.row_is_full[r]:
            for j in range(np.uint32(len(by_link))):
                total += matrix[first + j] * by_link[j]
        else:
            for e in range(first, groups.row_start[r + 1]):
                total += matrix[e] * by_link[groups.link[e]]
        sums[r] = total
    return sums


@kernel
def sum_columns(
    groups: PilotGroups, matrix: Vector, by_row: Vector, links: int, squared: bool
) -> Vector:
    """The product with the matrix transposed, [links], its entries first `squared` if asked."""
    sums = np.zeros(links)
    for r in range(len(by_row)):
        first, factor = groups.row_start[r], by_row[r]
        if factor == 0:
            continue
        if groups.row_is_full[r]:
            for j in range(np.uint32(links)):
                sums[j] += factor * (matrix[first + j] ** 2 if squared else matrix[first + j])
        else:
            for e in range(first, groups.row_start[r + 1]):
                sums[groups.link[e]] += factor * (matrix[e] ** 2 if squared else matrix[e])
    return sums
