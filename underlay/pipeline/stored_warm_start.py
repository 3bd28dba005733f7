"""The stored form of a warm start. Links are named by id, as later versions have other lists."""

import numpy as np

from underlay.formats.stored_format import Format, Reader, to_bytes
from underlay.network.checked_network import CheckedNetwork
from underlay.network.listing import LINK_LISTS, places
from underlay.planning.plan import Plan
from underlay.solvers.problem import Restart

_WARM_START = Format(b"ULWS", 1)
_FIELDS = ("data_mw", "pilot_mw", "multiplier")  # of `Restart`, in the stored order


def pack_start(network: CheckedNetwork, plan: Plan) -> bytes:
    values = np.full((len(_FIELDS), network.links), np.nan)
    if plan.solution.restart is not None:
        restart = plan.solution.restart()
        values[:, plan.served] = [getattr(restart, field) for field in _FIELDS]
    ids = {name: list(network.ids[name]) for name in LINK_LISTS}
    return to_bytes(_WARM_START, ids, [values.T])


def unpack_start(network: CheckedNetwork, stored: bytes) -> Restart:
    """For a later version of the network.

    Links that have joined since get NaN. Those that were dropped get 0, which is what they sent.
    """
    reader, parts, width = Reader(_WARM_START, stored), [], len(_FIELDS)
    for name in LINK_LISTS:
        before, index = reader.header[name], network.ids[name]
        # Links that have left all land in a last row, which is cut off.
        values = np.full((len(index) + 1, width), np.nan)
        rows = reader.take("<f8", width * len(before)).reshape(-1, width)
        values[places(before, index)] = np.where(np.isnan(rows[:, :1]), 0.0, rows)
        parts.append(values[:-1])
    return Restart(**dict(zip(_FIELDS, np.concatenate(parts).T.copy(), strict=True)))
