"""From bytes in any Unicode encoding, gzipped or not, to JSON values, in bounded memory."""

import json
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import orjson

from underlay.errors import Fault, InvalidRequest, MalformedBody, TooLarge
from underlay.fault_messages import pointer, refuse
from underlay.formats.other_formats import other_format_advice
from underlay.network.limits import ReadLimits

_NOT_PUNCTUATION = bytes(set(range(256)) - set(b'{}[]:,"'))
_DEPTH_STEPS = bytes.maketrans(b"{[]}", b"\x01\x01\xff\xff")


def decode(body: bytes, limits: ReadLimits) -> Any:
    """The JSON value of a body. Raises `InvalidRequest`."""
    body = _inflated(body, limits.body_bytes)
    try:
        return _parse(_as_utf8(body), limits)
    except InvalidRequest:
        if advice := other_format_advice(body):
            raise _malformed(advice) from None
        raise


def _parse(text: bytes, limits: ReadLimits) -> Any:
    outline = _outline(text)
    _check_outline(outline, limits)
    try:
        document = orjson.loads(text)
    except orjson.JSONDecodeError:
        return _parse_carefully(text)
    # orjson keeps the last of a repeated key, which leaves fewer members than there are colons.
    if _members(document, outline.count(b"{")) != outline.count(b":"):
        del document
        return _parse_carefully(text)
    return document


def _malformed(detail: str) -> MalformedBody:
    return MalformedBody([Fault("", detail)])


def check_size(size: int, most: int, when: str = "") -> None:
    if size > most:
        detail = (
            f"The body is over the limit of {most:,} bytes{when}: send gains as maps without the "
            "weakest ones, or with fewer digits."
        )
        raise TooLarge([Fault("", detail)])


def _inflated(body: bytes, most: int) -> bytes:
    check_size(len(body), most)
    if not body.startswith(b"\x1f\x8b"):
        return body
    stream = zlib.decompressobj(wbits=31)
    try:
        text = stream.decompress(body, min(most, 2**62) + 1)
    except zlib.error:
        raise _malformed("The gzip data is damaged: compress the JSON again.") from None
    check_size(len(text), most, " once inflated")
    if not stream.eof or stream.unused_data.strip(b"\0\r\n"):
        raise _malformed("The gzip data is cut off, or has more after it: send one whole file.")
    return text


def _as_utf8(body: bytes) -> bytes:
    encoding = json.detect_encoding(body)
    return body if encoding == "utf-8" else _text(body, encoding).encode()


def _text(body: bytes, encoding: str) -> str:
    try:
        return body.decode(encoding)
    except UnicodeDecodeError as error:
        lines = error.object[: error.start].decode(error.encoding, "replace")
        line, column = lines.count("\n") + 1, len(lines) - lines.rfind("\n")
        raise _malformed(
            f"The text is not valid {error.encoding.upper()} at line {line}, column {column}: "
            "save it as UTF-8."
        ) from None


def _outline(text: bytes) -> bytes:
    """The brackets, colons and commas outside strings."""
    if b"\\" in text:
        text = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = text.translate(None, _NOT_PUNCTUATION)
    codes = np.frombuffer(marks, np.uint8)
    quote = codes == ord('"')
    in_string = np.logical_xor.accumulate(quote)  # from its opening quote up to its closing one
    if 2 * np.count_nonzero(in_string) == np.count_nonzero(quote):
        return marks.translate(None, b'"')  # No string holds punctuation.
    return bytes(codes[~(in_string | quote)])


def _check_outline(outline: bytes, limits: ReadLimits) -> None:
    """Refuse a body with more values than any valid input, before it is parsed.

    Parsed JSON takes up to 30 times the memory of its text. The bounds here are generous, so that
    a body just over a limit reaches the later checks, which give the exact count and place.
    """
    steps = np.frombuffer(outline.translate(_DEPTH_STEPS, b":,"), np.int8)
    most_brackets = 2 * (8 * limits.links + 10_000)
    if steps[:most_brackets].cumsum().max(initial=0) > limits.nesting:
        raise _malformed(
            f"The JSON's nesting is deeper than the limit of {limits.nesting} levels: a request "
            "needs 5."
        )
    most_keys = limits.links + 10_000
    if len(steps) > most_brackets or (len(outline) > most_keys and b":," * most_keys in outline):
        detail = (
            "The body has more objects, lists or keys of one object than fit the limit of "
            f"{limits.links:,} links: split the network."
        )
        raise InvalidRequest([Fault("", detail)])
    if outline.count(b",") > limits.gain_entries + 16 * limits.links + 10_000:
        detail = (
            f"The body has more values than fit the limit of {limits.gain_entries:,} gain "
            "entries: send maps, and leave out the weakest gains."
        )
        raise InvalidRequest([Fault("", detail)])


def _members(document: Any, objects: int) -> int:
    """How many members a document's objects have in all.

    It goes down level by level and stops once it has seen that many `objects`, so it never visits
    the many numbers of the gains.
    """
    members, level = 0, [document]
    while level:
        found = [value for value in level if type(value) is dict]
        members += sum(map(len, found))
        objects -= len(found)
        if objects <= 0:
            break
        lists = (value for value in level if type(value) is list)
        level = list(chain(*map(dict.values, found), *lists))
    return members


class _Repeats(dict[str, Any]):
    """An object in which keys were repeated."""

    repeated: list[str]


def _parse_carefully(text: bytes) -> Any:
    """The standard parser is slower, but takes Infinity and NaN and shows repeated keys."""
    repeats: list[_Repeats] = []

    def build(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(members := dict(pairs)) == len(pairs):
            return members
        repeats.append(marked := _Repeats(members))
        marked.repeated = [key for key, n in Counter(key for key, _ in pairs).items() if n > 1]
        return marked

    try:
        document = json.loads(_text(text, "utf-8"), object_pairs_hook=build, parse_int=_integer)
    except json.JSONDecodeError as error:
        raise _malformed(_syntax_fault(error)) from None
    except RecursionError:
        raise _malformed("The JSON's nesting is too deep: a request needs 5 levels.") from None
    if repeats:
        refuse(_repeated_keys(document))
    return document


def _integer(digits: str) -> int:
    """Python refuses to convert thousands of digits, and so many are out of any range."""
    return int(digits[:400])


def _repeated_keys(value: Any, *path: int | str) -> Iterator[Fault]:
    if isinstance(value, _Repeats):
        for key in value.repeated:
            yield Fault(pointer(*path, key), "is a duplicate key: keep one of its values.")
    for step, child in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(child, dict | list):
            yield from _repeated_keys(child, *path, step)


def _syntax_fault(error: json.JSONDecodeError) -> str:
    text, place = error.doc.rstrip(), f"line {error.lineno}, column {error.colno}"
    if not text:
        return "The body is empty: send a JSON object."
    rest, before = text[error.pos : error.pos + 12], text[: error.pos].rstrip()[-1:]
    if error.msg == "Extra data":
        return f"More follows the end of the JSON at {place}: send one object."
    if error.pos == 0 and rest.startswith("@"):
        return "The body is a file's name, not its content: use curl's --data-binary @FILE."
    if rest.startswith(("//", "/*", "#")):
        fix = "JSON has no comments, so remove it"
    elif not before:
        fix = "send a JSON object, with nothing before its '{'"
    elif rest.startswith(("'", "“", "”")):
        fix = 'use straight double quotes (")'
    elif rest.startswith(("]", "}")) and before == ",":
        fix = "remove the comma before it"
    elif re.match(r"(?i)(nan?|none|-?inf)\b", rest):
        fix = "for no value or no coupling, write null"
    elif error.msg.startswith("Unterminated") or not any(
        mark in text[error.pos :] for mark in "]}"
    ):
        return f"The JSON is cut off at {place}: send the whole of it."
    else:
        fix = error.msg[0].lower() + error.msg[1:].removesuffix(" at")
    return f"The JSON is not valid at {place}: {fix}."
