"""Times `underlay import` on up to ten million reports, and takes its peak memory."""

import json
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.tables import Table

ROWS = (100_000, 1_000_000, 10_000_000)
USERS, CELLS, HEARD_BY = 2000, 200, 5
OPTIONS = (
    "--transmitter ue --receiver cell --value rsrp --unit rsrp_dbm --reference-dbm 15 "
    "--noise-dbm -94 --max-power-dbm 23 --antennas 64 --coherence-samples 200"
)
MODES = {"Averaged": "", "Newest": "--latest time"}

IMPORT = Table("Import", ("Reports", "Rows", "File, MiB", "CPU s", "µs a row", "Peak MiB"))
TABLES = [IMPORT]


def write_reports(path, rows):
    """Each second, every user reports its five nearest cells, a row for each."""
    random = np.random.default_rng(0)
    links = [f"ue{u},cell{(u + n) % CELLS}" for u in range(USERS) for n in range(HEARD_BY)]
    mean_dbm = np.tile(-80 - 8 * np.arange(HEARD_BY), USERS)
    with path.open("w") as file:
        file.write("time,ue,cell,rsrp\n")
        for second in range(rows // len(links)):
            time = (datetime(2026, 3, 2) + timedelta(seconds=second)).isoformat()
            levels = random.normal(mean_dbm, 2).tolist()
            file.writelines(f"{time},{x},{dbm:.1f}\n" for x, dbm in zip(links, levels, strict=True))


# Linux starts a child's peak memory at its parent's, so a small process stands between the two.
METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stderr=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=sys.stderr)
"""


def run_import(path, options):
    """The command's CPU seconds and peak MiB, start-up included."""
    command = [sys.executable, "-m", "service", "import", path, *options.split()]
    run = subprocess.run([sys.executable, "-c", METER, *command], capture_output=True, check=True)
    gains = json.loads(run.stdout)["network"]["gains"]["cu_to_bs"]
    assert sum(map(len, gains.values())) == USERS * HEARD_BY
    seconds, kib = map(float, run.stderr.split())
    return seconds, kib / 2**10


def measure(sizes):
    with TemporaryDirectory() as folder:
        path = Path(folder) / "reports.csv"
        for rows in sizes:
            write_reports(path, rows)
            file_mib = f"{path.stat().st_size / 2**20:,.0f}"
            for mode, option in MODES.items():
                seconds, peak = run_import(path, f"{OPTIONS} {option}")
                each = f"{1e6 * seconds / rows:.1f}"
                yield mode, f"{rows:,}", file_mib, f"{seconds:.1f}", each, f"{peak:.0f}"


def main(sizes=ROWS):
    IMPORT.print(measure(sizes))


if __name__ == "__main__":
    main()
