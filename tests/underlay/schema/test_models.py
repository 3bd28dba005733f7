import copy
import json
import pickle
import subprocess
import sys

import jsonschema_rs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError

import underlay
from testbed.cases import load_case
from tests.support.columns import pack, pilot_labels, to_arrays, unpack, warnings_for
from tests.support.requests import GONE, example, mapped_gains, refusal
from underlay import Change, Network, SolveRequest, UnderlayError
from underlay.formats.reading import as_request, checked, read_request
from underlay.model.system import NO_PILOT

N, G = "/network", "/network/gains"
SCALARS = {"coherence_samples": 200, "noise_dbm": -94, "max_power_dbm": 23}


def dense(network):
    system, _ = to_arrays(network)
    start, link, value = system.gains
    matrix = np.zeros((system.receivers, system.links))
    matrix[np.repeat(np.arange(system.receivers), np.diff(start)), link] = value
    return matrix


@pytest.mark.parametrize(
    "edits",
    [
        {},
        {G: mapped_gains("linear", lambda db: 10 ** (db / 10))},
        {G: mapped_gains("path_loss_db", abs)},
        {
            f"{G}/d2d_to_bs": {
                "south": {"pair2": -107.6, "pair1": -123.7},
                "north": {"pair1": -112.3},
            }
        },
    ],
)
def test_every_unit_and_form_gives_gain_over_each_receivers_noise(edits):
    gains = {name: np.array(rows) for name, rows in example()["network"]["gains"].items()}
    db = np.block(
        [[gains["cu_to_bs"], gains["d2d_to_bs"]], [gains["cu_to_d2d"], gains["d2d_to_d2d"]]]
    )
    wanted = 10 ** ((db - np.array([[-94], [-100], [-90], [-94]])) / 10)
    wanted[0, 5] = 0
    edits = edits | {f"{N}/cells/1/noise_dbm": -100, f"{N}/d2d_pairs/0/noise_dbm": -90}
    if f"{G}/d2d_to_bs" not in edits:
        edits[f"{G}/d2d_to_bs/0/1"] = None
    assert_allclose(dense(as_request(example(edits)).network), wanted, rtol=1e-13)


def test_pilots_index_the_two_pools_and_terms_fall_back_on_the_networks():
    edits = {
        f"{N}/pilots": {"d2d": ["idle", 0]},
        f"{N}/min_se": 0.5,
        f"{N}/d2d_pairs/1": {"id": "pair2", "min_se": 0, "weight": 3, "min_power_dbm": -10},
        f"{N}/cellular_users/0/max_power_dbm": 10,
        f"{N}/cellular_users/2/pilot_power_dbm": 20,
    }
    network = as_request(example(edits)).network
    system, terms = to_arrays(network)
    assert pilot_labels(network) == [0, 1, "idle", 0]
    assert system.pilot.tolist() == [0, 1, 0, 1, 3, NO_PILOT]
    assert system.receiver.tolist() == [0, 0, 1, 1, 2, 3]
    assert_allclose(terms.max_mw, [10] + [10**2.3] * 5)
    assert_allclose(terms.min_mw, [0] * 5 + [0.1])
    assert_allclose(terms.pilot_pin_mw, [np.nan] * 2 + [100] + [np.nan] * 3)
    assert np.isnan(terms.data_pin_mw).all()
    assert terms.min_se.tolist() == [0.5] * 5 + [0]
    assert terms.weight.tolist() == [1] * 5 + [3]


BODIES = {
    "matrices": example({f"{G}/d2d_to_bs/0/1": None, f"{N}/d2d_pairs/1/pilot": GONE}),
    "maps": example({N: load_case("uneven")["network"], "/power_step_db": 1}),
    "pools": example({f"{N}/pilots": {"d2d": [1, 0, "ü"]}, f"{N}/d2d_pairs/0/id": 2**64 - 1}),
    "no links": example({N: SCALARS | {"gains": {"unit": "linear"}}}),
}


@pytest.mark.parametrize("body", BODIES.values(), ids=BODIES)
@pytest.mark.parametrize(
    "trip",
    [
        lambda request: unpack(pack(request)),
        lambda request: as_request(request.model_dump()),
        lambda request: read_request(json.dumps(request.model_dump(mode="json")).encode()),
        lambda request: SolveRequest.model_validate_json(request.model_dump_json()),
        lambda request: SolveRequest(**dict(request)),
        lambda request: pickle.loads(pickle.dumps(request)),
        copy.deepcopy,
    ],
    ids=["packed", "dict", "json", "pydantic json", "constructor", "pickle", "deepcopy"],
)
def test_a_request_survives_a_round_trip(body, trip):
    request = as_request(body)
    again = trip(request)
    assert again == request
    assert hash(again) == hash(request)
    assert again.model_dump_json() == request.model_dump_json()
    assert_array_equal(dense(again.network), dense(request.network))
    assert warnings_for(again) == warnings_for(request)


def test_requests_that_differ_in_one_gain_are_unequal():
    assert as_request(example()) != as_request(example({f"{G}/cu_to_bs/0/0": -101.3}))
    maps = [example({f"{G}/d2d_to_bs": {"north": {"pair1": gain}}}) for gain in (-99, -98)]
    assert as_request(maps[0]) != as_request(maps[1])


def test_a_stored_request_of_another_format_is_refused():
    stored = pack(as_request(example()))
    with pytest.raises(UnderlayError, match="not in format 1"):
        unpack(stored[:4] + b"\x63" + stored[5:])


def test_a_request_cannot_be_changed_in_place():
    request = as_request(example())
    with pytest.raises(ValidationError, match="frozen"):
        request.network.cells[0].antennas = 1
    with pytest.raises(ValueError, match="read-only"):
        request.network.gains.cu_to_bs.values[0, 0] = 0


def test_a_checked_request_and_its_arrays_are_reused():
    request = as_request(example())
    other = as_request(request.model_copy(update={"processing": "MR"}))
    assert as_request(request) is request
    assert other.processing == "mr"
    assert checked(other).network is checked(request).network


def test_a_changed_copy_never_sees_the_originals_arrays_or_warnings():
    request = SolveRequest.model_validate(example())
    network = request.network.model_copy(update={"noise_dbm": -104, "max_power_dbm": 40})
    assert_allclose(dense(network), 10 * dense(request.network))
    assert "33 dBm" in warnings_for(request.model_copy(update={"network": network}))[0]


def test_a_changed_copy_is_checked_again_at_every_depth():
    request = as_request(example())
    network, (north, south) = request.network, request.network.cells

    def blamed(**update):
        copied = request.model_copy(update={"network": network.model_copy(update=update)})
        return refusal(as_request, copied).faults[0].pointer

    assert refusal(as_request, request.model_copy(update={"x": 1})).faults[0].pointer == "/x"
    assert blamed(d2d_pairs=network.d2d_pairs[:1]) == f"{G}/d2d_to_bs"
    assert blamed(cells=[north, south.model_copy(update={"antennas": 0})]).endswith("1/antennas")
    assert blamed(gains=network.gains.model_copy(update={"unit": "linear"})) == f"{G}/cu_to_bs/0/0"


def test_maps_follow_their_ids_when_a_copy_reorders_the_links():
    network = as_request(BODIES["maps"]).network
    users = len(network.cellular_users)
    turned = network.model_copy(update={"cellular_users": network.cellular_users[::-1]})
    assert_array_equal(dense(turned)[:, :users], dense(network)[:, users - 1 :: -1])


def test_from_arrays_reads_the_papers_shapes():
    gains = example()["network"]["gains"]
    network = Network.from_arrays(
        np.reshape(gains["cu_to_bs"], (2, 2, 2)),
        gains["d2d_to_bs"],
        np.reshape(gains["cu_to_d2d"], (2, 2, 2)),
        gains["d2d_to_d2d"],
        unit="db",
        antennas=[100, 64],
        d2d_pilots=np.array([5, 5]),
        **SCALARS,
    )
    assert_array_equal(dense(network), dense(as_request(example()).network))
    seats = [(user.id, user.cell, user.pilot) for user in network.cellular_users]
    assert seats == [("ue0", "bs0", 0), ("ue1", "bs0", 1), ("ue2", "bs1", 0), ("ue3", "bs1", 1)]
    assert [cell.antennas for cell in network.cells] == [100, 64]
    assert pilot_labels(network) == [0, 1, 5]


def test_from_arrays_takes_cells_alone_or_pairs_alone():
    cellular = Network.from_arrays(np.full((1, 1, 3), -100), unit="db", antennas=8, **SCALARS)
    sidelink = Network.from_arrays(d2d_to_d2d=np.eye(2) * 1e-8, unit="linear", **SCALARS)
    assert (dense(cellular).shape, pilot_labels(cellular)) == ((1, 3), [0, 1, 2])
    assert (dense(sidelink).shape, pilot_labels(sidelink)) == ((2, 2), [0, 1])


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"d2d_to_bs": np.zeros((3, 2))}, "/d2d_to_bs: has the shape (3, 2): give it (B=2, L=2)"),
        ({"antennas": [8, 8, 8]}, "/antennas: has the shape (3,)"),
        ({"antennas": None}, "/antennas: is missing"),
        ({"d2d_to_d2d": [[1], [1, 2]]}, "/d2d_to_d2d: is ragged"),
    ],
)
def test_from_arrays_names_the_argument_that_does_not_fit(more, words):
    arguments = {"cu_to_bs": np.full((2, 2, 1), -100), "unit": "db", "antennas": 8} | SCALARS | more
    assert words in str(refusal(lambda: Network.from_arrays(**arguments)))


@pytest.mark.parametrize("model", [SolveRequest, Change])
@pytest.mark.parametrize("mode", ["validation", "serialization"])
def test_the_json_schema_accepts_its_example_and_dumps_but_no_unknown_field(model, mode):
    schema = model.model_json_schema(mode=mode)
    (sample,) = schema["examples"]
    validator = jsonschema_rs.validator_for(schema)
    assert validator.is_valid(sample)
    assert validator.is_valid(model.model_validate(sample).model_dump(mode="json"))
    assert not validator.is_valid(sample | {"unknown": 1})


def test_a_client_loads_neither_the_solver_nor_the_service():
    code = "import sys, underlay; underlay.Client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "httpx" in loaded
    assert not {"numba", "scipy", "cvxpy", "fastapi", "celery"} & set(loaded)


def test_every_public_name_exists():
    assert all(getattr(underlay, name).__name__ == name for name in underlay.__all__)
