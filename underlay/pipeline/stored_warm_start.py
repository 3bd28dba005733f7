"""The stored form of a warm start, which outlives the lists that it was made for."""

import numpy as np

from underlay.planning.plan import Plan
from underlay.schema.frames import Frame, framed
from underlay.schema.gains import places
from underlay.schema.request import Network
from underlay.schema.tables import LINK_LISTS, ids_of
from underlay.solvers.problem import Restart

_KIND = b"ULWS"
_FIELDS = len(Restart._fields)


def pack_start(network: Network, allocation: Plan) -> bytes:
    values = np.full((_FIELDS, len(allocation.pilot)), np.nan)
    if allocation.solution.restart is not None:
        values[:, allocation.served] = allocation.solution.restart()
    return framed(_KIND, {name: list(ids_of(network)[name]) for name in LINK_LISTS}, [values.T])


def unpack_start(network: Network, stored: bytes) -> Restart:
    """For a later version of the network, whose links are matched by id."""
    frame, parts = Frame(_KIND, stored), []
    for name in LINK_LISTS:
        before, index = frame.header[name], ids_of(network)[name]
        # Links that have left all land in a last row, which is cut off.
        values = np.full((len(index) + 1, _FIELDS), np.nan)
        values[places(before, index)] = frame.take("<f8", _FIELDS * len(before)).reshape(
            -1, _FIELDS
        )
        parts.append(values[:-1])
    return Restart(*np.concatenate(parts).T.copy())
