"""The fixtures that `write_fixture.py` wrote, and how today's answers are compared with theirs."""

import json
from pathlib import Path

import pytest

FIXTURES = sorted(Path(__file__).with_name("fixtures").iterdir())


def releases_with(part):
    """The fixtures that hold this file or folder, as the parameter `release`."""
    found = [fixture for fixture in FIXTURES if (fixture / part).exists()]
    assert found, f"no fixture has {part}"
    return pytest.mark.parametrize("release", found, ids=lambda fixture: fixture.name)


def answers_of(release):
    return json.loads((release / "answers.json").read_text())


def without_additions(now, then):
    """Today's JSON less the fields that the release's lacks, at any depth."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: without_additions(now[key], then[key]) for key in now if key in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return [without_additions(*pair) for pair in zip(now, then, strict=True)]
    return now


def assert_same_but_for_additions(now, then):
    assert without_additions(now, then) == then


def assert_same_optimum(now, then):
    """Two results of one request. Each is within the default tolerance of the optimum."""
    assert now["status"] == then["status"]
    objective_db = pytest.approx(then["summary"]["objective_db"], abs=0.001)
    assert now["summary"]["objective_db"] == objective_db
    assert [link["id"] for link in now["dropped"]] == [link["id"] for link in then["dropped"]]
    for links in ("cellular_users", "d2d_pairs"):
        assert now[links]["id"] == then[links]["id"]
        assert now[links]["pilot"] == then[links]["pilot"]
