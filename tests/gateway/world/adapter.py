"""All that the world knows of the gateway: one run of its daemon, on the world's clock."""

from dataclasses import astuple
from datetime import UTC
from random import Random

from gridflock_gateway.home.home import Home
from gridflock_gateway.home.service import House
from gridflock_gateway.links.frequency import FrequencyEvent, FrequencyState
from gridflock_gateway.links.plug import Level, PlugReport
from gridflock_gateway.loads.load import Now
from gridflock_gateway.services import SERVICES
from gridflock_gateway.store.keeping import has_urgent_changes, load_home, save_home
from gridflock_gateway.store.store import Store
from gridflock_runtime.mqtt import Delivery
from tests.gateway.world.plug import Order

CHECKPOINT_S = 900
_UNITS = {
    **dict.fromkeys(("limit", "other_load", "tariff_limit", "power", "start_threshold"), "W"),
    **dict.fromkeys(("max_delay", "min_on", "min_off", "longest_off", "run", "leeway"), "s"),
    "longest_gap": "s",
    "meter_timeout": "s",
    "energy": "Wh",
}


def _with_units(value, key=None):
    """Settings are plain watts and seconds in the world, and need their units in a gateway."""
    if isinstance(value, dict):
        return {key: _with_units(each, key) for key, each in value.items()}
    if isinstance(value, list):
        return [_with_units(each) for each in value]
    return f"{value} {_UNITS[key]}" if key in _UNITS and isinstance(value, int | float) else value


class Gateway:
    def __init__(self, world, database):
        self._world = world
        #: Its monotonic clock minus the world's. It begins anew at each start.
        self._offset_s = world.random.randrange(20, 2000) - world.now
        self._store = Store(database)
        self._store.connection.execute("PRAGMA synchronous = OFF")
        self.home = Home(House(Random(world.random.random()), UTC), SERVICES, self.now)
        load_home(self._store, self.home, self.now)
        self._checkpoint_at = world.now + CHECKPOINT_S

    @property
    def now(self):
        return Now(float(self._world.wall), float(self._world.now + self._offset_s))

    def stop(self, killed):
        if not killed:
            self._save(everything=True)
        self._store.connection.close()

    def _save(self, everything=False):
        assert save_home(self._store, self.home, self.now, everything), self._store.failure

    def report(self, device_id, facts):
        now = self.now
        if "level" in facts:
            tuning, neighbours, event = facts["frequency"]
            if event:
                number, at, watts, seconds = event
                event = FrequencyEvent(number, at + self._offset_s, 0.2, watts, seconds, -400, ())
            since = facts["held_since"]
            facts = facts | {
                "level": Level(facts["level"]),
                "held_since": None if since is None else since + self._offset_s,
                "frequency": FrequencyState(True, tuning, neighbours, event),
            }
        self.home.report(PlugReport(device_id, now.monotonic, **facts), now)

    def hear(self, topic, payload):
        self.home.hear(Delivery(topic, payload, False), self.now)

    def receive(self, received):
        self.home.receive(received, self.now)

    def step(self):
        """Orders by plug, (topic, payload) for the home's broker, and messages to the operator."""
        house = self.home.house
        orders = {key: self._order(order) for key, order in self.home.step(self.now).items()}
        if self._world.now >= self._checkpoint_at:
            self._checkpoint_at = self._world.now + CHECKPOINT_S
            self._save(everything=True)
        elif has_urgent_changes(self.home):
            self._save()
        local, uplink = [(each.topic, each.payload) for each in house.local], list(house.uplink)
        house.local.clear()
        house.uplink.clear()
        return orders, local, uplink

    def _order(self, order):
        gate, claim, frequency = order.gate, order.claim, order.frequency
        return Order(
            astuple(order.settings),
            gate and (gate.id, gate.until - self._offset_s),
            claim and (int(claim.level), claim.closed, claim.until - self._offset_s),
            frequency and (frequency.tuning, frequency.neighbours, frequency.counted_event),
        )

    def choose(self, plug_id, changes):
        self.home.choose(plug_id, _with_units(changes), self.now)
        self._save()

    def set_options(self, service, changes):
        self.home.set_options(service, _with_units(changes))
        self._save()

    def pause(self, paused):
        self.home.pause(paused)
        self._save()

    def ask(self, plug_id, on, seconds):
        """As an automation would."""
        self.home.service("automation").ask(
            self.home.plug(plug_id), on, self.now.monotonic + seconds
        )

    def status(self):
        return self.home.status(self.now)
