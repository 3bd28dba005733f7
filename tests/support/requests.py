"""A small request to vary, and the three ways of reading one."""

import json
from pathlib import Path

import pytest
from pydantic import ValidationError

from tests.support.manual import ROOT
from underlay import InvalidRequest, SolveRequest
from underlay.formats.reading import as_request, read_request
from underlay.schema.pydantic_errors import faults_of

EXAMPLE_FILE = Path(__file__).with_name("request.json")
GONE = ...


def example(edits=None, file=EXAMPLE_FILE):
    """The example file's request, with the value at each JSON pointer replaced, or GONE."""
    body = json.loads(file.read_text())
    for at, value in (edits or {}).items():
        *path, last = (int(step) if step.isdigit() else step for step in at.split("/")[1:])
        parent = body
        for step in path:
            parent = parent[step]
        if value is GONE:
            del parent[last]
        else:
            parent[last] = value
    return body


def scheduled(edits=None):
    """The same for the manual's scheduled network."""
    return example(edits, ROOT / "examples/scheduled.json")


def mapped_gains(unit, convert):
    """The example's gains, each passed through a function of its value in dB."""
    blocks = example({"/network/gains/unit": GONE})["network"]["gains"]
    converted = {name: [list(map(convert, row)) for row in rows] for name, rows in blocks.items()}
    return {"unit": unit, **converted}


def refusal(read, *arguments):
    with pytest.raises(InvalidRequest) as caught:
        read(*arguments)
    return caught.value


def faults_every_way(body):
    """The faults of a body, which must be the same from bytes, from a dict and from pydantic."""
    faults = list(refusal(as_request, body).faults)
    assert list(refusal(read_request, json.dumps(body).encode()).faults) == faults
    with pytest.raises(ValidationError) as caught:
        SolveRequest.model_validate(body)
    assert faults_of(caught.value) == faults
    assert [line["msg"] for line in caught.value.errors()] == [detail for _, detail in faults]
    return faults
