"""The demo's main scene: a morning's washing, under a cap."""

from pathlib import Path
from typing import Any

import numpy as np

from gridflock_controller.zones.demand import Prior
from gridflock_gateway.services.cap.reporting import CycleReports
from gridflock_gateway.services.cap.service import Cap
from gridflock_gateway.services.totals import Totals
from gridflock_hil.light.home import LightHome
from gridflock_hil.mains.appliance import Appliance
from gridflock_hil.servers import iso_utc
from gridflock_tools.demo.bench import DemoBench
from gridflock_tools.demo.cap_day import DAY_MIN, WINDOW_MIN, CapDay, MinuteLoad, start_shares
from gridflock_tools.demo.scene import Scene, Script
from gridflock_tools.output import write_csv
from gridflock_tools.simulators.traces import generated_cycles, load_cycles

EPSILON = 0.04
ASK_PROBABILITY = 0.5
#: The full homes' machines: the home, and the minute of the day at which each is switched on.
FULL_STARTS = ((0, WINDOW_MIN[0] - 5), (1, WINDOW_MIN[0] + 15), (0, WINDOW_MIN[0] + 40))
SAMPLE_S = 20.0
#: The day ends here even if a cycle has not.
LONGEST_DAY_MIN = 20 * 60


class CapScene(Scene):
    name = "peak"
    title = "A cap on the morning's peak"

    def __init__(self, script: Script) -> None:
        super().__init__(script)
        cycles = load_cycles(script.traces) if script.traces else None
        self._cycles = cycles or generated_cycles("washer", 40, script.seed)
        fixed = [minute * 60.0 for _, minute in FULL_STARTS]
        self._day = CapDay(self._cycles, fixed, script.homes, script.seed)
        self._controlled = MinuteLoad()
        #: For each minute that has passed: the start probability, and the homes waiting.
        self._minutes: list[tuple[float, int]] = []
        self._appliances: list[Appliance] = []
        self._plug_ids: list[str] = []
        self._light: list[LightHome] = []
        self._day_start = 0.0
        self.is_over = False

    def _choices(self, number: int) -> dict[str, Any]:
        appliance = self._day.starts[number].cycle.appliance
        return {"name": appliance.capitalize(), "appliance": appliance, "role": "deferrable"}

    def add_devices(self, bench: DemoBench) -> None:
        for number, (home, _) in enumerate(FULL_STARTS):
            choices = self._choices(number)
            if any(choices["name"] == other["name"] for other in bench.choices[home].values()):
                choices["name"] += " upstairs"
            self._appliances.append(Appliance(bench.clock))
            self._plug_ids.append(bench.add_plug(home, choices, self._appliances[-1]))

    async def open(self, bench: DemoBench) -> None:
        origin = bench.monotonic(bench.day_start)

        def measured(began: float, ended: float, used_wh: float) -> None:
            self._controlled.add(began - origin, ended - origin, used_wh)

        for number, start in enumerate(self._day.starts):
            played = start.cycle.seconds, start.cycle.watts, origin + start.at_s
            if number < len(FULL_STARTS):
                self._appliances[number].play(*played)
                continue
            seed = self.script.seed * 100_000 + number
            home = bench.street.add_home(f"light-{number}", seed, [Cap, CycleReports, Totals])
            plug = home.add_plug("machine", self._choices(number))
            plug.on_energy = measured
            plug.play(*played)
            self._appliances.append(plug.appliance)
            self._light.append(home)

        # The operator knows the zone's habits and typical cycles, but not this day's starts.
        prior = Prior.from_cycles(
            [(cycle.appliance, cycle.minute_kw) for cycle in self._cycles],
            np.roll(start_shares(), round(bench.day_start / 60) % DAY_MIN),
            len(self._day.starts),
            rate_error=0.02,
            power_error=0.02,
        )
        await bench.operate("put", "prior", body=prior.model_dump(mode="json"))
        opens, closes = (bench.day_start + minute * 60 for minute in WINDOW_MIN)
        cap = {"cap_kw": self._day.cap_kw, "epsilon": EPSILON, "ask_probability": ASK_PROBABILITY}
        times = {"start": iso_utc(opens), "end": iso_utc(closes)}
        await bench.operate("post", "caps", body=cap | times)
        self._day_start = bench.day_start

    async def run(self, bench: DemoBench) -> None:
        last_s = bench.clock.now() - bench.day_start
        while not self.is_over:
            await bench.clock.sleep(SAMPLE_S)
            now_s = bench.clock.now() - bench.day_start
            plugs = [bench.statuses[each] for each in self._plug_ids if each in bench.statuses]
            watts = sum(plug["power_w"] or 0 for plug in plugs)
            self._controlled.add(last_s, now_s, watts * (now_s - last_s) / 3600)
            last_s = now_s
            if len(self._minutes) * 60 + 60 > now_s:
                continue
            logic = self._light[0].logic
            signal = logic.service("admission").status(bench.street.now())["signal"]
            probability = min(signal["start_probability"].values(), default=1) if signal else 1
            waiting = sum(plug["held"] for plug in plugs)
            waiting += sum(home.logic.plug("machine").held for home in self._light)
            passed = int(now_s // 60) - len(self._minutes)
            self._minutes += [(probability, waiting)] * passed
            done = self._finished == len(self._appliances) and not watts
            if done or len(self._minutes) >= LONGEST_DAY_MIN:
                self._minutes += [(1, 0)] * 2
                self.is_over = True

    @property
    def _finished(self) -> int:
        return sum(appliance.finished for appliance in self._appliances)

    def _loads_kw(self) -> tuple[list[float], list[float]]:
        """Uncontrolled and controlled, for each minute that every home has measured."""
        count = len(self._minutes) if self.is_over else max(len(self._minutes) - 3, 0)
        return self._day.uncontrolled.kw(count), self._controlled.kw(count)

    def summary(self) -> dict[str, Any]:
        uncontrolled, controlled = self._loads_kw()
        window, length = slice(*WINDOW_MIN), WINDOW_MIN[1] - WINDOW_MIN[0]
        cap_kw, waited_min = self._day.cap_kw, sum(waiting for _, waiting in self._minutes)
        return {
            "cap_kw": cap_kw,
            "epsilon": EPSILON,
            "uncontrolled_share_over_cap": sum(kw > cap_kw for kw in uncontrolled[window]) / length,
            "controlled_share_over_cap": sum(kw > cap_kw for kw in controlled[window]) / length,
            "uncontrolled_peak_kw": max(uncontrolled, default=0.0),
            "controlled_peak_kw": max(controlled, default=0.0),
            "uncontrolled_kwh": round(sum(uncontrolled) / 60, 2),
            "controlled_kwh": round(sum(controlled) / 60, 2),
            "cycles": len(self._appliances),
            "cycles_finished": self._finished,
            "mean_delay_min": round(waited_min / len(self._appliances), 1),
        }

    def figures(self) -> dict[str, str]:
        summary = self.summary()
        return {
            "Window over the cap, no control": f"{summary['uncontrolled_share_over_cap']:.0%}",
            "With Gridflock": f"{summary['controlled_share_over_cap']:.0%}",
            "Mean wait": f"{summary['mean_delay_min']:.0f} min",
            "Cycles finished": f"{summary['cycles_finished']} of {summary['cycles']}",
            "Energy, with and without": (
                f"{summary['controlled_kwh']:.0f} and {summary['uncontrolled_kwh']:.0f} kWh"
            ),
        }

    def text(self) -> str:
        start, end = (iso_utc(self._day_start + minute * 60)[11:16] for minute in WINDOW_MIN)
        return (
            f"The operator caps these machines at {self._day.cap_kw:.0f} kW from {start} to {end}. "
            "Plugs hold some starts back; no running cycle is cut."
        )

    def charts(self, bench: DemoBench) -> list[dict[str, Any]]:
        uncontrolled, controlled = self._loads_kw()
        x = [bench.day_start + minute * 60 for minute in range(len(controlled))]
        chances, homes = np.reshape(self._minutes[: len(x)], (-1, 2)).T.tolist()
        span = {"from": bench.day_start, "to": bench.day_start + 6 * 3600, "low": 0}
        window = [bench.day_start + minute * 60 for minute in WINDOW_MIN]
        load = [
            {"label": "no control", "x": x, "y": uncontrolled, "colour": "grey"},
            {"label": "with Gridflock", "x": x, "y": controlled, "colour": "blue"},
            {"label": "cap", "x": window, "y": [self._day.cap_kw] * 2, "colour": "red"},
        ]
        probability = {"x": x, "y": chances, "colour": "green"}
        waiting = {"x": x, "y": homes, "colour": "orange"}
        peak_kw = max(self._day.uncontrolled.kw(DAY_MIN))
        return [
            {"title": "Load, kW", "series": load, "height": 260, "high": peak_kw, **span},
            {"title": "Start probability p(t)", "series": [probability], "high": 1, **span},
            {"title": "Homes waiting", "series": [waiting], "high": 10, **span},
        ]

    def write(self, folder: Path) -> None:
        rows = [
            (60 * minute, *loads_kw, self._day.cap_kw if minute in range(*WINDOW_MIN) else None)
            for minute, loads_kw in enumerate(zip(*self._loads_kw(), strict=True))
        ]
        header = ["time_s", "uncontrolled_kw", "controlled_kw", "cap_kw"]
        write_csv(folder / "power.csv", header, rows)
