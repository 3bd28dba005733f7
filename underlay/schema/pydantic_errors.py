"""Translating between our faults and pydantic's `ValidationError`, in both directions."""

from collections.abc import Iterable
from itertools import islice

from pydantic import ValidationError
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from underlay.errors import Fault
from underlay.fault_messages import MAX_FAULTS, pointer, steps

# Pydantic reports an error for each branch of a union, with the branch's name in its path. A label
# is a union of fast shortcuts and one full check, and only the full check's message is of use.
SHORTCUT, LONG_WAY = "(shortcut)", "(long way)"
_OFTEN_ZERO = ("id", "cell", "noise_dbm", "max_power_dbm")


def as_validation_error(title: str, faults: Iterable[Fault]) -> ValidationError:
    """When a validator raises this error, pydantic prefixes each path with the enclosing fields."""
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
        case "missing" if line["loc"][-1] in _OFTEN_ZERO:
            return (
                f"is missing: add the field '{line['loc'][-1]}', even if it is 0, which protobuf "
                "and Go's omitempty leave out."
            )
        case "missing":
            return f"is missing: add the field '{line['loc'][-1]}'."
        case _:
            return line["msg"]
