"""Wording and JSON pointers for `errors.Fault`, and `refuse`, which raises them."""

import json
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import islice
from unicodedata import normalize

from underlay.errors import Fault, InvalidRequest

MAX_FAULTS = 20


def _clip(text: str, length: int) -> str:
    """Input is quoted only in short pieces, and only as valid Unicode."""
    piece = text[:length].encode(errors="backslashreplace").decode()
    return piece + "…" if len(text) > length else piece


def show(value: object) -> str:
    """A value as a message quotes it."""
    if isinstance(value, str):
        return f"'{_clip(value, 60)}'"
    if isinstance(value, int | float) and 2**64 <= abs(value) != math.inf:
        return "a huge number"
    if value is None or isinstance(value, int | float):
        return json.dumps(value)
    if isinstance(value, Mapping):
        return "an object"
    return "a list" if isinstance(value, list | tuple) else f"a Python {type(value).__name__}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some(values: Collection[object], most: int = 5) -> str:
    shown = ", ".join(map(show, islice(values, most)))
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def suggest(word: str, known: Collection[str]) -> str:
    """A question that offers the nearest known word, or nothing."""
    # The comparison is quadratic, and small bodies are read on the service's event loop.
    if len(known) > 500 or len(word) * sum(map(len, known)) > 20_000:
        return ""
    folded = {normalize("NFKC", name).casefold(): name for name in known if len(name) <= 200}
    nearest = get_close_matches(normalize("NFKC", word).casefold(), folded, n=1)
    if not nearest:
        return ""
    name = folded[nearest[0]]
    if normalize("NFC", name) == normalize("NFC", word):  # the two look the same
        return f" {show(name)} encodes its accents differently: write both in Unicode's NFC."
    return f" Did you mean {show(name)}?"


def pointer(*path: object) -> str:
    """A place in a JSON document, as an RFC 6901 pointer."""
    steps = (_clip(step, 256) if isinstance(step, str) else show(step) for step in path)
    return "".join("/" + step.replace("~", "~0").replace("/", "~1") for step in steps)


def steps(at: str) -> list[str]:
    """The inverse of `pointer`."""
    return [step.replace("~1", "/").replace("~0", "~") for step in at.split("/")[1:]]


def under(prefix: str, faults: Iterable[Fault]) -> Iterable[Fault]:
    """The faults of a part, with pointers from the root of the document that holds it."""
    return (Fault(prefix + at, detail) for at, detail in faults)


@contextmanager
def pointers_under(prefix: str) -> Iterator[None]:
    """Like `under`, for the faults that a block raises."""
    try:
        yield
    except InvalidRequest as error:
        raise InvalidRequest(under(prefix, error.faults)) from None


def refuse(faults: Iterable[Fault]) -> None:
    """Raise the first few faults, if there are any. The rest are never computed."""
    if first := list(islice(faults, MAX_FAULTS)):
        raise InvalidRequest(first)
