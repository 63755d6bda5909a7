"""Describes the household's choices, so that its page can make a form for any service."""

from typing import Any

from gridflock_gateway.home.home import Home
from gridflock_gateway.loads.choices import RUNS_CYCLES, PlugChoices
from gridflock_runtime.settings import Settings

_TABLES = {n: type(table) for n, table in PlugChoices() if isinstance(table, Settings)}


def _fields(model: type[Settings]) -> dict[str, dict[str, Any]]:
    fields = {}
    for name, schema in model.model_json_schema()["properties"].items():
        if name in _TABLES and model is PlugChoices:
            continue
        shape, *others = schema.get("anyOf", [schema])
        fields[name] = {
            "help": schema.get("description", ""),
            "type": shape.get("type", "object"),
            "choices": shape.get("enum"),
            "optional": bool(others),
        }
    return fields


def forms(home: Home) -> dict[str, Any]:
    services = home.services.items()
    return {
        "runs_cycles": RUNS_CYCLES,
        "plug": _fields(PlugChoices),
        "plug_services": {name: _fields(model) for name, model in _TABLES.items()},
        "services": {n: f for n, s in services if (f := _fields(s.options_model))},
    }
