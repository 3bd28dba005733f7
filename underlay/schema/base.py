"""Base classes of the input models. They refuse unknown fields, and check a document only once."""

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
from underlay.fault_messages import pointer, show, suggest
from underlay.network.limits import DEFAULT_LIMITS, ReadLimits
from underlay.schema.columns import pointing_into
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
        if _field_names(cls).issuperset(data):
            return data
        renamed = {_field_for(cls, key): value for key, value in data.items()}
        if len(renamed) < len(data) or not _field_names(cls).issuperset(renamed):
            raise as_validation_error(cls.__name__, _field_faults(cls, data))
        return renamed


@cache
def _field_names(model: type[Model]) -> set[str]:
    return set(model.model_fields)


def _listing(model: type[Model]) -> str:
    return "the fields " + ", ".join(model.model_fields)


@cache
def _fields_without_underscores(model: type[Model]) -> dict[str, str]:
    return {name.replace("_", ""): name for name in model.model_fields}


def _field_for(model: type[Model], key: Any) -> Any:
    """The field that a key spells in camel case, as protobuf and Go do, or else the key."""
    if not isinstance(key, str) or key in _field_names(model):
        return key
    return _fields_without_underscores(model).get(key.lower(), key)


def _field_faults(model: type[Model], data: Mapping[Any, object]) -> Iterator[Fault]:
    """Keys that are no field, and keys that spell the same one."""
    keys: dict[Any, Any] = {}
    unused = dict.fromkeys(model.model_fields)
    for key in data:
        unused.pop(_field_for(model, key), None)
    for key in data:
        if (field := _field_for(model, key)) not in _field_names(model):
            guess = suggest(key, unused) if isinstance(key, str) else ""
            fix = guess or f" Remove it, or use one of {_listing(model)}."
            yield Fault(pointer(key), f"is not a field here.{fix}")
        elif (first := keys.setdefault(field, key)) != key:
            yield Fault(pointer(key), f"is the same field as {show(first)}: keep one of them.")


class Document(Model):
    """A model whose fields are also checked against each other, in their columnar form."""

    # Holds the columnar form once the checks have passed. It is a slot because pydantic neither
    # copies nor compares slots, so a copy with changed fields starts out unchecked.
    __slots__ = ("_checked",)

    def _check(self, limits: ReadLimits) -> object:
        """The checked form. Raises `InvalidRequest` unless the fields agree."""
        return None

    def _prepare(self) -> None:
        """Compute and cache the arrays that a solve will need, so that the solve starts at once."""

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
        except (ValidationError, InvalidRequest) as error:
            faults = error.faults if isinstance(error, InvalidRequest) else faults_of(error)
            distinct = dict.fromkeys(pointing_into(data, faults))
            raise as_validation_error(cls.__name__, distinct) from None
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
