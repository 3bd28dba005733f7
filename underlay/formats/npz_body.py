"""A request as a NumPy .npz archive: its JSON text, and its blocks of gains as arrays.

The member `request` is the text, as uint8. A block is the member of its name, as a matrix, or the
three members NAME_row, NAME_column and NAME_value. Nothing is unpickled.
"""

import io
import math
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np
import orjson
from numpy.typing import NDArray

from underlay.errors import Fault, InvalidRequest, MalformedBody
from underlay.fault_messages import count, pointer, pointers_under, refuse, show
from underlay.formats.json_body import check_size, decode
from underlay.network.checked_request import CheckedRequest
from underlay.network.gain_alignment import PlacedBlock
from underlay.network.gain_blocks import GainMap
from underlay.network.gain_set import BLOCKS, NO_COUPLING
from underlay.network.limits import ReadLimits
from underlay.schema.array_libraries import SparseArray
from underlay.schema.blocks import read_triplets

ZIP = b"PK\x03\x04"

_LOCAL_HEADER = struct.Struct("<26xHH")  # ZIP's; it ends with the lengths of two fields that follow
_MOST_NPY_HEADER_BYTES = 2**14  # NumPy itself refuses one of over 10,000
_TRIPLET = ("row", "column", "value")
_MEMBERS = ("request", *BLOCKS, *(f"{name}_{part}" for name in BLOCKS for part in _TRIPLET))
# What zipfile and NumPy raise for bytes that are not what they claim to be.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    SyntaxError,
    EOFError,
    OSError,
    ValueError,
    TypeError,
    RuntimeError,
    OverflowError,
)

_NEEDS_REQUEST = "needs the JSON text as its member `request`: np.frombuffer(text, np.uint8)"

Arrays = dict[str, NDArray[Any]]


def is_npz_request(body: bytes) -> bool:
    """Any other archive is some user's gains, and is refused with advice on importing it."""
    return body.startswith(ZIP) and b"request.npy" in body


def to_npz(request: CheckedRequest) -> bytes:
    """Uncompressed, since inflating would take longer than sending. Always the same bytes."""
    network, arrays, as_text = request.network, Arrays(), {}
    for name, block in network.gains.blocks.items():
        if isinstance(block, GainMap):
            places = (
                axis.astype(np.min_scalar_type(axis.max(initial=0)))
                for axis in (block.row, block.column)
            )
            triplet = *places, _narrowed(block.values)
            arrays.update(zip((f"{name}_{part}" for part in _TRIPLET), triplet, strict=True))
        elif network.gains.unit == "linear" and np.isnan(block.values).any():
            as_text[name] = block.to_json()  # A 0 for each null would be taken for a rounded gain.
        else:
            no_coupling = NO_COUPLING[network.gains.unit]
            arrays[name] = _narrowed(np.where(np.isnan(block.values), no_coupling, block.values))
    lists = {name: items.columns() for name, items in network.lists.items()}
    text = request.to_json(network.json_with(lists, as_text))
    archive = io.BytesIO()
    np.savez(
        archive, allow_pickle=False, request=np.frombuffer(orjson.dumps(text), np.uint8), **arrays
    )
    return archive.getvalue()


def _narrowed(values: NDArray[Any]) -> NDArray[Any]:
    """In single precision if that loses nothing, so that whole dB take less room than as text."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    return single if np.array_equal(single, values) else values


def decode_npz(body: bytes, limits: ReadLimits) -> Any:
    """The request's JSON value, with its arrays as blocks. Raises `InvalidRequest`."""
    arrays = _arrays(body, limits)
    text = arrays.pop("request", None)
    if text is None:
        raise _malformed(_NEEDS_REQUEST)
    request = decode(text.tobytes(), limits)
    gains = _member(_member(request, "network"), "gains")
    if not isinstance(gains, dict):
        return request  # and is refused for that
    with pointers_under("/network/gains"):
        for name in BLOCKS:
            if parts := {part: array for part, array in arrays.items() if part.startswith(name)}:
                if _member(gains, name) is not None:
                    refuse([Fault(pointer(name), "is given as JSON and as an array: keep one.")])
                with pointers_under(pointer(name)):
                    gains[name] = _block(name, parts, limits)
    return request


def _member(value: Any, name: str) -> Any:
    """Of a JSON object, under any spelling that the wire models take."""
    spellings = name, name.replace("_", "")
    items = value.items() if isinstance(value, dict) else ()
    return next((member for key, member in items if key.lower() in spellings), None)


def _malformed(what: str) -> MalformedBody:
    return MalformedBody([Fault("", f"The .npz archive {what}.")])


def _arrays(body: bytes, limits: ReadLimits) -> Arrays:
    check_size(len(body), limits.body_bytes)
    try:
        archive = zipfile.ZipFile(io.BytesIO(body))
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
        if len(members) < len(archive.infolist()):
            raise _malformed("has two members of one name: keep one")
        for name, info in members.items():
            if name not in _MEMBERS:
                names = f"`request`, or a block's name with or without {', '.join(_TRIPLET)}"
                raise _malformed(f"has the unknown member {show(name)}: name each {names}")
            if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise _malformed("is compressed in another way than np.savez_compressed's")
        check_size(
            sum(info.file_size for info in members.values()), limits.body_bytes, " once inflated"
        )
        return {name: _array(name, _content(body, archive, info)) for name, info in members.items()}
    except _DAMAGE:
        raise _malformed("is damaged or cut off: save it again with np.savez") from None


def _content(body: bytes, archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> memoryview:
    """A member's bytes. Unless they are compressed, they are left where they are in the body."""
    with archive.open(info) as member:  # which checks its local header
        if info.compress_type != zipfile.ZIP_STORED:
            # Reading just the declared size keeps a member that lies from inflating further.
            return memoryview(member.read(info.file_size))
    name_and_extra = sum(_LOCAL_HEADER.unpack_from(body, info.header_offset))
    content = memoryview(body)[info.header_offset + _LOCAL_HEADER.size + name_and_extra :]
    if zlib.crc32(content[: info.file_size]) != info.CRC:
        raise zipfile.BadZipFile("The checksum is wrong.")
    return content[: info.file_size]


def _array(name: str, stored: memoryview) -> NDArray[Any]:
    """Unlike np.load, this allocates nothing on the word of the header."""
    npy, stream = np.lib.format, io.BytesIO(stored[:_MOST_NPY_HEADER_BYTES])
    is_first = npy.read_magic(stream) == (1, 0)
    shape, by_columns, dtype = (
        npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
    )(stream)
    if name == "request" and (dtype != np.uint8 or len(shape) != 1):
        raise _malformed(_NEEDS_REQUEST)
    if dtype.kind not in "iufc":
        raise _malformed(f"has {dtype.name} values in {show(name)}: save plain numbers")
    values = np.frombuffer(stored, dtype, offset=stream.tell())
    if len(values) != math.prod(shape):
        raise ValueError("The header's shape is not the data's.")
    return values.reshape(shape, order="F" if by_columns else "C")


def _block(name: str, parts: Arrays, limits: ReadLimits) -> Any:
    triplet = [f"{name}_{part}" for part in _TRIPLET]
    if parts.keys() not in ({name}, set(triplet)):
        given, wanted = ", ".join(parts), ", ".join(triplet)
        raise InvalidRequest([Fault("", f"comes as {given}: give it as {name}, or as {wanted}.")])
    values = parts.get(name, parts.get(triplet[-1]))
    assert values is not None
    refuse(_value_faults(values, limits))
    if name in parts:
        return values
    row, column = parts[triplet[0]], parts[triplet[1]]
    refuse(_place_faults({triplet[0]: row, triplet[1]: column}, values, limits))
    if not len(row):
        return None
    shape = int(row.max()) + 1, int(column.max()) + 1
    receivers, transmitters = (cast(Sequence[str], range(size)) for size in shape)  # for pointers
    entries = read_triplets(SparseArray(shape, (row, column), values))
    return PlacedBlock(receivers, transmitters, *entries)


def _value_faults(values: NDArray[Any], limits: ReadLimits) -> Iterator[Fault]:
    if values.ndim > 2:
        yield Fault("", f"has the shape {values.shape}: give a matrix, with a row per receiver.")
    elif max(values.size, *values.shape, 0) > limits.gain_entries:
        limit = f"the limit of {limits.gain_entries:,} gain entries"
        yield Fault("", f"has the shape {values.shape}, over {limit}: leave out the weakest gains.")
    elif values.dtype.kind == "f" and np.isnan(values).any():
        yield Fault(
            "",
            "holds NaN: no coupling is -inf in 'db', inf in 'path_loss_db', and 0 in 'linear'.",
        )


def _place_faults(axes: Arrays, values: NDArray[Any], limits: ReadLimits) -> Iterator[Fault]:
    for member, places in axes.items():
        if values.ndim != 1 or places.shape != values.shape:
            shapes = f"{member} has the shape {places.shape} for {count(values.size, 'value')}"
            yield Fault("", f"{shapes}: give three flat arrays of one length.")
        elif places.size and places.dtype.kind not in "iu":
            yield Fault("", f"{member} holds {places.dtype.name} values: save it as integers.")
        elif places.size and not 0 <= places.min() <= places.max() < limits.links:
            span = f"runs from {places.min():,} to {places.max():,}"
            yield Fault("", f"{member} {span}: give places in the list, counted from 0.")
