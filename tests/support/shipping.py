"""What every way of shipping Underlay has to deliver."""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import urljoin

import httpx
import pytest

from testbed.cases import load_case

ROOT = Path(__file__).parents[2]
PACKAGES = ("underlay", "workers", "service")


def output(*command, **options):
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, **options)
    return done.stdout.strip()


def copy_source(target):
    """A copy to build from, as leftovers of earlier builds would hide a missing file."""
    for package in PACKAGES:
        leftovers = shutil.ignore_patterns("__pycache__", ".*")
        shutil.copytree(ROOT / package, target / package, ignore=leftovers)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, target)
    return target


def build_wheel(directory):
    source = copy_source(directory / "source")
    output(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", directory, source)
    (wheel,) = directory.glob("*.whl")
    return wheel


def assert_serves(url, headers=None):
    """Both solvers find a known optimum, and the two pages have the files that they load."""
    case = load_case("paper")
    request = {"network": case["network"], "processing": "mr", "objective": "max_min"}
    optimum = case["optimum_db"]["mr/max_min/data"]
    with httpx.Client(base_url=url, headers=headers, timeout=90, trust_env=False) as http:
        for solver in ("native", "reference"):
            job = http.post("/solve?wait=60", json=request | {"solver": solver}).json()
            assert job["status"] == "succeeded", job
            assert job["result"]["summary"]["objective_db"] == pytest.approx(optimum, abs=1e-3)

        for page in ("/", "/docs"):
            html = http.get(page).raise_for_status().text
            loaded = re.findall(r'<(?:script|link)[^>]* (?:src|href)="([^"]+)"', html)
            assert loaded
            for path in loaded:
                assert "//" not in path, f"{page} loads {path} from elsewhere"
                http.get(urljoin(page, path)).raise_for_status()
