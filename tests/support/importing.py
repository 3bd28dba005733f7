"""Small files to import, and a request's gains by id."""

import io

import pytest

import underlay
from tests.support.manual import ROOT

EXAMPLES = ROOT / "examples"
INPUTS = ROOT / "tests/underlay/importing/inputs"
RADIO = {"noise_dbm": -94, "max_power_dbm": 23, "antennas": 64, "coherence_samples": 200}
REPORTS = {"transmitter": "ue", "receiver": "cell", "value": "level", "unit": "db"}
MATRIX = {"rows": "transmitters", "unit": "db"}

_SIDES = {"cu": "cellular_users", "bs": "cells", "d2d": "d2d_pairs"}


def imported(content, layout=REPORTS, **options):
    """From a path, bytes or text."""
    content = content.encode() if isinstance(content, str) else content
    source = io.BytesIO(content) if isinstance(content, bytes) else content
    return underlay.import_file(source, **RADIO | layout | options)


def refused(content, layout=REPORTS, **options):
    with pytest.raises(underlay.InvalidRequest) as caught:
        imported(content, layout, **options)
    return str(caught.value)


def gains(request, block="cu_to_bs"):
    """{(transmitter, receiver): dB}, whether the block is a matrix or a map."""
    network = request["network"]
    rows = network["gains"].get(block, {})
    if isinstance(rows, list):
        senders, hearers = (ids(request, _SIDES[side]) for side in block.split("_to_"))
        rows = {
            r: dict(zip(senders, row, strict=True)) for r, row in zip(hearers, rows, strict=True)
        }
    return {(t, r): gain for r, row in rows.items() for t, gain in row.items() if gain is not None}


def ids(request, name="cellular_users"):
    return [each["id"] for each in request["network"][name]]


def serving(request):
    return {user["id"]: user["cell"] for user in request["network"]["cellular_users"]}


def left_out(request):
    return [str(each) for each in request.left_out]
