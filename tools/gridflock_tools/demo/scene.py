"""One service's part in the demo."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from gridflock_tools.demo.bench import DemoBench


@dataclass(frozen=True)
class Script:
    """What the command line asked for."""

    traces: Sequence[Path]
    frequency: Path | None
    homes: int
    seed: int
    headless: bool


class Scene:
    """The methods are called in this order. Read input in the constructor, so that a bad file is
    refused before anything starts."""

    name: ClassVar[str]
    title: ClassVar[str]
    buttons: ClassVar[tuple[str, ...]] = ()
    #: TOML for the controller, after the line [zones.home].
    zone_settings: str = ""
    #: The day ends when every scene says so.
    is_over = True

    def __init__(self, script: Script) -> None:
        self.script = script

    def add_devices(self, bench: DemoBench) -> None:
        """Add plugs to the full homes, and light homes to the street."""

    async def open(self, bench: DemoBench) -> None:
        """All is up and paired, and `bench.day_start` is a few seconds off. Tell the controller."""

    async def run(self, bench: DemoBench) -> None:
        """Play until cancelled."""

    def text(self) -> str:
        raise NotImplementedError

    def figures(self) -> dict[str, str]:
        raise NotImplementedError

    def charts(self, bench: DemoBench) -> list[dict[str, Any]]:
        """As draw.js takes them. The report draws the same ones."""
        raise NotImplementedError

    async def press(self, bench: DemoBench, button: int) -> None:
        """One of `buttons`, by its place."""

    def summary(self) -> dict[str, Any]:
        """Fields for summary.json."""
        return {}

    def lines(self) -> list[str]:
        """The same for a person."""
        return [f"{label}: {text}" for label, text in self.figures().items()]

    def write(self, folder: Path) -> None:
        """Any files of the scene's own."""
