"""Telling a list that is written as an object of columns, and pointing at a place in one."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from underlay.errors import Fault
from underlay.fault_messages import pointer, steps
from underlay.schema.array_libraries import plain


def as_columns(value: object) -> dict[Any, Any] | None:
    """None unless it is an object whose `id` is a list. With one id it is simply one item."""
    ids = plain(value.get("id")) if isinstance(value, Mapping) else None
    if not isinstance(value, Mapping) or not isinstance(ids, list | tuple) or len(ids) == 1:
        return None
    return {
        field: plain(column)
        for field, column in value.items()
        if field == "id" or not _is_blank(column)
    }


def _is_blank(column: object) -> bool:
    return column is None or (type(column) is list and not column)


def pointing_into(document: object, faults: Iterable[Fault]) -> Iterator[Fault]:
    """Checks point at /list/place/field. In a list of columns, that is /list/field/place."""
    for at, detail in faults:
        path, part = steps(at), document
        for depth, step in enumerate(path):
            if step.isdecimal() and (columns := as_columns(part)) is not None:
                (field,) = path[depth + 1 : depth + 2] or ["id"]
                # A column that is missing or unknown is so for every item.
                whole = field not in columns or detail.startswith("is not a field")
                at = pointer(*path[:depth], field, *([] if whole else [step]))
                break
            part = part.get(step) if isinstance(part, Mapping) else None
        yield Fault(at, detail)
