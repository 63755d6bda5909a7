"""One light home. It is pure, so a test can drive it as well as a street can."""

from collections.abc import Callable, Iterable, Mapping
from random import Random
from typing import Any

from gridflock_gateway.home.home import Home
from gridflock_gateway.home.service import AnyService, House
from gridflock_gateway.links.plug import PlugReport, Role
from gridflock_gateway.loads.load import Now
from gridflock_gateway.services import SERVICES
from gridflock_hil.light.plug import READING_S, LightPlug
from gridflock_plug.core.starts import CONFIRM_S

IDLE_STEP_S = 600.0
RUNNING_STEP_S = 120.0


class LightHome:
    def __init__(
        self, now: Now, seed: int, services: Iterable[type[AnyService]] = SERVICES
    ) -> None:
        self.logic = Home(House(Random(seed)), services, now)
        self.plugs: dict[str, LightPlug] = {}
        #: Thermometers by id: functions from the monotonic time to degrees Celsius, or None.
        self.sensors: dict[str, Callable[[float], float | None]] = {}
        self._now = now

    def add_plug(
        self, plug_id: str, choices: Mapping[str, Any], kind: type[LightPlug] = LightPlug
    ) -> LightPlug:
        plug = kind(plug_id, self._now.monotonic, self.logic.house.random.random)
        self.plugs[plug_id] = plug
        self.logic.report(plug.report(0.0), self._now)
        self.logic.choose(plug_id, choices, self._now)
        return plug

    @property
    def due_at(self) -> float:
        """When it next has anything to do, unless a message comes first."""
        now = self._now.monotonic
        due = now + IDLE_STEP_S
        for known in self.logic.house.plugs.values():
            if plug := self.plugs.get(known.id):
                if plug.is_starting:
                    return now + CONFIRM_S * 2
                if known.held or known.role > Role.DEFERRABLE:
                    due = min(due, now + READING_S)
                elif plug.appliance.running:
                    due = min(due, now + RUNNING_STEP_S)
                due = min(due, max(plug.next_start, now + 1))
        return due

    def advance(self, now: Now) -> None:
        # A real gateway keeps its gates up to date, so step once more just before a start.
        start = min((plug.next_start for plug in self.plugs.values()), default=now.monotonic)
        if self._now.monotonic < start < now.monotonic:
            self._advance(Now(now.wall - (now.monotonic - start), start))
        self._advance(now)

    def _advance(self, now: Now) -> None:
        self._now = now
        for plug in self.plugs.values():
            for report in plug.advance(now.monotonic):
                self.logic.report(report, now)
        for sensor_id, read in self.sensors.items():
            if (degrees := read(now.monotonic)) is not None:
                self.logic.report(PlugReport(sensor_id, now.monotonic, temperature_c=degrees), now)
        for plug_id, order in self.logic.step(now).items():
            if ordered := self.plugs.get(plug_id):
                ordered.obey(order)
                if ordered.control.relay_closed != self.logic.plug(plug_id).report.relay_closed:
                    self.logic.report(ordered.report(ordered.appliance.power_w), now)
        for service in self.logic.services.values():
            service.journal.clear()
        self.logic.house.local.clear()
