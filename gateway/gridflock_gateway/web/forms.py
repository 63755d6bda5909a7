"""Describes the household's choices, so that its page can make a form for any service."""

from typing import Any

from gridflock_gateway.home.choices import RUNS_CYCLES, PlugChoices
from gridflock_gateway.home.home import Home
from gridflock_runtime.settings import Settings


def _fields(model: type[Settings]) -> dict[str, dict[str, Any]]:
    fields = {}
    for name, schema in model.model_json_schema()["properties"].items():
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
        "plug_services": {n: f for n, s in services if (f := _fields(s.plug_options_model))},
        "services": {n: f for n, s in services if (f := _fields(s.options_model))},
    }
