"""One small request, and copies of it with a mistake that people's tools really make."""

import json
from pathlib import Path

import numpy as np

from underlay.formats.reading import checked
from underlay.network.gain_set import BLOCKS
from underlay.network.input_warnings import input_warnings

INPUTS = Path(__file__).parents[1] / "underlay/schema/inputs"


def saved(name):
    return (INPUTS / (name if "." in name else f"{name}.json")).read_bytes()


def body_of(name="reference", gains=None, **network):
    """A saved request, with some of its network's fields and blocks replaced."""
    body = json.loads(saved(name))
    body["network"] |= network
    body["network"]["gains"] |= gains or {}
    return body


def blocks_db():
    """The reference's blocks, as arrays."""
    return {name: np.array(body_of()["network"]["gains"][name], float) for name in BLOCKS}


def converted(unit, convert):
    return {"unit": unit} | {name: convert(db).tolist() for name, db in blocks_db().items()}


def doubts(body):
    """The warnings, each with its place."""
    request = checked(body)
    return list(input_warnings(request.network, request.options))
