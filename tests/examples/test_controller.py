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


def test_the_controller_gets_nr_settings_for_every_event(printed):
    *lines, _ = printed
    assert len(lines) == 21
    present, kinds = set(), set()
    for version, line in enumerate(lines[1:], int(lines[0].split()[0][1:]) + 1):
        pair, kind = re.match(rf"v{version} +(\w+) (\w+) +[\d.]+ ms  feasible ", line).groups()
        present = present - {pair} if kind == "leaves" else present | {pair}
        kinds.add(kind)
        assert set(re.findall(r"(\w+)=-?\d+", line)) == present
    assert kinds == {"arrives", "moves", "leaves"}


def test_its_reports_close_the_gap_to_the_prediction_and_it_ends_above_open_loop(printed):
    found = re.findall(r"([\d.]+) predicted, ([\d.]+) delivered", "\n".join(printed))
    predicted, delivered = np.array(found, float).T
    share = delivered / predicted
    assert share[0] < 0.7
    assert np.median(share[5:]) > 0.85
    assert delivered[-1] > float(re.fullmatch(r"Open loop.* delivers (.+)\.", printed[-1])[1])


def test_it_takes_a_seed_and_a_number_of_events(service_url, printed):
    lines = run("--url", service_url, "--seed", "-2", "--events", "1").stdout.splitlines()
    assert len(lines) == 3
    assert lines[0].split("least SE")[1] != printed[0].split("least SE")[1]
