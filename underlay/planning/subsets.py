"""Sub-problems over some of the links, and the parts of a network that share no gain."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.system import Indices, Schedule, SparseGains, System
from underlay.solvers.problem import Problem, Range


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

    They cause no interference, yet ZF spends an antenna on each of all the `pilots_in_use`.
    """
    part = restrict(problem, links)
    if not problem.system.zero_forcing:
        return part
    elsewhere = pilots_in_use - part.system.pilots_in_use
    return replace(part, system=replace(part.system, antennas=part.system.antennas - elsewhere))


def parts(problem: Problem) -> Iterator[tuple[Indices, Problem]]:
    """The sets of links that share no gain with each other, each with its own problem."""
    system = problem.system
    label, count = _components(system.gains, system.receiver)
    if count == 1:
        yield np.arange(system.links), problem
        return
    order, in_use = np.argsort(label, kind="stable"), system.pilots_in_use
    for links in np.split(order, np.flatnonzero(np.diff(label[order])) + 1):
        yield links, excerpt(problem, links, in_use)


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


@kernel
def _components(gains: SparseGains, receiver: Indices) -> tuple[Indices, int]:
    """Each link's connected component and their number, by union-find (Tarjan, JACM, 1975).

    A receiver that serves no link connects none. SciPy's `connected_components` would add 12 to 40%
    to a max-min solve: it builds a graph first, and cannot stop once all links are connected.
    """
    start, link, _ = gains
    parent, count = np.arange(len(receiver)), len(receiver)
    seen = np.zeros(len(start) - 1, np.bool_)
    for u, r in enumerate(receiver):
        if seen[r] or count == 1:
            continue
        seen[r] = True
        root = _root(parent, u)
        for j in link[start[r] : start[r + 1]]:
            other = _root(parent, int(j))
            if other != root:
                parent[other] = root
                count -= 1
    for u in range(len(parent)):
        parent[u] = _root(parent, u)
    return parent, count


@kernel
def _root(parent: Indices, u: int) -> int:
    while parent[u] != u:
        parent[u] = parent[parent[u]]
        u = parent[u]
    return u
