"""Describes the Gridflock that is importable: its commands, messages and public Python names.

It knows no internal module, so the same code describes the release and this checkout.
"""

import ast
import contextlib
import dataclasses
import enum
import functools
import importlib
import inspect
import json
import pkgutil
import sys
import typing
from unittest import mock

from pydantic import BaseModel
from typer.core import TyperCommand, TyperGroup

from gridflock_tools.cli import main

#: Each call of `main` reads the summary of every command from its source.
_parse_once = functools.cache(ast.parse)


def _plain(value):
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value if isinstance(value, str | int | float | None) else str(value)


def _command_at(words):
    asked = []

    def note(command, *_):
        asked.append(command)

    with (
        mock.patch.object(TyperCommand, "format_help", note),
        mock.patch.object(TyperGroup, "format_help", note),
        mock.patch.object(ast, "parse", _parse_once),
        contextlib.redirect_stdout(None),
        contextlib.suppress(SystemExit),
    ):
        main([*words, "--help"])
    return asked[0]


def _choices(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, enum.Enum):
        return [each.value for each in annotation]
    if typing.get_origin(annotation) is typing.Literal:
        return typing.get_args(annotation)
    return [choice for inner in typing.get_args(annotation) for choice in _choices(inner)]


def _parameter(parameter):
    choices = _choices(parameter.type_descriptor.annotation)
    return {
        "default": _plain(parameter.default),
        "required": parameter.required,
        "many": parameter.multiple or parameter.nargs != 1,
        "takes_value": not getattr(parameter, "is_flag", False),
        **({"choices": dict.fromkeys(map(str, choices), True)} if choices else {}),
        **({"variable": parameter.envvar} if parameter.envvar else {}),
    }


def commands(words=()):
    """By command, each flag under each of its spellings, and each argument under its place."""
    command = _command_at(words)
    if isinstance(command, TyperGroup):
        return {k: v for name in command.commands for k, v in commands((*words, name)).items()}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    found = {f"argument {n}": _parameter(each) for n, each in enumerate(arguments, 1)}
    for flag in command.params:
        if flag not in arguments:
            found |= dict.fromkeys([*flag.opts, *flag.secondary_opts], _parameter(flag))
    return {" ".join(words): found}


def fields(schema, document, path=""):
    """A JSON schema's fields by dotted path, whatever its parts are called."""
    if "$ref" in schema:
        target = document
        for key in schema["$ref"].split("/")[1:]:
            target = target[key]
        return fields(target, document, path)
    found = {}
    for name, inner in schema.get("properties", {}).items():
        facts = {"required": name in schema.get("required", ())}
        if inner.get("default") is not None:
            facts["default"] = inner["default"]
        found[f"{path}{name}"] = facts
        found |= fields(inner, document, f"{path}{name}.")
    for value in schema.get("enum", ()):
        found[f"{path}={value}"] = {}
    within = [schema.get("items"), schema.get("additionalProperties")]
    for inner in (*within, *schema.get("anyOf", ()), *schema.get("oneOf", ())):
        if isinstance(inner, dict):
            found |= fields(inner, document, path)
    return found


def _members(package):
    top = importlib.import_module(package)
    for module in pkgutil.walk_packages(top.__path__, f"{package}."):
        for name, member in vars(importlib.import_module(module.name)).items():
            yield module.name, name, member


def messages():
    """Each message that has a `kind`, the two that have none, and each tally."""
    found = {}
    for _, _, member in _members("gridflock_protocol"):
        if inspect.isclass(member) and issubclass(member, BaseModel):
            own = member.model_fields
            kind = own["kind"].default if "kind" in own else getattr(member, "kind", None)
            kind = "batch" if "totals" in own else "verdict" if "followed" in own else kind
            if isinstance(kind, str):
                schema = member.model_json_schema()
                found[kind] = fields(schema, schema)
        elif hasattr(member, "key_pattern") and not inspect.isclass(member):
            found[f"tally {member.name}"] = dataclasses.asdict(member)
    return found


def _signature(function):
    found = {}
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        starred = each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        facts = found[each.name] = {"required": each.default is each.empty and not starred}
        if each.default is not each.empty:
            facts["default"] = _plain(each.default)
        if each.kind is not each.KEYWORD_ONLY and not starred:
            facts["place"] = place
    return found


def _class(name, kind):
    if issubclass(kind, enum.Enum):
        return {name: {each.name: {"value": each.value} for each in kind}}
    if issubclass(kind, BaseModel):
        found = {name: {k: {"required": f.is_required()} for k, f in kind.model_fields.items()}}
    else:
        found = {name: _signature(kind)}
    for key in dir(kind):
        if not key.startswith("_") and not hasattr(BaseModel, key):
            member = getattr(kind, key)
            found[f"{name}.{key}"] = _signature(member) if inspect.isroutine(member) else {}
    return found


def names(wanted):
    """`wanted` is like `package.module:name`."""
    found = {}
    for each in wanted:
        module, name = each.split(":")
        member = getattr(importlib.import_module(module), name)
        found |= _class(each, member) if inspect.isclass(member) else {each: _signature(member)}
    return found


def public_names():
    """The readers with the classes beside them, and the two API clients."""
    own = [
        (module, name, member)
        for module, name, member in _members("gridflock_recordings")
        if getattr(member, "__module__", None) == module and not name.startswith("_")
    ]
    reading = {module for module, name, _ in own if name.startswith(("read_", "PriceSource"))}
    readers = [
        f"{module}:{name}"
        for module, name, member in own
        if module in reading and (name.startswith("read_") or inspect.isclass(member))
    ]
    clients = [("controller", "client:ApiClient"), ("gateway", "web.client:GatewayClient")]
    return names([*readers, *(f"gridflock_{part}.{rest}" for part, rest in clients)])


if __name__ == "__main__":
    json.dump({"commands": commands(), "messages": messages(), "names": public_names()}, sys.stdout)
