"""Everything that a release made public is still there, with the same defaults."""

import json
from typing import Literal

import click
import pytest
from fastapi import FastAPI, Query
from pydantic import create_model

from tests.release.promises import broken_promises
from tests.release.recorded import releases_with
from tests.release.surface import (
    describe,
    describe_command,
    describe_http,
    describe_python,
    describe_signature,
)


@releases_with("surface.json")
@pytest.mark.parametrize("part", ["python", "http", "commands"])
def test_the_released_surface_is_whole(release, part, http):
    then = json.loads((release / "surface.json").read_text())
    names = [name for name in then["python"] if ":" in name]
    now = json.loads(json.dumps(describe(names, http.get("/openapi.json").json())))
    assert list(broken_promises(then[part], now[part])) == []


@pytest.mark.parametrize("path", ["/", "/docs", "/metrics"])
def test_the_released_pages_are_served(http, path):
    assert http.get(path).status_code == 200


def test_a_name_that_no_longer_imports_is_reported(monkeypatch):
    names = ["underlay.errors:NotFound", "underlay.errors:WaitTimeout"]
    then = describe_python(names)
    monkeypatch.delattr("underlay.errors.NotFound")
    assert list(broken_promises(then, describe_python(names))) == [f"{names[0]} is gone"]


def test_an_exception_that_leaves_its_base_is_reported(monkeypatch):
    names = ["underlay.errors:ServiceError", "underlay.errors:TooLarge", "underlay.errors:NotFound"]
    then = describe_python(names)
    monkeypatch.setattr("underlay.errors.NotFound", type("NotFound", (Exception,), {}))
    assert any("NotFound > bases" in line for line in broken_promises(then, describe_python(names)))


@pytest.mark.parametrize(
    ("function", "breaks"),
    [
        (lambda job, wait=0, *, key=None: 0, False),
        (lambda job, wait=0, more=1, *, key=None, other=2: 0, False),
        (lambda job=None, wait=0, key=None: 0, False),
        (lambda job, wait=0: 0, True),
        (lambda job, wait=1, *, key=None: 0, True),
        (lambda task, wait=0, *, key=None: 0, True),
        (lambda job, more=1, wait=0, *, key=None: 0, True),
        (lambda job, *, wait=0, key=None: 0, True),
        (lambda job, wait=0, *, key=None, other: 0, True),
    ],
)
def test_a_signature_may_only_gain_optional_parameters(function, breaks):
    then = describe_signature(lambda job, wait=0, *, key=None: 0)
    assert any(broken_promises(then, describe_signature(function))) == breaks


def api(path="/solve", status=202, longest_wait=60, **fields):
    fields = {"processing": (Literal["mr", "zf"], "mr"), "weight": (float, 1.0)} | fields
    Body = create_model("Body", **{name: field for name, field in fields.items() if field})
    app = FastAPI()

    @app.post(path, status_code=status)
    def solve(body: Body, wait: float = Query(0, le=longest_wait)):
        pass

    return describe_http(app.openapi())


@pytest.mark.parametrize(
    ("difference", "breaks"),
    [
        ({"added": (int, 0)}, False),
        ({"processing": (Literal["mr", "zf", "mmse"], "mr")}, False),
        ({"weight": (float | list[float], 1.0)}, False),
        ({"longest_wait": 120}, False),
        ({"weight": None}, True),
        ({"weight": (float, 2.0)}, True),
        ({"weight": (str, 1.0)}, True),
        ({"processing": (Literal["mr", "mmse"], "mr")}, True),
        ({"longest_wait": 30}, True),
        ({"status": 201}, True),
        ({"path": "/solves"}, True),
    ],
    ids=str,
)
def test_the_http_api_may_only_accept_more(difference, breaks):
    assert any(broken_promises(api(), api(**difference))) == breaks


def command(*more, links=20, port=8000, variable="UNDERLAY_PORT", flag="--port"):
    options = [
        click.Option(["--max-links"], default=links),
        click.Option([flag], default=port, envvar=variable),
    ]
    return describe_command(click.Command("serve", params=[*options, *more]))


@pytest.mark.parametrize(
    ("now", "breaks"),
    [
        (command(click.Option(["--added"])), False),
        (command(links=120), False),
        (command(click.Option(["--added"], required=True)), True),
        (command(links=19), True),
        (command(port=8001), True),
        (command(variable="UNDERLAY_HTTP_PORT"), True),
        (command(flag="--http-port"), True),
    ],
)
def test_a_command_may_only_gain_options_and_raise_its_limits(now, breaks):
    assert any(broken_promises(command(), now)) == breaks
