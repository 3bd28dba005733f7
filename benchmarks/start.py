"""Times the first result after an install, and compiling everything."""

import resource
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import median

import httpx
import orjson
import psutil

from benchmarks.tables import Table, ratio
from testbed.networks import drop, request
from testbed.stack import UNDERLAY, Serve, environment

PROBLEMS = [
    ("mr", "max_min", "data"),
    ("zf", "max_min", "joint"),
    ("mmse", "harmonic_mean", "tied"),
]
TURNS = 3

FIRST = Table("The first result", ("Command", "Problem", "Full cache, s", "Empty, s", "Ratio"))
COMPILING = Table("Compiling everything", ("On the clock, s", "CPU of all processes, s"))
TABLES = [FIRST, COMPILING]


@contextmanager
def empty_cache():
    """Afterwards, ends the compilers that were started in it, which work from that folder."""
    with tempfile.TemporaryDirectory() as name:
        yield (folder := str(Path(name).resolve()))
        while left := [each for each in psutil.process_iter(["cwd"]) if each.info["cwd"] == folder]:
            for process in left:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            time.sleep(0.1)


def compiling(cache):
    """The seconds on the clock, and those of all processes' CPU."""
    command = [sys.executable, "-c", "from underlay.pipeline import warm_up; warm_up()"]
    env = environment() | {"NUMBA_CACHE_DIR": cache}
    began, used = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, env=env, check=True)
    return time.perf_counter() - began, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used


def solve(body, cache):
    env = environment(wait_for_compiler=0) | {"NUMBA_CACHE_DIR": cache}
    began = time.perf_counter()
    subprocess.run([*UNDERLAY, "solve", "-"], input=body, env=env, capture_output=True, check=True)
    return time.perf_counter() - began


def serve(body, cache):
    with tempfile.TemporaryDirectory() as directory:
        began = time.perf_counter()
        with Serve(directory, env={"NUMBA_CACHE_DIR": cache}, wait_for_compiler=0) as served:
            job = httpx.post(
                f"{served.url}/solve?wait=60", content=body, timeout=90, trust_env=False
            )
            assert job.json()["status"] == "succeeded", job.text
            return time.perf_counter() - began


def first_results(full_cache, turns=TURNS):
    for command in (solve, serve):
        for problem in PROBLEMS:
            body, full, empty = orjson.dumps(request(drop(), *problem)), [], []
            for _ in range(turns):
                full.append(command(body, full_cache))
                with empty_cache() as cache:
                    empty.append(command(body, cache))
            full, empty = median(full), median(empty)
            name = f"`underlay {command.__name__}`"
            yield name, problem, f"{full:.1f}", f"{empty:.1f}", ratio(empty / full)


def main():
    with empty_cache() as cache:
        COMPILING.print([[f"{seconds:.0f}" for seconds in compiling(cache)]])
        FIRST.print(first_results(cache))
