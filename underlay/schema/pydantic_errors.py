"""Translating between our faults and pydantic's `ValidationError`, in both directions."""

from collections.abc import Iterable
from itertools import islice

from pydantic import ValidationError
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from underlay.errors import Fault
from underlay.faults import MAX_FAULTS, pointer, steps

# Names for a union's branches, which pydantic adds to an error's path. Only the last explains.
SHORTCUT, LONG_WAY = "(shortcut)", "(long way)"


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
