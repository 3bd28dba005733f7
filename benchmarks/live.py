"""Times a change to a live network of 1,200 links, against posting the whole network again."""

from collections import defaultdict
from functools import partial

import numpy as np
import orjson

from benchmarks.service import PROBLEMS, name, timed, underlay_service
from benchmarks.solver.harness import network
from benchmarks.tables import Table, ratio
from workers.api_store import MOST_EDITS

DROPS, JOINS = 9, 3
WEAK_DROPS, WEAKER_DB = 3, 40
REPORT_ROUNDS = 30
CHANGES = "/networks/city/changes?wait=60"

JOIN_HEADINGS = (
    *("Problem", "Warm solve", "Cold solve", "Warm ÷ cold"),
    *("Change", "Full post", "Change ÷ full post"),
)
ORDINARY_JOIN = Table("A pair joins", JOIN_HEADINGS)
WEAK_JOIN = Table("A weak pair joins", JOIN_HEADINGS)
STREAM = Table("A long stream of changes", ("Change", "Median", "Mean", "Slowest"))
REPORTS = Table("Reports", ("Change", "Round trip", "Less the solve", "÷ a join"))
TABLES = [ORDINARY_JOIN, WEAK_JOIN, STREAM, REPORTS]


def joining(network, index, weaker_db=0):
    """The change by which a pair of a dense network joins it, with its gains and no pilot."""
    gains, pair = network["gains"], network["d2d_pairs"][index]["id"]
    cells, users, pairs = (
        [str(item["id"]) for item in network[kind]]
        for kind in ("cells", "cellular_users", "d2d_pairs")
    )

    def column(block, receivers):
        return {to: {pair: row[index]} for to, row in zip(receivers, gains[block], strict=True)}

    def row(block, senders):
        return {pair: dict(zip(senders, gains[block][index], strict=True))}

    blocks = {
        "d2d_to_bs": column("d2d_to_bs", cells),
        "cu_to_d2d": row("cu_to_d2d", users),
        "d2d_to_d2d": column("d2d_to_d2d", pairs) | row("d2d_to_d2d", pairs),
    }
    blocks["d2d_to_d2d"][pair][pair] -= weaker_db
    return {"join": {"d2d_pairs": [{"id": pair}]}, "gains": {"unit": gains["unit"]} | blocks}


def leaving(network, index):
    return {"leave": {"d2d_pairs": [network["d2d_pairs"][index]["id"]]}}


def send(http, method, url, body):
    """The milliseconds of the round trip, and of the solve within it."""
    elapsed, response = timed(http, method, url, orjson.dumps(body))
    return elapsed, 1000 * response.json()["result"]["solver"]["seconds"]


def joins(http, problem, seed, count, weaker_db):
    """For each join: the warm and the cold solve, and the two round trips."""
    city, post = network(1200, seed), partial(send, http, "POST")
    send(http, "PUT", "/networks/city?wait=60", {"network": city} | problem)
    for index in range(count):
        post(CHANGES, leaving(city, index))
        change_ms, warm_ms = post(CHANGES, joining(city, index, weaker_db))
        post_ms, cold_ms = post("/solve?wait=60", http.get("/networks/city").json()["request"])
        yield warm_ms, cold_ms, change_ms, post_ms


def compared(part, whole):
    """From [drop, join]: both times, their ratio, and its range over all the joins."""
    ratios = part / whole
    spread = f"{ratios.min():.2f}–{ratios.max():.2f}"
    times = (f"{np.median(np.median(found, axis=1)):.1f}" for found in (part, whole))
    return *times, f"{ratio(np.median(np.median(ratios, axis=1)))} ({spread})"


def join_rows(http, drops, count, weaker_db=0):
    for problem in PROBLEMS:
        found = [list(joins(http, problem, seed, count, weaker_db)) for seed in range(drops)]
        warm, cold, change, post = np.moveaxis(np.array(found), 2, 0)
        yield name(problem), *compared(warm, cold), *compared(change, post)


def stream_rows(http):
    """Long enough for the network to be stored whole several times."""
    city, times = network(1200, 0), {"leave": [], "join": []}
    send(http, "PUT", "/networks/city?wait=60", {"network": city} | PROBLEMS[0])
    for index in range(3 * MOST_EDITS):
        times["leave"].append(send(http, "POST", CHANGES, leaving(city, index))[0])
        times["join"].append(send(http, "POST", CHANGES, joining(city, index))[0])
    for kind, found in times.items():
        yield kind, *(f"{measure(found):.1f}" for measure in (np.median, np.mean, max))


def reporting(job, noise, links):
    """The change by which the first `links` of each list report their SE, a few percent off."""
    reports = {
        name: [
            {"id": link, "se": round(se * noise.uniform(0.9, 1.1), 3)}
            for link, se in zip(
                *(job["result"][name][f][:links] for f in ("id", "se")), strict=True
            )
        ]
        for name in ("cellular_users", "d2d_pairs")
    }
    return {"measured": {"version": job["network"]["version"]} | reports}


def report_rows(http):
    """In turns, so that all see the same machine. The late report is one version behind."""
    city, noise, times = network(1200, 0), np.random.default_rng(0), defaultdict(list)
    problem = {"processing": "zf", "objective": "max_product", "optimize": "tied"}
    send(http, "PUT", "/networks/city?wait=60", {"network": city} | problem)

    def change(kind, body):
        elapsed, response = timed(http, "POST", CHANGES, orjson.dumps(body))
        job = response.json()
        times[kind].append((elapsed, elapsed - 1000 * job["result"]["solver"]["seconds"]))
        return job

    for index in range(REPORT_ROUNDS):
        change("a pair leaves", leaving(city, index))
        joined = change("a pair joins", joining(city, index))
        newer = change("20 links report", reporting(joined, noise, 10))
        change("every link reports", reporting(newer, noise, None))
        change("every link reports late", reporting(newer, noise, None))
    for kind, found in times.items():
        per_join = np.median(np.divide(found, times["a pair joins"]), axis=0)[0]
        yield kind, *(f"{ms:.1f}" for ms in np.median(found, axis=0)), ratio(per_join)


def main():
    with underlay_service(workers=1) as http:
        ORDINARY_JOIN.print(join_rows(http, DROPS, JOINS))
        # The hard case for a warm start: under max-min, the weak pair is the new bottleneck.
        WEAK_JOIN.print(join_rows(http, WEAK_DROPS, 1, WEAKER_DB))
        STREAM.print(stream_rows(http))
        REPORTS.print(report_rows(http))
