"""The paper's experiments: what is solved on each drop, and the tables that hold the answers."""

import csv
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from underlay.model.system import Matrix, Vector
from underlay.scenarios.drops import Setup, draw_network
from underlay.schema.request import Network, SolveRequest
from underlay.schema.result import Result

PAPER = Setup()
USERS = PAPER.cells * PAPER.users
PROCESSINGS = ("mr", "zf")
PAIR_DISTANCES_M = (10, 25, 50, 100)


class Control(NamedTuple):
    objective: str
    optimize: str = "data"
    setup: Setup = PAPER


# A seed puts the users in the same places without the pairs, whose pilots go with them.
CONTROLS = {
    "full_power": Control("none"),
    "max_min_data": Control("max_min"),
    "max_min_joint": Control("max_min", "joint"),
    "max_product_data": Control("max_product"),
    "max_product_joint": Control("max_product", "joint"),
    "max_min_cu_only": Control("max_min", setup=replace(PAPER, pairs=0)),
    "max_product_cu_only": Control("max_product", setup=replace(PAPER, pairs=0)),
}


class Run(NamedTuple):
    """One solve of every drop."""

    processing: str
    control: str
    pair_distance_m: float = PAPER.pair_distance_m


BASE_RUNS = [Run(processing, control) for processing in PROCESSINGS for control in CONTROLS]
DISTANCE_RUNS = [Run("mr", "max_min_data", metres) for metres in PAIR_DISTANCES_M]
RUNS = list(dict.fromkeys(BASE_RUNS + DISTANCE_RUNS))

FIELDS = ("se", "se_approx", "data_power_dbm", "pilot_power_dbm")
COLUMNS = ("drop", "processing", "control", "kind", *FIELDS, "id", "pair_distance_m", "status")


class Answer(NamedTuple):
    status: str
    ids: list[int | str]
    values: Matrix  # [links, FIELDS]


Drop = dict[Run, Answer]


def solve_drop(solve: Callable[[SolveRequest], Result], seed: int, drop: int) -> Drop:
    """Every run on one drop, which depends on the seed and its own number alone."""

    @cache
    def network(setup: Setup) -> Network:
        return Network.model_validate(draw_network(setup, (seed, drop)))

    def answer(run: Run) -> Answer:
        objective, optimize, setup = CONTROLS[run.control]
        request = {
            "network": network(replace(setup, pair_distance_m=run.pair_distance_m)),
            "processing": run.processing,
            "objective": objective,
            "optimize": optimize,
        }
        result = solve(SolveRequest.model_validate(request))
        users, pairs = result.cellular_users, result.d2d_pairs
        # A user's SE is a closed form already.
        values = [getattr(users, field, users.se) + getattr(pairs, field) for field in FIELDS]
        return Answer(result.status, users.id + pairs.id, np.array(values).T)

    return {run: answer(run) for run in RUNS}


class Table:
    """What every link got in every run of so many drops."""

    def __init__(self, drops: int) -> None:
        self.drops = drops
        self.statuses: Counter[str] = Counter()
        self._values: dict[Run, NDArray[np.float64]] = {}  # each [drops, links, FIELDS]

    def put(self, number: int, drop: Drop) -> None:
        for run, (status, _, values) in drop.items():
            if run not in self._values:
                self._values[run] = np.full((self.drops, *values.shape), np.nan)
            self._values[run][number] = values
            self.statuses[status] += 1

    def links(self, run: Run, field: str = "se") -> Matrix:
        """[drops, links]"""
        return self._values[run][..., FIELDS.index(field)]

    def users(self, run: Run, field: str = "se") -> Vector:
        return self.links(run, field)[:, :USERS].ravel()

    def pairs(self, run: Run, field: str = "se") -> Vector:
        return self.links(run, field)[:, USERS:].ravel()

    def sum_se(self, run: Run) -> Vector:
        total: Vector = self.links(run).sum(axis=1)
        return total

    def d2d_se(self, field: str = "se") -> Vector:
        """The pairs of every run on the paper's own setup."""
        return np.concatenate([self.pairs(run, field) for run in BASE_RUNS])


def record(drops: Iterable[Drop], count: int, folder: Path) -> Table:
    """Gather the drops, writing each out as it comes so that a run cut short keeps its rows."""
    table, drops = Table(count), iter(drops)
    first = next(drops)  # a study that cannot start leaves the last one's files alone
    with (
        (folder / "links.csv").open("w", newline="") as links,
        (folder / "pair_distance.csv").open("w", newline="") as distances,
    ):
        sheets = [(csv.writer(links), BASE_RUNS), (csv.writer(distances), DISTANCE_RUNS)]
        for sheet, _ in sheets:
            sheet.writerow(COLUMNS)
        for number, drop in enumerate(chain([first], drops)):
            table.put(number, drop)
            for sheet, runs in sheets:
                sheet.writerows(row for run in runs for row in _rows(number, run, drop[run]))
    return table


def _rows(drop: int, run: Run, answer: Answer) -> Iterator[tuple[Any, ...]]:
    for link, (name, values) in enumerate(zip(answer.ids, answer.values.tolist(), strict=True)):
        kind = "cellular_user" if link < USERS else "d2d_pair"
        where = (drop, run.processing, run.control, kind)
        figures = (f"{value:.7g}" for value in values)
        yield (*where, *figures, name, run.pair_distance_m, answer.status)
