"""A first point from the powers of a network much like this one."""

from math import isnan

import numpy as np

from underlay.model.compiled import kernel
from underlay.model.signals import evaluate
from underlay.model.system import Vector
from underlay.solvers.problem import Powers, Restart
from underlay.solvers.program import Goal, Program


def resume(program: Program, earlier: Restart, level: bool) -> Vector:
    """The earlier powers, with a guess for the new links.

    To `level` is to give those the SINR that the others have.
    """
    goal, new = program.goal, np.isnan(earlier.data_mw)
    z = program.variables(Powers(earlier.data_mw, earlier.pilot_mw))
    _guess(goal, program.problem.system.users, z)
    if level and new.any():
        evaluate(program.signals, z)
        loss = program.signals.loss + goal.offset
        z[: goal.links][new] += loss[new] - np.sort(loss[~new])[np.count_nonzero(~new) // 2]
        np.clip(z, goal.low, goal.high, out=z)
    return z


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
