"""From the paper's tensors to the lists and matrices of a network."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from underlay.errors import Fault, InvalidRequest
from underlay.faults import refuse

_AXES = {"cu_to_bs": "BBK", "d2d_to_bs": "BL", "cu_to_d2d": "LBK", "d2d_to_d2d": "LL"}


def describe_tensors(
    tensors: Mapping[str, ArrayLike | None],
    unit: str,
    antennas: ArrayLike | None,
    d2d_pilots: ArrayLike | None,
) -> dict[str, Any]:
    sizes: dict[str, int] = {}
    gains: dict[str, Any] = {"unit": unit}
    for name, tensor in tensors.items():
        if tensor is not None:
            array = _shaped(name, tensor, _AXES[name], sizes)
            gains[name] = array.reshape(len(array), -1) if array.size else None
    cells, users, pairs = (sizes.setdefault(axis, 0) for axis in "BKL")
    if cells and antennas is None:
        refuse([Fault("/antennas", "is missing: give one number, or one for each cell.")])
    if antennas is None or np.isscalar(antennas):
        antennas = np.full(cells, antennas)
    pilots = _shaped("d2d_pilots", range(pairs) if d2d_pilots is None else d2d_pilots, "L", sizes)
    return {
        "cells": [
            {"id": f"bs{b}", "antennas": number}
            for b, number in enumerate(_shaped("antennas", antennas, "B", sizes))
        ],
        "cellular_users": [
            {"id": f"ue{b * users + k}", "cell": f"bs{b}", "pilot": k}
            for b in range(cells)
            for k in range(users)
        ],
        "d2d_pairs": [{"id": f"pair{k}", "pilot": pilot} for k, pilot in enumerate(pilots)],
        "gains": gains,
    }


def _shaped(name: str, given: ArrayLike, axes: str, sizes: dict[str, int]) -> NDArray[Any]:
    """The first array with an axis sets its size, and the others must agree."""
    try:
        array = np.asanyarray(given)
    except ValueError:
        raise InvalidRequest([Fault(f"/{name}", "is ragged: give an array.")]) from None
    if array.ndim == len(axes):
        for axis, size in zip(axes, array.shape, strict=True):
            sizes.setdefault(axis, size)
    if array.shape != tuple(sizes.get(axis) for axis in axes):
        wanted = ", ".join(f"{axis}={sizes[axis]}" if axis in sizes else axis for axis in axes)
        detail = (
            f"has the shape {array.shape}: give it ({wanted}), for B cells of K users and L pairs."
        )
        refuse([Fault(f"/{name}", detail)])
    return array
