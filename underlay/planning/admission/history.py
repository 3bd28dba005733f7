"""What admission on a live network knows of the version before."""

from typing import NamedTuple
from zlib import crc32

import numpy as np

from underlay.model.system import Indices, Mask
from underlay.planning.subsets import restrict
from underlay.solvers.problem import Powers, Problem, Restart


class History(NamedTuple):
    served: Mask
    new: Mask
    powers: Powers  # of the links that were served
    only_joins: bool  # nothing else has changed, so a link that did not fit then does not fit now


def history_of(problem: Problem, start: Restart | None, no_room_in: int | None) -> History | None:
    """None if no link of this version was served in the earlier one.

    In the `start`, a new link has NaN and a dropped one the power 0. `no_room_in` is the
    `fingerprint` of the problem in which those did not fit, if it is known.
    """
    if start is None or not (served := start.data_mw > 0).any():
        return None
    new = np.isnan(start.data_mw)
    only_joins = no_room_in is not None and no_room_in == fingerprint(problem, np.flatnonzero(~new))
    return History(served, new, Powers(start.data_mw, start.pilot_mw), only_joins)


def fingerprint(problem: Problem, links: Indices) -> int:
    """A checksum of all that decides which of these links' floors can hold together."""
    part = restrict(problem, links)
    system, checksum = part.system, crc32(part.system.processing.encode())
    sizes = system.users, system.cellular_pilots, system.d2d_pilots, part.tied
    arrays = *system.gains, system.receiver, system.pilot, system.antennas, *part.data, *part.pilot
    offset = () if system.sinr_offset is None else system.sinr_offset
    for values in (
        sizes,
        *arrays,
        part.floor,
        offset,
        *(system.schedule or ()),
        *(part.grid or ()),
    ):
        checksum = crc32(np.ascontiguousarray(values).data, checksum)
    return checksum
