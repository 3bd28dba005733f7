"""Gains as pandas, SciPy, PyTorch and `loadmat` hold them."""

import io
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

import underlay
from tests.support.mistakes import blocks_db, body_of
from tests.support.requests import refusal
from underlay import Change, Network
from underlay.formats.reading import as_request, checked
from underlay.live.changes import apply_change
from underlay.schema.base import checked_form, validate

G = "/network/gains"
DB = blocks_db()
CELLS, USERS, PAIRS = ["a", "b"], ["u1", "u2", "u3", "u4"], ["p1", "p2"]
FRAME = pd.DataFrame(DB["cu_to_bs"], CELLS, USERS)
SCALARS = {"coherence_samples": 200, "noise_dbm": -94, "max_power_dbm": 23}
TENSORS = DB | {name: DB[name].reshape(2, 2, 2) for name in ("cu_to_bs", "cu_to_d2d")}
SPARSE_DB = {name: np.where(db > -115, db, 0) for name, db in DB.items()}
WITH_NULLS = body_of(gains={n: np.where(db, db, None).tolist() for n, db in SPARSE_DB.items()})


@pytest.fixture(scope="module")
def torch():
    return pytest.importorskip("torch")


def assert_same_gains(network, body):
    for got, wanted in zip(
        checked_form(network).snr_gains, checked(body).network.snr_gains, strict=True
    ):
        assert_array_equal(got, wanted)


def network_with(**blocks):
    return as_request(body_of(gains=blocks)).network


def from_arrays(**arguments):
    return Network.from_arrays(**{"unit": "db", "antennas": 64} | SCALARS | arguments)


def first_fault(**blocks):
    return refusal(as_request, body_of(gains=blocks)).faults[0]


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.iloc[::-1, [2, 0, 3, 1]],
        FRAME.reset_index(drop=True).iloc[:, ::-1],
        pd.DataFrame(DB["cu_to_bs"]),
        FRAME.iloc[::-1].astype("Int64"),
        FRAME.iloc[::-1].astype(object),
        {cell: row[::-1] for cell, row in FRAME.iterrows()},
    ],
    ids=["labelled", "numbered rows", "numbered", "nullable", "objects", "a map of Series"],
)
def test_a_data_frame_is_read_by_its_labels_where_they_are_the_ids(frame):
    assert_same_gains(network_with(cu_to_bs=frame), body_of())


def test_numbers_that_are_the_ids_are_read_as_ids_and_not_as_places():
    pairs = [{"id": 1, "pilot": 0}, {"id": 0, "pilot": 1}]
    frame = pd.DataFrame(DB["d2d_to_d2d"][::-1, ::-1])
    body = body_of(d2d_pairs=pairs, gains={"d2d_to_d2d": frame})
    assert_same_gains(as_request(body).network, body_of())


def test_nan_from_a_pivot_is_refused_with_a_fix_that_works():
    reports = FRAME.stack().drop(("b", "u1")).rename_axis(["cell", "ue"]).reset_index(name="gain")
    pivot = reports.pivot(index="cell", columns="ue", values="gain")
    for frame in (pivot, pivot.astype("Float64")):
        at, detail = first_fault(cu_to_bs=frame)
        assert at == f"{G}/cu_to_bs/b/u1"
        assert "fillna(-np.inf)" in detail
    wanted = body_of(gains={"cu_to_bs": [[-88, -97, -114, -116], [None, -113, -96, -86]]})
    assert_same_gains(network_with(cu_to_bs=pivot.fillna(-np.inf)), wanted)


@pytest.mark.parametrize(
    ("block", "at", "words"),
    [
        (FRAME.T, "/u1", "transpose the DataFrame. Check d2d_to_d2d too"),
        (FRAME.to_dict(), "/u1", "orient='index'. Check d2d_to_d2d too"),
        (pd.DataFrame(DB["cu_to_bs"].T), "", "transpose it. Check d2d_to_d2d too"),
        (FRAME.rename(index={"b": "c"}), "/c", "to_numpy()"),
        (FRAME.rename(columns={"u2": "u1"}), "/u1", "twice"),
        (FRAME.reset_index(), "/0/index", "is 'a'"),
        (scipy.sparse.csr_array(DB["cu_to_bs"].T), "", "has 4 rows of 2"),
        (scipy.sparse.coo_array(([-88, -90], ([1, 1], [2, 2])), (2, 4)), "/1/2", "stored twice"),
        (scipy.sparse.coo_array(([np.nan], ([1], [2])), (2, 4)), "/1/2", "is NaN"),
    ],
    ids=range(9),
)
def test_a_frame_or_sparse_matrix_that_does_not_fit_is_refused_with_the_fix(block, at, words):
    pointer, detail = first_fault(cu_to_bs=block)
    assert pointer == f"{G}/cu_to_bs{at}"
    assert words in detail


def test_a_change_takes_a_data_frame_by_its_labels_but_nothing_by_place():
    frame = pd.DataFrame([[-120.5]], ["b"], ["p1"])
    change = validate(Change, {"gains": {"unit": "db", "d2d_to_bs": frame}})
    for sent in (change, change.model_dump()):
        after = apply_change(checked(body_of()), sent).request.to_json()
        assert after["network"]["gains"]["d2d_to_bs"] == [[-99, -115], [-120.5, -98]]
    by_place = {"gains": {"unit": "db", "d2d_to_bs": scipy.sparse.csr_array(DB["d2d_to_bs"])}}
    assert "is not a map" in str(refusal(validate, Change, by_place))


def test_the_client_sends_frames_and_sparse_matrices(service_url):
    blocks = {"cu_to_bs": FRAME[::-1], "d2d_to_bs": scipy.sparse.csr_array(DB["d2d_to_bs"])}
    with underlay.Client(service_url) as client:
        result = client.solve(body_of(gains=blocks))
    assert result.summary.min_se == pytest.approx(underlay.solve(body_of()).summary.min_se)


@pytest.mark.parametrize("kind", ["csr_array", "csc_matrix", "coo_array", "lil_array", "dok_array"])
def test_what_a_sparse_matrix_does_not_store_is_no_coupling(kind):
    blocks = {name: getattr(scipy.sparse, kind)(db) for name, db in SPARSE_DB.items()}
    assert_same_gains(network_with(**blocks), WITH_NULLS)
    assert_same_gains(from_arrays(**blocks), WITH_NULLS)


def test_from_arrays_takes_a_sparse_array_of_three_axes():
    blocks = {
        n: scipy.sparse.coo_array(db.reshape(TENSORS[n].shape)) for n, db in SPARSE_DB.items()
    }
    assert_same_gains(from_arrays(**blocks), WITH_NULLS)


def test_a_torch_tensor_is_read_with_or_without_a_gradient(torch):
    for make in (
        torch.tensor,
        lambda db: torch.tensor(db, dtype=torch.bfloat16, requires_grad=True),
        lambda db: list(torch.tensor(db, requires_grad=True) * 1),
    ):
        assert_same_gains(network_with(**{n: make(db) for n, db in DB.items()}), body_of())
        tensors = {name: make(db) for name, db in TENSORS.items()}
        network = from_arrays(**tensors, antennas=torch.tensor(64), noise_dbm=torch.tensor(-94.0))
        assert_same_gains(network, body_of())
    sparse = {n: torch.tensor(db).to_sparse().requires_grad_() for n, db in SPARSE_DB.items()}
    assert_same_gains(network_with(**sparse), WITH_NULLS)
    assert_same_gains(from_arrays(**sparse), WITH_NULLS)
    assert "abs(h)**2" in first_fault(d2d_to_bs=torch.ones(2, 2, dtype=torch.complex64)).detail
    assert "abs(h)**2" in first_fault(d2d_to_bs=[[-9.0, torch.tensor(1j)], [-9, -9]]).detail


@pytest.mark.parametrize("squeezed", [False, True])
def test_what_loadmat_returns_goes_straight_into_from_arrays(squeezed):
    arguments = TENSORS | SCALARS | {"unit": "db", "antennas": 64.0, "d2d_pilots": [0.0, 1.0]}
    scipy.io.savemat(file := io.BytesIO(), arguments)
    loaded = scipy.io.loadmat(file, squeeze_me=squeezed)
    network = Network.from_arrays(**{name: np.asarray(loaded[name]) for name in arguments})
    assert network == Network.from_arrays(**arguments)


def test_loadmats_scalars_and_vectors_stand_in_a_request():
    pools = {"d2d": np.array([[0.0, 1.0]])}
    body = body_of(noise_dbm=np.array([[-94]]), max_power_dbm=np.array(23.0), pilots=pools)
    wanted = as_request(body_of(pilots={"d2d": [0, 1]}))
    assert as_request(body | {"processing": np.array(["mr"])}) == wanted


@pytest.mark.parametrize(
    "block",
    [
        np.full((2, 2), 1e-5j),
        [[-99.0, np.complex128(-115)], [-114.0, -98.0]],
        [[-99.0, -115.0], [-114.0, np.complex64(-98 + 1j)]],
        [[-99.0, 2j], [-114, -98]],
        [[-99.0, "1.2e-05-3e-06i"], [-114, -98]],
        {"a": {"p1": -99.0, "p2": np.complex128(-115)}},
        pd.DataFrame(np.full((2, 2), 1e-5j), CELLS, PAIRS),
        scipy.sparse.csr_array(np.full((2, 2), 1e-5j)),
        1e-5j,
    ],
    ids=range(9),
)
def test_a_complex_value_is_refused_naming_its_square(block):
    assert "abs(h)**2" in first_fault(d2d_to_bs=block).detail


def test_a_complex_tensor_is_refused_by_from_arrays():
    assert "abs(h)**2" in str(refusal(lambda: from_arrays(cu_to_bs=np.full((2, 2, 3), 1j))))


def test_pythons_other_real_numbers_are_gains():
    block = [[-99.0, Decimal(-115)], [Fraction(-114), np.float32(-98)]]
    assert_same_gains(network_with(d2d_to_bs=block), body_of())


def test_a_tensor_with_users_first_is_refused_with_the_transpose_that_fits():
    ((at, detail),) = refusal(lambda: from_arrays(cu_to_bs=np.full((5, 3, 3), -100))).faults
    assert at == "/cu_to_bs"
    assert "give it (B, B, K)" in detail
    assert "[base station, user's cell, user]" in detail
    assert "transpose(1, 2, 0) or transpose(2, 1, 0) would fit, with the shape (3, 3, 5)" in detail


def test_reading_a_request_imports_none_of_these_libraries():
    code = f"import sys, underlay; underlay.SolveRequest(**{body_of()}); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "scipy", "torch"} & set(loaded)
