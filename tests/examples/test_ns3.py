"""Underlay's settings, from the real service, against tuned open loop on ns-3's own LTE cells."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

COMPARE = Path(__file__).parents[2] / "examples/ns3/compare.py"

pytestmark = pytest.mark.skipif(
    not (shutil.which("g++") and Path("/usr/include/ns3/lte-helper.h").exists()),
    reason="needs Debian's g++ and libns3-dev",
)


def test_ns3_delivers_more_than_under_the_best_of_72_open_loops(service_url, tmp_path):
    plot = tmp_path / "plot.png"
    cases = ["harmonic_mean", "proportional_fair", "per_cell"]
    command = [sys.executable, COMPARE, "--url", service_url, "--plot", plot, "--drops", "2"]
    printed = subprocess.check_output([*command, "--cases", *cases], text=True, timeout=900)
    rows = re.findall(r"^drop 2 +(\w+) +(\S+)% +(\S+)%", printed, re.M)
    mean, edge = ({row[0]: float(row[k]) for row in rows} for k in (1, 2))
    assert mean["harmonic_mean"] > 5
    assert edge["harmonic_mean"] > 0
    assert mean["proportional_fair"] > 10
    assert mean["per_cell"] > 0
    assert plot.read_bytes().startswith(b"\x89PNG")
