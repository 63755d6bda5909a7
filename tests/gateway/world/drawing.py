"""Draws a home, and all that will befall it, from one seed."""

import contextlib
from random import Random

from gridflock_runtime.errors import InputError
from tests.gateway.world.appliances import (
    PHASES,
    Appliance,
    Dishwasher,
    Dryer,
    Freezer,
    Fridge,
    Machine,
    Pump,
    Room,
    Tank,
    Washer,
    dishes,
    drying,
    wash,
)
from tests.gateway.world.devices import Battery, Wallbox
from tests.gateway.world.plug import Plug
from tests.gateway.world.sensors import Meter, Thermometer
from tests.gateway.world.trace import DAY, HOUR, MINUTE
from tests.gateway.world.world import World

PERIODS_S = (1, 1, 2, 5, 10, 30, 60)
ROOM_BAND = {"low_c": 19, "high_c": 21}


class Drawing:
    """An `easy` home has every service too, but room for everything, and no faults."""

    def __init__(self, folder, seed, seconds, step_s, easy=False):
        # Apart from the world's own draws, so that a changed gateway meets the same home.
        self.random = random = Random(f"{seed} {seconds} {easy}")
        self.seconds, self.easy = seconds, easy
        self.world = World(folder, seed, step_s, hour=random.randrange(24))
        self.phases = PHASES if self._chance(0.6) else PHASES[:1]
        self.slowest_s = random.choice((2, 10, 60))
        self.loss = 0 if easy else random.choice((0, 0, 0.02))
        #: What the car still needed, each time that it left.
        self.left_short_wh = []
        self._supply()
        # Only a tank's bounds take a week to show, so its home is spared most other loads.
        is_week = seconds > 7 * DAY
        for add, chance in (
            (self._freezer, 0.7),
            (self._fridge, 0.4),
            (self._tank, 0.7),
            (self._room, 0.7),
            (self._pump, 0.4),
            (self._plain_load, 0.4),
            (self._machine, 0.8),
            (self._machine, 0.3),
            (self._wallbox, 0.6),
            (self._battery, 0.3),
        ):
            if is_week:
                chance = 1 if add == self._tank else chance / 3
            if self._chance(chance) or easy:
                add()
        self._operator()
        if not easy:
            self._mishaps()

    def __str__(self):
        world = self.world
        lines = [f"{world.options}", f"{world.meter}", *map(str, world.devices)]
        for each in world.appliances:
            lines.append(f"{each}\n    {each.plug} {each.sensor}\n    {each.choices}")
        return "\n".join(lines)

    def _chance(self, chance):
        return self.random.random() < chance

    def _period(self):
        return self.random.choice([each for each in PERIODS_S if each <= self.slowest_s])

    def _times(self, short_run, each_day):
        """Random moments: so many in a run of an hour or two, or so many a day."""
        count = short_run if self.seconds < DAY else each_day * self.seconds / DAY
        count = int(count + self.random.random())
        return sorted(self.random.randrange(self.seconds) for _ in range(count))

    def _span(self, least_s, most_s):
        """As likely to be short as long, and no longer than suits the run."""
        most_s = max(min(most_s, self.seconds / 3), least_s)
        return round(least_s * (most_s / least_s) ** self.random.random())

    def _with_gateway(self, action, *arguments, **options):
        """The household gives up if the gateway is down, or refuses."""
        if self.world.gateway:
            with contextlib.suppress(InputError):
                action(*arguments, **options)

    def _supply(self):
        world, random = self.world, self.random
        if self._chance(0.8) or self.easy:
            lag_s = random.choice((0, 1, 3, 10))
            world.add_meter(Meter(self._period(), lag_s, gives_phases=len(self.phases) == 3))
        world.set("limit", other_load=random.choice((300, 1000, 2000)), phases=len(self.phases))
        if self.easy:
            world.set("limit", limit=45_000, fuse_amps=200)
        else:
            if self._chance(0.6):
                world.set("limit", limit=random.choice((1500, 3000, 3500, 5000, 7000, 9000)))
            if self._chance(0.7):
                world.set("limit", fuse_amps=random.choice((16, 20, 25, 35)))
        if self._chance(0.6):
            world.set("planning", tariff="00:30-04:30=0.09; 0.28", currency="GBP")
        for phase in self.phases:
            world.use(random.randrange(50, 300), None, phase, "the base load")
        for name, watts, least_s, most_s in (("kettle", 2000, 90, 240), ("oven", 2800, 600, 5400)):
            for at in self._times(1.5, 3):
                phase = random.choice(self.phases)
                world.after(at, world.use, watts, self._span(least_s, most_s), phase, name)

    def _add(self, appliance, choices, sensor=None):
        random = self.random
        appliance.phase = random.choice(self.phases)
        choices["priority"] = random.choice((0, 20, 50, 50, 80, 100))
        if len(self.phases) == 3 and self._chance(0.5):
            choices["phase"] = appliance.phase
        if not self.easy:
            unusual = [{"critical": True}, {"role": "metered"}, {"daily_switch_budget": 12}]
            if not isinstance(appliance, Machine):
                unusual.append({"min_on": 600, "min_off": 400})
            choices |= random.choice(unusual) if self._chance(0.25) else {}
        lag_s = 0 if self.easy else random.choice((0, 0, 1, 4))
        plug = Plug(self._period(), lag_s, self.loss, released=self._chance(0.3))
        return self.world.add(appliance, choices, plug, sensor)

    def _add_thermal(self, appliance, choices, bands, misplaced_c):
        """With a thermometer and one of `bands`, or left to its own thermostat."""
        if not self.easy and self._chance(0.25):
            return self._add(appliance, choices)
        random, sensor = self.random, Thermometer(self.random.choice((10, 60, 300)))
        # Nothing but its thermometer tells a cold room from a warm one: see docs/loads.md.
        fault, offset_c = None, 3 if isinstance(appliance, Room) else misplaced_c
        if not self.easy:
            fault = random.choice(
                [None] * 3
                + [("lag_s", 600), ("loss", 0.5), ("loss", 1.0)]
                + [("offset_c", offset_c), ("offset_c", -offset_c)]
                + [
                    ("elsewhere_c", appliance.degrees + each)
                    for each in (misplaced_c, -misplaced_c)
                ]
                + [("stuck_at_c", appliance.degrees + each) for each in (-3, 0, 3, misplaced_c)]
            )
        if fault:
            self.world.after(random.choice((0, self.seconds // 5)), self._spoil, appliance, *fault)
        self._add(appliance, choices | {"regulation": bands[0]}, sensor)
        if not self.easy:
            self._with_gateway(self.world.choose, appliance, regulation=random.choice(bands))
        return appliance

    def _spoil(self, appliance, fault, value):
        self.world.tell(f"the thermometer of {appliance.name} now has {fault} = {value}")
        setattr(appliance.sensor, fault, value)

    def _cold_store(self, store, bands):
        random, choices = self.random, {}
        store.duty = round(random.uniform(0.25, 0.55), 2)
        if self._chance(0.4):
            choices["limit"] = {"longest_off": random.choice((600, 1800, 7200))}
        self._add_thermal(store, choices, bands, -15)
        if not self.easy and self._chance(0.1):
            self.world.after(self.seconds // 3, setattr, store, "broken", True)

    def _freezer(self):
        # The second band has lost its minus signs.
        bands = [{"low_c": -21, "high_c": -18}, {"low_c": 18, "high_c": 22}]
        self._cold_store(Freezer(rated_w=self.random.randrange(80, 200)), bands)

    def _fridge(self):
        self._cold_store(Fridge(), [{"low_c": 3, "high_c": 6}, {"low_c": 8, "high_c": 14}])

    def _tank(self):
        random = self.random
        tank = Tank(
            rated_w=random.choice((2000, 3000)),
            litres=random.choice((100, 150, 200)),
            degrees=random.randrange(38, 60),
            thermostat_c=random.randint(62, 70),
        )
        choices = {"hygiene": False} if self._chance(0.1) else {}
        if self._chance(0.25):
            self._add(tank, choices | {"role": "interruptible", "planning": {"run": 3 * HOUR}})
        else:
            bands = [{"low_c": 35, "high_c": 42}, {"low_c": 50, "high_c": 58}]
            self._add_thermal(tank, choices, bands, 25)

    def _room(self):
        random = self.random
        rated_w, outside_c = random.choice((1500, 2000, 2500)), random.randint(-8, 4)
        # The heater has half as much again as the room needs, or more. From 19 °C the quickest
        # of these rooms freezes in 14 hours.
        room = Room(
            rated_w=rated_w,
            around_c=outside_c,
            degrees=round(random.uniform(19, 21), 1),
            loss_w_per_k=round(rated_w / (20 - outside_c) / random.uniform(1.5, 2.2)),
            time_constant_s=random.randint(12, 25) * HOUR,
        )
        self._add_thermal(room, {}, [ROOM_BAND], 25)

    def _pump(self):
        daily = [{"regulation": {"hours_per_day": 8}}, {"planning": {"run": 8 * HOUR}}]
        self._add(Pump(rated_w=self.random.randrange(500, 1500)), self.random.choice(daily))

    def _plain_load(self):
        self._add(Appliance(rated_w=self.random.randrange(300, 3000)), {})

    def _machine(self):
        random, world = self.random, self.world
        taken = {type(each) for each in world.appliances}
        kind = random.choice([each for each in (Washer, Dishwasher, Dryer) if each not in taken])
        choices = {}
        if self._chance(0.5):
            choices["max_delay"] = random.choice((10 * MINUTE, HOUR, 6 * HOUR))
        machine = self._add(kind(), choices)
        heater_w = random.randrange(1800, 2300, 100)
        first = random.randrange(5 * MINUTE, min(self.seconds // 3, 8 * HOUR))
        for at in range(first, self.seconds, 22 * HOUR):
            finish_in_s = random.randint(4 * HOUR, 14 * HOUR) if self._chance(0.4) else None
            world.after(at, self._start, machine, self._programme(kind, heater_w), finish_in_s)

    def _programme(self, kind, heater_w):
        random = self.random
        if kind is Dryer:
            return drying(random.randint(30, 150), heater_w)
        soak_min, is_early = random.choice(((0, True), (35, True), (55, False), (120, True)))
        minutes = random.choice((30, 60, 110, 230 - soak_min))
        after_min = random.randint(21, min(44, minutes - 6) if is_early else minutes - 6)
        return (wash if kind is Washer else dishes)(minutes, soak_min, after_min, heater_w)

    def _start(self, machine, programme, finish_in_s):
        world = self.world
        if not machine.run:
            can_choose = finish_in_s and world.gateway
            world.start(machine, programme, world.now + finish_in_s if can_choose else None)

    def _device(self, kind):
        random = self.random
        phase = random.choice(("all", "all", *PHASES)) if len(self.phases) == 3 else "L1"
        dialect = random.choice(("plain", "evcc"))
        device = kind(phase=phase, dialect=dialect, period_s=self._period())
        options = {"priority": random.choice((10, 50, 90))}
        if phase != "all" and self._chance(0.7):
            options["phase"] = phase
        return self.world.connect(device, **options)

    def _wallbox(self):
        world, random, box = self.world, self.random, self._device(Wallbox)
        if self.seconds < DAY:
            # Where nothing tells it to wait for the night, it meets the limit within the run.
            world.set("planning", charge_now=self._chance(0.7))
            world.after(random.randrange(self.seconds // 4), self._arrive, box, 30)
        for evening in range(world.next_time(17), self.seconds, DAY):
            world.after(
                evening + random.randrange(4 * HOUR), self._arrive, box, random.randint(5, 25)
            )
            world.after(evening + 14 * HOUR + 5 * MINUTE, self._leave, box)

    def _arrive(self, box, need_kwh):
        self.world.tell(f"a car comes for {need_kwh} kWh")
        box.arrive(need_kwh)

    def _leave(self, box):
        self.world.tell(f"the car leaves, {box.need_wh:.0f} Wh short")
        self.left_short_wh.append(box.need_wh)
        box.leave()

    def _battery(self):
        self._device(Battery).soc_percent = self.random.randrange(10, 95)

    def _operator(self):
        world, random, operator = self.world, self.random, self.world.operator
        operator.uses_frequency = True
        for at in (0, *self._times(3, 6)):
            for name, values in (
                ("start_probability", (None, 0.0, 0.0, 0.05, 0.5)),
                ("ask_probability", (0.0, 0.5)),
                ("regulation", (None, -1, -1, -0.3, 0.3, 1)),
                ("dispatch", (None, 0.0, 0.5, 1.0)),
            ):
                world.after(at, setattr, operator, name, random.choice(values))
        if self.easy:
            return
        for at in self._times(2, 2):
            watts = random.choice((1000, 1500, 3000, 4200, 5000, 8000))
            world.after(at, operator.limit, watts, self._span(10 * MINUTE, 3 * DAY))
        for at in self._times(0.7, 2):
            world.after(at, world.lower_frequency, self._span(30, 25 * MINUTE))

    def _mishaps(self):
        world, random = self.world, self.random
        # Every load is served while the gateway is long dead, which would hide a slow fault.
        longest_s = random.choice((MINUTE, 5 * HOUR))
        for at in self._times(0.7, 1.5):
            world.after(at, self._restart, self._span(3, longest_s), self._chance(0.7))
        for at in self._times(0.4, 1) if world.meter else ():
            world.after(at, self._silence_meter, True)
            world.after(at + self._span(30, 2 * HOUR), self._silence_meter, False)
        for at in self._times(0.7, 1.5) if world.appliances else ():
            world.after(at, random.choice(world.appliances).plug.reboot)
        for at in self._times(1, 2) if world.appliances else ():
            request = random.choice(world.appliances), self._chance(0.3), self._span(600, DAY)
            world.after(at, self._with_gateway, world.ask, *request)

    def _restart(self, down_s, killed):
        if self.world.gateway:
            self.world.restart(down_s, killed)

    def _silence_meter(self, silent):
        self.world.tell(f"the meter is {'silent' if silent else 'back'}")
        self.world.meter.silent = silent
