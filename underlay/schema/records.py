"""Lists of cells, links or reports, written as objects or as one object of columns."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import (
    GetJsonSchemaHandler,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)
from pydantic_core import CoreSchema

from underlay.errors import Fault
from underlay.fault_messages import count, pointer, show
from underlay.network.listing import Listing
from underlay.schema.base import limits_of
from underlay.schema.columns import as_columns
from underlay.schema.fields import Listed
from underlay.schema.pydantic_errors import as_validation_error

T = TypeVar("T")

_COLUMNS_SCHEMA = {
    "type": "object",
    "description": "The same as columns: for each field, a list with an entry for each id.",
    "required": ["id"],
    "additionalProperties": {"type": "array"},
}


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
    if isinstance(value, Listing):  # `formats.quick_network` checked it, and drops this model
        return value
    if (columns := as_columns(value)) is None:
        return handler(value)
    if faults := list(_uneven(columns)):
        raise as_validation_error("columns", faults)
    # One more than the limit is enough to be refused.
    places = range(min(len(columns["id"]), limits_of(info).links + 1))
    return handler([{field: column[k] for field, column in columns.items()} for k in places])


class _OrColumns:
    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        listed = handler(schema)
        return {"anyOf": [listed, _COLUMNS_SCHEMA]} if handler.mode == "validation" else listed


Records = Annotated[Listed[T], WrapValidator(_read), _OrColumns()]
