"""Times a real `underlay serve` on loopback.

It measures the round trip of a small solve, jobs a second, and how promptly small requests are
answered while large bodies are being read.
"""

import argparse
import os
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from statistics import median

import httpx
import numpy as np
import orjson

from benchmarks.tables import Table
from testbed.jobs import PROBLEMS
from testbed.stack import Process, RedisServer, Serve, eventually, free_port
from underlay.scenarios.drops import Setup, draw_network

CITY = Setup(cells=100, users=10, pairs=200, d2d_pilots=20)
WARM_UP = 20  # requests that are sent first, and not timed
TURNS = 5

ROUND_TRIP = Table("Round trip", ("Request", "Median", "p99", "÷ same store", "÷ nothing on disk"))
UNDER_LOAD = Table(
    "Small requests beside large ones",
    ("Request", "Idle median", "Busy p99", "Busy ÷ idle", "Requests timed"),
)
THROUGHPUT = Table("Throughput", ("Solver processes", "Jobs a second"))
TABLES = [ROUND_TRIP, UNDER_LOAD, THROUGHPUT]


def name(problem):
    return " ".join(problem.values())


def timed(http, method, url, body=None):
    """The milliseconds that a request took, and its answer."""
    began = time.perf_counter()
    response = http.request(method, url, content=body)
    elapsed = 1000 * (time.perf_counter() - began)
    assert response.status_code == 200, response.text
    assert b'"status":"failed"' not in response.content[:100], response.text
    return elapsed, response


def p99(times):
    return float(np.quantile(times, 0.99))


@contextmanager
def underlay_service(workers):
    with (
        tempfile.TemporaryDirectory() as directory,
        Serve(Path(directory), workers=workers, parsers=2) as serve,
        httpx.Client(base_url=serve.url, timeout=90, trust_env=False) as http,
    ):
        yield http


@contextmanager
def stock_service(*redis_options):
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        redis = stack.enter_context(RedisServer(directory, options=redis_options)).await_answer()
        env = os.environ | {"STOCK_REDIS": redis.url.replace("unix", "redis+socket", 1)}
        port = free_port()
        for command in (
            "celery -A benchmarks.stock:queue worker --concurrency 1",
            f"uvicorn benchmarks.stock:app --port {port} --no-access-log",
        ):
            command = [sys.executable, "-m", *command.split()]
            stack.enter_context(Process(command, directory / "log", env, Path(__file__).parents[1]))
        url = f"http://127.0.0.1:{port}"
        http = stack.enter_context(httpx.Client(base_url=url, timeout=60, trust_env=False))

        def answers():
            with suppress(httpx.TransportError):
                return http.post("/run").is_success

        eventually(answers, within=60)
        yield http


def round_trip_rows(http, count):
    network = draw_network(Setup(), 0)
    with stock_service() as durable, stock_service("--appendonly", "no") as volatile:
        calls = {
            "empty task, stock, same store": (durable, "POST", "/run"),
            "empty task, stock, nothing on disk": (volatile, "POST", "/run"),
        }
        for problem in PROBLEMS:
            body = orjson.dumps({"network": network} | problem)
            calls[name(problem)] = (http, "POST", "/solve?wait=30", body)
        # In turns, so that a drift in the machine's speed falls on all alike.
        times = {label: [] for label in calls}
        for _ in range(-(-count // WARM_UP) + 1):
            for label, call in calls.items():
                times[label] += [timed(*call)[0] for _ in range(WARM_UP)]
    times = {label: found[WARM_UP:] for label, found in times.items()}
    same, loose = (median(found) for found in [*times.values()][:2])
    for label, found in times.items():
        middle = median(found)
        yield label, *(f"{x:.2f}" for x in (middle, p99(found), middle / same, middle / loose))


def throughput(http, count, clients=8):
    body = orjson.dumps({"network": draw_network(Setup(), 0)} | PROBLEMS[0])
    with ThreadPoolExecutor(clients) as pool:
        for jobs in (WARM_UP, count):
            began = time.perf_counter()
            list(pool.map(lambda _: timed(http, "POST", "/solve?wait=60", body), range(jobs)))
    return count / (time.perf_counter() - began)


def throughput_rows(count):
    for workers in (1, 2):
        with underlay_service(workers) as http:
            yield workers, f"{median(throughput(http, count // TURNS) for _ in range(TURNS)):.0f}"


def under_load_rows(http, posts):
    small = orjson.dumps({"network": draw_network(Setup(), 0)} | PROBLEMS[0])
    job = timed(http, "POST", "/solve?wait=30", small)[1].headers["location"]
    body = orjson.dumps({"network": draw_network(CITY, 0)} | PROBLEMS[1])

    def probe(work):
        times = {"/healthz": [], job: []}
        with ThreadPoolExecutor(1) as background:
            load = background.submit(work)
            while not load.done():
                for path, found in times.items():
                    found.append(timed(http, "GET", path)[0])
                    time.sleep(0.002)
            load.result()
        return times.values()

    with httpx.Client(base_url=http.base_url, timeout=90, trust_env=False) as sender:
        idle = probe(lambda: time.sleep(posts / 5))
        busy = probe(lambda: [timed(sender, "POST", "/solve?wait=60", body) for _ in range(posts)])
    for label, calm, loaded in zip(("`/healthz`", "`/jobs/{id}`"), idle, busy, strict=True):
        usual, worst = median(calm), p99(loaded)
        yield label, f"{usual:.2f}", f"{worst:.2f}", f"{worst / usual:.1f}", len(loaded)


def main(argv=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer samples")
    trips, jobs, posts = (40, 100, 4) if parser.parse_args(argv).quick else (300, 1500, 20)
    with underlay_service(workers=1) as http:
        ROUND_TRIP.print(round_trip_rows(http, trips))
        UNDER_LOAD.print(under_load_rows(http, posts))
    THROUGHPUT.print(throughput_rows(jobs))


if __name__ == "__main__":
    main(sys.argv[1:])
