import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.columns import pack, to_arrays, unpack, warnings_for
from tests.support.requests import GONE, example, faults_every_way, mapped_gains, refusal
from underlay import InvalidRequest
from underlay.formats.reading import as_request, read_request

N, G = "/network", "/network/gains"
USER, PAIR = f"{N}/cellular_users/1", f"{N}/d2d_pairs/1"


def linear(db):
    return 10 ** (db / 10)


# A bad value is refused at its own place: (place, value, words of the fix).
BAD_VALUES = [
    ("/procesing", "zf", "Remove it"),
    ("/optimise", "joint", "Did you mean 'optimize'?"),
    ("/processing", GONE, "add the field 'processing'"),
    ("/processing", "irc", "write 'mr', 'zf' or 'mmse'"),
    (
        "/objective",
        None,
        "'max_min', 'max_product', 'proportional_fair', 'harmonic_mean', 'max_sum_se'",
    ),
    ("/admission", "yes", "write true or false"),
    ("/time_limit_s", 601, "to 600 seconds"),
    ("/time_limit_s", 0, "to 600 seconds"),
    ("/tolerance_db", -1, "to 10 dB"),
    ("/power_step_db", 0, "from 0.001"),
    (N, [], "write an object"),
    (f"{N}/max_power_dbm", 200, "200 mW is 23 dBm"),
    (f"{N}/max_power_dbm", "23 dBm", "no quotes and no unit"),
    (f"{N}/max_power_dbm", 10**400, "from -150 to 100 dBm"),
    (f"{N}/noise_dbm", math.nan, "write null"),
    (f"{N}/noise_dbm", -math.inf, "from -300 to 100 dBm"),
    (f"{N}/noise_dbm", 4e-10, "looks like mW"),
    (f"{N}/coherence_samples", 4, "raise it above 4"),
    (f"{N}/coherence_samples", 200.5, "whole number"),
    (f"{N}/min_power_dbm", 24, "above the maximum of 23 dBm"),
    (f"{N}/cells/1/antennas", True, "is true: write a whole number"),
    (f"{N}/cells/1/antennas", 4, "at least 5 antennas in cell 'south'"),
    (f"{N}/cells/1", "south", "write an object"),
    (f"{USER}/id", "ue1", "twice"),
    (f"{USER}/id", "", "is empty"),
    (f"{USER}/id", 1.5, "whole number"),
    (f"{USER}/id", 2**64, "fits 64 bits"),
    (f"{USER}/id", "a\ud800", "valid Unicode"),
    (f"{USER}/id", "x" * 129, "limit of 128"),
    (f"{USER}/cell", "nort", "Did you mean 'north'?"),
    (f"{USER}/cell", "ｎｏｒｔｈ", "Did you mean 'north'?"),
    (f"{USER}/pilot", 0, "'ue1' and 'ue2' are both on pilot 0"),
    (f"{USER}/pilot", "0", "both on pilot"),
    (f"{USER}/pilot", "x" * 129, "limit of 128"),
    (f"{USER}/pilot", False, "is false"),
    (f"{USER}/pilot", GONE, "add the field 'pilot'"),
    (f"{USER}/max_power", 20, "Did you mean 'max_power_dbm'?"),
    (f"{USER}/min_power_dbm", 30, "above the maximum"),
    (f"{USER}/weight", 0, "from 1e-06"),
    (f"{PAIR}/min_se", -1, "from 0"),
    (f"{PAIR}/data_power_dbm", -1e300, "from -1,000"),
    (f"{G}/unit", GONE, "add the field 'unit'"),
    (f"{G}/unit", "dbm", "'db', 'linear' or 'path_loss_db'"),
    (f"{G}/cu_to_bs", [[-100, -100]] * 4, "Rows are receivers: transpose it."),
    (f"{G}/cu_to_bs", [[-100] * 4], "with 2 cells and 4 cellular users it needs 2 rows of 4"),
    (f"{G}/d2d_to_bs", [-100] * 4, "has 4 gains"),
    (f"{G}/d2d_to_bs", "none", "write a matrix or a map"),
    (f"{G}/cu_to_bs/1", [-100], "the first row has 4"),
    (f"{G}/cu_to_bs/1", -100, "write a row"),
    (f"{G}/cu_to_bs/1/0", math.nan, "write null"),
    (f"{G}/cu_to_bs/1/0", True, "is true"),
    (f"{G}/cu_to_bs/0/0", False, "is false"),
    (f"{G}/cu_to_bs/1/0", "-100.5", "without quotes"),
    (f"{G}/cu_to_bs/1/0", [-100, -100], "is a list"),
    (f"{G}/cu_to_bs/1/0", math.inf, "is infinite"),
    (f"{G}/cu_to_bs/1/0", 1e308, "not physical"),
    (f"{G}/cu_to_bs/1/0", 43.1, "SNR of 160.1 dB"),
    (f"{G}/cu_to_bs/1/2", None, "'ue3' has no gain to its own cell 'south'"),
    (f"{G}/d2d_to_d2d/1/1", -math.inf, "'pair2' has no gain to its own receiver"),
    (f"{G}/d2d_to_d2d/1/1", -999, "below the least of -150 dB"),
]

# Values that are fine alone: (edits, the place blamed, words of the fix).
BAD_TOGETHER = [
    ({G: mapped_gains("db", abs)}, f"{G}/cu_to_bs/1/0", "set the unit to 'path_loss_db'"),
    ({f"{G}/unit": "path_loss_db"}, f"{G}/cu_to_bs/1/0", "set the unit to 'db'"),
    ({G: mapped_gains("db", linear)}, f"{G}/unit", "set the unit to 'linear'"),
    ({G: mapped_gains("path_loss_db", linear)}, f"{G}/unit", "set the unit to 'linear'"),
    ({f"{G}/unit": "linear"}, f"{G}/cu_to_bs/0/0", "set the unit to 'db'"),
    ({G: mapped_gains("linear", lambda _: 0)}, f"{G}/cu_to_bs/0/0", "no gain"),
    ({f"{G}/d2d_to_d2d": GONE}, f"{G}/d2d_to_d2d/pair1/pair1", "no gain"),
    ({f"{G}/d2d_to_bs": {"west": {}}}, f"{G}/d2d_to_bs/west", "No cell has the id 'west'"),
    ({f"{G}/d2d_to_bs": {"north": {"a/b~": -9}}}, f"{G}/d2d_to_bs/north/a~1b~0", "No pair"),
    ({f"{G}/d2d_to_bs": {"pair1": {"north": -99}}}, f"{G}/d2d_to_bs/pair1", "transpose the map"),
    ({f"{G}/d2d_to_bs": {"north": [-99, -99]}}, f"{G}/d2d_to_bs/north", "write an object"),
    ({f"{G}/d2d_to_bs": {"north": {"pair2": True}}}, f"{G}/d2d_to_bs/north/pair2", "is true"),
    ({f"{N}/cells": {"id": 1, "antennas": 0}}, f"{N}/cells/antennas", "from 1"),
    ({f"{N}/cells/0/id": 7, f"{N}/cells/1/id": "7"}, f"{N}/cells/1/id", "twice"),
    (
        {f"{N}/cells/0/id": "e\u0301", f"{N}/cellular_users/0/cell": "é"},
        f"{N}/cellular_users/0/cell",
        "NFC",
    ),
    ({f"{N}/pilots": {"d2d": [0, 2]}}, f"{PAIR}/pilot", "1 is not in the d2d pool"),
    ({f"{N}/pilots": {"d2d": [0, 1, 1]}}, f"{N}/pilots/d2d/2", "twice"),
    ({f"{N}/pilots": {"d2d": list(range(198))}}, f"{N}/coherence_samples", "above 200"),
    ({f"{N}/d2d_pairs": [{"id": 1}, {"id": 2}]}, f"{N}/d2d_pairs/0/pilot", "declare `pilots`"),
    ({f"{N}/min_power_dbm": 0, f"{PAIR}/max_power_dbm": -1}, f"{PAIR}/max_power_dbm", "above"),
    ({"/optimize": "tied", f"{PAIR}/pilot_power_dbm": 0}, f"{PAIR}/pilot_power_dbm", "'tied'"),
    ({"/power_step_db": 5, f"{N}/min_power_dbm": 21}, f"{N}/min_power_dbm", "No multiple"),
    ({"/objective": "none", "/optimize": "joint"}, "/optimize", "only predicts"),
    ({"/objective": "none", "/admission": True}, "/admission", "only predicts"),
    ({"/objective": "none", "/assign_pilots": "d2d"}, "/assign_pilots", "only predicts"),
    ({"/objective": "none", "/power_step_db": 1}, "/power_step_db", "only predicts"),
    ({"/solver": "reference", f"{N}/min_se": 1}, f"{N}/min_se", "support min_se"),
    ({"/solver": "reference", f"{PAIR}/min_se": 1}, f"{PAIR}/min_se", "support min_se"),
    ({"/solver": "reference", "/admission": True}, "/admission", "support admission"),
    ({"/solver": "reference", "/d2d_model": "exact"}, "/d2d_model", "support d2d_model"),
    ({"/solver": "reference", "/power_step_db": 1}, "/power_step_db", "support power_step_db"),
    ({"/solver": "reference", "/assign_pilots": "d2d"}, "/assign_pilots", "support assign_pilots"),
    ({"/assign_pilots": "d2d", f"{N}/cells/1/antennas": 3}, f"{N}/cells/1/antennas", "least 4"),
]

LEGAL = [
    {f"{N}/cells/1/antennas": 5, f"{N}/pilots": {"cellular": [0, 1, 2], "d2d": [0, 1, 2]}},
    {f"{N}/cells/1/antennas": 4, "/assign_pilots": "d2d"},
    {f"{N}/cells/1/antennas": 4, f"{PAIR}/pilot": GONE, f"{N}/pilots": {"d2d": [0, 1]}},
    {f"{N}/cells/1/antennas": 1, "/processing": "mr"},
    {f"{N}/noise_dbm": 0, G: mapped_gains("db", lambda db: db + 94)},
    {f"{N}/noise_dbm": 0, G: mapped_gains("linear", lambda db: linear(db + 94))},
    {f"{N}/noise_dbm": 0, G: mapped_gains("db", lambda _: 0)},
    {f"{G}/cu_to_bs/1/0": 42.9},
    {f"{G}/cu_to_bs/1/0": -1e308},
    {f"{PAIR}/pilot_power_dbm": 26, f"{PAIR}/data_power_dbm": -50.5, f"{N}/min_power_dbm": -40},
    {"/power_step_db": 0.1, f"{N}/min_power_dbm": 0.3, f"{N}/max_power_dbm": 0.3},
    {"/power_step_db": 5, f"{PAIR}/min_power_dbm": 21, f"{PAIR}/data_power_dbm": 21.5},
    {"/solver": "reference", "/optimize": "tied", f"{PAIR}/weight": 2, f"{N}/min_se": 0},
]


@pytest.mark.parametrize(("at", "value", "words"), BAD_VALUES, ids=lambda x: ascii(x)[:30])
def test_a_bad_value_is_refused_once_at_its_place_with_the_fix(at, value, words):
    ((pointer, detail),) = faults_every_way(example({at: value}))
    assert pointer == at
    assert words in detail


@pytest.mark.parametrize(("edits", "at", "words"), BAD_TOGETHER)
def test_values_that_contradict_each_other_are_refused_with_the_fix(edits, at, words):
    pointer, detail = faults_every_way(example(edits))[0]
    assert pointer == at
    assert words in detail


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("edits", LEGAL)
def test_what_is_unusual_but_possible_is_accepted_without_a_warning(edits):
    assert warnings_for(as_request(example(edits))) == []


def test_a_cell_without_users_needs_no_antennas_for_zero_forcing():
    users = [{"id": k, "cell": "north", "pilot": k} for k in range(4)]
    request = as_request(example({f"{N}/cellular_users": users, f"{N}/cells/1/antennas": 1}))
    assert to_arrays(request.network)[0].antennas.tolist() == [100, 1]


def test_every_bad_link_is_reported_up_to_twenty_and_none_is_echoed():
    pairs = [{"id": k, "pilot": 0, "weight": "w" * 10_000} for k in range(300)]
    faults = faults_every_way(example({f"{N}/d2d_pairs": pairs}))
    assert [at for at, _ in faults] == [f"{N}/d2d_pairs/{k}/weight" for k in range(20)]
    assert max(len(detail) for _, detail in faults) < 200


@pytest.mark.parametrize(
    ("at", "value", "blamed", "words"),
    [
        (f"{G}/d2d_to_bs", np.array([[-99, np.nan], [-99, -99]]), "/0/1", "None in Python"),
        (f"{G}/d2d_to_bs", np.ones((2, 2), bool), "/0/0", "is true"),
        (f"{G}/d2d_to_bs", np.ones((2, 2), complex), "/0/0", "complex"),
        (f"{G}/d2d_to_bs", np.zeros((2, 2, 2)), "/0/0", "is a list"),
        (f"{G}/d2d_to_bs", [[-99, 10**400], [-99, -99]], "/0/1", "huge"),
        (f"{G}/d2d_to_bs", {"north": {1: -99, "1": -99}}, "/north/1", "twice"),
        (f"{G}/d2d_to_bs", {None: {}}, "/null", "The key is null"),
        (f"{N}/cells/0/antennas", np.True_, "", "is true"),
        (f"{N}/cells", {1, 2}, "", "a Python set"),
    ],
)
def test_bad_python_values_are_refused_like_bad_json(at, value, blamed, words):
    pointer, detail = refusal(as_request, example({at: value})).faults[0]
    assert pointer == at + blamed
    assert words in detail


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        ({f"{N}/max_power_dbm": 40}, "If it is in mW"),
        ({f"{PAIR}/pilot_power_dbm": 40}, "for pair 'pair2'"),
        ({G: mapped_gains("linear", abs)}, "Most links have an SNR above 100 dB"),
        ({f"{G}/cu_to_bs/0/1": -170}, "below -40 dB even at maximum power for cellular user 'ue2'"),
        ({f"{G}/cu_to_bs/1/1": None, f"{G}/cu_to_d2d": []}, "hears cellular user 'ue2',"),
        ({"/admission": True}, "admission drops none"),
    ],
)
def test_what_is_doubtful_gets_one_warning(edits, words):
    (warning,) = warnings_for(as_request(example(edits)))
    assert words in warning


def test_a_square_matrix_that_reads_far_better_transposed_gets_a_warning():
    def request(gains):
        network = {
            "cells": [{"id": k, "antennas": 8} for k in range(3)],
            "cellular_users": [{"id": k, "cell": (k + 1) % 3, "pilot": 0} for k in range(3)],
            "d2d_pairs": [],
            "gains": {"unit": "db", "cu_to_bs": gains},
        }
        return as_request(example({f"{N}/{key}": value for key, value in network.items()}))

    gains = np.where(np.roll(np.eye(3), 1, axis=0), -95, -125)
    assert warnings_for(request(gains)) == []
    assert "may be transposed" in warnings_for(request(gains.T))[0]


def places(value, at=""):
    children = value.items() if isinstance(value, dict) else enumerate(value)
    for step, child in children:
        yield f"{at}/{step}"
        if isinstance(child, dict | list):
            yield from places(child, f"{at}/{step}")


OPTIONAL = [f"{PAIR}/{name}" for name in ("weight", "min_se", "noise_dbm", "pilot_power_dbm")]
PLACES = [*places(example()), *OPTIONAL, f"{N}/pilots", "/power_step_db", "/tolerance_db"]
WORDS = st.sampled_from(["north", "pair1", "ue1", "id", "d2d", "linear", "\udc00", "", "²", "{x}"])
NUMBERS = st.floats() | st.integers() | st.sampled_from([0, 1, 5e-324, -1.7e308, 10**400])
VALUES = st.recursive(
    st.none() | st.booleans() | NUMBERS | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=5,
)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(PLACES), VALUES)
def test_any_value_anywhere_is_refused_or_gives_finite_arrays(at, value):
    body = example({at: value})
    for read, sent in ((as_request, body), (read_request, json.dumps(body).encode())):
        try:
            request = read(sent)
        except InvalidRequest as error:
            said = str(error).encode()
            assert 0 < len(said) < 10_000
            continue
        system, terms = to_arrays(request.network)
        assert (system.gains.value * terms.max_mw[system.gains.link] <= 1.01e16).all()
        assert (system.gains.value > 0).all()
        assert unpack(pack(request)) == request == read_request(request.model_dump_json().encode())
