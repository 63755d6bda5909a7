"""Plays the scenes on the bench, from the first process started to the last one stopped."""

import asyncio
import tempfile
from collections.abc import Callable
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.dates import DateFormatter

from gridflock_hil.mains.interpreter import find_interpreter
from gridflock_tools.demo.bench import FULL_HOMES, SPEED, DemoBench
from gridflock_tools.demo.cap import CapScene
from gridflock_tools.demo.frequency import FrequencyScene
from gridflock_tools.demo.regulation import RegulationScene
from gridflock_tools.demo.scene import Scene, Script
from gridflock_tools.output import write_summary
from gridflock_tools.report import COLOURS, Report

SCENES: list[type[Scene]] = [CapScene, FrequencyScene, RegulationScene]
USUAL_DAY_S = 6.5 * 3600
#: On the demo's clock.
HARMLESS_LAG_S = 300


class Show:
    def __init__(self, script: Script) -> None:
        self.script = script
        self.scenes = [scene(script) for scene in SCENES]
        self._phase = "Starting the broker, the servers and the homes, and pairing the plugs"
        self._bench: DemoBench | None = None

    @property
    def is_over(self) -> bool:
        return all(scene.is_over for scene in self.scenes)

    async def play(self, on_progress: Callable[[float], None], on_end: Callable[[], None]) -> None:
        """With a page, everything keeps running after the day's end, until this is cancelled."""
        async with AsyncExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="gridflock-")))
            bench = DemoBench(folder, "\n".join(s.zone_settings for s in self.scenes), stack)
            for scene in self.scenes:
                scene.add_devices(bench)
            await bench.start()
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(street.run()) for street in bench.streets]
                tasks.append(group.create_task(bench.follow_homes()))
                for street in bench.streets:
                    await street.connection.ready.wait()
                for scene in self.scenes:
                    await scene.open(bench)
                    tasks.append(group.create_task(scene.run(bench)))
                self._bench = bench
                light_homes = sum(len(street.homes) for street in bench.streets)
                self._phase = (
                    f"{light_homes} light homes and {len(bench.full_homes)} full ones, "
                    f"at {SPEED:.0f} times real speed. Plugs: {find_interpreter().description}"
                )
                await bench.clock.sleep(max(bench.day_start - bench.clock.now(), 0))
                bench.street.worst_lag_s = 0.0
                while not self.is_over:
                    on_progress(min((bench.clock.now() - bench.day_start) / USUAL_DAY_S, 0.99))
                    await asyncio.sleep(0.25)
                on_end()
                self._phase = "The scripted day is over. The homes keep running until Ctrl-C."
                if self.script.headless:
                    for task in tasks:
                        task.cancel()

    def view(self) -> dict[str, Any]:
        bench = self._bench
        if bench is None:
            return {"phase": self._phase, "time": None, "scenes": [], "homes": {}}
        return {
            "phase": " ".join([self._phase, *self._warnings()]),
            "time": bench.clock.now(),
            "scenes": [
                {"name": s.name, "title": s.title, "buttons": s.buttons}
                | {"text": s.text(), "figures": s.figures(), "charts": s.charts(bench)}
                for s in self.scenes
            ],
            "homes": {
                name: [bench.statuses[plug] for plug in plugs if plug in bench.statuses]
                for name, plugs in zip(FULL_HOMES, bench.choices, strict=True)
            },
        }

    async def press(self, name: str, button: int) -> bool:
        for scene in self.scenes:
            if self._bench and scene.name == name and button < len(scene.buttons):
                await scene.press(self._bench, button)
                return True
        return False

    def _warnings(self) -> list[str]:
        if not self._bench or (lag_s := self._bench.street.worst_lag_s) <= HARMLESS_LAG_S:
            return []
        return [
            f"This machine fell {lag_s / 60:.0f} min behind the demo's clock, which spoils the "
            "control. Close other programs, or give fewer --homes."
        ]

    def lines(self) -> list[str]:
        return [line for scene in self.scenes for line in scene.lines()] + self._warnings()

    def summary(self) -> dict[str, Any]:
        figures = {key: value for scene in self.scenes for key, value in scene.summary().items()}
        return figures | find_interpreter().fields

    def write(self, folder: Path) -> None:
        report = Report("Gridflock: a neighbourhood's day")
        report.text("Everything here ran on the emulated bench, and nothing on real hardware.")
        report.text(*self._warnings(), *filter(None, [find_interpreter().notice]))
        for scene in self.scenes:
            scene.write(folder)
            report.heading(scene.title)
            report.text(scene.text())
            report.figures(scene.figures())
            for chart in scene.charts(self._bench) if self._bench else ():
                _draw(report, chart)
        report.write(folder)
        write_summary(folder, self.summary())


def _draw(report: Report, chart: dict[str, Any]) -> None:
    height = 3.6 if "height" in chart else 2.4
    with report.plot(chart["title"], "time of day", chart["title"], height) as axes:
        for line in chart["series"]:
            times = (1000 * np.array(line["x"])).astype("datetime64[ms]")
            axes.plot(times, line["y"], color=COLOURS[line["colour"]], label=line.get("label"))
        axes.xaxis.set_major_formatter(DateFormatter("%H:%M"))
