"""Networks with values from an independent implementation."""

import json
from pathlib import Path

import pytest

HERE = Path(__file__).parent
SHARED = HERE.parents[1] / "shared"
CASES = ["paper", "uneven", "measured"]


def shared_file(name):
    """A file of other people's measurements, which has no licence and stays outside the project."""
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"needs the measured data in ../shared/{name}, which is not distributed")
    return path


def load_case(name):
    path = shared_file("cases/measured.json") if name == "measured" else HERE / f"data/{name}.json"
    return json.loads(path.read_text())
