"""An emulated home around a real gateway, on virtual time. Times are seconds from its start.

    world = World(tmp_path, step_s=10)
    freezer = world.add(Freezer(), {"priority": 10}, sensor=Thermometer(stuck_at_c=-22))
    world.set("limit", limit=1500, other_load=1450)
    world.run(hours=6)
    assert freezer.relay.longest(off) <= HOUR

A judge watches every run, and `run` fails if the gateway crosses a bound or a limit.
"""

import heapq
import itertools
from collections import deque
from datetime import UTC, datetime
from random import Random

from tests.gateway.world.adapter import Gateway
from tests.gateway.world.appliances import PHASES, Consumer, Machine
from tests.gateway.world.judge import Judge
from tests.gateway.world.operator import GROUP, Operator
from tests.gateway.world.plug import Plug
from tests.gateway.world.trace import DAY, HOUR, MINUTE, Trace, clock

#: A Monday in winter. The home keeps UTC.
MIDNIGHT = int(datetime(2027, 1, 11, tzinfo=UTC).timestamp())
#: A gateway has found its plugs again this long after its start.
FINDING_S = 5


class World:
    def __init__(self, folder, seed=0, step_s=1, hour=12):
        self.random = Random(seed)
        self.step_s = step_s
        self.now, self._began = 0, MIDNIGHT + round(hour * HOUR)
        self.appliances, self.devices, self.unmanaged = [], [], []
        self.meter = None
        self.grid_is_low = self.paused = False
        #: What the household has set, by service.
        self.options = {}
        self.phases_w = [0.0, 0.0, 0.0]
        #: What the home draws, in all and on each phase.
        self.power, self.phases = Trace(), {phase: Trace() for phase in PHASES}
        self.events = deque(maxlen=30)
        self.operator = Operator(self)
        self.judge = Judge(self)
        self._database = folder / "gateway.db"
        self._plugs, self._waiting_orders = {}, {}
        self._agenda, self._in_the_air = [], []
        self._numbers = itertools.count()
        self._status = None
        #: None while it is down.
        self.gateway = Gateway(self, self._database)
        self.started_at = self._found_at = 0
        self.set("contract", group=GROUP)

    @property
    def wall(self):
        return self._began + self.now

    def set_clock(self, seconds):
        """Steps the home's time of day."""
        self._began += seconds

    def next_time(self, hour):
        """When the home's clock next shows this hour."""
        return self.now + (round(hour * HOUR) - self.wall) % DAY

    # What the home has.

    def add(self, appliance, choices=None, plug=None, sensor=None):
        """Behind a plug, with the appliance's usual choices and then these."""
        appliance.plug = plug = plug or Plug()
        plug.fit(self, f"00:13:a2:00:00:00:00:{len(self.appliances):02x}", appliance)
        appliance.advance(self, 0, True)
        appliance.watts = appliance.demand_w
        appliance.relay.note(self.now, True)
        self.appliances.append(appliance)
        self._plugs[plug.id] = plug
        self.gateway.report(plug.id, plug.read())
        choices = {"name": appliance.name, **appliance.usual_choices, **(choices or {})}
        if sensor:
            appliance.sensor, sensor.id = sensor, f"a4:c1:38{plug.id[8:]}"
            self.gateway.report(sensor.id, sensor.read(self, appliance.degrees))
            choices.setdefault("sensor", sensor.id)
        self.choose(appliance, **choices)
        self.judge.watch(appliance)
        return appliance

    def connect(self, device, **options):
        """A wallbox or a battery, with `options` beside those of its rating plate."""
        known = self.options.get("planning", {}).get("devices", [])
        self.set("planning", devices=[*known, device.options | options])
        self.devices.append(device)
        self.judge.watch(device)
        return device

    def add_meter(self, meter):
        self.meter = meter
        self.set("limit", **meter.options(self.step_s))
        return meter

    def use(self, watts, seconds=None, phase="L1", name="unmanaged load"):
        """Something with no plug draws from now: for ever, or for `seconds`."""
        self.tell(f"{name} draws {watts} W on {phase}, for {seconds} s")
        load = Consumer(name, phase)
        load.watts = watts
        self.unmanaged.append(load)
        if seconds:
            self.after(seconds, self.unmanaged.remove, load)
        return load

    # What the household does.

    def choose(self, appliance, /, **choices):
        self.gateway.choose(appliance.plug.id, choices)
        self.tell(f"{appliance.name} is given {choices}")
        for key, value in choices.items():
            known = appliance.choices.get(key)
            appliance.choices[key] = known | value if isinstance(known, dict) else value
        self.judge.forget_promises(appliance)
        self._status = None

    def set(self, service, **options):
        """The judge reads these and the choices too, so give it watts and seconds as numbers."""
        self.gateway.set_options(service, options)
        self.tell(f"{service} is set to {options}")
        self.options.setdefault(service, {}).update(options)
        self._status = None

    def pause(self, paused=True):
        self.gateway.pause(paused)
        self.paused = paused

    def start(self, machine, programme, finish_by=None):
        """Press its button. `finish_by` is on the world's clock."""
        if finish_by is not None:
            self.choose(machine, finish_by=self._began + finish_by)
        self.tell(f"{machine.name} is started on {[(s // MINUTE, w) for s, w in programme]}")
        return machine.start(self.now, programme, finish_by)

    def ask(self, appliance, on, seconds):
        """As one of the household's automations."""
        self.gateway.ask(appliance.plug.id, on, seconds)
        self.tell(f"an automation wants {appliance.name} {'on' if on else 'off'} for {seconds} s")
        self.judge.forget_promises(appliance)

    # What befalls it.

    def restart(self, down_s=5, killed=True):
        """A kill loses all that was not stored. `math.inf` leaves the gateway dead."""
        self.tell(f"the gateway is {'killed' if killed else 'stopped'}, for {down_s} s")
        self.gateway.stop(killed)
        self.gateway = None
        for plug in self._plugs.values():
            plug.order = None
        self.after(down_s, self._start_gateway)

    def _start_gateway(self):
        self.tell("the gateway starts")
        self.gateway = Gateway(self, self._database)
        self.started_at, self._found_at = self.now, None
        self._waiting_orders = {}
        self.operator.repeat()

    def lower_frequency(self, seconds):
        self.tell(f"the grid's frequency is low, for {seconds} s")
        self.grid_is_low = True
        self.after(seconds, setattr, self, "grid_is_low", False)

    def after(self, seconds, action, *arguments):
        heapq.heappush(self._agenda, (self.now + seconds, next(self._numbers), action, arguments))

    # What the household sees.

    def status(self):
        if self._status is None:
            self._status = self.gateway.status()
        return self._status

    def status_of(self, appliance):
        return next(each for each in self.status()["plugs"] if each["id"] == appliance.plug.id)

    def notices_of(self, appliance):
        return [text for text in self.status()["notices"].values() if appliance.name in text]

    # For its own parts.

    def tell(self, text):
        self.events.append(f"{clock(self.now)} {text}")

    def report(self, device_id, facts, lag_s):
        self._send(lag_s, "report", device_id, facts)

    def publish(self, topic, text, lag_s=0):
        self._send(lag_s, "hear", topic, text.encode())

    def _send(self, lag_s, method, *arguments):
        # Rounded down, or a coarse step would turn a lag of a second into a minute.
        due = self.now + lag_s // self.step_s * self.step_s
        heapq.heappush(self._in_the_air, (due, next(self._numbers), method, arguments))

    # Time.

    def run(self, hours=0, minutes=0, seconds=0, until=lambda: False):
        """Returns the time at which it stopped."""
        end = self.now + round(hours * HOUR + minutes * MINUTE + seconds)
        machines = [each for each in self.appliances if isinstance(each, Machine)]
        if not self.power.times:
            self._step(0)
        try:
            while self.now < end and not until():
                # A plug decides on a start within seconds, however coarse the rest may be.
                starting = any(m.run and m.run.started_at is None and m.watts for m in machines)
                self._step(1 if starting else min(self.step_s, end - self.now))
        except Exception as error:
            error.add_note("\n".join(["The last events:", *self.events]))
            raise
        self.judge.give_verdict()
        return self.now

    def _step(self, seconds):
        self.now += seconds
        self._status = None
        for appliance in self.appliances:
            appliance.advance(self, seconds, appliance.plug.control.relay_closed)
        while self._agenda and self._agenda[0][0] <= self.now:
            _, _, action, arguments = heapq.heappop(self._agenda)
            action(*arguments)
        for appliance in self.appliances:
            appliance.plug.advance(seconds)
            if appliance.sensor:
                appliance.sensor.advance(self, appliance.degrees)
        for device in self.devices:
            device.advance(self, seconds)
        if self.meter:
            self._add_up()
            self.meter.advance(self)
        self._deliver()
        if self.gateway:
            self._step_gateway()
            self._deliver()
        self._status = None
        self._record()
        self.judge.look(seconds)

    def _deliver(self):
        while self._in_the_air and self._in_the_air[0][0] <= self.now:
            _, _, method, arguments = heapq.heappop(self._in_the_air)
            if self.gateway and (method == "hear" or self._found_at is not None):
                getattr(self.gateway, method)(*arguments)

    def _step_gateway(self):
        gateway = self.gateway
        if self._found_at is None and self.now - self.started_at >= FINDING_S:
            self._found_at = self.now
            for plug in self._plugs.values():
                gateway.report(plug.id, plug.read())
                if order := self._waiting_orders.get(plug.id):
                    plug.obey(order)
        for received in self.operator.broadcasts():
            gateway.receive(received)
        orders, local, uplink = gateway.step()
        for plug_id, order in orders.items():
            if self._found_at is None:
                self._waiting_orders[plug_id] = order
            elif plug_id in self._plugs:
                self._plugs[plug_id].obey(order)
        for topic, payload in local:
            for device in self.devices:
                device.hear(self, topic, payload)
        for message in uplink:
            self.operator.hear(message)

    def _add_up(self):
        watts = {"L1": 0.0, "L2": 0.0, "L3": 0.0, "all": 0.0}
        for consumer in (*self.appliances, *self.devices, *self.unmanaged):
            watts[consumer.phase] += consumer.watts
        self.phases_w = [watts[phase] + watts["all"] / 3 for phase in PHASES]

    def _record(self):
        self._add_up()
        now = self.now
        self.power.note(now, round(sum(self.phases_w)))
        for trace, watts in zip(self.phases.values(), self.phases_w, strict=True):
            trace.note(now, round(watts))
        for appliance in self.appliances:
            appliance.power.note(now, appliance.watts)
            appliance.relay.note(now, appliance.plug.control.relay_closed)
        for device in self.devices:
            device.power.note(now, device.watts)
            device.set_points.now = now
