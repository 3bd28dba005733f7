"""Sub-problems over some of the links."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.kernels.pilot_sums import own_gains
from underlay.model.system import Indices, Schedule, SparseGains, System
from underlay.solvers.problem import Powers, Problem, Range, Restart

ByLink = TypeVar("ByLink", Powers, Restart)


def without_others(system: System, links: Indices) -> System:
    """The system in which only these links, in rising order, send. τ stays as it was."""
    rows, receiver = np.unique(system.receiver[links], return_inverse=True)
    cells = rows[rows < system.cells]
    return replace(
        system,
        gains=_select(system.gains, rows, links, system.links),
        receiver=receiver,
        pilot=system.pilot[links],
        antennas=system.antennas[cells],
        users=int(np.searchsorted(links, system.users)),
        sinr_offset=None if system.sinr_offset is None else system.sinr_offset[links],
        schedule=system.schedule and _scheduled(system.schedule, links, cells),
    )


def _scheduled(schedule: Schedule, links: Indices, cells: Indices) -> Schedule:
    return Schedule(schedule.share[links], schedule.band[links], schedule.layers[cells])


def restrict(problem: Problem, links: Indices) -> Problem:
    """The problem in which only these links, in rising order, send."""
    return replace(
        problem,
        system=without_others(problem.system, links),
        data=Range(problem.data.low_mw[links], problem.data.high_mw[links]),
        pilot=Range(problem.pilot.low_mw[links], problem.pilot.high_mw[links]),
        weight=problem.weight[links],
        floor=problem.floor[links],
        grid=problem.grid and problem.grid._replace(origin=problem.grid.origin[links]),
    )


def excerpt(problem: Problem, links: Indices, pilots_in_use: int) -> Problem:
    """Like `restrict`, but the other links still send, with no gain to these receivers.

    They cause no interference, yet a cell may spend an antenna on each of all the `pilots_in_use`.
    """
    part = restrict(problem, links)
    if not problem.system.spends_antennas:
        return part
    elsewhere = pilots_in_use - part.system.pilots_in_use
    return replace(part, system=replace(part.system, antennas=part.system.antennas - elsewhere))


def strongest_first(system: System, links: Indices) -> Indices:
    """By their own gains. A greedy search in this order does not depend on how links are listed."""
    return links[np.argsort(-own_gains(system.gains, system.receiver)[links], kind="stable")]


def entries(vectors: ByLink | None, links: Indices) -> ByLink | None:
    """The vectors' entries for some links."""
    return None if vectors is None else type(vectors)(*(values[links] for values in vectors))


@kernel
def _select(gains: SparseGains, rows: Indices, links: Indices, total: int) -> SparseGains:
    """The submatrix of these rows and links, out of `total` links."""
    start, link, gain = gains
    position = np.full(total, -1, np.int64)
    for i, j in enumerate(links):
        position[j] = i
    most = 0
    for r in rows:
        most += start[r + 1] - start[r]
    new_start = np.zeros(len(rows) + 1, np.int64)
    new_link, new_gain, count = np.empty(most, np.uint32), np.empty(most), 0
    for i, r in enumerate(rows):
        for e in range(start[r], start[r + 1]):
            if position[link[e]] >= 0:
                new_link[count], new_gain[count] = position[link[e]], gain[e]
                count += 1
        new_start[i + 1] = count
    return SparseGains(new_start, new_link[:count], new_gain[:count])
