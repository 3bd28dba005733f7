"""Random networks on a wrapped grid of square cells."""

import math
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from underlay.model.system import Indices, Matrix, Vector
from underlay.network.gain_blocks import Block, GainMap, GainMatrix
from underlay.network.gain_set import BLOCKS
from underlay.network.linear_units import Dimensions
from underlay.scenarios.path_loss import path_gain_db
from underlay.schema.radio import TYPICAL_LINK_ADAPTATION

CELL_SIDE_M = 1000 / 3
NOISE_DBM = -94
MAX_POWER_DBM = 10 * math.log10(200)
CARRIER = {"resource_blocks": 51, "subcarrier_khz": 30}  # NR's 20 MHz, which the noise is for
DECIMALS = 3  # of a gain in dB
GAINS_AT_ONCE = 2**15  # few enough to stay in the processor's cache


@dataclass(frozen=True, slots=True)
class Setup:
    """What to draw; by default, the paper's network.

    Shadowing is log-normal and independent on every path. A user stays with the cell that it
    was dropped in even where shadowing makes another stronger, so all cells are equally full.
    With `strongest_cell` it is served by the strongest, as in a real network.

    With `layers`, each cell schedules its users on so many, on a `CARRIER` with link adaptation.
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
    layers: int | None = None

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
            "layers": 1,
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
    network = draw_with_arrays(setup, seed)
    gains = network["gains"]
    gains |= {name: gains[name].to_json() for name in BLOCKS if name in gains}
    return network


def draw_with_arrays(setup: Setup, seed: int | Sequence[int]) -> dict[str, Any]:
    """The same drop with its gains still in arrays, which a request takes too."""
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

    cells = [f"cell{n}" for n in range(setup.cells)]
    users = [f"ue{n}" for n in range(len(home))]
    pairs = [f"pair{n}" for n in range(setup.pairs)]
    if setup.heard_by is None:
        batches = _gain_batches(setup, transmitters, receivers, rng)
        gains = _as_matrices(batches, Dimensions(setup.cells, len(users), setup.pairs))
    else:
        own = np.concatenate([home, setup.cells + np.arange(setup.pairs)])
        ids = {"cells": cells, "cellular_users": users, "d2d_pairs": pairs}
        gains = _as_maps(*_heard(setup, transmitters, receivers, own, rng), ids)
    network = {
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
        "gains": {"unit": "db"} | {name: b for name, b in gains.items() if b.values.size},
    }
    return network if setup.layers is None else _scheduled(network, setup.layers)


def _scheduled(network: dict[str, Any], layers: int) -> dict[str, Any]:
    """The same drop, with users that take turns in equal shares."""
    return network | {
        "cells": [cell | {"layers": layers} for cell in network["cells"]],
        "cellular_users": [{"id": u["id"], "cell": u["cell"]} for u in network["cellular_users"]],
        "pilots": network["pilots"] | {"cellular": list(range(layers))},
        "carrier": dict(CARRIER),
        "link_adaptation": dict(TYPICAL_LINK_ADAPTATION),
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


def _path_db(setup: Setup, transmitters: Matrix, receivers: Matrix, which: Any) -> Matrix:
    """Gains without shadowing, [transmitter, receiver], to the receivers that `which` picks."""
    squared = 0.0
    for axis, period in enumerate(setup.extent_m):
        offset = np.abs(transmitters[:, axis, None] - receivers[which, axis])
        squared += np.minimum(offset, period - offset) ** 2
    return path_gain_db(np.sqrt(squared))


def _gain_batches(
    setup: Setup, transmitters: Matrix, receivers: Matrix, rng: np.random.Generator
) -> Iterator[Matrix]:
    """Gains in dB, [transmitter, receiver], for a few transmitters at a time."""
    size = max(GAINS_AT_ONCE // len(receivers), 1)
    for first in range(0, len(transmitters), size):
        gain_db = _path_db(setup, transmitters[first : first + size], receivers, slice(None))
        if setup.shadowing_db:
            gain_db += rng.normal(0, setup.shadowing_db, gain_db.shape)
        yield gain_db.round(DECIMALS)


def _as_matrices(batches: Iterator[Matrix], size: Dimensions) -> dict[str, Block]:
    cells, users, pairs = size
    gain_db = np.vstack([np.empty((0, cells + pairs)), *batches]).T
    return {
        "cu_to_bs": GainMatrix(gain_db[:cells, :users]),
        "d2d_to_bs": GainMatrix(gain_db[:cells, users:]),
        "cu_to_d2d": GainMatrix(gain_db[cells:, :users]),
        "d2d_to_d2d": GainMatrix(gain_db[cells:, users:]),
    }


def _heard(
    setup: Setup, transmitters: Matrix, receivers: Matrix, own: Indices, rng: np.random.Generator
) -> tuple[Indices, Matrix]:
    """[links, heard_by] each: a link's own receiver and the strongest others, and its gains."""
    count = min(setup.heard_by or len(receivers), len(receivers))
    if setup.shadowing_db or count == len(receivers):
        return _strongest(_gain_batches(setup, transmitters, receivers, rng), own, count)
    # The strongest are the nearest, so a tree finds them without trying every path.
    tree = KDTree(receivers % setup.extent_m, boxsize=setup.extent_m)
    _, near = tree.query(transmitters, count + 1)
    near_db = _path_db(setup, transmitters, receivers, near).round(DECIMALS)
    heard, gain_db = near[:, :count], near_db[:, :count]
    # Except where the last place is tied, or a link's own receiver is further off.
    unsure = (near_db[:, -1] == near_db[:, -2]) | ~(heard == own[:, None]).any(axis=1)
    batches = _gain_batches(setup, transmitters[unsure], receivers, rng)
    heard[unsure], gain_db[unsure] = _strongest(batches, own[unsure], count)
    return heard, gain_db


def _strongest(batches: Iterator[Matrix], own: Indices, count: int) -> tuple[Indices, Matrix]:
    """As `_heard`, from each link's gains to every receiver."""
    heard, gain_db = np.empty((len(own), count), np.int64), np.empty((len(own), count))
    for link, every_db in enumerate(chain.from_iterable(batches)):
        rank = -every_db
        rank[own[link]] = -np.inf
        heard[link] = np.argpartition(rank, count - 1)[:count]
        gain_db[link] = every_db[heard[link]]
    return heard, gain_db


def _as_maps(heard: Indices, gain_db: Matrix, ids: dict[str, list[str]]) -> dict[str, Block]:
    size = Dimensions(*map(len, ids.values()))
    order = heard.argsort(axis=None, kind="stable")  # by receiver, then by link
    receiver, link = heard.ravel()[order], order // heard.shape[1]
    values, blocks = gain_db.ravel()[order], dict[str, Block]()
    for name, ends in BLOCKS.items():
        (top, left), (rows, columns) = size.origin(name), (ids[end] for end in ends)
        row, column = (receiver - top).astype(np.int32), (link - left).astype(np.int32)
        inside = (row >= 0) & (row < len(rows)) & (column >= 0) & (column < len(columns))
        blocks[name] = GainMap(rows, columns, row[inside], column[inside], values[inside])
    return blocks
