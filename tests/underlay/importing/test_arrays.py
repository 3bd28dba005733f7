import gzip
import io
import pickle
import sys
from itertools import permutations
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import underlay
from tests.support.importing import INPUTS, RADIO, gains, ids, imported, refused, serving

# [bs, cell, user], with no two gains alike
TENSOR = np.where(np.eye(2)[:, :, None], -90.0, -110.0) - np.arange(12).reshape(2, 2, 3)
DB = {"unit": "db", "axes": "bs,user"}


def saved(write, *arguments, **options):
    write(stream := io.BytesIO(), *arguments, **options)
    return stream.getvalue()


def mat73(**variables):
    """As MATLAB lays it out: a text header, then HDF5 with each array's axes reversed."""
    with h5py.File(stream := io.BytesIO(), "w", userblock_size=512) as file:
        for name, array in variables.items():
            if scipy.sparse.issparse(array):
                node = file.create_group(name)
                node.update(data=array.data, ir=array.indices, jc=array.indptr)
                node.attrs["MATLAB_sparse"] = array.shape[0]
            else:
                node = file.create_dataset(name, data=array.T, compression="gzip")
            node.attrs["MATLAB_class"] = np.bytes_("double")
    stream.seek(0)
    stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return stream.getvalue()


def hdf5(stream, array, **options):
    with h5py.File(stream, "w", **options) as file:
        file["run/g"] = array


FORMATS = {
    "npy": (lambda a: saved(np.save, np.asfortranarray(a)), None),
    "npy.gz": (lambda a: gzip.compress(saved(np.save, a)), None),
    "npz": (lambda a: saved(np.savez_compressed, g=a, other=[1]), "g"),
    "mat": (lambda a: saved(scipy.io.savemat, {"n": 1, "g": a}, do_compression=True), "g"),
    "mat struct": (lambda a: saved(scipy.io.savemat, {"s": {"t": "x", "u": {"g": a}}}), "s.u.g"),
    "mat 7.3": (lambda a: mat73(g=a), None),
    "hdf5": (lambda a: saved(hdf5, a), "run.g"),
    "hdf5 after a user block": (lambda a: saved(hdf5, a, userblock_size=2048), "run.g"),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_chosen_drop(name):
    write, variable = FORMATS[name]
    drops = np.stack([TENSOR - 1, TENSOR, TENSOR - 2, TENSOR - 3]).transpose(3, 0, 2, 1)
    request = imported(write(drops), DB, variable=variable, axes="user,drop,cell,bs", drop=1)
    assert request["network"]["gains"]["cu_to_bs"] == TENSOR.reshape(2, 6).tolist()


@pytest.mark.parametrize("order", list(permutations(range(3))), ids=str)
def test_a_cell_axis_in_any_order_gives_the_network_of_from_arrays(order):
    axes = [("bs", "cell", "user")[axis] for axis in order]
    request = imported(saved(np.save, TENSOR.transpose(order)), DB, axes=axes)
    expected = underlay.Network.from_arrays(TENSOR, unit="db", **RADIO).model_dump(mode="json")
    network = underlay.SolveRequest.model_validate(request).network.model_dump(mode="json")
    assert network | {"pilots": None} == expected | {"pilots": None}
    assert "assign_pilots" not in request


def test_without_a_cell_axis_the_strongest_cell_serves():
    request = imported(saved(np.save, [[-90, -100, np.nan], [-95, -80, np.nan]]), DB)
    assert serving(request) == {"ue0": "bs0", "ue1": "bs1"}
    assert request.left_out[-1].ids == ("ue2",)


def test_the_points_of_a_map_are_users_row_by_row():
    linear = np.load(INPUTS / "array_axes.npy").astype(float)
    for array, axes in ((linear, "bs,user,user"), (linear.transpose(1, 0, 2), "user,bs,user")):
        request = imported(saved(np.save, array), DB, axes=axes, unit="linear")
        gains_db = request["network"]["gains"]["cu_to_bs"]
        assert gains_db == pytest.approx(10 * np.log10(linear).reshape(2, 12))


def test_paths_add_up_in_power_at_the_one_cell():
    request = imported(INPUTS / "paths.mat", DB, axes="user,path")
    (row,) = request["network"]["gains"]["cu_to_bs"]
    assert row == pytest.approx([-98.2, -105.2, -120.0, -94.9], abs=0.05)


def test_a_v73_file_that_matlab_itself_wrote_is_read():
    path = Path(scipy.io.matlab.__file__).parent / "tests/data/testhdf5_7.4_GLNX86.mat"
    if not path.exists():
        pytest.skip("needs SciPy's test data")
    request = imported(path, DB, unit="linear", noise_dbm=0)  # the row 0:pi/4:2*pi
    expected = {(f"ue{k}", "bs0"): 10 * np.log10(k * np.pi / 4) for k in range(1, 9)}
    assert gains(request) == pytest.approx(expected)


def test_matlab_4_and_a_dropped_trailing_axis_are_read(tmp_path):
    scipy.io.savemat(tmp_path / "old.mat", {"g": TENSOR[:, :, 0]}, format="4")
    assert ids(imported(tmp_path / "old.mat", DB, axes="bs,cell,user")) == ["ue0", "ue1"]


@pytest.mark.parametrize(
    "write", [lambda g: saved(scipy.io.savemat, {"g": g}), lambda g: mat73(g=g)]
)
def test_what_a_sparse_matrix_does_not_store_is_no_gain(write):
    request = imported(write(scipy.sparse.csc_array([[-90.0, 0, -70], [-99, -80, 0]])), DB)
    assert gains(request) == {
        ("ue0", "bs0"): -90,
        ("ue0", "bs1"): -99,
        ("ue1", "bs1"): -80,
        ("ue2", "bs0"): -70,
    }


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (TENSOR, {}, "--axes names 2 axes, but 'array' has the shape (2, 2, 3)"),
        (TENSOR, {"axes": "bs,user,cell"}, "makes 3 cells but 2 base stations"),
        (TENSOR, {"axes": "bs,ap,user"}, "--axes is 'bs,ap,user'"),
        (TENSOR, {"axes": "bs,user,drop"}, "has 3 drops: choose one, from 0 to 2"),
        (TENSOR, {"axes": "bs,user,drop", "drop": 3}, "from 0 to 2"),
        (TENSOR[0], {"drop": 0}, "--drop needs an axis named drop"),
        (TENSOR[0], {"latest": "t"}, "--latest is for tables"),
        (TENSOR[0], {"variable": "g"}, "has no variable 'g'"),
        (TENSOR[0] * 1j, {}, "abs(h)**2"),
        (np.array([[1e-9, 1e-9], [-1, 1e-9]]), {"unit": "linear"}, "at bs 1, user 0 (from 0): -1"),
        (np.empty((0, 3)), {}, "holds nothing"),
    ],
)
def test_an_array_that_does_not_fit_its_options_is_refused(array, options, message):
    assert message in refused(saved(np.save, array), DB, **options)


@pytest.mark.parametrize("name", FORMATS)
def test_a_file_that_is_cut_off_is_refused(name):
    write, variable = FORMATS[name]
    assert "damaged or cut off" in refused(write(TENSOR[0])[:-20], DB, variable=variable)


class Toucher:
    """Makes a file if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([[Toucher(tmp_path / "touched")]])
    for content in (saved(np.save, objects), saved(np.savez, objects), pickle.dumps(objects)):
        assert "pickle" in refused(content, DB)
        assert "pickle" in refused(content, {})
    assert not (tmp_path / "touched").exists()


def test_hdf5_data_kept_in_another_file_is_not_read(tmp_path):
    TENSOR[0].tofile(tmp_path / "raw")
    with h5py.File(tmp_path / "g.h5", "w") as file:
        file.create_dataset("g", (2, 3), float, external=[(tmp_path / "raw", 0, 48)])
    assert "in other files" in refused(tmp_path / "g.h5", DB)


def test_without_h5py_the_message_names_the_extra(monkeypatch):
    content = mat73(g=TENSOR)
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "`hdf5` extra" in refused(content, DB)


@pytest.mark.parametrize("name", ["npy.gz", "npz", "mat", "mat 7.3"])
def test_an_archive_is_refused_at_the_limit_and_read_below_it(name):
    write, variable = FORMATS[name]
    content = write(np.full((2, 3, 50_000), -90.0))  # 2.4 MB
    options = {"variable": variable, "axes": "bs,user,drop", "drop": 0}
    assert "limit of 2,000,000 bytes" in refused(
        content, DB, **options, max_inflated_bytes=2_000_000
    )
    assert len(ids(imported(content, DB, **options, max_inflated_bytes=3_000_000))) == 3
