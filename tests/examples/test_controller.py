import re
import subprocess
import sys
from pathlib import Path

CONTROLLER = Path(__file__).parents[2] / "examples/controller.py"


def test_the_controller_gets_an_optimal_allocation_for_every_event(service_url):
    lines = subprocess.check_output(
        [sys.executable, CONTROLLER, "--url", service_url], text=True, timeout=120
    ).splitlines()
    assert len(lines) == 21
    present, kinds = set(), set()
    for version, line in enumerate(lines[1:], int(lines[0].split()[0][1:]) + 1):
        pair, kind = re.match(rf"v{version} +(\w+) (\w+) +[\d.]+ ms  optimal ", line).groups()
        present = present - {pair} if kind == "leaves" else present | {pair}
        kinds.add(kind)
        assert set(re.findall(r"(\w+)=-?\d+", line)) == present
    assert kinds == {"arrives", "moves", "leaves"}
