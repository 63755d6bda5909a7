"""The home's meter and its thermometers, and the ways in which they mislead."""

import json
import math
from dataclasses import dataclass


@dataclass(eq=False)
class Meter:
    period_s: float = 1
    lag_s: float = 0
    gives_phases: bool = False
    silent: bool = False

    topic = "home/meter"
    _due_at = 0

    def options(self, step_s):
        timeout_s = max(60, 3 * self.period_s + self.lag_s, 3 * step_s)
        options = {"meter_topic": self.topic, "meter_field": "power", "meter_timeout": timeout_s}
        return options | ({"meter_phases": "l1,l2,l3"} if self.gives_phases else {})

    def advance(self, world):
        if self.silent or world.now < self._due_at:
            return
        self._due_at = world.now + self.period_s
        l1, l2, l3 = (round(watts + world.random.uniform(-2, 2)) for watts in world.phases_w)
        reading = {"power": l1 + l2 + l3}
        if self.gives_phases:
            reading |= {"l1": l1, "l2": l2, "l3": l3}
        world.publish(self.topic, json.dumps(reading), self.lag_s)


@dataclass(eq=False)
class Thermometer:
    period_s: float = 60
    lag_s: float = 0
    #: The share of its readings that never arrive. At 1 its battery is flat.
    loss: float = 0.0
    #: It follows the temperature, from a spot that is so much warmer.
    offset_c: float = 0.0
    #: It lies in another place, which wanders around this by a degree and a half.
    elsewhere_c: float | None = None
    #: It says this, give or take 0.1, whatever the temperature.
    stuck_at_c: float | None = None

    id = reading_c = None
    _due_at = 0

    def advance(self, world, degrees):
        if world.now < self._due_at:
            return
        self._due_at = world.now + self.period_s
        if world.random.random() >= self.loss:
            world.report(self.id, self.read(world, degrees), self.lag_s)

    def read(self, world, degrees):
        self.reading_c = round(degrees + self.offset_c, 2)
        if self.elsewhere_c is not None:
            self.reading_c = round(self.elsewhere_c + 1.5 * math.sin(world.now / 7000), 2)
        if self.stuck_at_c is not None:
            self.reading_c = round(self.stuck_at_c + world.random.choice((-0.1, 0, 0.1)), 2)
        return {"temperature_c": self.reading_c, "holds_leases": False}
