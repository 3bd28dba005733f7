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


def history_of(problem: Problem, start: Restart | None) -> History | None:
    """None if no link of this version was served in the earlier one.

    In the `start`, a new link has NaN. A dropped one has the power 0, and for its multiplier the
    `fingerprint` of the problem that had no room for it, if that is known.
    """
    if start is None or not (served := start.data_mw > 0).any():
        return None
    new, stamps = np.isnan(start.data_mw), start.multiplier[start.data_mw == 0]
    only_joins = len(stamps) > 0 and stamps[0] == fingerprint(problem, np.flatnonzero(~new))
    return History(served, new, Powers(start.data_mw, start.pilot_mw), bool(only_joins))


def fingerprint(problem: Problem, links: Indices) -> float:
    """A checksum in (0, 1] of all that decides which of these links' floors can hold together."""
    part = restrict(problem, links)
    system, checksum = part.system, 0
    sizes = system.users, system.pilot_length, part.system.zero_forcing, part.tied
    arrays = *system.gains, system.receiver, system.pilot, system.antennas, *part.data, *part.pilot
    offset = () if system.sinr_offset is None else system.sinr_offset
    for values in (sizes, *arrays, part.floor, offset, *(part.grid or ())):
        checksum = crc32(np.ascontiguousarray(values).data, checksum)
    return (checksum + 1) / 2**32
