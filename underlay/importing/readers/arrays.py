"""The arrays in .npy, .npz, .mat and HDF5 files. They are listed first, and read on demand."""

import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from underlay.importing.notes import refusal
from underlay.importing.readers.files import BLOCK_BYTES, MAT_HEADER_BYTES, File, damage_reported

Index = tuple[int | slice, ...]

_MAT_COMPRESSED = 15  # the tag miCOMPRESSED
_MAT_NUMBERS = {"double", "single", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    """As the program that saved it shows it."""
    type: str
    read: Callable[[Index], NDArray[Any]] | None
    """Reads a part of it. None unless it holds numbers."""


def list_variables(file: File) -> dict[str, Variable]:
    """By name. A field of a MATLAB struct is named `outer.inner`."""
    readers = {"npy": _npy, "npz": _npz, "mat": _mat, "mat73": _hdf5, "hdf5": _hdf5}
    file.stream.seek(0)
    with damage_reported(file.name, file.format):
        return dict(readers[file.format](file))


def _npy(file: File) -> Iterator[tuple[str, Variable]]:
    yield "array", _numpy_variable(file.stream, file.size)


def _npz(file: File) -> Iterator[tuple[str, Variable]]:
    archive = zipfile.ZipFile(file.stream)
    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            name = member.filename.removesuffix(".npy")
            yield name, _numpy_variable(archive.open(member), member.file_size)


def _numpy_variable(stream: IO[bytes], size: int) -> Variable:
    npy = np.lib.format
    old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    if dtype.kind not in "iufc":
        return Variable(shape, "pickled objects" if dtype.hasobject else dtype.name, None)
    if math.prod(shape) * dtype.itemsize > size:
        raise ValueError(f"too few bytes for the shape {shape}")

    def read(index: Index) -> NDArray[Any]:
        stream.seek(0)
        return np.asarray(npy.read_array(stream, allow_pickle=False)[index])

    return Variable(shape, dtype.name, read)


def _mat(file: File) -> Iterator[tuple[str, Variable]]:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> Any:
        file.stream.seek(0)
        return loadmat(file.stream, variable_names=[name])[name]

    def read(name: str, index: Index) -> NDArray[Any]:
        return _part(load(name), index)

    _check_mat_inflation(file)
    file.stream.seek(0)
    for name, shape, kind in whosmat(file.stream):
        if kind == "struct" and shape == (1, 1):
            yield from _struct_fields(name, load(name))
        else:
            yield name, Variable(shape, kind, partial(read, name) if kind in _MAT_NUMBERS else None)


def _struct_fields(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    if value.dtype.names and value.shape == (1, 1):
        for field in value.dtype.names:
            yield from _struct_fields(f"{name}.{field}", value[field][0, 0])
    else:
        read = partial(_part, value) if value.dtype.kind in "iufc" else None
        yield name, Variable(value.shape, value.dtype.name, read)


def _part(array: Any, index: Index) -> NDArray[Any]:
    if isinstance(array, np.ndarray):
        return np.asarray(array[index])
    # What a sparse matrix does not store was not measured. It is not a gain of 0 dB.
    if array.format == "csc":
        array.check_format()  # SciPy would follow damaged indices out of bounds
    entries = array.tocoo()
    dense = np.full(array.shape, np.nan, np.result_type(array.dtype, float))
    dense[entries.row, entries.col] = entries.data
    return np.asarray(dense[index])


def _check_mat_inflation(file: File) -> None:
    """SciPy inflates a variable whole, whatever size it declares. So count the bytes first."""
    header = file.stream.read(MAT_HEADER_BYTES)
    if b"\0" in header[:4]:  # version 4, which has no compression
        return
    tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    inflated = 0
    while len(head := file.stream.read(tag.size)) == tag.size:
        kind, length = tag.unpack(head)
        end = file.stream.tell() + length
        if end > file.size:
            raise ValueError("a variable runs past the end")
        inflater = zlib.decompressobj()
        while kind == _MAT_COMPRESSED and not inflater.eof:
            data = inflater.unconsumed_tail
            if not (data := data or file.stream.read(min(BLOCK_BYTES, end - file.stream.tell()))):
                break
            inflated += len(inflater.decompress(data, BLOCK_BYTES))
            file.check_inflated(inflated)
        file.stream.seek(end)


def _hdf5(file: File) -> Iterator[tuple[str, Variable]]:
    try:
        import h5py
    except ImportError:
        raise refusal(
            f"{file.name} is HDF5, as MATLAB's v7.3 files are. Reading it needs h5py, which is in "
            "Underlay's `hdf5` extra: pip install h5py. Or save it in MATLAB with `save -v7`."
        ) from None
    nodes: dict[str, Any] = {}
    h5py.File(file.stream, "r").visititems(nodes.__setitem__)  # follows no link out of the file
    for path, node in nodes.items():
        name = path.replace("/", ".")
        if path.startswith("#") or "MATLAB_sparse" in node.parent.attrs:  # MATLAB's own parts
            continue
        if isinstance(node, h5py.Dataset):
            yield name, _dataset(file, node)
        elif "MATLAB_sparse" in node.attrs and f"{path}/data" in nodes:
            yield (
                name,
                _sparse_group(file, node, [nodes[f"{path}/{x}"] for x in ("data", "ir", "jc")]),
            )


def _read_dataset(file: File, dataset: Any, index: Index) -> NDArray[Any]:
    if dataset.external or dataset.is_virtual:
        raise refusal(f"{file.name} keeps this variable in other files: save it as one file.")
    size = max(dataset.size, math.prod(dataset.chunks or ())) * dataset.dtype.itemsize
    if size > file.size:  # so it is compressed, or was declared and never written
        file.check_inflated(size)
    array = np.asarray(dataset[index])
    return array["real"] + 1j * array["imag"] if array.dtype.names else array


def _dataset(file: File, dataset: Any) -> Variable:
    shape = dataset.shape or ()
    kind = dataset.attrs.get("MATLAB_class", dataset.dtype.name)
    kind = kind.decode() if isinstance(kind, bytes) else kind
    numeric = dataset.dtype.kind in "iufc" or dataset.dtype.names == ("real", "imag")
    if file.format == "hdf5":
        return Variable(shape, kind, partial(_read_dataset, file, dataset) if numeric else None)
    if "MATLAB_empty" in dataset.attrs:
        return Variable((0, 0), kind, None)

    def read(index: Index) -> NDArray[Any]:
        return _read_dataset(file, dataset, index[::-1]).T

    # MATLAB stores by columns, so HDF5 shows its axes in reverse.
    is_number = numeric and (kind in _MAT_NUMBERS or "MATLAB_class" not in dataset.attrs)
    return Variable(shape[::-1], kind, read if is_number else None)


def _sparse_group(file: File, group: Any, parts: list[Any]) -> Variable:
    """The parts are those of a compressed sparse column matrix: values, rows, column starts."""
    from scipy.sparse import csc_array

    shape = int(group.attrs["MATLAB_sparse"]), len(parts[-1]) - 1

    def read(index: Index) -> NDArray[Any]:
        return _part(csc_array(tuple(_read_dataset(file, x, ()) for x in parts), shape), index)

    return Variable(shape, "sparse", read)
