import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

CONTROLLER = Path(__file__).parents[2] / "examples/controller.py"


def run(*arguments):
    command = [sys.executable, CONTROLLER, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


@pytest.fixture(scope="module")
def printed(service_url):
    done = run("--url", service_url)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def figures(lines):
    """[line, mean or edge, delivered or predicted]"""
    found = [re.findall(r"([\d.]+) Mbit/s \( *([\d.]+) predicted", line) for line in lines]
    return np.array(found, float)


def test_the_controller_lifts_the_edge_by_two_fifths_and_keeps_the_mean(printed):
    assert [line[:9].strip() for line in printed] == ["Open loop", *(f"Round {n}" for n in "1234")]
    delivered = figures(printed)[..., 0]
    # Over all rounds, since an edge rests on the third worst of 48 users.
    mean, edge = delivered[1:].mean(axis=0) / delivered[0]
    assert edge > 1.4
    assert mean > 0.98


def test_it_takes_a_seed_and_a_number_of_rounds(service_url, printed):
    lines = run("--url", service_url, "--seed", "-2", "--rounds", "1").stdout.splitlines()
    assert len(lines) == 2
    assert lines[0] != printed[0]
