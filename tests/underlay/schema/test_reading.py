import gzip
import json
import math
import tracemalloc
from types import MappingProxyType

import numpy as np
import pytest

from tests.support.columns import to_arrays
from tests.support.requests import EXAMPLE_FILE, GONE, example, mapped_gains, refusal
from underlay import InvalidRequest
from underlay.errors import MalformedBody, TooLarge
from underlay.formats.reading import as_request, read_request
from underlay.network.limits import ReadLimits

N, G = "/network", "/network/gains"
TEXT = EXAMPLE_FILE.read_text().replace("ue1", "Gerät 端末 📱")
CLEAN = json.loads(TEXT)


@pytest.mark.parametrize("zipped", [bytes, gzip.compress])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_every_unicode_encoding_reads_the_same_zipped_or_not(encoding, mark, zipped):
    assert read_request(zipped((mark + TEXT).encode(encoding))) == as_request(CLEAN)


@pytest.mark.parametrize(
    ("at", "lenient", "clean"),
    [
        ("/processing", " ZF ", "zf"),
        ("/objective", "Max-Min", "max_min"),
        ("/objective", "max product", "max_product"),
        ("/optimize", None, "data"),
        ("/time_limit_s", [], 30),
        (f"{G}/unit", "dB", "db"),
        (f"{G}/unit", "ｄＢ", "db"),
        (f"{N}/cells/0/antennas", 100.0, 100),
        (f"{N}/cellular_users/1/pilot", 1.0, 1),
        (f"{N}/cellular_users/1/id", 2.0, 2),
        (f"{N}/cellular_users/1/min_se", [], None),
        (f"{N}/d2d_pairs/1/pilot", [], None),
        (f"{G}/d2d_to_bs/0/1", -math.inf, None),
        (f"{G}/d2d_to_bs", [], {}),
        (f"{G}/d2d_to_bs", None, {}),
        (f"{G}/d2d_to_bs", {"north": {"pair1": None}, "south": []}, {}),
    ],
)
def test_a_lenient_form_reads_as_the_clean_one(at, lenient, clean):
    wanted = as_request(example({at: clean})).model_dump_json()
    assert as_request(example({at: lenient})).model_dump_json() == wanted
    assert read_request(json.dumps(example({at: lenient})).encode()).model_dump_json() == wanted


def test_an_infinite_path_loss_is_no_coupling():
    edits = {G: mapped_gains("path_loss_db", abs), f"{G}/d2d_to_bs/0/1": math.inf}
    assert as_request(example(edits)).model_dump()["network"]["gains"]["d2d_to_bs"][0][1] is None


def test_what_matlab_writes_for_lists_of_one_reads_as_the_lists():
    cell, pair = {"id": "north", "antennas": 8}, {"id": "p", "pilot": 1}
    users = [{"id": k, "cell": "north", "pilot": k} for k in (1, 2)]

    def body(one, row):
        gains = {"cu_to_bs": row([-99, -98]), "d2d_to_bs": row(one(-97)), "cu_to_d2d": []}
        gains |= {"unit": "db", "d2d_to_d2d": row(one(-80))}
        lists = {"cells": one(cell), "cellular_users": users, "d2d_pairs": one(pair)}
        network = lists | {"pilots": {"d2d": one(1)}, "gains": gains}
        return example({f"{N}/{key}": value for key, value in network.items()})

    assert as_request(body(lambda x: x, lambda x: x)) == as_request(body(*[lambda x: [x]] * 2))


def test_a_flat_list_is_a_column_where_there_is_one_transmitter():
    gains = {"unit": "db", "d2d_to_bs": [-110, None], "d2d_to_d2d": -80, "cu_to_bs": [[], []]}
    edits = {f"{N}/cellular_users": [], f"{N}/d2d_pairs/1": GONE, G: gains}
    dumped = as_request(example(edits)).model_dump()
    assert dumped["network"]["gains"]["d2d_to_bs"] == [[-110], [None]]


def test_numpy_values_read_as_pythons_and_are_copied():
    gains = example()["network"]["gains"]
    matrix = np.asfortranarray(gains["cu_to_bs"])
    edits = {
        "/processing": np.str_("zf"),
        "/admission": np.False_,
        f"{N}/noise_dbm": np.float32(-94),
        f"{N}/cells/0": MappingProxyType({"id": np.str_("north"), "antennas": np.array(100)}),
        f"{N}/cellular_users/1/pilot": np.int64(1),
        f"{N}/pilots": {"cellular": np.arange(2), "d2d": range(2)},
        f"{G}/cu_to_bs": matrix,
        f"{G}/d2d_to_bs": list(np.array(gains["d2d_to_bs"])),
        f"{G}/cu_to_d2d": {"pair1": {np.str_("ue2"): np.int16(-100)}},
        f"{G}/d2d_to_d2d": np.ma.masked_less(gains["d2d_to_d2d"], -120),
    }
    request = as_request(example(edits))
    matrix[0, 0] = 0
    plain = {
        f"{N}/pilots": {"cellular": [0, 1], "d2d": [0, 1]},
        f"{G}/cu_to_d2d": {"pair1": {"ue2": -100}},
        f"{G}/d2d_to_d2d/0/1": None,
    }
    assert request.model_dump_json() == as_request(example(plain)).model_dump_json()
    assert type(request.network.cells[0].id) is str


def test_ids_are_compared_as_text_and_kept_as_given():
    edits = {f"{N}/d2d_pairs/0/id": 7, f"{N}/d2d_pairs/1/id": "8"}
    request = as_request(example(edits | {f"{G}/d2d_to_d2d": {"7": {7: -80}, 8: {"8": -80}}}))
    assert [pair.id for pair in request.network.d2d_pairs] == [7, "8"]


@pytest.mark.parametrize("label", ['a":{[,', "fe80::1", "back\\", '\\"', "}" * 40, "[" * 40])
def test_punctuation_inside_a_string_is_only_text(label):
    text = json.dumps(example({f"{N}/cellular_users/0/id": label}))
    assert read_request(text.encode()).network.cellular_users[0].id == label
    doubled = text.replace('"objective"', '"processing": "mr", "objective"')
    assert refusal(read_request, doubled.encode()).faults[0].pointer == "/processing"


@pytest.mark.parametrize(
    ("old", "new", "at"),
    [
        ('"antennas": 64', '"antennas": 64, "antennas": 64', f"{N}/cells/1/antennas"),
        ('"unit"', '"cu_to_bs": {"a": {}}, "unit"', f"{G}/cu_to_bs"),
        ('{"pair1": -99', '{"pair1": -98, "pair\\u0031": -99', f"{G}/d2d_to_bs/north/pair1"),
    ],
)
def test_a_duplicate_key_is_refused_at_its_place(old, new, at):
    text = json.dumps(example({f"{G}/d2d_to_bs": {"north": {"pair1": -99}}}))
    ((pointer, detail),) = refusal(read_request, text.replace(old, new).encode()).faults
    assert pointer == at
    assert "duplicate" in detail


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"", "is empty"),
        (b'{"network": {\n  "cells": [{"id": 1}, ', "cut off at line 2, column 24"),
        (b'{"network": {\n  "cel', "cut off at line 2"),
        (b'{"a": [1, -', "cut off at line 1"),
        (b'{"a": 1,\n}', "line 2, column 1: remove the comma"),
        (b'{"a": 1 // why\n}', "no comments"),
        (b"{'a': 1}", "double quotes"),
        (b'{"a": nan}', "write null"),
        (b'{"a": -Inf}', "write null"),
        (b'{"a": 1 "b": 2}', "column 9: expecting ','"),
        (b"{}\n{}", "send one object"),
        (b"@request.json", "--data-binary"),
        (b"```json\n{}\n```", "nothing before its '{'"),
        (b"a=1&b=2", "send a JSON object"),
        ('{\n"Gerät": 1}'.encode("cp1252"), "not valid UTF-8 at line 2, column 5"),
        ("{}".encode("utf-16") + b"x", "not valid UTF-16"),
        (gzip.compress(b"{}", mtime=0)[:-3], "cut off"),
        (b"\x1f\x8b" + b"junk" * 9, "damaged"),
        (b"[" * 960 + b"]" * 960, "limit of 16 levels"),
    ],
    ids=lambda x: ascii(x)[:30],
)
def test_what_is_not_json_is_malformed_with_the_cause(body, words):
    error = refusal(read_request, body)
    assert type(error) is MalformedBody
    assert words in str(error)


@pytest.mark.parametrize("number", ["1e999", "9" * 5000])
def test_a_number_beyond_floats_is_refused_at_its_place(number):
    error = refusal(read_request, TEXT.replace("-112.3", number).encode())
    assert error.faults[0].pointer == f"{G}/d2d_to_bs/0/0"


@pytest.mark.parametrize(
    ("name", "just_enough", "kind"),
    [
        ("body_bytes", len(EXAMPLE_FILE.read_bytes()), TooLarge),
        ("nesting", 5, MalformedBody),
        ("links", 6, InvalidRequest),
        ("gain_entries", 24, InvalidRequest),
        ("id_length", 5, InvalidRequest),
    ],
)
def test_each_limit_is_exact_and_is_named_when_passed(name, just_enough, kind):
    body = gzip.compress(EXAMPLE_FILE.read_bytes())
    assert read_request(body, ReadLimits(**{name: just_enough})) == as_request(example())
    error = refusal(read_request, body, ReadLimits(**{name: just_enough - 1}))
    assert type(error) is kind
    assert f"limit of {just_enough - 1:,}" in str(error)


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "make",
    [
        lambda: gzip.compress(b" " * 2**25, 1),
        lambda: b"[" + b"[]," * 300_000 + b"[]]",
        lambda: b"[" + b"1.5," * 250_000 + b"0]",
        lambda: b"[" * 2**20,
    ],
    ids=["gzip bomb", "empty lists", "numbers", "nesting"],
)
def test_a_body_over_a_limit_is_refused_before_it_is_built(make):
    body, limits = make(), ReadLimits(body_bytes=2**20, links=100, gain_entries=1000)
    assert peak_bytes(lambda: refusal(read_request, body, limits)) < 4 * 2**20


def test_an_object_with_more_keys_than_there_can_be_links_is_refused_unread():
    body = json.dumps(dict.fromkeys(range(140_000), 0)).encode()
    assert "limit of 120,000 links" in str(refusal(read_request, body))


def test_maps_never_become_a_dense_array():
    links = 3000
    gains = {k: {k: -80, (k + 1) % links: -110} for k in range(links)}
    edits = {f"{N}/cells": [], f"{N}/cellular_users": [], G: {"unit": "db", "d2d_to_d2d": gains}}
    body = example(edits | {f"{N}/d2d_pairs": [{"id": k, "pilot": 0} for k in range(links)]})
    assert peak_bytes(lambda: to_arrays(as_request(body).network)) < links * links
