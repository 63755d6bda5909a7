"""The demo's frequency scene: a generator trips, or a recording plays, into the plugs' meters."""

import asyncio
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridflock_controller.services.frequency.policy.response import STEP_S, chosen_response
from gridflock_hil.mains.appliance import Appliance
from gridflock_recordings.frequency import FrequencyRecording, read_frequency
from gridflock_runtime.arrays import Floats
from gridflock_tools.demo.bench import DemoBench
from gridflock_tools.demo.scene import Scene, Script
from gridflock_tools.simulators.contingency.relays import RelayCase, RelayFleet
from gridflock_tools.simulators.contingency.scenario import Plant

#: Each appliance's watts, and its place in line.
APPLIANCES = {"Pool pump": (1100, 10), "Storage heater": (2000, 60)}
LOSS_PU = 0.12
#: The loss comes, slower reserves start to make it up, and they have done so.
LOSS_TIMES_S = (30, 90, 330)
#: Longer than the usual hold, so that it lasts a few seconds on the demo's clock.
HOLD_S = 600
LONGEST_RECORDING_S = 3 * 3600
#: On the fast clock a plug reads its meter only every few seconds, so the first seconds of a fall
#: are played this many times slower.
SLOWING, SLOWED_S = 10, 6
SHOWN_AFTER_S = HOLD_S + 180
MOST_POINTS = 600


@dataclass(frozen=True, eq=False)
class Course:
    """What the meters see. NaN hertz are a dead mains."""

    text: str
    seconds: Floats
    hertz: Floats
    #: The same grid, if it had a whole fleet of these plugs.
    with_fleet_hz: Floats | None = None


def tripped(nominal_hz: int, seed: int) -> Course:
    seconds = np.arange(0, LOSS_TIMES_S[-1] + 30, STEP_S)
    lost_pu = np.interp(seconds, LOSS_TIMES_S, [LOSS_PU, LOSS_PU, 0], left=0)
    alone, helped = Plant(nominal_hz, STEP_S), Plant(nominal_hz, STEP_S)
    fleet = RelayFleet(RelayCase(loads=300, seed=seed, nominal_hz=nominal_hz))
    alone_hz, helped_hz = np.full((2, len(seconds)), np.nan)
    shed_pu = 0.0
    for step, loss_pu in enumerate(lost_pu):
        alone_hz[step] = alone.frequency_hz
        alone.step(loss_pu)
        if seconds[step] < LOSS_TIMES_S[1]:
            helped_hz[step] = helped.frequency_hz
            helped.step(loss_pu - shed_pu)
            shed_pu = fleet.read(helped_hz[step])
    text = (
        f"The grid loses {LOSS_PU:.0%} of its generation. One street is too small to lift it; the "
        "green line is a simulation of the same loss with 30% of the load behind such plugs."
    )
    return Course(text, seconds, alone_hz, helped_hz)


def recorded(recording: FrequencyRecording) -> Course:
    hertz, seconds = recording.believed_hertz, recording.seconds
    lowest_s = seconds[np.nanargmin(hertz)]
    first_s = max(lowest_s - LONGEST_RECORDING_S / 2, 0) * (seconds[-1] > LONGEST_RECORDING_S)
    kept = (seconds >= first_s) & (seconds <= first_s + LONGEST_RECORDING_S)
    kept &= recording.dead | ~np.isnan(hertz)
    hertz, seconds = hertz[kept], seconds[kept]
    nominal_hz = recording.nominal_hz
    low = hertz < nominal_hz - chosen_response({"nominal_hz": nominal_hz}).depth_hz
    last_high_s = np.maximum.accumulate(np.where(low, seconds[0], seconds))
    slowed = low & (seconds - last_high_s <= SLOWED_S)
    lasts_s = np.diff(seconds, append=seconds[-1] + 1) * np.where(slowed, SLOWING, 1)
    text = f"{recording.path.name} plays into the plugs' meters."
    return Course(text, np.cumsum(lasts_s) - lasts_s, hertz)


class FrequencyScene(Scene):
    name = "frequency"
    title = "A falling frequency"
    buttons = ("Trip a generator",)

    def __init__(self, script: Script) -> None:
        super().__init__(script)
        recording = read_frequency(script.frequency, usual_hz=50) if script.frequency else None
        self._nominal_hz = recording.nominal_hz if recording else 50
        self._recorded = recorded(recording) if recording else None
        self._trip: Course | None = None
        self._course: Course | None = None
        self._began = math.inf
        self._plug_ids: list[str] = []
        self._status: dict[str, Any] = {}
        self._events: list[dict[str, Any]] = []
        #: For each appliance, when in the course its relay moved, and whether it closed.
        self._moves: dict[str, list[tuple[float, bool]]] = {name: [] for name in APPLIANCES}

    def add_devices(self, bench: DemoBench) -> None:
        for name, (watts, priority) in APPLIANCES.items():
            choices = {"name": name, "role": "interruptible", "priority": priority}
            choices |= {"min_on": "1 min", "min_off": "1 min"}
            appliance = Appliance(bench.clock, watts)
            self._plug_ids.append(bench.add_plug(1, choices, appliance))

    async def open(self, bench: DemoBench) -> None:
        for plug in bench.plugs.values():
            plug.frequency_hz = lambda monotonic: float(np.nan_to_num(self._hertz(monotonic)))
        response = {"nominal_hz": self._nominal_hz, "hold_s": HOLD_S}
        self._status = await bench.operate("put", "frequency", body=response)

    def _hertz(self, monotonic: float) -> float:
        course, at_s = self._course, monotonic - self._began
        if course is None or not 0 <= at_s <= course.seconds[-1]:
            return self._nominal_hz
        return float(course.hertz[np.searchsorted(course.seconds, at_s, side="right") - 1])

    async def press(self, bench: DemoBench, button: int) -> None:
        if self._trip is None:
            self._trip = await asyncio.to_thread(tripped, self._nominal_hz, self.script.seed)
        self._course, self._began = self._trip, bench.clock.monotonic()

    async def run(self, bench: DemoBench) -> None:
        while True:
            await asyncio.sleep(1)
            self._status = await bench.operate("get", "frequency")
            if self._status["last_event"]:
                self._events = await bench.operate("get", "frequency", "events")
            if self._course is None and self._status["plugs_ready"] >= len(APPLIANCES):
                if self._recorded:
                    self._course, self._began = self._recorded, bench.clock.monotonic()
                elif self.script.headless:
                    await self.press(bench, 0)
            for name, plug_id in zip(APPLIANCES, self._plug_ids, strict=True):
                self._moves[name] = [
                    (at - self._began, closed)
                    for at, closed in bench.plugs[plug_id].relay_moves
                    if 0 <= at - self._began <= self._shown_s
                ]

    @property
    def _shown_s(self) -> float:
        return float(self._course.seconds[-1]) + SHOWN_AFTER_S if self._course else 0

    def _drawn_kw(self, seconds: Floats) -> Floats:
        drawn_kw = np.zeros(len(seconds))
        for name, (watts, _) in APPLIANCES.items():
            moves = [(-math.inf, True), *self._moves[name]]
            times_s, closed = np.array(moves).T
            drawn_kw += closed[np.searchsorted(times_s, seconds, side="right") - 1] * watts / 1000
        return drawn_kw

    def figures(self) -> dict[str, str]:
        figures = {"Ready to shed": f"{self._status.get('ready_kw') or 0:.1f} kW"}
        if self._events:
            event = self._events[0]
            figures["Reported shed"] = f"{event['shed_kw']:.1f} kW"
            figures["Lowest reported"] = f"{event['nadir_hz']:.2f} Hz"
        return figures

    def text(self) -> str:
        waiting = "Plugs watch the grid's frequency, and shed by themselves if it falls."
        return self._course.text if self._course else waiting

    def charts(self, bench: DemoBench) -> list[dict[str, Any]]:
        if (course := self._course) is None:
            return []
        now_s = min(bench.clock.monotonic() - self._began, self._shown_s)
        origin = bench.clock.now() - bench.clock.monotonic() + self._began
        seconds = np.arange(0, now_s, self._shown_s / MOST_POINTS)

        def line(label: str, colour: str, values: Floats) -> dict[str, Any]:
            known = ~np.isnan(values)
            x, y = (origin + seconds[known]).tolist(), values[known].tolist()
            return {"label": label, "colour": colour, "x": x, "y": y}

        seen_hz = np.array([self._hertz(self._began + at_s) for at_s in seconds])
        armed_hz = np.full(len(seconds), self._status["armed_under_hz"], dtype=float)
        lines = [line("at the meters", "blue", seen_hz), line("dead band", "grey", armed_hz)]
        if course.with_fleet_hz is not None:
            helped_hz = np.interp(seconds, course.seconds, course.with_fleet_hz)
            lines.append(line("with a whole fleet", "green", helped_hz))
        span = {"from": origin, "to": origin + self._shown_s}
        drawn = [line("pump and heater", "orange", self._drawn_kw(seconds))]
        return [
            {"title": "Frequency, Hz", "series": lines, **span},
            {"title": "Pump and heater, kW", "series": drawn, "low": 0, **span},
        ]

    def summary(self) -> dict[str, Any]:
        events = [{k: v for k, v in event.items() if k != "trace"} for event in self._events]
        return {"frequency_events": events}

    def lines(self) -> list[str]:
        return [
            f"Frequency event: {event['shed_kw']:.1f} kW shed, lowest {event['nadir_hz']:.2f} Hz"
            for event in self._events
        ]
