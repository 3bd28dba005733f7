"""Times small changes to live networks: how they grow with the network, and the least they take."""

from collections import defaultdict

import numpy as np
import orjson

from benchmarks.live import joining, leaving, reporting
from benchmarks.service import name, timed, underlay_service
from benchmarks.solver.harness import network
from benchmarks.solver.scale import HEARD_BY
from benchmarks.tables import Table, ratio
from testbed.networks import LISTS

PROBLEMS = [
    {"processing": "mr", "objective": "max_min", "optimize": "data"},
    {"processing": "zf", "objective": "max_product", "optimize": "data"},
]
SIZES = (1200, 12000)
THRESHOLD_DB = 0.5
JOINS, SMALL_ROUNDS = 30, 200

AT_SCALE = Table(
    "A pair joins a sparse network",
    (
        *("Problem", "Answer", "1,200 links", "12,000 links", "Ratio"),
        *("Solve at 12,000", "Links listed", "Answer, kB"),
    ),
)
SMALL = Table("Changes at 55 links", ("Change", "Median", "p99", "Less the solve"))
TABLES = [AT_SCALE, SMALL]


class Controller:
    """Puts a network, and times its changes."""

    def __init__(self, http, path, request):
        self._http, self._path = http, path
        self.job = timed(http, "PUT", f"{path}?wait=60", orjson.dumps(request))[1].json()

    def change(self, change, changed_only=False):
        """The round trip and the solve in ms, and the links and bytes of the answer."""
        url = f"{self._path}/changes?wait=60"
        if changed_only:
            url += f"&changed_since={self.job['network']['version']}&threshold_db={THRESHOLD_DB}"
        elapsed, response = timed(self._http, "POST", url, orjson.dumps(change))
        self.job = orjson.loads(response.content)
        result = self.job["result"]
        links = sum(len(result[kind]["id"]) for kind in LISTS)
        return elapsed, 1000 * result["solver"]["seconds"], links, len(response.content)


def joining_sparse(city, index):
    """The change by which a pair joins, with all that it hears and all who hear it."""
    gains, pair = city["gains"], city["d2d_pairs"][index]["id"]

    def column(block):
        return {to: {pair: row[pair]} for to, row in gains[block].items() if pair in row}

    blocks = {
        "d2d_to_bs": column("d2d_to_bs"),
        "cu_to_d2d": {pair: gains["cu_to_d2d"].get(pair, {})},
        "d2d_to_d2d": column("d2d_to_d2d") | {pair: gains["d2d_to_d2d"][pair]},
    }
    return {"join": {"d2d_pairs": [{"id": pair}]}, "gains": {"unit": gains["unit"]} | blocks}


def scale_rows(http, problem, joins):
    """The sizes take turns, so that both see the same machine."""
    cities = {links: network(links, 0, heard_by=HEARD_BY) for links in SIZES}
    controllers = {
        links: Controller(http, f"/networks/{links}", {"network": city} | problem)
        for links, city in cities.items()
    }
    for answer, changed_only in (("changed links", True), ("every link", False)):
        found = defaultdict(list)
        for index in range(joins):
            for links, controller in controllers.items():
                controller.change(leaving(cities[links], index), changed_only)
                join = joining_sparse(cities[links], index)
                found[links].append(controller.change(join, changed_only))
        town, city = (np.array(found[links]) for links in SIZES)
        town_ms, city_ms = (np.median(times[:, 0] - times[:, 1]) for times in (town, city))
        _, solve_ms, listed, size = np.median(city, axis=0)
        yield (
            *(name(problem), answer, f"{town_ms:.1f}", f"{city_ms:.1f}", ratio(city_ms / town_ms)),
            *(f"{solve_ms:.1f}", f"{listed:,.0f}", f"{size / 1000:,.1f}"),
        )


def small_rows(http, rounds):
    town, noise, times = network(55, 0), np.random.default_rng(0), defaultdict(list)
    problem = {"processing": "zf", "objective": "max_product", "optimize": "tied"}
    controller = Controller(http, "/networks/55", {"network": town} | problem)
    for turn in range(rounds):
        index = turn % len(town["d2d_pairs"])
        times["a pair leaves"].append(controller.change(leaving(town, index)))
        times["a pair joins"].append(controller.change(joining(town, index)))
        times["every link reports"].append(
            controller.change(reporting(controller.job, noise, None))
        )
    for kind, found in times.items():
        trip, solve, *_ = np.transpose(found)
        figures = np.median(trip), np.quantile(trip, 0.99), np.median(trip - solve)
        yield kind, *(f"{ms:.1f}" for ms in figures)


def main():
    with underlay_service(workers=1) as http:
        SMALL.print(small_rows(http, SMALL_ROUNDS))
        AT_SCALE.print(row for problem in PROBLEMS for row in scale_rows(http, problem, JOINS))
