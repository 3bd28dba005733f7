"""The kinds of value in a request: each one's range, its lenient forms and its refusal."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar, get_args
from unicodedata import normalize

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    GetCoreSchemaHandler,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)
from pydantic_core import CoreSchema, PydanticUseDefault, core_schema

from underlay.errors import Fault
from underlay.fault_messages import show
from underlay.network.nr_power_control import MOST_RESOURCE_BLOCKS
from underlay.schema.array_libraries import plain
from underlay.schema.base import limits_of
from underlay.schema.pydantic_errors import LONG_WAY, SHORTCUT, as_validation_error, faults_of

T = TypeVar("T")

_QUOTED_INTEGER = re.compile(r"-?(0|[1-9][0-9]{0,19})")  # protobuf's JSON quotes 64-bit integers
# JSON has no such numbers, so R's jsonlite and protobuf write them as strings.
_QUOTED_NON_FINITE = {
    **dict.fromkeys(("inf", "+inf", "infinity", "+infinity"), math.inf),
    **dict.fromkeys(("-inf", "-infinity"), -math.inf),
    **dict.fromkeys(("na", "nan"), math.nan),
}


def as_scalar(value: object) -> object:
    """The item of a list of one, as R writes every scalar, or of `loadmat`'s 1 × 1 array."""
    item = value = plain(value)
    for _ in ("row", "column"):
        if isinstance(item, list | tuple) and len(item) == 1:
            item = plain(item[0])
    return value if isinstance(item, list | tuple | Mapping) else item


def as_number(value: object) -> object:
    """Like `as_scalar`, and the number for a string that is a JSON writer's spelling of one."""
    if type(value) is float or type(value) is int:
        return value
    if not isinstance(value := as_scalar(value), str):
        return value
    if _QUOTED_INTEGER.fullmatch(value):
        return int(value)
    return _QUOTED_NON_FINITE.get(value.lower(), value)


def is_blank(value: object) -> bool:
    """MATLAB writes `[]` for a field without a value."""
    return value is None or (type(value) is list and not value)


@dataclass(frozen=True)
class Within:
    """A number in a closed range. The ranges keep every product in the solver finite."""

    low: float
    high: float
    unit: str = ""
    if_above: str = ""

    def __get_pydantic_core_schema__(self, kind: type, _: GetCoreSchemaHandler) -> CoreSchema:
        if kind is int:
            whole = core_schema.int_schema(ge=int(self.low), le=int(self.high))
            return core_schema.no_info_before_validator_function(self._whole, whole)
        real = core_schema.float_schema(ge=self.low, le=self.high)
        return core_schema.no_info_before_validator_function(self._real, real)

    def _real(self, value: object, noun: str = "number") -> float:
        if (type(value) is float or type(value) is int) and self.low <= value <= self.high:
            return value
        value, hint = as_number(value), ""
        if isinstance(value, int | float) and not isinstance(value, bool):
            if self.low <= value <= self.high:
                return value
            if value > self.high:
                hint = self.if_above
            elif value != value:
                hint = "For no value, write null."
        elif isinstance(value, str):
            hint = "A number has no quotes and no unit."
        span = f"{self.low:,.10g} to {self.high:,.10g} {self.unit}".rstrip()
        raise ValueError(f"is {show(value)}: write a {noun} from {span}. {hint}".rstrip())

    def _whole(self, value: object) -> int:
        number = self._real(value, "whole number")
        if number != int(number):
            raise ValueError(f"is {show(number)}: write a whole number.")
        return int(number)


class AnySpelling:
    """One of a `Literal`'s words, whatever its case, width, hyphens and spaces."""

    def __get_pydantic_core_schema__(self, kind: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        words = {word.replace("_", ""): word for word in get_args(kind)}

        def read(value: object) -> object:
            if type(value) is str and value in words:
                return words[value]
            if isinstance(value := as_scalar(value), str) and len(value) < 100:
                folded = normalize("NFKC", value).lower()
                squashed = re.sub(r"[\s_\-\u2010-\u2015\u200b\ufeff]", "", folded)
                if squashed in words:
                    return words[squashed]
            *others, last = map(show, words.values())
            raise ValueError(f"is {show(value)}: write {', '.join(others)} or {last}.")

        return core_schema.no_info_before_validator_function(read, handler(kind))


def read_label(value: object) -> int | str:
    """An id or a pilot label. Raises `ValueError`."""
    value = as_scalar(value)
    if isinstance(value, str):
        if not value:
            raise ValueError("is empty: write some text or a whole number.")
        if re.search("[\ud800-\udfff]", value):
            raise ValueError("holds half of a surrogate pair: write valid Unicode.")
        return str.__str__(value)
    if isinstance(value, int) and not isinstance(value, bool) and -(2**63) <= value < 2**64:
        return int(value)
    if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53:
        return int(value)
    raise ValueError(f"is {show(value)}: write a string, or a whole number that fits 64 bits.")


USUAL_LABELS = (
    core_schema.str_schema(strict=True, min_length=1),
    core_schema.int_schema(strict=True, ge=0, le=2**53),
)


class AsLabel:
    """Like `read_label`, but pydantic's core takes the usual forms: each link has three labels."""

    def __get_pydantic_core_schema__(self, *_: object) -> CoreSchema:
        return core_schema.union_schema(
            [
                *((usual, SHORTCUT) for usual in USUAL_LABELS),
                (core_schema.no_info_plain_validator_function(read_label), LONG_WAY),
            ],
            mode="left_to_right",
            serialization=core_schema.simple_ser_schema("any"),
        )

    def __get_pydantic_json_schema__(self, *_: object) -> dict[str, Any]:
        return {"anyOf": [{"type": "string", "minLength": 1}, {"type": "integer"}]}


def _read_flag(value: object) -> bool:
    if isinstance(flag := as_scalar(value), bool):
        return flag
    raise ValueError(f"is {show(flag)}: write true or false, without quotes.")


def _none_if_blank(value: object) -> object:
    """Also for `[null]`, which is R's null in a list of one."""
    if type(value) is list and (not value or (len(value) == 1 and value[0] is None)):
        return None
    return value


def _default_if_blank(value: object) -> object:
    if _none_if_blank(value) is None:
        raise PydanticUseDefault
    return value


def _read_list(
    value: object, handler: ValidatorFunctionWrapHandler, info: ValidationInfo
) -> object:
    """Also takes a bare item, which is how MATLAB writes a list of one."""
    if isinstance(value, np.ndarray) and value.ndim == 2 and len(value) == 1:
        value = value[0]  # `loadmat` gives a vector as a matrix of one row
    value = plain(value)
    if isinstance(value, Mapping) and not value:  # Lua and PHP have one empty container
        value = ()
    bare = not isinstance(value, list | tuple | range)
    items = value if isinstance(value, list | tuple | range) else [] if value is None else [value]
    if items[(most := limits_of(info).links) :]:
        raise ValueError(f"has more entries than the limit of {most:,} links: split the network.")

    def faults() -> Iterator[Fault]:
        for index, item in enumerate(items):
            try:
                handler([item])
            except ValidationError as error:
                place = "" if bare else f"/{index}"
                for at, detail in faults_of(error):
                    yield Fault(place + at.removeprefix("/0"), detail)

    try:
        return handler(items)
    except ValidationError:
        # The handler stopped at the first bad item. Find the next few, and not all the thousands.
        raise as_validation_error("list", faults()) from None


Listed = Annotated[tuple[T, ...], Field(fail_fast=True), WrapValidator(_read_list)]
Defaulted = Annotated[T, BeforeValidator(_default_if_blank)]
Nullable = Annotated[T | None, BeforeValidator(_none_if_blank)]
Omissible = Annotated[Nullable[T], Field(exclude_if=lambda value: value is None)]

_IF_MILLIWATTS = "If this is in mW, convert it: dBm = 10·log10(mW), so 200 mW is 23 dBm."
# Far below any device's range, because a result may hold such a power and be pinned to evaluate it.
LEAST_PINNED_DBM = -1000

Label = Annotated[int | str, AsLabel()]
Flag = Annotated[bool, BeforeValidator(_read_flag)]
Power = Annotated[float, Within(-150, 100, "dBm", _IF_MILLIWATTS)]
PinnedPower = Annotated[float, Within(LEAST_PINNED_DBM, 100, "dBm", _IF_MILLIWATTS)]
Noise = Annotated[float, Within(-300, 100, "dBm", _IF_MILLIWATTS)]
Efficiency = Annotated[float, Within(0, 1000, "bit/s/Hz", "Divide a bit rate by the bandwidth.")]
Throughput = Annotated[float, Within(0, 100_000, "Mbit/s", "Divide bit/s by a million.")]
Share = Annotated[float, Within(0, 1, "", "It is a fraction: write 40% as 0.4.")]
Grant = Annotated[float, Within(1, MOST_RESOURCE_BLOCKS, "resource blocks")]
Weight = Annotated[float, Within(1e-6, 1e6)]
