"""A zone that is a VEN, in the test's own process."""

import contextlib

from pydantic import TypeAdapter

from gridflock_controller.openadr.service import OpenAdrService
from gridflock_controller.openadr.settings import OpenAdrSettings
from gridflock_controller.services.cap.documents import CapSettings
from gridflock_controller.services.cap.service import CapService
from gridflock_controller.services.limit.service import LimitService
from gridflock_controller.services.planning.policy.terms import PlanningSettings
from gridflock_controller.services.planning.service import PlanningService
from gridflock_protocol.limit.curve import CurveText
from gridflock_protocol.load import LOAD
from gridflock_runtime.settings import Settings
from tests.support.zone import running_zone


class VenZone:
    """Times are in minutes from `start`."""

    def __init__(self, bench, start):
        self.bench, self.start = bench, start
        self.ven, self.cap_service, self.limit_service, self.planning = map(
            bench.service, (OpenAdrService, CapService, LimitService, PlanningService)
        )

    def _minute(self, time):
        return round((time - self.start) / 60)

    def caps(self):
        return [
            (self._minute(cap.start.timestamp()), self._minute(cap.end.timestamp()), cap.cap_kw)
            for cap in self.cap_service.caps()
            if cap.state in ("scheduled", "active")
        ]

    def limit_kw(self, minute):
        watts = self.limit_service.schedule("flex").notice("flex", self.start + 60 * minute).limit_w
        return None if watts is None else watts / 1000

    def note(self, event):
        return next((found.note for found in self.ven.events() if found.id == event), None) or ""

    async def measure(self, kw, minutes):
        for _ in range(minutes):
            await self.bench.zone.clock.advance(60)
            self.bench.total(LOAD, {"deferrable": kw * 600, "metered": kw * 400})


@contextlib.asynccontextmanager
async def ven_zone(folder, clock, start, planning=None, **settings):
    usual = {
        "poll": "0.05 s",
        "group_targets": {"FLEX_HOMES": "flex"},
        "levels": {"1": {"cap": "900 kW"}, "2": {"cap": "700 kW", "limits": {"flex": "3 kW"}}},
    }
    services = {
        CapService: CapSettings(homes=100),
        LimitService: Settings(),
        PlanningService: planning or PlanningSettings(),
        OpenAdrService: OpenAdrSettings(**usual | settings),
    }
    async with running_zone(folder, clock, services) as bench:
        zone = VenZone(bench, start)
        curve = TypeAdapter(CurveText).validate_python("1kW:2h,3kW:4h,9kW:18h")
        zone.limit_service.set_curve("flex", curve)
        yield zone
