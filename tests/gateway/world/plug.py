"""The firmware's own core on a socket, with the reports and the repairs of a real link."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from gridflock_plug.core.control import PlugControl
from gridflock_plug.core.memory import Memory
from gridflock_plug.core.settings import Settings

#: As the firmware's Electrical Measurement cluster is set up.
NOTABLE_W, HEARTBEAT_S = 5, 60
RELEASED_SETTINGS = 8
#: Plugs return within this after a frequency event, or after being taken out of the service.
FREQUENCY_SPREAD_S = 20


class Order(NamedTuple):
    """A gateway's order, with its times on the world's clock."""

    settings: tuple
    #: (id, until)
    gate: tuple | None
    #: (level, closed, until)
    claim: tuple | None
    #: (tuning, neighbours, the event that has been counted)
    frequency: tuple | None


@dataclass(eq=False)
class Plug:
    """It tells of its relay at once, and of a change in power no sooner than each `period_s`."""

    period_s: float = 1
    lag_s: float = 0
    #: The share of its reports that never arrive.
    loss: float = 0.0
    #: It runs the first release, which knows no longest time off.
    released: bool = False

    def fit(self, world, plug_id, appliance):
        self.world, self.id, self.appliance = world, plug_id, appliance
        self.order = None
        #: The gateway has missed its last report.
        self.unheard = False
        self.shed_for_frequency = False
        self._tuning = self._neighbours = b""
        self._event, self._shed_at, self._shed_w, self._returns_at = None, 0, 0, math.inf
        self._status, self._energy_wh = None, 0.0
        self._power_w, self._power_at = 0, -math.inf
        self._boot()
        self._flash = self._memory.record(world.now)

    def _boot(self):
        self.booted_at = self.world.now
        self.control = PlugControl(self.world.now, self.world.random.random)
        # A real plug reads its meter many times a second, whatever the step is here.
        self.control.detector.unbroken = True
        self._memory = Memory(self.control)

    def reboot(self):
        self.world.tell(f"the plug of {self.appliance.name} reboots")
        self._boot()
        self._memory.restore(self.world.now, self._flash)
        self.shed_for_frequency = False
        self._status = None
        self._repair()

    def obey(self, order):
        self.order = order
        self._repair()
        self._settle()

    def advance(self, seconds):
        world, appliance = self.world, self.appliance
        self._energy_wh += appliance.watts * seconds / 3600
        if self.shed_for_frequency or (world.grid_is_low and self._tuning):
            self._follow_the_grid()
        self.control.measure(world.now, appliance.demand_w if self.control.relay_closed else 0.0)
        self._settle()

    def _follow_the_grid(self):
        world, now = self.world, self.world.now
        if world.grid_is_low and self._tuning:
            if not self.shed_for_frequency:
                self._shed_at, self._shed_w = now, round(self.appliance.watts)
            self.shed_for_frequency, self._returns_at = True, math.inf
        elif self._returns_at == math.inf:
            self._returns_at = now + world.random.uniform(0, FREQUENCY_SPREAD_S) - world.step_s
        if now >= self._returns_at:
            self.shed_for_frequency = False
            self._event = (int(now) % 0xFFFF, self._shed_at, self._shed_w, int(now - self._shed_at))
        self.control.shed_for_frequency(now, self.shed_for_frequency)

    def _repair(self):
        if self.order is None:
            return
        control, now = self.control, self.world.now
        values, gate, claim, frequency = self.order
        settings = Settings(*(values[:RELEASED_SETTINGS] if self.released else values))
        if settings.values() != control.settings.values():
            control.configure(now, settings)
        if claim and claim[2] > now:
            control.set_claim(now, *claim)
        elif control.claim:
            control.drop_claim(now)
        if (
            gate
            and gate[1] > now
            and (gate[0] == control.gate.id or gate[0] != control.spent_gate_id)
        ):
            control.set_gate(now, *gate)
        elif control.gate.id is not None:
            control.cancel_gate(now)
        if frequency:
            self._tuning, self._neighbours, counted = frequency
            if self._event and self._event[0] == counted:
                self._event = None

    def _settle(self):
        """Let the appliance have what the relay gives, and report what is due."""
        control, appliance, now = self.control, self.appliance, self.world.now
        closed = control.relay_closed
        watts = appliance.watts = appliance.demand_w if closed else 0.0
        status = (
            *(closed, control.level, control.held_since, control.spent_gate_id, control.gate.id),
            *(control.running, control.settings, self._tuning, self._neighbours, self._event),
        )
        is_due = status != self._status
        if (is_due or not closed) and self._memory.has_changed(now):
            self._flash = self._memory.record(now)
        if is_due and self._status and closed != self._status[0]:
            self.world.tell(f"{appliance.name} {'on' if closed else 'off'}, level {control.level}")
        self._status = status
        since_s = now - self._power_at
        if since_s >= (self.period_s if abs(watts - self._power_w) >= NOTABLE_W else HEARTBEAT_S):
            self._power_w, self._power_at, is_due = round(watts), now, True
        if is_due:
            self.unheard = self.loss > 0 and self.world.random.random() < self.loss
            if not self.unheard:
                self.world.report(self.id, self._facts(), self.lag_s)

    def read(self):
        """What a gateway gets when it asks, as it does on finding the plug."""
        self._power_w, self.unheard = round(self.appliance.watts), False
        return self._facts()

    def _facts(self):
        control = self.control
        return {
            "keeps_longest_off": not self.released,
            "power_w": float(self._power_w),
            "energy_wh": float(int(self._energy_wh)),
            "voltage_v": 230.0,
            "frequency_hz": 49.6 if self.world.grid_is_low else 50.0,
            "relay_closed": control.relay_closed,
            "level": control.level,
            "held_since": control.held_since,
            "spent_gate_id": control.spent_gate_id,
            "frequency": (self._tuning, self._neighbours, self._event),
        }
