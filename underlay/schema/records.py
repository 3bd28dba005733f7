"""Lists of cells, links or reports, written as objects or as one object of columns."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import (
    GetJsonSchemaHandler,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)
from pydantic_core import CoreSchema

from underlay.errors import Fault
from underlay.faults import count, pointer, show, steps
from underlay.network.listing import Listing
from underlay.schema.array_libraries import plain
from underlay.schema.base import limits_of
from underlay.schema.fields import Listed
from underlay.schema.pydantic_errors import as_validation_error, faults_of

T = TypeVar("T")

_COLUMNS_SCHEMA = {
    "type": "object",
    "description": "The same as columns: for each field, a list with an entry for each id.",
    "required": ["id"],
    "additionalProperties": {"type": "array"},
}


def as_columns(value: object) -> dict[Any, Any] | None:
    """None unless it is an object whose `id` is a list. With one id it is simply one item."""
    ids = plain(value.get("id")) if isinstance(value, Mapping) else None
    if not isinstance(value, Mapping) or not isinstance(ids, list | tuple) or len(ids) == 1:
        return None
    return {field: plain(column) for field, column in value.items()}


def _uneven(columns: Mapping[Any, Any]) -> Iterator[Fault]:
    ids = count(len(columns["id"]), "id")
    for field, column in columns.items():
        if not isinstance(column, list | tuple):
            yield Fault(
                pointer(field), f"is {show(column)}: write a list with a value for each id."
            )
        elif len(column) != len(columns["id"]):
            fix = "give one for each, with null where there is none"
            yield Fault(pointer(field), f"has {count(len(column), 'value')} for {ids}: {fix}.")


def _read(value: object, handler: ValidatorFunctionWrapHandler, info: ValidationInfo) -> object:
    if isinstance(value, Listing):  # `formats.quick_lists` has checked it, and drops this model
        return value
    if (columns := as_columns(value)) is None:
        return handler(value)
    if faults := list(_uneven(columns)):
        raise as_validation_error("columns", faults)
    # One more than the limit is enough to be refused.
    places = range(min(len(columns["id"]), limits_of(info).links + 1))
    try:
        return handler([{field: column[k] for field, column in columns.items()} for k in places])
    except ValidationError as error:
        by_column = dict.fromkeys(_by_column(fault, columns) for fault in faults_of(error))
        raise as_validation_error("columns", by_column) from None


def _by_column(fault: Fault, columns: Mapping[Any, Any]) -> Fault:
    """From /place/field to /field/place. A field that is missing or unknown is named once."""
    match steps(fault.pointer):
        case [_, field] if field not in columns or fault.detail.startswith("is not a field"):
            return Fault(pointer(field), fault.detail)
        case [place, field]:
            return Fault(pointer(field, place), fault.detail)
        case [place]:
            return Fault(pointer("id", place), fault.detail)
    return fault


class _OrColumns:
    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        listed = handler(schema)
        return {"anyOf": [listed, _COLUMNS_SCHEMA]} if handler.mode == "validation" else listed


Records = Annotated[Listed[T], WrapValidator(_read), _OrColumns()]
