"""A first point z from the solution of a similar network."""

from math import isnan

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.sinr_state import evaluate
from underlay.model.system import Vector
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.problem import Powers, Restart
from underlay.solvers.standard_form import StandardForm

# In ln SINR (1.7 dB). If a link at full power is this far short of the earlier level, the
# bottleneck has moved, and the earlier multipliers cost more steps than they save.
_OUT_OF_REACH = 0.4


def resume(log_problem: LogProblem, earlier: Restart) -> Vector | None:
    """The earlier powers with a guess for the new links, or None if all are new."""
    if np.isnan(earlier.data_mw).all():
        return None
    z = log_problem.variables(Powers(earlier.data_mw, earlier.pilot_mw))
    _guess(log_problem.form, log_problem.problem.system.users, z)
    return z


def resume_at_level(log_problem: LogProblem, earlier: Restart) -> Vector | None:
    """Like `resume`, for max-min by interior points. None if the multipliers no longer apply.

    That method is slow to correct one outlying link, so new links start at the others' SINR.
    """
    price, form, new = (
        np.nan_to_num(earlier.multiplier),
        log_problem.form,
        np.isnan(earlier.data_mw),
    )
    z = resume(log_problem, earlier)
    if z is None or not price.any():
        return None
    evaluate(log_problem.state, z)
    cost, data = log_problem.state.cost + form.log_target, z[: form.links]
    at_maximum = cost + data - form.high[: form.links]
    if at_maximum.max() > price @ cost / price.sum() + _OUT_OF_REACH:
        return None
    data[new] += cost[new] - np.median(cost[~new])
    return np.minimum(np.maximum(z, form.low), form.high)


@kernel
def _guess(form: StandardForm, users: int, z: Vector) -> None:
    """Put each NaN as far below its maximum as the other powers of its kind are on average."""
    for first in range(0, len(z), form.links):
        for begin, end in ((first, first + users), (first + users, first + form.links)):
            below, count = 0.0, 0
            for j in range(begin, end):
                if not isnan(z[j]):
                    below, count = below + form.high[j] - z[j], count + 1
            for j in range(begin, end):
                if isnan(z[j]):
                    z[j] = max(form.high[j] - below / max(count, 1), form.low[j])
