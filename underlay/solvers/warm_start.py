"""A first point from the powers of a network much like this one."""

from math import isnan

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.sinr_state import evaluate
from underlay.model.system import Vector
from underlay.solvers.log_problem import Goal, Program
from underlay.solvers.problem import Powers, Restart

# In ln SINR. Beyond it the bottleneck has moved, and earlier multipliers cost more than they save.
_OUT_OF_REACH = 0.4


def resume(program: Program, earlier: Restart) -> Vector | None:
    """The earlier powers with a guess for the new links, or None if all are new."""
    if np.isnan(earlier.data_mw).all():
        return None
    z = program.variables(Powers(earlier.data_mw, earlier.pilot_mw))
    _guess(program.goal, program.problem.system.users, z)
    return z


def resume_at_level(program: Program, earlier: Restart) -> Vector | None:
    """For a max-min by interior points, which mend a single link only slowly.

    The new links get the others' SINR. None unless the earlier multipliers still apply.
    """
    price, goal, new = np.nan_to_num(earlier.multiplier), program.goal, np.isnan(earlier.data_mw)
    z = resume(program, earlier)
    if z is None or not price.any():
        return None
    evaluate(program.signals, z)
    loss, data = program.signals.loss + goal.offset, z[: goal.links]
    at_maximum = loss + data - goal.high[: goal.links]
    if at_maximum.max() > price @ loss / price.sum() + _OUT_OF_REACH:
        return None
    data[new] += loss[new] - np.median(loss[~new])
    return np.minimum(np.maximum(z, goal.low), goal.high)


@kernel
def _guess(goal: Goal, users: int, z: Vector) -> None:
    """Put each NaN as far below its maximum as the other powers of its kind are on average."""
    for first in range(0, len(z), goal.links):
        for begin, end in ((first, first + users), (first + users, first + goal.links)):
            below, known = 0.0, 0
            for j in range(begin, end):
                if not isnan(z[j]):
                    below, known = below + goal.high[j] - z[j], known + 1
            for j in range(begin, end):
                if isnan(z[j]):
                    z[j] = max(goal.high[j] - below / max(known, 1), goal.low[j])
