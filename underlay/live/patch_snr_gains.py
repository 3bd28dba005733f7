"""Patching the solver's gains after an edit, which is far cheaper than converting them again."""

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.system import Indices, SparseGains

_PAST_EVERY_LINK = 2**32


@kernel
def merge_snr_gains(
    old: SparseGains, staying: Indices, moves: Indices, fresh: SparseGains
) -> SparseGains:
    """Merge the `fresh` gains, of which a 0 removes, into the `old` rows that are `staying`.

    `moves` has each old link's new number, or -1.
    """
    old_start, old_link, old_value = old
    most, count = len(old_link) + len(fresh.link), np.uint32(0)
    start, link, value = np.zeros_like(fresh.start), np.empty(most, np.uint32), np.empty(most)
    for r in range(len(start) - 1):
        e = end = np.uint32(0)
        if r < len(staying):
            e, end = np.uint32(old_start[staying[r]]), np.uint32(old_start[staying[r] + 1])
        last = fresh.start[r + 1]
        for f in range(fresh.start[r], last + 1):
            upto = np.int64(fresh.link[f]) if f < last else _PAST_EVERY_LINK
            while e < end:
                j = moves[old_link[e]]
                if j > upto:
                    break
                if 0 <= j < upto:
                    link[count], value[count] = j, old_value[e]
                    count = np.uint32(count + 1)
                e = np.uint32(e + 1)
            if f < last and fresh.value[f]:
                link[count], value[count] = upto, fresh.value[f]
                count = np.uint32(count + 1)
        start[r + 1] = count
    return SparseGains(start, link[:count], value[:count])
