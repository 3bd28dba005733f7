"""Wording refusals, and carrying them through pydantic and back."""

import json
import math
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from itertools import islice
from unicodedata import normalize

from pydantic import ValidationError
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from underlay.errors import Fault, InvalidRequest

MAX_FAULTS = 20

# Names for a union's branches, which pydantic adds to an error's path. Only the last explains.
SHORTCUT, LONG_WAY = "(shortcut)", "(long way)"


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
    """RFC 6901."""
    steps = (_clip(step, 256) if isinstance(step, str) else show(step) for step in path)
    return "".join("/" + step.replace("~", "~0").replace("/", "~1") for step in steps)


def steps(at: str) -> list[str]:
    return [step.replace("~1", "/").replace("~0", "~") for step in at.split("/")[1:]]


def under(prefix: str, faults: Iterable[Fault]) -> Iterable[Fault]:
    return (Fault(prefix + at, detail) for at, detail in faults)


def refuse(faults: Iterable[Fault]) -> None:
    """Raise the first few faults, if there are any. The rest are never computed."""
    if first := list(islice(faults, MAX_FAULTS)):
        raise InvalidRequest(first)


def as_validation_error(title: str, faults: Iterable[Fault]) -> ValidationError:
    """Raised inside a validator, it gains the path of the enclosing fields."""
    errors = [
        InitErrorDetails(
            type=PydanticCustomError("refused", "{detail}", {"detail": detail}),
            loc=tuple(map(_index_or_key, steps(at))),
            input=None,
        )
        for at, detail in islice(faults, MAX_FAULTS)
    ]
    return ValidationError.from_exception_data(title, errors, hide_input=True)


def _index_or_key(step: str) -> int | str:
    return int(step) if step.isdecimal() and len(step) < 10 and str(int(step)) == step else step


def faults_of(error: ValidationError) -> list[Fault]:
    faults = []
    for line in error.errors(include_url=False):
        path = line["loc"]
        branch = path[-1] if path and line["type"] != "refused" else None
        if branch != SHORTCUT:
            faults.append(
                Fault(pointer(*path[: -1 if branch == LONG_WAY else None]), _detail(line))
            )
    return faults


def _detail(line: ErrorDetails) -> str:
    match line["type"]:
        case "value_error":
            return str(line["ctx"]["error"])
        case "missing":
            return f"is missing: add the field '{line['loc'][-1]}'."
        case _:
            return line["msg"]
