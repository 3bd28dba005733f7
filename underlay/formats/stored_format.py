"""The envelope of everything that is stored: lossless, free of pickle, and quick to read.

It has a prefix (what it holds, the format's number, the header's length), a JSON header, and then
little-endian arrays.
"""

import struct
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from underlay.errors import UnderlayError

_PREFIX = struct.Struct("<4sIQ")
_ALIGNMENT = 8  # bytes, for the arrays that follow the header


class Format(NamedTuple):
    name: str
    tag: bytes
    number: int  # the one that is written; all from 1 up to it are read


def to_bytes(form: Format, header: object, arrays: Iterable[NDArray[Any]]) -> bytes:
    text = orjson.dumps(header)
    text += b" " * (-len(text) % _ALIGNMENT)
    parts = (np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data for array in arrays)
    return b"".join([_PREFIX.pack(form.tag, form.number, len(text)), text, *parts])


class Reader:
    """Reads what `to_bytes` wrote, in order. The arrays are not copied."""

    def __init__(self, form: Format, stored: bytes) -> None:
        tag, self.number, length = _PREFIX.unpack_from(stored.ljust(_PREFIX.size))
        if tag != form.tag or not 1 <= self.number <= form.number:
            known = " or ".join(map(str, range(1, form.number + 1)))
            raise UnderlayError(
                f"The stored {form.name} is not in format {known}: run the same version of "
                "Underlay on every machine."
            )
        self._stored, self._offset = stored, _PREFIX.size + length
        self.header = orjson.loads(memoryview(stored)[_PREFIX.size : self._offset])

    def take(self, dtype: str, size: int) -> NDArray[Any]:
        array = np.frombuffer(self._stored, dtype, size, self._offset)
        self._offset += array.nbytes
        return array
