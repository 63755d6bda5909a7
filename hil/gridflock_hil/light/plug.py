"""The firmware's pure core with an appliance on its socket. It is stepped, and runs no loop."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple, dataclass

from gridflock_gateway.links.plug import Level, PlugOrder, PlugReport
from gridflock_hil.mains.appliance import Appliance
from gridflock_plug.core.control import PlugControl
from gridflock_plug.core.settings import Settings
from gridflock_plug.core.starts import CONFIRM_S

READING_S = 30.0


@dataclass
class SteppedClock:
    """Stands still until `seconds` is set."""

    seconds: float

    def now(self) -> float:
        return self.seconds

    def monotonic(self) -> float:
        return self.seconds

    async def sleep(self, seconds: float) -> None:
        self.seconds += seconds


class LightPlug:
    def __init__(self, plug_id: str, now: float, random: Callable[[], float]) -> None:
        self.id = plug_id
        self._clock = SteppedClock(now)
        self.control = PlugControl(now, random)
        self.appliance = Appliance(self._clock)
        self.appliance.supply(True)
        #: Told the start, the end and the watt-hours of each interval that it measures.
        self.on_energy: Callable[[float, float, float], None] = lambda *_: None
        self._starts: deque[float] = deque()
        self._order = PlugOrder()
        self._energy_wh = 0.0
        self.control.measure(now, 0.0)

    def play(self, seconds: Iterable[float], watts: Iterable[float], at: float) -> None:
        self.appliance.play(seconds, watts, at)
        self._starts.append(at)

    @property
    def next_start(self) -> float:
        return self._starts[0] if self._starts else math.inf

    @property
    def is_starting(self) -> bool:
        """Only now does it matter that a real plug reads its meter many times a second."""
        control, appliance = self.control, self.appliance
        if control.gate.id is None or control.running:
            return False
        return appliance.running or appliance.demand_w >= control.settings.start_threshold_w

    def obey(self, order: PlugOrder) -> None:
        control, now = self.control, self._clock.seconds
        if order.settings != self._order.settings:
            control.configure(now, Settings(*astuple(order.settings)))
        if order.gate:
            control.set_gate(now, order.gate.id, order.gate.until)
        elif self._order.gate:
            control.cancel_gate(now)
        if order.claim:
            control.set_claim(now, order.claim.level, order.claim.closed, order.claim.until)
        elif self._order.claim:
            control.drop_claim(now)
        self._order = order
        self.appliance.supply(control.relay_closed)

    def advance(self, until: float) -> Iterator[PlugReport]:
        """Let time pass, and report on the way."""
        clock, control, appliance = self._clock, self.control, self.appliance
        while clock.seconds < until:
            began = clock.seconds
            while self._starts and self._starts[0] <= began:
                self._starts.popleft()
            appliance.supply(control.relay_closed)
            step_s = CONFIRM_S / 2 if self.is_starting else READING_S
            if control.relay_closed and not appliance.running and appliance.draw == 0:
                step_s = math.inf
            longest_off_s = control.settings.longest_off_s
            if longest_off_s and not control.relay_closed:
                left_s = control.arbiter.time_off.left_s(longest_off_s)
                step_s = min(step_s, math.ceil(left_s) or step_s)
            clock.seconds = min(until, began + step_s, self.next_start)
            used_wh = appliance.energy_wh - self._energy_wh
            self._energy_wh += used_wh
            if used_wh:
                self.on_energy(began, clock.seconds, used_wh)
            watts = used_wh * 3600 / (clock.seconds - began)
            control.measure(clock.seconds, watts)
            appliance.supply(control.relay_closed)
            yield self.report(watts if control.relay_closed else 0.0)

    def report(self, power_w: float) -> PlugReport:
        control = self.control
        return PlugReport(
            self.id,
            self._clock.seconds,
            keeps_longest_off=True,
            power_w=power_w,
            energy_wh=self._energy_wh,
            relay_closed=control.relay_closed,
            level=Level(control.level),
            held_since=control.held_since,
            spent_gate_id=control.spent_gate_id,
        )
