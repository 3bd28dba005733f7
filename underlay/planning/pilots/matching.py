"""The assignment problem, for use inside other kernels, which cannot call SciPy's solver."""

from math import inf

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.system import Indices, Matrix


@kernel
def cheapest_matching(cost: Matrix) -> Indices:
    """A distinct column for each row, at the least total cost. Costs must be finite.

    The Hungarian method by shortest augmenting paths (Jonker and Volgenant, Computing 38, 1987).
    It needs at least as many columns as rows.
    """
    rows, columns = cost.shape
    column_of, row_of = np.full(rows, -1), np.full(columns, -1)
    row_dual, column_dual = np.zeros(rows), np.zeros(columns)
    distance, reached_from = np.empty(columns), np.empty(columns, np.int64)
    settled = np.empty(columns, np.bool_)
    for new in range(rows):
        # Dijkstra's search from the new row, on reduced costs, as far as a free column.
        for t in range(columns):
            distance[t], reached_from[t], settled[t] = inf, new, False
        row, length, nearest = new, 0.0, -1
        while row >= 0:
            nearest = -1
            for t in range(columns):
                if not settled[t]:
                    through_row = length + cost[row, t] - row_dual[row] - column_dual[t]
                    if through_row < distance[t]:
                        distance[t], reached_from[t] = through_row, row
                    if nearest < 0 or distance[t] < distance[nearest]:
                        nearest = t
            settled[nearest], length, row = True, distance[nearest], row_of[nearest]

        row_dual[new] += length
        for t in range(columns):
            if settled[t] and row_of[t] >= 0:
                row_dual[row_of[t]] += length - distance[t]
                column_dual[t] -= length - distance[t]
        while nearest >= 0:  # Each row on the path moves on by one column.
            row = reached_from[nearest]
            row_of[nearest] = row
            column_of[row], nearest = nearest, column_of[row]
    return column_of
