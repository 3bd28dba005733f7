"""Naming the format of a body that could not be read as JSON, and saying what to do with it."""

import json
import re
from collections import Counter

import orjson

_SNIFFED_BYTES = 2**16
_IMPORT = "make a request of it with `underlay import FILE`"
_EXPORT = f"save its gains as CSV or .npz, and {_IMPORT}"
_ZIP = b"PK\x03\x04"

# How a file begins, its format, and the way from there to a request.
_SIGNATURES = (
    (b"MATLAB ", "a MATLAB .mat file", _IMPORT),
    (b"\x93NUMPY", "a NumPy .npy file", _IMPORT),
    (b"\x89HDF", "an HDF5 file", _EXPORT),
    (b"PAR1", "a Parquet file", _EXPORT),
    (b"\xd0\xcf\x11\xe0", "an Excel .xls file", _EXPORT),
    ((b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"), "a Python pickle", _EXPORT),
)
_SEPARATORS = {"\t": "TSV", ";": "CSV", ",": "CSV"}


def other_format_advice(body: bytes) -> str | None:
    """None if the body is in no known format, and so is probably JSON with a mistake in it."""
    start = body[:_SNIFFED_BYTES]
    found = _binary_format(start) or _text_format(start)
    return found and "The body is {}, not a JSON request: {}.".format(*found)


def _binary_format(start: bytes) -> tuple[str, str] | None:
    if start.startswith(_ZIP):  # Each member's name stands in front of its data.
        if b"request.npy" in start:
            return "an .npz request", "send it without gzip, and send a change as JSON"
        if b".npy" in start:
            return "a NumPy .npz file", _IMPORT
        if b"xl/" in start:
            return "an Excel .xlsx file", _IMPORT
        return "a zip archive", "unpack it, and send the request that it holds"
    return next(((name, fix) for mark, name, fix in _SIGNATURES if start.startswith(mark)), None)


def _text_format(start: bytes) -> tuple[str, str] | None:
    text = start.decode(json.detect_encoding(start), "replace").strip()
    lines = [line for line in text.splitlines() if line.strip()]
    if len(lines) > 1 and _is_object(lines[0]) and lines[1].startswith("{"):
        return "JSON Lines", f"send one object, or if its lines are reports, {_IMPORT}"
    if text.startswith(("{", "[")) or re.search(r"[\"']\s*:", text):
        return None
    for separator, name in _SEPARATORS.items():
        # A title may stand above the table, so only most lines need have the same columns.
        widths = Counter(line.count(separator) for line in lines if separator in line)
        if len(lines) > 1 and 2 * max(widths.values(), default=0) > len(lines):
            return f"a {name} table", _IMPORT
    return None


def _is_object(line: str) -> bool:
    try:
        return isinstance(orjson.loads(line), dict)
    except orjson.JSONDecodeError:
        return False
