"""Reading a large network quickly: its lists column by column, and its maps straight into arrays.

The fields' own validators do the work, so the rules are the same. A list or a map with anything
unusual in it is left as it is, for the wire models to read or to refuse.
"""

from contextlib import suppress
from functools import cache
from itertools import chain, repeat
from typing import Annotated, Any

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError
from pydantic_core import SchemaValidator, core_schema

from underlay.errors import InvalidRequest
from underlay.network.gain_alignment import PlacedBlock
from underlay.network.gain_set import BLOCKS
from underlay.network.limits import ReadLimits
from underlay.network.listing import LABEL_FIELDS, Labels, Listing
from underlay.schema.base import Model
from underlay.schema.columns import as_columns
from underlay.schema.fields import USUAL_LABELS
from underlay.schema.gain_values import read_gains
from underlay.schema.request import Cell, CellularUser, D2DPair

_ITEMS: dict[str, type[Model]] = {
    "cells": Cell,
    "cellular_users": CellularUser,
    "d2d_pairs": D2DPair,
}
_USUAL_LABEL_COLUMNS = [
    SchemaValidator(core_schema.list_schema(label, strict=True, fail_fast=True))
    for label in USUAL_LABELS
]


def with_read_parts(request: Any, limits: ReadLimits) -> Any:
    """The JSON value of a request, with a `Listing` for each valid list and arrays for each map."""
    if type(request) is not dict or type(network := request.get("network")) is not dict:
        return request
    lists = {name: _listing(network.get(name), model, limits) for name, model in _ITEMS.items()}
    listed = {name: listing for name, listing in lists.items() if listing}
    network = network | listed
    if type(gains := network.get("gains")) is dict:
        network["gains"] = gains | {
            name: _placed(gains[name], *(listed[end].ids for end in ends))
            for name, ends in BLOCKS.items()
            if type(gains.get(name)) is dict and listed.keys() >= set(ends)
        }
    return request | {"network": network}


def _placed(rows: dict[Any, Any], receivers: Labels, transmitters: Labels) -> Any:
    """A map as triplets, with one look-up for each key."""
    if set(map(type, rows.values())) != {dict}:
        return rows
    sizes = np.fromiter(map(len, rows.values()), np.int64, len(rows))
    keys = chain.from_iterable(rows.values())
    try:
        row = np.fromiter(map(receivers.index.__getitem__, rows), np.int32, len(rows))
        column = np.fromiter(map(transmitters.index.__getitem__, keys), np.int32, sizes.sum())
        gains = list(chain.from_iterable(map(dict.values, rows.values())))
        values = read_gains([gains], repeat((), len(gains)))
    except (KeyError, InvalidRequest):
        return rows
    return PlacedBlock(receivers.texts, transmitters.texts, row.repeat(sizes), column, values)


def _listing(given: Any, model: type[Model], limits: ReadLimits) -> Listing | None:
    validators, columns = _column_validators(model), as_columns(given)
    if type(given) is list and len(given) <= limits.links and set(map(type, given)) == {dict}:
        if not validators.keys() >= (fields := set(chain.from_iterable(given))):
            return None
        columns = {f: list(map(dict.get, given, repeat(f))) for f in validators if f in fields}
    required = {name for name, field in model.model_fields.items() if field.is_required()}
    if columns is None or not required <= columns.keys() <= validators.keys():
        return None
    try:
        columns = {field: _validated(c, model, field) for field, c in columns.items()}
    except ValidationError:
        return None
    size = len(columns["id"])
    if size > limits.links or any(len(column) != size for column in columns.values()):
        return None
    used = {f: c for f, c in columns.items() if any(value is not None for value in c)}
    return Listing.of_columns(size, used)


def _validated(column: Any, model: type[Model], field: str) -> Any:
    if field in LABEL_FIELDS:  # Most columns of labels are all text, or all whole numbers.
        for usual in _USUAL_LABEL_COLUMNS:
            with suppress(ValidationError):
                return usual.validate_python(column)
    return _column_validators(model)[field].validate_python(column)


@cache
def _column_validators(model: type[Model]) -> dict[str, TypeAdapter[list[Any]]]:
    def column_of(item: Any) -> Any:
        return Annotated[list[item], Field(strict=True, fail_fast=True)]

    fields = model.model_fields.items()
    return {name: TypeAdapter(column_of(field.rebuild_annotation())) for name, field in fields}
