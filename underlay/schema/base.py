"""What the input models share: strict fields, plain refusals, and caches that cannot go stale."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, wraps
from typing import Any, Self, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    ModelWrapValidatorHandler,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from underlay.errors import Fault, InvalidRequest
from underlay.schema.faults import as_validation_error, faults_of, pointer, show, suggest
from underlay.schema.limits import DEFAULT_LIMITS, ReadLimits


class Model(BaseModel):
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

    @classmethod
    def _trusted(cls, fields: dict[str, Any]) -> Self:
        """From every field's valid value, several times faster than `model_construct`."""
        model = object.__new__(cls)
        _set_fields(model, fields)
        _set_given(model, _field_names(cls))
        _set_extra(model, None)
        _set_private(model, None)
        return model


_set_fields, _set_given, _set_extra, _set_private = (
    vars(BaseModel)[slot].__set__
    for slot in (
        "__dict__",
        "__pydantic_fields_set__",
        "__pydantic_extra__",
        "__pydantic_private__",
    )
)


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
    """A model whose fields are also checked against each other."""

    # Set once the checks have passed. Pydantic neither copies nor compares a slot, so a changed
    # copy starts out unchecked and with nothing cached.
    __slots__ = ("_derived",)

    def _check(self, limits: ReadLimits) -> None:
        """Raise `InvalidRequest` unless the fields agree."""

    def _prepare(self) -> None:
        """Derive ahead of time what a solve will ask for."""

    @model_validator(mode="wrap")
    @classmethod
    def _validate(
        cls, data: object, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        if isinstance(data, cls) and hasattr(data, "_derived"):
            return data
        try:
            document = vouch(handler(data))
            document._check(limits_of(info))
        except ValidationError as error:
            raise as_validation_error(cls.__name__, faults_of(error)) from None
        except InvalidRequest as error:
            raise as_validation_error(cls.__name__, error.faults) from None
        if info.context is None:  # validated by hand, ahead of a solve
            document._prepare()
        return document


D = TypeVar("D", bound=Document)
T = TypeVar("T")


def limits_of(info: ValidationInfo) -> ReadLimits:
    return info.context if isinstance(info.context, ReadLimits) else DEFAULT_LIMITS


def validate(model: type[D], data: object, limits: ReadLimits = DEFAULT_LIMITS) -> D:
    """Like `model_validate`, but it raises `InvalidRequest`. What was checked is not again."""
    if isinstance(data, model) and hasattr(data, "_derived"):
        return data
    try:
        return model.model_validate(data, context=limits)
    except ValidationError as error:
        raise InvalidRequest(faults_of(error)) from None


def vouch(document: D, answers: Mapping[Any, object] | None = None) -> D:
    """Mark a document as checked, with any `answers` of `derived` functions."""
    object.__setattr__(document, "_derived", dict(answers or {}))
    return document


def derived(compute: Callable[[D], T]) -> Callable[[D], T]:
    """Compute once for each document, and only from one that has been checked."""

    @wraps(compute)
    def get(document: D) -> T:
        if (answers := getattr(document, "_derived", None)) is None:
            return get(validate(type(document), document))
        if get not in answers:
            answers[get] = compute(document)
        return answers[get]  # type: ignore[no-any-return]

    return get


def known(document: Document, functions: Iterable[object]) -> dict[Any, Any]:
    """The answers that these `derived` functions have given for a document so far."""
    answers = getattr(document, "_derived", {})
    return {get: answers[get] for get in functions if get in answers}


def remember(document: D, function: Callable[[D], T], answer: T) -> None:
    """Give a `derived` function its answer, found in a cheaper way."""
    document._derived[function] = answer  # type: ignore[attr-defined]


def revised(document: D, answers: Mapping[Any, object] | None = None, **fields: object) -> D:
    """A copy with values that the caller will check, and the `derived` answers that still hold."""
    return vouch(document._trusted(vars(document) | fields), answers)
