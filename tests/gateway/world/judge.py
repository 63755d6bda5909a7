"""Watches a world at each step, and keeps what the gateway did wrong."""

import json
import math

from tests.gateway.world import bounds
from tests.gateway.world.appliances import Appliance
from tests.gateway.world.devices import Battery
from tests.gateway.world.limits import Limits
from tests.gateway.world.trace import clock

#: A lease that runs out lingers for up to this long in the plug.
LINGER_S = 60


class Judge:
    def __init__(self, world):
        self.world = world
        #: The first breach of each rule by each load: (rule, name) -> what happened.
        self.breaches = {}
        #: Rules that a scenario breaks on purpose.
        self.waived = set()
        self._events = []
        self._watches = []
        self._limits = Limits(world, self.breach)
        self._promised = {}
        self._reads_at = 0

    def watch(self, load):
        self._watches += bounds.watches_for(load, self.world, self.breach)

    def breach(self, rule, name, text):
        if rule in self.waived or (rule, name) in self.breaches:
            return
        if not self.breaches:
            self._events = list(self.world.events)
        self.breaches[rule, name] = f"{clock(self.world.now)} [{rule}] {name} {text}"

    def give_verdict(self):
        lines = [*self.breaches.values(), "The events before the first:", *self._events]
        if self.breaches:
            raise AssertionError("\n".join(lines))

    def forget_promises(self, appliance):
        """The household has changed its mind."""
        self._promised.pop(appliance, None)

    def look(self, seconds):
        world = self.world
        for watch in self._watches:
            watch.look(seconds)
        self._limits.look()
        self._hold_to_promises()
        if world.gateway and world.now >= self._reads_at:
            # A status costs as much as many steps.
            self._reads_at = world.now + max(120, 30 * world.step_s)
            self._read(world.status())

    def _read(self, status):
        world = self.world
        try:
            json.dumps(status, allow_nan=False)
        except (ValueError, TypeError) as error:
            self.breach("status", "the status", f"is no JSON: {error}")
        for key, text in status["notices"].items():
            if key.startswith(("fault:", "stored:")):
                self.breach("status", key, text)
        for load in (*world.appliances, *world.devices):
            if isinstance(load, Appliance):
                shown = world.status_of(load)
                is_off = shown["relay_closed"] is False and not load.relay.values[-1]
                if is_off and shown["until"] is not None:
                    promise = (shown["until"] - world.wall + world.now, shown["reason"])
                    self._promised[load] = min(promise, self._promised.get(load, (math.inf,)))
            elif isinstance(load, Battery) and load.dialect == "evcc":
                doing = status["services"]["planning"]["devices"].get(load.name, "")
                if "discharging" in doing:
                    self.breach("status", load.name, f"is {doing!r}, but evcc has no such mode")

    def _hold_to_promises(self):
        world = self.world
        for load, (until, reason) in list(self._promised.items()):
            plug = load.plug
            # Neither the grid nor a dead gateway is the gateway's to answer for.
            if (
                load.relay.values[-1]
                or plug.shed_for_frequency
                or plug.unheard
                or not world.gateway
            ):
                del self._promised[load]
            elif world.now > until + LINGER_S + plug.lag_s + 2 * world.step_s:
                text = f"is still off, after {reason!r} until {clock(until)} at the latest"
                self.breach("until", load.name, text)
