"""Compares what the release gave with what this checkout gives, which may add to it."""

import json
import math

from tests.released.versions import DATA


def recorded(name):
    return json.loads((DATA / f"{name}.json").read_text(encoding="utf-8"))


def lost(released, today, path=""):
    """Where `today` lacks or changes something of `released`. Objects may have gained keys."""
    if isinstance(released, dict) and isinstance(today, dict):
        gone = [f"{path}/{key} is gone" for key in released if key not in today]
        pairs = [(key, value, today[key]) for key, value in released.items() if key in today]
    elif isinstance(released, list) and isinstance(today, list) and len(released) == len(today):
        gone, pairs = [], zip(range(len(today)), released, today, strict=True)
    elif isinstance(released, float) and isinstance(today, float) and math.isclose(released, today):
        return []
    else:
        return [] if released == today else [f"{path} was {released!r:.200}, is {today!r:.200}"]
    return gone + [line for key, was, now in pairs for line in lost(was, now, f"{path}/{key}")]


def newly_required(released, today):
    """What a caller that was written for the release does not know that it must give."""
    return [
        f"{name}: {field}"
        for name, known in released.items()
        for field, facts in today.get(name, {}).items()
        if field not in known and isinstance(facts, dict) and facts.get("required")
        # A new optional object may have required fields of its own.
        if "." not in field or field.rpartition(".")[0] in known
    ]


def shape(value):
    """The names in a JSON value, without the values. A list stands for all of its items."""
    if isinstance(value, dict):
        return {key: shape(inner) for key, inner in value.items()}
    merged = {}
    for item in value if isinstance(value, list) else ():
        merged = _merged(merged, shape(item))
    return merged


def _merged(one, other):
    return one | {key: _merged(one.get(key, {}), inner) for key, inner in other.items()}
