"""Links whose share is 0. They are planned around, and still need a power to start on."""

from dataclasses import replace

import numpy as np

from underlay.model.kernels.pilot_sums import own_gains
from underlay.model.system import Indices, System, Vector
from underlay.planning.rounding import nearest_step, on_grid
from underlay.planning.subsets import restrict
from underlay.solvers.problem import Powers, Problem, Range, Restart, Solution

_SILENCED = 1e-12  # of its maximum: a link that sends less has been turned off, and is no example


def without_idle_links(problem: Problem) -> tuple[Indices, Problem]:
    """The active links and their problem, which has no schedule if they always send."""
    active = np.flatnonzero(problem.system.share)
    busy = restrict(problem, active)
    assert busy.system.schedule is not None
    share, band, layers = busy.system.schedule
    if (share == 1).all() and (band == 1).all() and not layers.any():
        busy = replace(busy, system=replace(busy.system, schedule=None))
    return active, busy


def solution_with_idle_links(
    problem: Problem, solution: Solution, sending: Indices, served: Indices
) -> Solution:
    """The solution for those `sending`, extended to the `served` links, of which the rest idle."""
    sends = problem.system.share[served] > 0
    powers = np.array(_starting_powers(problem, sending, solution.powers))[:, served]
    powers[:, sends] = solution.powers
    price = None
    if solution.price is not None:
        price = np.zeros(len(served))
        price[sends] = solution.price

    def restart() -> Restart:
        """An idle link has NaN, so it wakes up as a newcomer, which pushes no served link out."""
        values = np.full((len(Restart._fields), len(served)), np.nan)
        if solution.restart:
            values[:, sends] = solution.restart()
        return Restart(*values)

    return replace(solution, powers=Powers(*powers), price=price, restart=restart)


def _starting_powers(problem: Problem, sending: Indices, powers: Powers) -> Powers:
    """Every link's power, if it followed the example of those `sending` at these powers."""
    problem = on_grid(problem)

    def settable(example_mw: Vector, limits: Range) -> Vector:
        x = _like_the_others(problem.system, sending, example_mw, limits.high_mw)
        return np.clip(np.exp(nearest_step(problem.grid, x)), *limits)

    data_mw = settable(powers.data_mw, problem.data)
    return Powers(data_mw, data_mw if problem.tied else settable(powers.pilot_mw, problem.pilot))


def _like_the_others(system: System, sending: Indices, mw: Vector, high_mw: Vector) -> Vector:
    """In ln mW, by the open-loop rule that best fits the sending links: P0 + α · path loss.

    Users and pairs each have one α, and each cell has its own P0. That mirrors what the objective
    does to near and far links. With no example to follow, a link starts at its maximum.
    """
    loss, log_band = -np.log(own_gains(system.gains, system.receiver)), np.log(system.band)
    per_block = np.zeros(system.links)
    per_block[sending] = np.log(mw) - log_band[sending]
    is_example = np.zeros(system.links, np.bool_)
    is_example[sending] = mw > _SILENCED * high_mw[sending]

    x = np.log(high_mw)
    for kind in np.split(np.arange(system.links), [system.users]):
        if not len(examples := kind[is_example[kind]]):
            continue
        spread = loss[examples] - loss[examples].mean()
        alpha = np.clip(spread @ per_block[examples] / max(spread @ spread, 1e-9), 0, 1)
        p0, cell = per_block[examples] - alpha * loss[examples], system.receiver[examples]
        count = np.bincount(cell, minlength=system.receivers)
        by_cell = np.bincount(cell, p0, system.receivers) / np.maximum(count, 1)
        by_cell[count == 0] = p0.mean()
        x[kind] = by_cell[system.receiver[kind]] + alpha * loss[kind] + log_band[kind]
    return x
