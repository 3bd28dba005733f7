"""A first point z from the solution of a similar network."""

import numpy as np

from underlay.model.system import Vector
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.problem import Powers, Restart

# In ln SINR (1.7 dB). If a link at full power is this far short of the earlier level, the
# bottleneck has moved, and the earlier multipliers cost more steps than they save.
_OUT_OF_REACH = 0.4


def resume(log_problem: LogProblem, earlier: Restart | Powers) -> Vector | None:
    """The earlier powers, or None if all links are new.

    A new link is put as far below its maximum as the others of its kind are on average.
    """
    if np.isnan(earlier.data_mw).all():
        return None
    z = log_problem.variables(Powers(earlier.data_mw, earlier.pilot_mw))
    below, users = log_problem.high - z, log_problem.problem.system.users
    for powers in below.reshape(-1, log_problem.links):
        for kind in powers[:users], powers[users:]:
            new = np.isnan(kind)
            kind[new] = 0 if new.all() else kind[~new].mean()
    return np.where(np.isnan(z), np.maximum(log_problem.high - below, log_problem.low), z)


def resume_at_level(log_problem: LogProblem, earlier: Restart) -> Vector | None:
    """Like `resume`, for a max-min that takes up the multipliers. None if they no longer apply.

    Such a method is slow to correct one outlying link, so new links start at the others' SINR.
    """
    price, new = np.nan_to_num(earlier.multiplier), np.isnan(earlier.data_mw)
    z = resume(log_problem, earlier)
    if z is None or not price.any():
        return None
    log_problem.evaluate(z.copy())
    levels, data = log_problem.levels(), z[: log_problem.links]
    at_maximum = levels + data - log_problem.high[: log_problem.links]
    if at_maximum.max() > price @ levels / price.sum() + _OUT_OF_REACH:
        return None
    data[new] += levels[new] - np.median(levels[~new])
    return log_problem.within_limits(z)


def filled(earlier: Restart, new: Powers) -> Powers:
    """A warm start's powers, with these for the links that are new."""
    return Powers(*np.where(np.isnan(earlier[:2]), new, earlier[:2]))
