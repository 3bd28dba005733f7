"""Underlay's public surface as plain data: Python names, the HTTP API and the command line.

`promises.py` says how two such descriptions are compared. `write_fixture.py` runs this file on a
release's code, so it imports nothing from the tests.
"""

import ast
import inspect
import json
import os
import pkgutil
import re
import sys
from importlib import import_module
from pathlib import Path

import click
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

import underlay.scenarios
from service.cli import main as command_line

MODULES_WITH_ALL = ("underlay", "underlay.pipeline")
# Pickles name the models' classes by these modules.
MODEL_MODULES = tuple(
    f"underlay.schema.{name}" for name in ("request", "gains", "change", "result", "job")
)
# These lack an underscore, but only serve their own module.
HELPERS = re.compile(
    r"underlay\.client:T|underlay\.schema\.\w+:(Link|LinkUpdate|Answer)"
    r"|underlay\.scenarios\.(drops:BATCH|figures:[A-Z_]+|claims:[A-Z_]+)"
)
PROTOCOL_METHODS = ("__enter__", "__exit__", "__aenter__", "__aexit__")


def _defined_in(module):
    """The names that a module defines, as opposed to those that it imports."""
    for node in ast.parse(inspect.getsource(import_module(module))).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            yield from (target.id for target in targets if isinstance(target, ast.Name))


def _is_model(value):
    return inspect.isclass(value) and issubclass(value, BaseModel)


def public_names():
    """Each as "module:name"."""
    scenarios = pkgutil.iter_modules(underlay.scenarios.__path__, "underlay.scenarios.")
    whole = ["underlay.errors", "underlay.client", *(module.name for module in scenarios)]
    names = [f"{m}:{name}" for m in MODULES_WITH_ALL for name in import_module(m).__all__]
    names += [f"{m}:{name}" for m in whole for name in _defined_in(m)]
    defined = (f"{m}:{name}" for m in MODEL_MODULES for name in _defined_in(m))
    names += [name for name in defined if _is_model(pkgutil.resolve_name(name))]
    return [name for name in names if ":_" not in name and not HELPERS.fullmatch(name)]


def _plain(value):
    return to_jsonable_python(value, fallback=repr)


def describe_signature(function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return {
        "in order": [p.name for p in named if p.kind is not p.KEYWORD_ONLY],
        "keywords": [p.name for p in named if p.kind is not p.POSITIONAL_ONLY],
        "must be given": [p.name for p in named if p.default is p.empty],
        "defaults": {p.name: repr(p.default) for p in named if p.default is not p.empty},
        "variadic": [p.kind.name for p in parameters if p not in named],
        "awaited": inspect.iscoroutinefunction(function),
    }


def _describe_class(cls, public):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("underlay")]
    bases = (b for b in cls.__mro__[1:] if b in public or b in (Exception, BaseModel, tuple))
    described = {"bases": [base.__name__ for base in bases], "members": {}}
    for name in sorted({name for base in ours for name in vars(base)} - set(dir(BaseModel))):
        if not name.startswith("_") or name in PROTOCOL_METHODS:
            member = getattr(cls, name)
            is_method = inspect.isroutine(member) and callable(member)
            described["members"][name] = describe_signature(member) if is_method else {}
    if _is_model(cls):
        fields = cls.model_fields
        return described | {
            "module": cls.__module__,
            "frozen": cls.model_config.get("frozen", False),
            "fields": list(fields),
            "must be given": [name for name, field in fields.items() if field.is_required()],
            "defaults": {
                name: _plain(field.get_default(call_default_factory=True))
                for name, field in fields.items()
                if not field.is_required()
            },
        }
    if inspect.isfunction(cls.__init__) or inspect.isfunction(cls.__new__):
        described["constructor"] = describe_signature(cls)
    return described


def describe_python(names):
    """Those of these names that exist, wherever they are now defined."""
    found = {}
    for name in names:
        try:
            found[name] = pkgutil.resolve_name(name)
        except (ImportError, AttributeError):
            continue  # The comparison reports it.
    classes = [value for value in found.values() if inspect.isclass(value)]

    def describe(value):
        if inspect.isclass(value) and value.__module__ != "builtins":
            return _describe_class(value, classes)
        if inspect.isfunction(value):
            return describe_signature(value)
        return {"value": value} if isinstance(value, int | float | str) else {}

    exports = {f"{m}.__all__": import_module(m).__all__ for m in MODULES_WITH_ALL}
    return exports | {name: describe(value) for name, value in found.items()}


def _forms(schema):
    """Each form that a JSON schema allows, so that a further form is an addition."""
    if options := schema.get("anyOf", schema.get("oneOf")):
        forms = {}
        for option in options:
            for name, form in _forms(option).items():
                forms[name] = _merged(forms.get(name, {}), form)
        return forms
    if "$ref" in schema:
        return {schema["$ref"].rpartition("/")[2]: {}}
    form = {}
    if "enum" in schema or "const" in schema:
        form["values"] = schema.get("enum") or [schema["const"]]
    for keyword in ("maximum", "maxLength", "maxItems"):
        if keyword in schema:
            form["upper bound"] = schema[keyword]
    for keyword in ("minimum", "minLength", "minItems"):
        if keyword in schema:
            form["lower bound"] = schema[keyword]
    for keyword in ("items", "additionalProperties"):
        if isinstance(schema.get(keyword), dict):
            form["of"] = _forms(schema[keyword])
    if "properties" in schema:
        form["fields"] = {name: _describe_field(s) for name, s in schema["properties"].items()}
    types = schema.get("type", [])
    return dict.fromkeys([types] if isinstance(types, str) else types, form)


def _merged(first, second):
    both = {k: _merged(first[k], v) for k, v in second.items() if isinstance(first.get(k), dict)}
    return first | second | both


def _describe_field(schema):
    return _forms(schema) | ({"default": schema["default"]} if "default" in schema else {})


def _describe_content(message):
    return {media: _forms(c.get("schema", {})) for media, c in message.get("content", {}).items()}


def describe_http(openapi):
    """The routes and schemas of an OpenAPI document, without its prose."""
    described = {}
    for path, methods in openapi["paths"].items():
        for method, route in methods.items():
            parameters = {f"{p['in']} {p['name']}": p for p in route.get("parameters", ())}
            described[f"{method.upper()} {path}"] = {
                "operation": route["operationId"],
                "parameters": {n: _describe_field(p["schema"]) for n, p in parameters.items()},
                "must be given": [n for n, p in parameters.items() if p.get("required")],
                "body": _describe_content(route.get("requestBody", {})),
                "answers": {
                    status: _describe_content(answer) | {"headers": list(answer.get("headers", ()))}
                    for status, answer in route["responses"].items()
                },
            }
    schemas = openapi["components"]["schemas"]
    return described | {f"schema {name}": _forms(schema) for name, schema in schemas.items()}


def _describe_flag(parameter):
    info = parameter.to_info_dict()
    kind, default = info["type"], _plain(info["default"])
    described = {"takes a value": not info.get("is_flag", False)}
    if parameter.envvar:
        described["variable"] = parameter.envvar
    if "choices" in kind:
        described["values"] = list(kind["choices"])
    for bound, key in (("lower bound", "min"), ("upper bound", "max")):
        if kind.get(key) is not None:
            described[bound] = kind[key]
    if parameter.opts[0].startswith("--max-"):
        return described | {"default limit": default}
    if "--workers" in parameter.opts and default == len(os.sched_getaffinity(0)):
        default = "one for each core"
    return described | {"default": default}


def describe_command(command):
    shown = [p for p in command.params if not getattr(p, "hidden", False)]
    options = [p for p in shown if isinstance(p, click.Option)]
    return {
        "in order": [p.name for p in shown if p not in options],
        "must be given": [p.opts[0] for p in shown if p.required],
        "flags": {flag: _describe_flag(p) for p in options for flag in p.opts + p.secondary_opts},
        "commands": {n: describe_command(c) for n, c in getattr(command, "commands", {}).items()},
    }


def _key_variables():
    """The variables that hold keys. They have no flag, so they are looked for in the source."""
    packages = (Path(import_module(name).__file__).parent for name in ("underlay", "service"))
    source = "".join(file.read_text() for package in packages for file in package.rglob("*.py"))
    return sorted(set(re.findall(r'"(UNDERLAY_API_KEYS?)"', source)))


def describe(names, openapi):
    return {
        "python": describe_python(names),
        "http": describe_http(openapi),
        "commands": {"underlay": describe_command(command_line), "variables": _key_variables()},
    }


def _as_text(value, depth):
    """JSON with a line for each name, route and command."""
    if not (depth and isinstance(value, dict)):
        return json.dumps(value)
    lines = (f"{json.dumps(key)}: {_as_text(part, depth - 1)}" for key, part in value.items())
    return "{\n" + ",\n".join(lines) + "\n}"


if __name__ == "__main__":
    surface = describe(public_names(), json.load(sys.stdin))
    Path(sys.argv[1]).write_text(_as_text(surface, depth=2) + "\n")
