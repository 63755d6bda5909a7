"""Settings files: TOML checked by a model, with errors that give the line and the fix."""

import difflib
import re
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import pydantic
from pydantic import AfterValidator, BaseModel, Field, PlainSerializer, ValidationError

from gridflock_runtime import units
from gridflock_runtime.errors import InputError
from gridflock_runtime.names import checked_name

MAX_SETTINGS_BYTES = 1024 * 1024

Location = Sequence[str | int]


class Settings(BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _place_default_paths(cls, values: Any) -> Any:
        # Defaults are not validated, but a default path must start from the file's folder too.
        paths = {n: f.default for n, f in cls.model_fields.items() if isinstance(f.default, Path)}
        return paths | values if paths and isinstance(values, dict) else values


S = TypeVar("S", bound=Settings)


def _reads(parse: Callable[[str], float]) -> pydantic.BeforeValidator:
    return pydantic.BeforeValidator(lambda value: parse(str(value)))


def readable_by(parse: Callable[[str], object]) -> AfterValidator:
    """For a setting that is checked, but kept as it was written."""

    def checked(text: str) -> str:
        parse(text)
        return text

    return AfterValidator(checked)


def _with_unit(value: float, unit: str) -> str:
    return f"{value:.3f}".rstrip("0").rstrip(".") + f" {unit}"


def _writes(unit: str) -> PlainSerializer:
    return PlainSerializer(lambda value: _with_unit(value, unit))


def _write_duration(seconds: float) -> str:
    return _with_unit(seconds, "s") if seconds % 1 else units.format_duration(seconds)


def _beside_settings(path: Path, info: pydantic.ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


#: Written with a unit ("3 h", "3.5 kW", "2 kWh"); held as seconds, watts and watt-hours.
Seconds = Annotated[float, _reads(units.parse_duration_s), PlainSerializer(_write_duration)]
Watts = Annotated[float, _reads(units.parse_power_w), _writes("W")]
WattHours = Annotated[float, _reads(units.parse_energy_wh), _writes("Wh")]
Name = Annotated[str, AfterValidator(checked_name)]
Port = Annotated[int, Field(ge=1, le=65535)]
#: A relative path starts from the folder of the settings file.
LocalPath = Annotated[Path, AfterValidator(_beside_settings)]


def _known_names(shape: Any, location: Location) -> list[str]:
    """The settings that may stand in the table at `location`."""
    if isinstance(shape, type) and issubclass(shape, BaseModel):
        for index, key in enumerate(location):
            if key in shape.model_fields:
                return _known_names(shape.model_fields[str(key)].annotation, location[index + 1 :])
        return list(shape.model_fields)
    return [name for inner in get_args(shape) for name in _known_names(inner, location)]


def explain(model: type[BaseModel], error: ValidationError) -> tuple[Location, str]:
    """Where the first fault is, and a sentence on it with the fix."""
    # A misspelt name also shows as a missing one; the spelling is the cause.
    fault = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
    location = fault["loc"]
    name = next((key for key in reversed(location) if isinstance(key, str)), "settings")
    if fault["type"] == "extra_forbidden":
        known = _known_names(model, location[:-1])
        close = difflib.get_close_matches(name.lower(), known, n=1)
        fix = f"Did you mean {close[0]}?" if close else f"Use one of: {', '.join(known)}."
        return location, f"{name} is not a setting. {fix}"
    if fault["type"] == "missing":
        table = ".".join(key for key in location[:-1] if isinstance(key, str))
        return location, f"{name} is missing. Add it{f' under [{table}]' if table else ''}."
    if fault["type"] == "value_error":
        return location, f"{name}: {fault['msg'].removeprefix('Value error, ')}"
    wish = re.sub(r"^\w+ should", "It should", fault["msg"])
    return location, f"{name} = {repr(fault['input'])[:60]} will not do. {wish}."


def _line_of(text: str, location: Location) -> int | None:
    """The line that sets the longest leading part of `location`."""

    def keys(dotted: str) -> list[str | int]:
        return [part.strip("\"'") for part in re.findall(r"\"[^\"]*\"|'[^']*'|[\w-]+", dotted)]

    table: list[str | int] = []
    repeats: dict[str, int] = {}
    best: tuple[int, int | None] = (0, None)
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)([^\]]+)\]", line):
            path = table = keys(header[2])
            if header[1] == "[[":
                repeats[header[2]] = repeats.get(header[2], -1) + 1
                table.append(repeats[header[2]])
        elif assignment := re.match(r"\s*([^#=]+)=", line):
            path = table + keys(assignment[1])
        else:
            continue
        shared = min(len(path), len(location))
        if shared > best[0] and path[:shared] == list(location[:shared]):
            best = shared, number
    return best[1]


def read_settings_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_SETTINGS_BYTES + 1)
    except FileNotFoundError:
        raise InputError("no such file. The `init` command writes one.", file=path) from None
    if len(raw) > MAX_SETTINGS_BYTES:
        raise InputError("is over the limit of 1 MiB. Is it the settings file?", file=path)
    try:
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError("is not UTF-8. Save the file as UTF-8.", file=path, line=line) from None


def load_settings(path: Path, model: type[S]) -> S:
    text = read_settings_text(path)
    try:
        return model.model_validate(tomllib.loads(text), context={"folder": path.parent})
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).rpartition(" (at ")
        line = re.match(r"line (\d+)", place)
        raise InputError(
            f'{cause}. Write name = value, with text and quantities in quotes: wait = "3 h".',
            file=path,
            line=int(line[1]) if line else text.count("\n") + 1,
        ) from None
    except RecursionError:
        raise InputError("is nested too deeply. Is it the settings file?", file=path) from None
    except ValidationError as error:
        location, sentence = explain(model, error)
        raise InputError(sentence, file=path, line=_line_of(text, location)) from None


def check_settings(values: object, model: type[S]) -> S:
    """The same checks and messages, for settings that come from an API and not a file."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InputError(explain(model, error)[1]) from None
