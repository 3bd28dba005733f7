"""From the paper's tensors to the lists and matrices of a network."""

import math
from collections.abc import Mapping
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from underlay.errors import Fault, InvalidRequest
from underlay.fault_messages import refuse
from underlay.schema.array_libraries import SparseArray, as_sparse, tensor_as_numpy

Sizes = dict[str, int]  # of the axes seen so far: B cells, K users in each, L pairs

_AXES = {"cu_to_bs": "BBK", "d2d_to_bs": "BL", "cu_to_d2d": "LBK", "d2d_to_d2d": "LL"}
_MEANINGS = {
    "cu_to_bs": "base station, user's cell, user",
    "d2d_to_bs": "base station, pair",
    "cu_to_d2d": "pair, user's cell, user",
    "d2d_to_d2d": "receiving pair, sending pair",
}


def describe_tensors(
    tensors: Mapping[str, ArrayLike | None],
    unit: str,
    antennas: ArrayLike | None,
    d2d_pilots: ArrayLike | None,
) -> dict[str, Any]:
    """The lists and the `gains` of a network, from the arguments of `Network.from_arrays`."""
    sizes: Sizes = {}
    gains: dict[str, Any] = {"unit": unit}
    for name, tensor in tensors.items():
        if tensor is not None:
            gains[name] = _as_block(name, tensor, sizes)
    cells, users, pairs = (sizes.setdefault(axis, 0) for axis in "BKL")
    if cells and antennas is None:
        refuse([Fault("/antennas", "is missing: give one number, or one for each cell.")])
    counts = _vector("antennas", antennas)
    if np.size(counts) == 1:
        counts = np.repeat(counts, cells)
    pilots = _vector("d2d_pilots", range(pairs) if d2d_pilots is None else d2d_pilots)
    _check_shape("d2d_pilots", pilots.shape, "L", sizes)
    _check_shape("antennas", counts.shape, "B", sizes)
    return {
        "cells": [{"id": f"bs{b}", "antennas": number} for b, number in enumerate(counts)],
        "cellular_users": [
            {"id": f"ue{b * users + k}", "cell": f"bs{b}", "pilot": k}
            for b in range(cells)
            for k in range(users)
        ],
        "d2d_pairs": [{"id": f"pair{k}", "pilot": pilot} for k, pilot in enumerate(pilots)],
        "gains": gains,
    }


def _as_block(name: str, tensor: ArrayLike, sizes: Sizes) -> NDArray[Any] | SparseArray | None:
    """A matrix with a row for each receiver, or None if it has no entries."""
    array: NDArray[Any] | SparseArray = as_sparse(tensor) or _dense(name, tensor)
    shape, axes = array.shape, _AXES[name]
    if isinstance(array, SparseArray) and len(shape) == 2 and len(axes) == 3:
        # Most sparse formats have only two axes, so the users come cell by cell along a row.
        cells = sizes.get("B", shape[0])
        if cells and shape[1] % cells == 0:
            shape = shape[0], cells, shape[1] // cells
    _check_shape(name, shape, axes, sizes)
    return array.reshape(shape[0], math.prod(shape[1:])) if math.prod(shape) else None


def _dense(name: str, given: object) -> NDArray[Any]:
    try:
        array: NDArray[Any] = np.asanyarray(_without_tensors(given))
    except ValueError:
        raise InvalidRequest([Fault(f"/{name}", "is ragged: give an array.")]) from None
    return array


def _without_tensors(given: Any) -> Any:
    """NumPy cannot convert a torch tensor that has a gradient, nor a list of such tensors."""
    if isinstance(given, list | tuple) and given and not isinstance(given[0], int | float):
        return [*map(_without_tensors, given)]
    return tensor_as_numpy(given)


def _vector(name: str, given: object) -> NDArray[Any]:
    """Also from a scalar, or from a matrix of one row or column, as `loadmat` gives a vector."""
    array = _dense(name, given)
    return array.ravel() if array.ndim == 0 or (array.ndim == 2 and 1 in array.shape) else array


def _fits(shape: tuple[int, ...], axes: str, sizes: Sizes) -> bool:
    seen = dict(sizes)
    return len(shape) == len(axes) and all(
        seen.setdefault(axis, size) == size for axis, size in zip(axes, shape, strict=True)
    )


def _check_shape(name: str, shape: tuple[int, ...], axes: str, sizes: Sizes) -> None:
    """The first array with an axis sets its size in `sizes`, and the others must agree."""
    if _fits(shape, axes, sizes):
        sizes.update(zip(axes, shape, strict=True))
        return
    ranked = len(shape) == len(axes)
    known = dict(zip(axes, shape, strict=True)) | sizes if ranked and sizes else sizes
    wanted = ", ".join(f"{axis}={known[axis]}" if axis in known else axis for axis in axes)
    detail = f"has the shape {shape}: give it ({wanted}), for B cells of K users and L pairs."
    if name in _MEANINGS:
        detail += f" Its axes are [{_MEANINGS[name]}]."
    if ranked:
        detail += _fitting_transposes(shape, axes, sizes)
    refuse([Fault(f"/{name}", detail)])


def _fitting_transposes(shape: tuple[int, ...], axes: str, sizes: Sizes) -> str:
    turned = {order: tuple(shape[k] for k in order) for order in permutations(range(len(shape)))}
    fitting = [order for order, result in turned.items() if _fits(result, axes, sizes)]
    if not fitting:
        return ""
    calls = " or ".join(f"transpose{order}" for order in fitting)
    which = ": take the one that gives that order" if len(fitting) > 1 else ""
    return f" NumPy's {calls} would fit, with the shape {turned[fitting[0]]}{which}."
