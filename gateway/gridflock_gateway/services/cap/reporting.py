"""The counts from which the controller learns when a zone starts its machines, and their power."""

from typing import cast

from gridflock_gateway.home.service import House, Service
from gridflock_gateway.links.plug import Role
from gridflock_gateway.loads.load import Now
from gridflock_gateway.loads.machine import Event, Machine
from gridflock_protocol.cap.messages import ApplianceClass
from gridflock_protocol.cap.reports import cycle_counts, start_counts
from gridflock_runtime.settings import Settings


class CycleReports(Service[Settings]):
    name = "cycle_reports"

    def __init__(self, house: House) -> None:
        super().__init__(house)
        self._held: set[str] = set()

    def observe(self, machine: Machine, event: Event, now: Now) -> None:
        was_held = machine.id in self._held
        self._held.discard(machine.id)
        if machine.role != Role.DEFERRABLE:
            return
        appliance = cast(ApplianceClass, machine.choices.appliance)
        if event is Event.CAUGHT:
            self._held.add(machine.id)
        if event is Event.CAUGHT or (event is Event.STARTED and not was_held):
            self.house.uplink.append(start_counts(appliance, now.wall))
        elif event is Event.FINISHED:
            self.house.uplink.append(cycle_counts(appliance, machine.cycles[-1].minute_w))
