"""Set a zone's whole response. What is left out takes its default."""

from typing import Annotated, Any, Literal

import typer

from gridflock_runtime.errors import InputError
from gridflock_runtime.units import parse_duration_s
from gridflock_tools import operating
from gridflock_tools.commands.frequency._status import describe
from gridflock_tools.operating import CONFIG, ConfigOption, UrlOption, ZoneOption
from gridflock_tools.output import JsonFlag, print_result

_MODEL_HELP = (
    'accurate, simplified, a machine like "inertia_s=4,droop_pu=0.04", or a transfer function '
    'like "-0.15,-0.02/1,1,0.5" with the highest power of s first.'
)


def _model(text: str) -> Any:
    try:
        if "/" in text:
            numerator, denominator = ([*map(float, part.split(","))] for part in text.split("/"))
            return {"numerator": numerator, "denominator": denominator}
        if "=" in text:
            pairs = (part.split("=") for part in text.split(","))
            return {name.strip(): float(value) for name, value in pairs}
    except ValueError:
        raise InputError(f"--model cannot be read. Give {_MODEL_HELP}") from None
    return text


def _seconds(text: str | None) -> float | None:
    return None if text is None else parse_duration_s(text)


def command(
    nominal_hz: Annotated[int | None, typer.Option(help="50 or 60.")] = None,
    preset: Annotated[
        str | None, typer.Option(metavar="NAME", help="nordic-ffr-{a,b,c}-{short,long}.")
    ] = None,
    mode: Annotated[
        Literal["optimal", "threshold"] | None,
        typer.Option(help="Shed as much as is short (the default), or everything at once."),
    ] = None,
    dead_band_hz: Annotated[
        float | None, typer.Option(help="The depth that arms plugs: 0.2, or 0.1 at 60 Hz.")
    ] = None,
    recovered_hz: Annotated[
        float | None, typer.Option(help="The depth that counts as recovered: half the dead band.")
    ] = None,
    model: Annotated[str | None, typer.Option(help=_MODEL_HELP)] = None,
    gain: Annotated[
        float | None, typer.Option(help="The share of the fleet shed in 0.1 s for 1 pu short.")
    ] = None,
    base_mw: Annotated[float | None, typer.Option(help="The grid's size, which is 1 pu.")] = None,
    fleet_mw: Annotated[float | None, typer.Option(help="The fleet that is planned.")] = None,
    sold_kw: Annotated[
        float | None, typer.Option(help="What you have sold, which regulation may not also offer.")
    ] = None,
    relay_delay: Annotated[
        str | None, typer.Option(metavar="0.1s", help="Assumed in the check of the gain.")
    ] = None,
    hold: Annotated[str | None, typer.Option(metavar="3min", help="The shortest shed.")] = None,
    settle: Annotated[
        str | None, typer.Option(metavar="30s", help="How long a recovery must last.")
    ] = None,
    spread: Annotated[
        str | None, typer.Option(metavar="2min", help="Plugs come back at random over this.")
    ] = None,
    zone: ZoneOption = None,
    config: ConfigOption = CONFIG,
    url: UrlOption = None,
    as_json: JsonFlag = False,
) -> None:
    if nominal_hz is None and preset is None:
        raise InputError("the grid is not named. Give --nominal-hz 50 or 60, or a --preset.")
    choices = {
        "preset": preset,
        "nominal_hz": nominal_hz,
        "mode": mode,
        "dead_band_hz": dead_band_hz,
        "recovered_hz": recovered_hz,
        "model": model and _model(model),
        "gain": gain,
        "base_mw": base_mw,
        "fleet_mw": fleet_mw,
        "sold_kw": sold_kw,
        "relay_delay_s": _seconds(relay_delay),
        "hold_s": _seconds(hold),
        "settle_s": _seconds(settle),
        "spread_s": _seconds(spread),
    }
    api = operating.connect(config, url)
    status = api.put(api.zone_path(zone, "frequency"), choices)
    print_result(status, describe(status), as_json)
