"""Validating a network's lists column by column, without building an object for each link.

The fields' own validators do the work, so the rules are the same. A list with any fault is left
as it is, for the wire models to word the refusal.
"""

from functools import cache
from itertools import chain
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from underlay.network.limits import ReadLimits
from underlay.network.listing import Listing
from underlay.schema.base import Model
from underlay.schema.columns import as_columns
from underlay.schema.request import Cell, CellularUser, D2DPair

_ITEMS: dict[str, type[Model]] = {
    "cells": Cell,
    "cellular_users": CellularUser,
    "d2d_pairs": D2DPair,
}


def with_checked_lists(request: Any, limits: ReadLimits) -> Any:
    """The JSON value of a request, with a `Listing` in place of each list that is valid."""
    if type(request) is not dict or type(network := request.get("network")) is not dict:
        return request
    lists = {name: _listing(network.get(name), model, limits) for name, model in _ITEMS.items()}
    return request | {"network": network | {name: found for name, found in lists.items() if found}}


def _listing(given: Any, model: type[Model], limits: ReadLimits) -> Listing | None:
    validators, columns = _column_validators(model), as_columns(given)
    if type(given) is list and len(given) <= limits.links and set(map(type, given)) == {dict}:
        if not validators.keys() >= (fields := set(chain.from_iterable(given))):
            return None
        columns = {
            field: [item.get(field) for item in given] for field in validators if field in fields
        }
    required = {name for name, field in model.model_fields.items() if field.is_required()}
    if columns is None or not required <= columns.keys() <= validators.keys():
        return None
    try:
        columns = {field: validators[field].validate_python(c) for field, c in columns.items()}
    except ValidationError:
        return None
    size = len(columns["id"])
    if size > limits.links or any(len(column) != size for column in columns.values()):
        return None
    return Listing.of_columns(size, {f: c for f, c in columns.items() if c.count(None) < size})


@cache
def _column_validators(model: type[Model]) -> dict[str, TypeAdapter[list[Any]]]:
    def column_of(item: Any) -> Any:
        return Annotated[list[item], Field(strict=True, fail_fast=True)]

    fields = model.model_fields.items()
    return {name: TypeAdapter(column_of(field.rebuild_annotation())) for name, field in fields}
