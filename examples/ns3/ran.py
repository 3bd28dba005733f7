"""The ns-3 program of `ran.cc`: building it, and talking to it over its standard streams."""

import json
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from math import log10
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

SOURCE = Path(__file__).with_name("ran.cc")
# Named one by one, since Debian's pkg-config files for ns-3 are broken.
MODULES = ("lte", "core", "network", "mobility", "propagation", "spectrum")

# What the operator of these cells knows of them.
CARRIER = {"resource_blocks": 25, "subcarrier_khz": 15}
NOISE_DBM = -174 + 10 * log10(25 * 180e3) + 5
REFERENCE_DBM = 30 - 10 * log10(6 * 12)  # a cell's 30 dBm, on each element of its 6 downlink blocks


class Period(NamedTuple):
    """What the cells counted for each user in 200 ms."""

    throughput_mbps: NDArray[np.float64]  # of the transport blocks that were decoded
    share: NDArray[np.float64]  # of the carrier's blocks
    resource_blocks: NDArray[np.float64]  # in a grant
    power_dbm: NDArray[np.float64]


def build(directory: Path) -> Path:
    program = directory / "ran"
    command = ["g++", "-std=c++17", SOURCE, "-o", program, *(f"-lns3-{name}" for name in MODULES)]
    try:
        subprocess.run(command, check=True)
    except (FileNotFoundError, subprocess.CalledProcessError):
        raise SystemExit("ran.cc needs g++ and ns-3: apt-get install g++ libns3-dev") from None
    return program


class Ran:
    def __init__(self, settings: IO[str], reports: IO[str]) -> None:
        self._settings, self._reports = settings, reports
        attached = self._read()
        self.cell = attached["cell"].astype(int)  # [users]
        self.rsrp_dbm = attached["rsrp_dbm"]  # [users, cells]

    def run(self, p0_dbm: ArrayLike, alpha: ArrayLike) -> Period:
        """One period with each user's P0 and α, or with the same for all."""
        pairs = np.broadcast(p0_dbm, alpha, self.cell)
        print(*(f"{p0} {factor}" for p0, factor, _ in pairs), file=self._settings, flush=True)
        return Period(**self._read())

    def _read(self) -> dict[str, NDArray[np.float64]]:
        users = json.loads(self._reports.readline())
        return {field: np.array([user[field] for user in users], float) for field in users[0]}


@contextmanager
def started(program: Path, drop: int) -> Iterator[Ran]:
    pipe = subprocess.PIPE
    with subprocess.Popen([program, f"--drop={drop}"], stdin=pipe, stdout=pipe, text=True) as ns3:
        yield Ran(ns3.stdin, ns3.stdout)
