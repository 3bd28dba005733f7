"""How things are stored: lossless, free of pickle, and far quicker to read than JSON alone.

A frame is a prefix (what it holds, the format's version, the header's length), a JSON header, and
then little-endian arrays. Every part starts on a multiple of 8 bytes.
"""

import struct
from collections.abc import Iterable
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from underlay.errors import UnderlayError

_VERSION = 1
_PREFIX = struct.Struct("<4sIQ")


def framed(kind: bytes, header: object, arrays: Iterable[NDArray[Any]]) -> bytes:
    text = orjson.dumps(header, default=vars)
    text += b" " * (-len(text) % 8)
    parts = (np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data for array in arrays)
    return b"".join([_PREFIX.pack(kind, _VERSION, len(text)), text, *parts])


class Frame:
    """Reads what `framed` wrote, in order. The arrays are not copied."""

    def __init__(self, kind: bytes, stored: bytes) -> None:
        if len(stored) < _PREFIX.size or _PREFIX.unpack_from(stored)[:2] != (kind, _VERSION):
            raise UnderlayError(
                f"The stored request is not in format {_VERSION}: run the same version of "
                "Underlay on every machine."
            )
        self._stored, self._offset = stored, _PREFIX.size + _PREFIX.unpack_from(stored)[2]
        self.header = orjson.loads(memoryview(stored)[_PREFIX.size : self._offset])

    def take(self, dtype: str, size: int) -> NDArray[Any]:
        array = np.frombuffer(self._stored, dtype, size, self._offset)
        self._offset += array.nbytes
        return array
