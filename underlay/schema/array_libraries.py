"""Values from NumPy, pandas, SciPy and PyTorch, as Python's or NumPy's own.

Only NumPy is imported. A caller who holds an object of another library has already imported it,
so its classes are looked up among the loaded modules.
"""

import math
import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_JSON_TYPES = frozenset({float, int, str, bool, list, dict, type(None)})


def _is_a(value: object, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_data_frame(value: object) -> bool:
    return _is_a(value, "pandas", "DataFrame")


def is_series(value: object) -> bool:
    return _is_a(value, "pandas", "Series")


def tensor_as_numpy(value: Any) -> Any:
    """A dense torch tensor as an array, from any device and with or without a gradient.

    Any other value is returned as it is.
    """
    if not _is_a(value, "torch", "Tensor") or _is_sparse_tensor(value):
        return value
    # NumPy has no bfloat16.
    return (value.double() if value.is_floating_point() else value).numpy(force=True)


def _is_sparse_tensor(value: Any) -> bool:
    return _is_a(value, "torch", "Tensor") and "sparse" in str(value.layout)


def plain(value: object) -> object:
    """Arrays and dense tensors as lists, their scalars as Python's, and pandas' NA as NaN."""
    if type(value) in _JSON_TYPES:
        return value
    value = tensor_as_numpy(value)
    if isinstance(value, np.generic | np.ndarray):
        return float(value) if isinstance(value, np.floating) else value.tolist()
    return math.nan if _is_a(value, "pandas.api.typing", "NAType") else value


class SparseArray(NamedTuple):
    """The entries that a sparse matrix or tensor stores."""

    shape: tuple[int, ...]
    coordinates: tuple[NDArray[Any], ...]  # [entries] for each axis
    values: NDArray[Any]  # [entries]

    def reshape(self, *shape: int) -> "SparseArray":
        flat = np.ravel_multi_index(self.coordinates, self.shape)
        return SparseArray(shape, np.unravel_index(flat, shape), self.values)


def as_sparse(value: Any) -> SparseArray | None:
    """None unless the value is a sparse matrix of SciPy's or a sparse tensor of PyTorch's."""
    if isinstance(value, SparseArray):
        return value
    if _is_a(value, "scipy.sparse", "sparray") or _is_a(value, "scipy.sparse", "spmatrix"):
        stored = value.tocoo()
        return SparseArray(stored.shape, stored.coords, stored.data)
    if _is_sparse_tensor(value) and not value.dense_dim():
        # Not coalesced, as that would add up repeated entries, even in dB.
        stored = value.detach().to_sparse_coo()
        coordinates, values = map(tensor_as_numpy, (stored._indices(), stored._values()))
        return SparseArray(tuple(stored.shape), tuple(coordinates), values)
    return None
