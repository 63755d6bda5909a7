"""The demo's heaters and pool pumps, which follow a regulation signal."""

import asyncio
from pathlib import Path
from random import Random
from typing import Any

import numpy as np

from gridflock_controller.services.regulation.policy.score import SAMPLE_S, score
from gridflock_controller.services.regulation.policy.signals import fast_signal
from gridflock_gateway.services.regulation.service import Regulation
from gridflock_hil.air.retail import TemperatureSensor
from gridflock_hil.mains.appliance import Appliance
from gridflock_hil.mains.room import Room
from gridflock_tools.demo.bench import DemoBench
from gridflock_tools.demo.scene import Scene, Script
from gridflock_tools.output import write_csv
from gridflock_tools.simulators.regulation.heaters import RANGES

HEATERS, PUMPS = 40, 10
CAPACITY_KW = 10.0
LOW_C, HIGH_C = 20.0, 22.0
#: On the demo's clock a message takes tens of seconds, so the signal is slowed this many times.
SLOWED = 8
SIGNAL_S = 24 * 3600
LOOK_S = 120.0

_PUMP = {
    "name": "Pool pump",
    "appliance": "pump",
    "role": "interruptible",
    "regulation": {"hours_per_day": 12},
}


def _heater(sensor_id: str) -> dict[str, Any]:
    return {
        "name": "Heater",
        "appliance": "space_heater",
        "role": "thermostatic",
        "sensor": sensor_id,
        "regulation": {"low_c": LOW_C, "high_c": HIGH_C},
    }


class RegulationScene(Scene):
    name = "regulation"
    title = "Heaters and pumps follow a regulation signal"
    zone_settings = '[zones.home.regulation]\nperiod = "10 s"\npatience = "5 min"\n'

    def __init__(self, script: Script) -> None:
        super().__init__(script)
        self._rooms: list[Room] = []
        #: The time, the target and the response, whenever there was a signal to follow.
        self._rows: list[tuple[float, float, float]] = []
        self._charge = self._furthest_c = 0.0
        self._delay_s: float | None = None

    def add_devices(self, bench: DemoBench) -> None:
        bench.add_plug(0, _PUMP, Appliance(bench.clock, 1000))
        self._rooms.append(Room(Appliance(bench.clock, 2000), 21.0))
        self._sensor = TemperatureSensor(bench.full_homes[1].medium, 0x00124B00_22000001, 21.0)
        bench.choices[1][self._sensor.id] = {"name": "Thermometer"}
        bench.add_plug(1, _heater(self._sensor.id), self._rooms[0].appliance)

    async def open(self, bench: DemoBench) -> None:
        random = Random(self.script.seed)
        for number in range(HEATERS + PUMPS):
            seed = random.getrandbits(32)
            home = bench.quick_street.add_home(f"regulating-{number}", seed, [Regulation])
            if number >= HEATERS:
                home.add_plug("pump", _PUMP).appliance.draw = 1000.0
                continue
            drawn = {name: random.uniform(*span) for name, span in RANGES.items()}
            appliance = home.add_plug("heater", _heater("thermometer")).appliance
            appliance.draw = drawn["power_w"]
            walls = {name: drawn[name] for name in ("loss_w_per_c", "heat_capacity_j_per_c")}
            room = Room(appliance, random.uniform(LOW_C + 0.2, HIGH_C - 0.2), **walls)
            home.sensors["thermometer"] = room.read
            self._rooms.append(room)

    async def run(self, bench: DemoBench) -> None:
        await asyncio.gather(self._measure(bench), self._follow(bench))

    async def _measure(self, bench: DemoBench) -> None:
        while True:
            self._sensor.measure(self._rooms[0].read(bench.clock.monotonic()))
            await bench.clock.sleep(LOOK_S / 4)

    async def _follow(self, bench: DemoBench) -> None:
        signal = fast_signal(SIGNAL_S / SLOWED, np.random.default_rng(self.script.seed))
        recording = {
            "times_s": (SLOWED * signal.times_s).tolist(),
            "values": signal.values.tolist(),
        }
        while True:
            await bench.clock.sleep(LOOK_S)
            view = await bench.operate("get", "regulation")
            learnt = view["heaters"] and view["heaters"]["loads"] >= 0.8 * HEATERS
            if view["target_kw"] is not None:
                response_kw = view["response_kw"] or 0.0
                self._rows.append((bench.clock.now(), view["target_kw"], response_kw))
                self._charge, self._delay_s = view["charge"] or 0.0, view["measured_delay_s"]
                for room in self._rooms:
                    beyond_c = max(LOW_C - room.temperature_c, room.temperature_c - HIGH_C)
                    self._furthest_c = max(self._furthest_c, beyond_c)
            elif learnt:
                offer = {"capacity_kw": CAPACITY_KW, "force": True}
                await bench.operate("put", "regulation", body=offer)
                await bench.operate("put", "regulation", "recording", body=recording)

    def summary(self) -> dict[str, Any]:
        found = None
        if self._rows:
            times, target, response = np.array(self._rows).T
            samples = np.arange(times[0], times[-1], SAMPLE_S)
            found = score(np.interp(samples, times, target), np.interp(samples, times, response))
        return {
            "regulation_score": found and round(found.composite, 3),
            "regulation_delay_s": self._delay_s and round(self._delay_s, 1),
            "regulation_furthest_outside_band_c": round(self._furthest_c, 2),
        }

    def figures(self) -> dict[str, str]:
        composite = self.summary()["regulation_score"]
        return {
            "Regulation score": "not yet" if composite is None else f"{composite:.2f}",
            "Loop delay, as measured": f"{self._delay_s:.0f} s" if self._delay_s else "not yet",
            "State of charge": f"{self._charge:+.2f}",
            "Furthest a room has left its band": f"{self._furthest_c:.2f} °C",
        }

    def text(self) -> str:
        first = "" if self._rows else " First each gateway learns its room, for an hour or so."
        return (
            f"{HEATERS + 1} heaters and {PUMPS + 1} pool pumps offer ±{CAPACITY_KW:g} kW, and each "
            f"room is to stay between {LOW_C:g} and {HIGH_C:g} °C. The signal is generated, and "
            f"{SLOWED} times slower than a real one.{first}"
        )

    def charts(self, bench: DemoBench) -> list[dict[str, Any]]:
        x, target, response = np.array(self._rows[-600:]).reshape(-1, 3).T.tolist()
        start = x[0] if x else bench.day_start
        series = [
            {"label": "target", "x": x, "y": target, "colour": "grey"},
            {"label": "response", "x": x, "y": response, "colour": "blue"},
        ]
        span = {"from": start, "to": start + 4 * 3600}
        scale = {"low": -1.5 * CAPACITY_KW, "high": 1.5 * CAPACITY_KW}
        return [{"title": "Departure from the baseline, kW", "series": series, **span, **scale}]

    def write(self, folder: Path) -> None:
        times, target, response = np.array(self._rows).reshape(-1, 3).T
        rows = np.column_stack([times - times[:1], target, response]).round(2).tolist()
        write_csv(folder / "regulation.csv", ["time_s", "target_kw", "response_kw"], rows)
