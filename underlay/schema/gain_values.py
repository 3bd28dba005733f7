"""Reading the numbers of a block of gains: all at once, and one by one only if one is unusual."""

import math
import re
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, starmap
from types import NoneType
from typing import Any, TypeGuard

import numpy as np

from underlay.errors import Fault
from underlay.fault_messages import pointer, refuse, show
from underlay.model.system import Vector
from underlay.schema.fields import as_number

Paths = Iterable[tuple[object, ...]]  # each gain's place in its block, for a refusal

NAN_ADVICE = "is NaN: for no coupling write null (None in Python)."
_COMPLEX_ADVICE = "is complex, like a channel h: a gain is the mean of abs(h)**2 over the fading."
_COMPLEX_TEXT = re.compile(r"\(?[-+.\de]{0,60}\d[ij]\)?")  # as R and Python print one
_MOST_INTEGER_BITS = 1000  # a float holds 1,024


def read_gains(rows: Sequence[Sequence[Any]], paths: Paths, if_nan: str = NAN_ADVICE) -> Vector:
    """Rows of equal length as one flat array, with NaN for null. Raises `InvalidRequest`."""
    if (values := _ordinary_numbers(rows)) is not None:
        return values
    gains = list(chain.from_iterable(rows))
    if set(map(type, gains)) <= {float, int, NoneType, np.float64}:
        with suppress(OverflowError):
            values = np.fromiter(gains, np.float64, len(gains))
            if not any(gains[k] is not None for k in np.flatnonzero(np.isnan(values)).tolist()):
                return values
    gains = list(map(as_number, gains))
    refuse(_faults(gains, paths, if_nan))
    return np.array(gains, np.float64)


def read_gain_array(array: Any, paths: Paths, if_nan: str = NAN_ADVICE) -> Vector:
    """Like `read_gains`, for a NumPy array, which is copied."""
    if array.dtype.kind in "fiu":
        values = np.array(array, np.float64, order="C").ravel()
        if not np.isnan(values).any():
            return values
    return read_gains([array.ravel().tolist()], paths, if_nan)


def _ordinary_numbers(rows: Sequence[Sequence[Any]]) -> Vector | None:
    """The fast path. None unless every gain is certainly a real number."""
    with suppress(struct.error, OverflowError, TypeError):
        if not rows[0] or not isinstance(rows[0][0], int | float):
            return None
        # Packing would drop the imaginary part of a NumPy complex, but a sum keeps it.
        if not isinstance(sum(map(sum, rows)), int | float):
            return None
        pack = struct.Struct(f"{len(rows[0])}d").pack
        values = np.frombuffer(b"".join(starmap(pack, rows)))
        # NaN is refused, and so are True and False, which pack as 1 and 0.
        if (
            values[values.argmax()] < 0
            or not (np.isnan(values) | (values == 0) | (values == 1)).any()
        ):
            return values
    return None


def _faults(gains: Sequence[object], paths: Paths, if_nan: str) -> Iterator[Fault]:
    for path, gain in zip(paths, gains, strict=True):
        if gain is None:
            continue
        if isinstance(gain, complex) or (isinstance(gain, str) and _COMPLEX_TEXT.fullmatch(gain)):
            yield Fault(pointer(*path), _COMPLEX_ADVICE)
        elif not _is_real(gain):
            fix = "write a gain as a number without quotes, or null for no coupling."
            yield Fault(pointer(*path), f"is {show(gain)}: {fix}")
        elif math.isnan(gain):
            yield Fault(pointer(*path), if_nan)


def _is_real(gain: object) -> TypeGuard[float]:
    if isinstance(gain, int):
        return not isinstance(gain, bool) and gain.bit_length() < _MOST_INTEGER_BITS
    if hasattr(gain, "__float__"):  # also a Decimal, a Fraction or another library's scalar
        with suppress(TypeError, ValueError, OverflowError):
            float(gain)
            return True
    return False
