"""docs/api.md is run, and held to the code."""

import json
import re
import shutil
from functools import partial

import pytest

import underlay
from tests.support import manual
from tests.support.manual import ROOT, shell
from underlay import errors

PAGE = (ROOT / "docs/api.md").read_text()
blocks = partial(manual.blocks, "docs/api.md")


def test_the_request_solves_and_the_change_applies_to_it(service_url):
    request, change = map(json.loads, blocks("json"))
    with underlay.Client(service_url) as client:
        assert client.put_network("api-page", request, wait=60).result.d2d_pairs.id == ["pair1"]
        assert client.change_network("api-page", change, wait=60).result.d2d_pairs.id == ["pair2"]
        client.delete_network("api-page")


def test_the_python_examples_run_in_order(service_url, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec("\n".join(blocks("python", service_url)), {})
    first, coupled, last = capsys.readouterr().out.splitlines()
    assert first.startswith("optimal [")
    assert " optimal " in coupled
    assert last == "['pair2']"


@pytest.mark.parametrize("line", range(len("".join(blocks("sh")).splitlines())))
def test_each_shell_example_prints_an_optimal_result(service_url, line):
    command = "".join(blocks("sh", service_url)).splitlines()[line]
    if command.startswith("curl") and not shutil.which("curl"):
        pytest.skip("needs curl")
    assert "optimal" in shell(command)


@pytest.mark.parametrize("model", [underlay.SolveRequest, underlay.Change, underlay.Job])
def test_every_field_and_option_value_is_on_the_page(model):
    schema = model.model_json_schema()
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", PAGE))))
    for part in (schema, *schema["$defs"].values()):
        for name, field in part["properties"].items():
            assert {
                name,
                *(str(v) for v in field.get("enum", ()) if not isinstance(v, float)),
            } <= words


def test_every_route_is_on_the_page(http):
    for path, methods in http.get("/openapi.json").json()["paths"].items():
        for method in methods:
            assert f"`{method.upper()} {path}`" in PAGE


def test_the_exception_tree_is_the_real_one():
    (tree,) = blocks("text")
    classes = [kind for kind in vars(errors).values() if isinstance(kind, type)]
    real = {k.__name__: len(k.__mro__) - 4 for k in classes if issubclass(k, errors.UnderlayError)}
    drawn = re.findall(r"^([│├└─ ]*)(\w+)", tree, re.MULTILINE)
    assert {name: len(indent) // 4 for indent, name in drawn} == real
