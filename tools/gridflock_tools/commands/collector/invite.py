"""Make a one-time code with which a home's gateway enrols."""

import secrets
from typing import Annotated

import typer

from gridflock_collector.homes import HomeList
from gridflock_collector.settings import load_enrolment_settings
from gridflock_runtime.errors import InputError
from gridflock_runtime.names import checked_name
from gridflock_runtime.units import parse_duration_s
from gridflock_tools.operating import COLLECTOR_CONFIG, CollectorConfigOption
from gridflock_tools.output import JsonFlag, print_result


def command(
    home: Annotated[
        str | None, typer.Argument(help="By default a random name, which tells the broker less.")
    ] = None,
    lasts: Annotated[str, typer.Option(help="How long the code can be used.")] = "14 d",
    config: CollectorConfigOption = COLLECTOR_CONFIG,
    as_json: JsonFlag = False,
) -> None:
    name = checked_name(home or f"h{secrets.token_hex(6)}")
    lasts_s = parse_duration_s(lasts)
    if not 0 < lasts_s <= 366 * 86400:
        raise InputError('--lasts must be more than nothing and at most a year, like "14 d".')
    code = HomeList(load_enrolment_settings(config)).invite(name, lasts_s)
    lines = [f"Note whose home {name} is. On its gateway, run:", f"gridflock gateway enrol {code}"]
    print_result({"home": name, "code": code}, lines, as_json)
