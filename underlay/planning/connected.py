"""The parts of a network: the sets of links that gains connect."""

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.system import Indices, SparseGains, Vector


class Parts:
    """Numbered from 0, given a label that each part's links share, as `components` finds."""

    def __init__(self, label: Indices) -> None:
        _, self.of_link, self.size = np.unique(label, return_inverse=True, return_counts=True)
        self._order = np.argsort(self.of_link, kind="stable")
        self._first = np.cumsum(self.size) - self.size

    def links(self, part: int) -> Indices:
        return self._order[self._first[part] : self._first[part] + self.size[part]]

    def greatest(self, by_link: Vector) -> Vector:
        return np.maximum.reduceat(by_link[self._order], self._first)


@kernel
def components(gains: SparseGains, receiver: Indices) -> tuple[Indices, int]:
    """Each link's connected component and their number, by union-find (Tarjan, JACM, 1975).

    A receiver that serves no link connects none. SciPy's `connected_components` would add 12 to 40%
    to a max-min solve: it builds a graph first, and cannot stop once all links are connected.
    """
    start, link, _ = gains
    parent, count = np.arange(len(receiver)), len(receiver)
    seen = np.zeros(len(start) - 1, np.bool_)
    for u, r in enumerate(receiver):
        if seen[r] or count == 1:
            continue
        seen[r] = True
        root = _root(parent, u)
        for j in link[start[r] : start[r + 1]]:
            other = _root(parent, int(j))
            if other != root:
                parent[other] = root
                count -= 1
    for u in range(len(parent)):
        parent[u] = _root(parent, u)
    return parent, count


@kernel
def _root(parent: Indices, u: int) -> int:
    while parent[u] != u:
        parent[u] = parent[parent[u]]
        u = parent[u]
    return u
