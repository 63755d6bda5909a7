"""Flags that the commands about caps share."""

from pathlib import Path
from typing import Annotated

import typer

from gridflock_runtime.errors import InputError

TracesOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--traces", metavar="F", help="A power recording, or a folder of them. May be repeated."
    ),
]
StartHoursOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Each home's share of its starts in each hour of the day."),
]


def require_within(flag: str, value: float, lowest: float, highest: float) -> None:
    if not lowest <= value <= highest:
        raise InputError(
            f"{flag} {value:.10g} is out of range. Give a number from {lowest:,.10g} "
            f"to {highest:,.10g}."
        )
