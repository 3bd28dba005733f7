"""Times large sparse networks through a real `underlay serve`, and takes its peak memory."""

import re
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import cache
from http.client import HTTPConnection
from pathlib import Path
from statistics import median
from typing import NamedTuple

import orjson
import psutil

from benchmarks.tables import Table, ms, ratio
from testbed.networks import EIGHT, request
from testbed.stack import Serve
from underlay.formats.npz_body import to_npz
from underlay.formats.reading import checked_quickly
from underlay.network.limits import DEFAULT_LIMITS
from underlay.scenarios.drops import Setup, draw_network, draw_with_arrays

CITY = Setup(cells=1000, users=10, pairs=2000, d2d_pilots=20, heard_by=32)
REGION = replace(CITY, cells=8400, pairs=16800)
SCHEDULED = "mmse", "harmonic_mean", "tied"
TURNS, DROPS = 21, 3
WARM_UP = 2  # turns that are not timed
SAMPLE_EVERY_S = 0.01

FORMS = Table(
    "12,000 links in each form",
    ("Body", "MB", "Round trip, ms", "Less the solve, ms", "`orjson.loads`, ms", "Ratio"),
)
TIMES = Table(
    "100,800 links",
    ("Problem", "12,000 links, ms", "100,800 links, ms", "Ratio", "Iterations", "Status"),
)
MEMORY = Table("Memory at 100,800 links", ("Service", "Largest process, MiB", "All processes, MiB"))
TABLES = [FORMS, TIMES, MEMORY]


class Trip(NamedTuple):
    seconds: float
    solver_seconds: float
    iterations: int
    status: str


@contextmanager
def service():
    """With the default limits."""
    with (
        tempfile.TemporaryDirectory() as directory,
        Serve(Path(directory), workers=2, parsers=2) as serve,
    ):
        yield serve


def post(serve, body):
    """From connecting to the answer's last byte, with a client that adds next to nothing."""
    with closing(HTTPConnection(serve.url.removeprefix("http://"))) as connection:
        began = time.perf_counter()
        connection.request("POST", "/solve?wait=60", body)
        answer = connection.getresponse().read()
        seconds = time.perf_counter() - began
    result = orjson.loads(answer).get("result")
    assert result, answer
    solver = result["solver"]
    return Trip(seconds, solver["seconds"], solver["iterations"], result["status"])


@cache
def drawn(setup, seed):
    return checked_quickly(request(draw_with_arrays(setup, seed)), DEFAULT_LIMITS)


def archive(setup, seed, problem):
    if problem == SCHEDULED:
        setup = replace(setup, layers=4, antennas=16)
    checked = drawn(setup, seed)
    options = dict(zip(("processing", "objective", "optimize"), problem, strict=True))
    return to_npz(replace(checked, options=checked.options._replace(**options)))


def loads_seconds(text):
    began = time.perf_counter()
    orjson.loads(text)
    return time.perf_counter() - began


def form_rows(serve, turns):
    problem = "mr", "max_product", "data"
    text = orjson.dumps(request(draw_network(CITY, 0), *problem))
    posts = {
        "JSON maps": text,
        "`.npz`": archive(CITY, 0, problem),
    }
    # In turns, so that a drift in the machine's speed falls on all alike.
    measured = [
        (loads_seconds(text), *(post(serve, body) for body in posts.values()))
        for _ in range(WARM_UP + turns)
    ]
    loads, *columns = zip(*measured[WARM_UP:], strict=True)
    unit = median(loads)
    for (label, body), trips in zip(posts.items(), columns, strict=True):
        whole = median(trip.seconds for trip in trips)
        rest = median(trip.seconds - trip.solver_seconds for trip in trips)
        yield label, f"{len(body) / 1e6:.1f}", ms(whole), ms(rest), ms(unit), f"{rest / unit:.2f}"


def time_rows(serve, drops):
    for problem in (SCHEDULED, *EIGHT):
        trips = [
            [post(serve, archive(setup, seed, problem)) for setup in (CITY, REGION)]
            for seed in range(drops)
        ]
        sizes = list(zip(*trips, strict=True))
        city, region = (median(trip.seconds for trip in size) for size in sizes)
        steps = ", ".join(f"{median(trip.iterations for trip in size):g}" for size in sizes)
        statuses = ", ".join(sorted({trip.status for trip in sizes[-1]}))
        yield problem, ms(city), ms(region), ratio(region / city), steps, statuses


def memory_mib(serve):
    """The largest peak RSS of any process so far, and the sum of every process's PSS now."""
    peaks, shares = [], []
    for process in serve.family():
        with suppress(psutil.NoSuchProcess, OSError):
            status = Path(f"/proc/{process.pid}/status").read_text()
            peaks += [1024 * int(kib) for kib in re.findall(r"VmHWM:\s*(\d+)", status)]
            shares.append(process.memory_full_info().pss)
    return max(peaks) / 2**20, sum(shares) / 2**20


def memory_rows(serve):
    """Apart from the timings, which the sampling would slow."""
    yield "idle", *(f"{mib:,.0f}" for mib in memory_mib(serve))
    yield "scheduled, 12,000 links", *peaks(serve, [archive(CITY, 0, SCHEDULED)])
    yield "scheduled", *peaks(serve, [archive(REGION, 0, SCHEDULED)])
    yield "the eight problems", *peaks(serve, (archive(REGION, 0, p) for p in EIGHT))


def peaks(serve, bodies):
    samples = []
    with ThreadPoolExecutor(1) as background:
        load = background.submit(lambda: [post(serve, body) for body in bodies])
        while not load.done():
            samples.append(memory_mib(serve))
            time.sleep(SAMPLE_EVERY_S)
        load.result()
    return [f"{max(mib):,.0f}" for mib in zip(*samples, strict=True)]


def main(turns=TURNS, drops=DROPS):
    with service() as serve:
        FORMS.print(form_rows(serve, turns))
    with service() as serve:
        MEMORY.print(memory_rows(serve))
        TIMES.print(time_rows(serve, drops))


if __name__ == "__main__":
    main()
