"""Random networks on a wrapped grid of square cells."""

import math
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from underlay.model.system import Indices, Matrix, Vector
from underlay.scenarios.path_loss import path_gain_db

CELL_SIDE_M = 1000 / 3
NOISE_DBM = -94
MAX_POWER_DBM = 10 * math.log10(200)
BATCH = 64  # transmitters whose gains are held at once


@dataclass(frozen=True, slots=True)
class Setup:
    """What to draw; by default, the paper's network.

    Shadowing is log-normal and independent on every path. A user stays with the cell that it
    was dropped in even where shadowing makes another stronger, so all cells are equally full.
    With `strongest_cell` it is served by the strongest, as in a real network.
    """

    cells: int = 9
    users: int = 5  # in each cell
    pairs: int = 10
    d2d_pilots: int = 5
    antennas: int = 100
    pair_distance_m: float = 10
    shadowing_db: float = 0  # standard deviation
    heard_by: int | None = None  # receivers kept for each transmitter; None keeps all
    coherence_samples: int = 200
    strongest_cell: bool = False

    def __post_init__(self) -> None:
        least = {
            "cells": 1,
            "users": 0,
            "pairs": 0,
            "d2d_pilots": 1 if self.pairs else 0,
            "antennas": 1,
            "pair_distance_m": 0,
            "shadowing_db": 0,
            "heard_by": 1,
        }
        for name, bound in least.items():
            value = getattr(self, name)
            if value is not None and not bound <= value < math.inf:
                raise ValueError(f"{name} is {value}, but must be finite and at least {bound}.")

    @property
    def grid(self) -> tuple[int, int]:
        """Columns and rows: the factors of `cells` that lie nearest to each other."""
        rows = max(n for n in range(1, math.isqrt(self.cells) + 1) if self.cells % n == 0)
        return self.cells // rows, rows

    @property
    def extent_m(self) -> Vector:
        return np.array([CELL_SIDE_M * count for count in self.grid])


def draw_network(setup: Setup, seed: int | Sequence[int]) -> dict[str, Any]:
    """One drop, as the `network` of a solve request.

    A seed fixes the places and pilots whatever the pair distance, shadowing and `heard_by`.
    `strongest_cell` changes the users' cells and pilots, and no gain.
    """
    rng = np.random.default_rng(seed)
    home = np.repeat(np.arange(setup.cells), setup.users)
    transmitters, receivers = _draw_places(setup, home, rng)
    d2d_pilot = _draw_d2d_pilots(setup, rng)
    pilot, pool = np.tile(np.arange(setup.users), setup.cells), setup.users
    if setup.strongest_cell and setup.users:
        # The users' gains are drawn twice, since a city's are too many to hold at once.
        twin = deepcopy(rng)
        preview = _gain_batches(setup, transmitters[: len(home)], receivers, twin)
        home = np.concatenate([batch[:, : setup.cells].argmax(axis=1) for batch in preview])
        pool = int(np.bincount(home).max())
        pilot = _draw_cellular_pilots(home, pool, twin)
    batches = _gain_batches(setup, transmitters, receivers, rng)

    cells = [f"cell{n}" for n in range(setup.cells)]
    users = [f"ue{n}" for n in range(len(home))]
    pairs = [f"pair{n}" for n in range(setup.pairs)]
    if setup.heard_by is None:
        gains = _as_matrices(batches, setup)
    else:
        own = np.concatenate([home, setup.cells + np.arange(setup.pairs)])
        gains = _as_maps(_strongest(batches, own, setup.heard_by), cells, users, pairs)
    return {
        "coherence_samples": setup.coherence_samples,
        "noise_dbm": NOISE_DBM,
        "max_power_dbm": MAX_POWER_DBM,
        "cells": [{"id": cell, "antennas": setup.antennas} for cell in cells],
        "cellular_users": [
            {"id": user, "cell": cells[home[n]], "pilot": int(pilot[n])}
            for n, user in enumerate(users)
        ],
        "d2d_pairs": [{"id": pair, "pilot": int(d2d_pilot[n])} for n, pair in enumerate(pairs)],
        "pilots": {
            "cellular": list(range(pool)),
            "d2d": list(range(setup.d2d_pilots)) if pairs else [],
        },
        "gains": {"unit": "db", **gains},
    }


def _draw_places(setup: Setup, home: Indices, rng: np.random.Generator) -> tuple[Matrix, Matrix]:
    """Where the transmitters [links, 2] and the receivers [receivers, 2] stand, in metres."""
    corners = CELL_SIDE_M * np.indices(setup.grid).reshape(2, -1).T
    users = corners[home] + CELL_SIDE_M * rng.random((len(home), 2))
    senders = setup.extent_m * rng.random((setup.pairs, 2))
    bearing = rng.uniform(0, 2 * np.pi, setup.pairs)
    partners = senders + setup.pair_distance_m * np.column_stack([np.cos(bearing), np.sin(bearing)])
    stations = corners + CELL_SIDE_M / 2
    return np.vstack([users, senders]), np.vstack([stations, partners % setup.extent_m])


def _draw_cellular_pilots(home: Indices, pool: int, rng: np.random.Generator) -> Indices:
    """Distinct in each cell, and at random, so that all pilots are reused about equally."""
    pilot = np.empty_like(home)
    for cell, load in enumerate(np.bincount(home)):
        pilot[home == cell] = rng.choice(pool, load, replace=False)
    return pilot


def _draw_d2d_pilots(setup: Setup, rng: np.random.Generator) -> Indices:
    """Every pilot goes to one pair first; each pair left over takes any of them."""
    first = np.arange(min(setup.d2d_pilots, setup.pairs))
    rest = rng.choice(first, setup.pairs - len(first))
    return rng.permutation(np.concatenate([first, rest]))


def _gain_batches(
    setup: Setup, transmitters: Matrix, receivers: Matrix, rng: np.random.Generator
) -> Iterator[Matrix]:
    """Gains in dB, [transmitter, receiver], for a few transmitters at a time."""
    for first in range(0, len(transmitters), BATCH):
        batch = transmitters[first : first + BATCH]
        squared = np.zeros((len(batch), len(receivers)))
        for axis, period in enumerate(setup.extent_m):
            offset = np.abs(batch[:, axis, None] - receivers[:, axis])
            squared += np.minimum(offset, period - offset) ** 2
        gain_db = path_gain_db(np.sqrt(squared))
        if setup.shadowing_db:
            gain_db += rng.normal(0, setup.shadowing_db, gain_db.shape)
        yield gain_db.round(3)


def _as_matrices(batches: Iterator[Matrix], setup: Setup) -> dict[str, Any]:
    gain_db = np.vstack([np.empty((0, setup.cells + setup.pairs)), *batches]).T
    cells, users = setup.cells, setup.cells * setup.users
    blocks = {
        "cu_to_bs": gain_db[:cells, :users],
        "d2d_to_bs": gain_db[:cells, users:],
        "cu_to_d2d": gain_db[cells:, :users],
        "d2d_to_d2d": gain_db[cells:, users:],
    }
    return {name: block.tolist() for name, block in blocks.items() if block.size}


def _strongest(
    batches: Iterator[Matrix], own: Indices, count: int
) -> Iterator[tuple[int, int, float]]:
    """(receiver, link, gain) for each link's own receiver and the strongest others up to count."""
    for link, gain_db in enumerate(row for batch in batches for row in batch):
        rank = -gain_db
        rank[own[link]] = -np.inf
        kept = np.argpartition(rank, min(count, len(rank)) - 1)[:count]
        for receiver, gain in zip(kept.tolist(), gain_db[kept].tolist(), strict=True):
            yield receiver, link, gain


def _as_maps(
    entries: Iterator[tuple[int, int, float]], cells: list[str], users: list[str], pairs: list[str]
) -> dict[str, Any]:
    receivers, links = cells + pairs, users + pairs
    names = (("cu_to_bs", "cu_to_d2d"), ("d2d_to_bs", "d2d_to_d2d"))
    blocks: dict[str, dict[str, dict[str, float]]] = {}
    for receiver, link, gain in entries:
        block = blocks.setdefault(names[link >= len(users)][receiver >= len(cells)], {})
        block.setdefault(receivers[receiver], {})[links[link]] = gain
    return blocks
