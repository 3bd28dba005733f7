"""The OpenAPI document. Routes read and write bytes, so their bodies are described here."""

from functools import cache
from typing import Any, Literal

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from service.http.guard import OPEN_PATHS
from service.http.problems import MEDIA_TYPE, PROBLEMS
from underlay import Change, Job, SolveRequest
from underlay.schema import change, request
from underlay.schema.job import Allocation, JobPage, Measurements, NetworkPage, StoredNetwork
from workers.errors import UnknownAllocation

Answers = dict[int | str, dict[str, Any]]
REFERENCE = "#/components/schemas/{model}"


class FaultAt(BaseModel):
    """One thing to change, and where: a JSON pointer into the body."""

    pointer: str
    detail: str


class Refusal(BaseModel):
    """An RFC 9457 problem."""

    type: str
    title: str
    status: int
    detail: str
    errors: list[FaultAt] = []


class Health(BaseModel):
    """The process lives."""

    status: Literal["ok"]


class Readiness(BaseModel):
    """The service is ready, with this many workers and jobs."""

    status: Literal["ready"]
    workers: int
    queued: int
    running: int


MODELS = (
    Change,
    Refusal,
    JobPage,
    StoredNetwork,
    Measurements,
    NetworkPage,
    Allocation,
    Health,
    Readiness,
)


def _content(model: type[BaseModel], media_type: str, **more: Any) -> dict[str, Any]:
    schema = {"$ref": REFERENCE.format(model=model.__name__)}
    return {"content": {media_type: {"schema": schema} | more}}


def answer(model: type[BaseModel] | None) -> dict[str, Any]:
    return _content(model, "application/json") if model else {}


def _refusal(description: str) -> dict[str, Any]:
    return {"description": description} | _content(Refusal, MEDIA_TYPE)


def answers(
    successes: dict[int, type[BaseModel] | None], *refusals: int, of_network: bool = False
) -> Answers:
    """The responses of a route that uses the store. `of_network`: it may name an allocation."""
    described: Answers = {status: answer(model) for status, model in successes.items()}
    problems = [
        problem for kind, problem in PROBLEMS.items() if of_network or kind is not UnknownAllocation
    ]
    for status in (*refusals, 422, 503):
        titles = dict.fromkeys(title for code, _, title in problems if code == status)
        described[status] = _refusal(" ".join(f"{title}." for title in titles))
        if status in (429, 503):
            described[status]["headers"] = {"Retry-After": {"schema": {"type": "integer"}}}
    return described


def _body(model: type[BaseModel], example: dict[str, Any]) -> dict[str, Any]:
    content = _content(model, "application/json", example=example)
    return {"requestBody": {"required": True} | content}


def _job_answer(description: str) -> dict[str, Any]:
    location = {"Location": {"description": "The job's path.", "schema": {"type": "string"}}}
    return answer(Job) | {"description": description, "headers": location}


SOLVE_BODY = _body(SolveRequest, request.EXAMPLE)
CHANGE_BODY = _body(Change, change.EXAMPLE)
JOB_ANSWERS = answers({}, 400, 408, 409, 413, 429) | {
    200: _job_answer("The job ended within `wait`."),
    202: _job_answer("The job is stored."),
}


def complete_document(app: FastAPI, *, keyed: bool) -> None:
    """Add what FastAPI cannot see: the bodies' schemas, and what the guard answers."""
    generate = app.openapi

    def document() -> dict[str, Any]:
        spec = generate()
        models = [(model, "validation") for model in MODELS]
        _, schemas = models_json_schema(models, ref_template=REFERENCE)  # type: ignore[arg-type]
        spec["components"] = {"schemas": schemas["$defs"]}
        if keyed:
            spec["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        for path, operations in spec["paths"].items():
            for operation in operations.values():
                if not keyed:
                    operation["responses"]["403"] = _refusal("A foreign Host or Origin.")
                elif path not in OPEN_PATHS:
                    operation["responses"]["401"] = _refusal("A valid key is needed.")
                    operation["security"] = [{"key": []}]
        return spec

    app.openapi = cache(document)  # type: ignore[method-assign]
