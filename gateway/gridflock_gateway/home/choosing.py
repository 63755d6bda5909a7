"""Reads a change that the household asks for, and refuses one that is unsafe or cannot be meant."""

import contextlib
import re
from collections.abc import Iterable, Mapping
from datetime import datetime, tzinfo
from typing import Any

from gridflock_gateway.loads.choices import PlugChoices
from gridflock_gateway.loads.load import next_time_of_day
from gridflock_gateway.loads.plug import Plug
from gridflock_runtime.errors import InputError
from gridflock_runtime.settings import S, Settings, check_settings


def _merged(current: Settings, changes: Mapping[str, Any]) -> dict[str, Any]:
    values = current.model_dump(mode="json", exclude_unset=True)
    for name, value in changes.items():
        if name in type(current).model_fields and isinstance(
            table := getattr(current, name), Settings
        ):
            if not isinstance(value, Mapping):
                raise InputError(f"{name} takes a table of settings, such as {name}.NAME=VALUE.")
            values[name] = _merged(table, value)
        elif value is None and name in type(current).model_fields:
            values.pop(name, None)
        else:
            values[name] = value
    return values


def with_changes(current: S, changes: Mapping[str, Any]) -> S:
    """None brings a default back."""
    return check_settings(_merged(current, changes), type(current))


def called(name_or_id: str, plugs: Iterable[Plug]) -> list[Plug]:
    wanted, plugs = name_or_id.strip().casefold(), list(plugs)
    found = [plug for plug in plugs if plug.id.casefold() == wanted]
    found = found or [plug for plug in plugs if plug.name.casefold() == wanted]
    # A thermometer is often named after what it lies in.
    return [plug for plug in found if plug.report.temperature_c is not None] or found


def read_choices(
    plug: Plug, changes: Mapping[str, Any], others: Iterable[Plug], wall: float
) -> PlugChoices:
    changes = dict(changes)
    if changes.get("finish_by") is not None:
        changes["finish_by"] = _deadline(changes["finish_by"], wall, plug.premises.timezone)
    if isinstance(name := changes.get("sensor"), str) and (found := called(name, others)):
        if len(found) > 1:
            ids = ", ".join(each.id for each in found)
            raise InputError(f"sensor: several are called {name!r}. Give one of their ids: {ids}.")
        changes["sensor"] = found[0].id
    choices = with_changes(plug.choices, changes)
    before, after = (
        (c.appliance, c.regulation.low_c, c.regulation.high_c) for c in (plug.choices, choices)
    )
    if choices.danger_to_food and after != before:
        raise InputError(choices.danger_to_food)
    return choices


def _deadline(value: object, wall: float, zone: tzinfo) -> float:
    """In Unix seconds, from those, a time of day, or a date with a time."""
    text, moment = str(value).strip(), -1.0
    with contextlib.suppress(ValueError, OverflowError):
        if isinstance(value, str) and re.fullmatch(r"\d{1,2}[:.]\d\d(:00)?", text):
            return next_time_of_day(text[:5].removesuffix(":"), wall, zone)
        if re.fullmatch(r"\d{4}-\d\d-\d\d[T ]\d.{4,30}", text):
            given = datetime.fromisoformat(text)
            moment = (given if given.tzinfo else given.replace(tzinfo=zone)).timestamp()
        else:
            moment = float(text)
    if not moment > wall:
        raise InputError(
            f"finish_by = {text[:40]!r} is no time ahead. Write a time of day, like 07:00, "
            'a date with one, like "2030-01-31 07:00", or Unix seconds.'
        )
    return moment
