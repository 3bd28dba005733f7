"""What the input models share: no unknown fields, plain refusals, and being checked only once."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, Self, TypeVar

from pydantic import (
    ConfigDict,
    ModelWrapValidatorHandler,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from underlay.errors import Fault, InvalidRequest
from underlay.faults import pointer, show, suggest
from underlay.network.limits import DEFAULT_LIMITS, ReadLimits
from underlay.schema.pickles import UpgradedPickles
from underlay.schema.pydantic_errors import as_validation_error, faults_of


class Model(UpgradedPickles):
    # Instances are validated again because `model_copy` and `model_construct` check nothing.
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        revalidate_instances="always",
        hide_input_in_errors=True,
        use_attribute_docstrings=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_fields(cls, data: object) -> object:
        if type(data) is not dict:
            if not isinstance(data, Mapping):
                raise ValueError(f"is {show(data)}: write an object, with {_listing(cls)}.")
            data = dict(data)
        if not _field_names(cls).issuperset(data):
            raise as_validation_error(cls.__name__, _unknown_fields(cls, data))
        return data


@cache
def _field_names(model: type[Model]) -> set[str]:
    return set(model.model_fields)


def _listing(model: type[Model]) -> str:
    return "the fields " + ", ".join(model.model_fields)


def _unknown_fields(model: type[Model], data: Mapping[Any, object]) -> Iterator[Fault]:
    unused = [name for name in model.model_fields if name not in data]
    for key in data:
        if key not in _field_names(model):
            guess = suggest(key, unused) if isinstance(key, str) else ""
            fix = guess or f" Remove it, or use one of {_listing(model)}."
            yield Fault(pointer(key), f"is not a field here.{fix}")


class Document(Model):
    """A model whose fields are also checked against each other, in their columnar form."""

    # That form, once it has passed. Pydantic neither copies nor compares a slot, so a changed copy
    # starts out unchecked.
    __slots__ = ("_checked",)

    def _check(self, limits: ReadLimits) -> object:
        """The checked form. Raises `InvalidRequest` unless the fields agree."""
        return None

    def _prepare(self) -> None:
        """Derive ahead of time what a solve will ask for."""

    @model_validator(mode="wrap")
    @classmethod
    def _validate(
        cls, data: object, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        if isinstance(data, cls) and hasattr(data, "_checked"):
            return data
        try:
            document = handler(data)
            object.__setattr__(document, "_checked", document._check(limits_of(info)))
        except ValidationError as error:
            raise as_validation_error(cls.__name__, faults_of(error)) from None
        except InvalidRequest as error:
            raise as_validation_error(cls.__name__, error.faults) from None
        if info.context is None:  # validated by a user's own code, ahead of a solve
            document._prepare()
        return document


D = TypeVar("D", bound=Document)


def limits_of(info: ValidationInfo) -> ReadLimits:
    return info.context if isinstance(info.context, ReadLimits) else DEFAULT_LIMITS


def validate(model: type[D], data: object, limits: ReadLimits = DEFAULT_LIMITS) -> D:
    """Like `model_validate`, but it raises `InvalidRequest`, and checks no document twice."""
    if isinstance(data, model) and hasattr(data, "_checked"):
        return data
    try:
        return model.model_validate(data, context=limits)
    except ValidationError as error:
        raise InvalidRequest(faults_of(error)) from None


def checked_form(document: Document) -> Any:
    """What the document's `_check` returned. A changed copy is validated first."""
    return validate(type(document), document)._checked  # type: ignore[attr-defined]
