"""Each load's bounds, judged from what truly happened to it."""

import math
from bisect import bisect_right

from tests.gateway.world.appliances import Appliance, ColdStore, Machine, Room, Tank
from tests.gateway.world.devices import Wallbox
from tests.gateway.world.trace import DAY, HOUR, MINUTE, clock, drawing

COMPRESSOR_REST_S = 300
CHARGER_REST_S = 300
MOST_STOPS = 40
#: A released plug lets a lease linger for a minute, and a frequency shed for as long again.
RELEASED_LINGER_S = 120
#: After a reboot it keeps an open relay open for five minutes and a lease's lingering.
REBOOT_GRACE_S = 360
#: Food that has been too warm for this long, with the gateway up, must have raised an alarm.
ALARM_S = 2 * HOUR
#: Of a programme that ran while it was down, a gateway must see this much to know of it.
NOTICED_S = 2 * MINUTE


def least_s(appliance, choice):
    """Its "min_on" or "min_off"."""
    rest_s = COMPRESSOR_REST_S if isinstance(appliance, ColdStore) else 0
    return max(appliance.choices.get(choice, 0), rest_s)


def budget(appliance):
    return appliance.choices.get("daily_switch_budget", 100)


def moves_since(appliance, time):
    times = appliance.relay.times
    return len(times) - max(bisect_right(times, time), 1)


def max_delay_s(machine):
    unchosen_s = 3 * HOUR if machine.run.finish_by is None else math.inf
    return machine.choices.get("max_delay", unchosen_s)


class Watch:
    def __init__(self, load, world, breach):
        self.load, self.world, self._breach = load, world, breach

    def breach(self, rule, text):
        self._breach(rule, self.load.name, text)

    def was_powered(self, seconds):
        return self.load.relay.at(self.world.now - seconds)


class Relay(Watch):
    def look(self, seconds):
        load, now = self.load, self.world.now
        times, closed = load.relay.times, load.relay.values[-1]
        if times[-1] != now or len(times) < 2:
            return
        if not closed and (load.choices.get("critical") or load.choices["role"] == "metered"):
            self.breach("untouchable", "was switched off, though critical or only metered")
        if (moves := moves_since(load, now - DAY)) > budget(load):
            self.breach("switch budget", f"moved {moves} times in a day")
        # A held start's deadline outranks its least time off, and a reboot may close any relay.
        if len(times) == 2 or (
            closed and (isinstance(load, Machine) or load.plug.booted_at == now)
        ):
            return
        if (spell_s := now - times[-2]) < least_s(load, "min_off" if closed else "min_on"):
            self.breach("minimum time", f"was {'off' if closed else 'on'} for only {spell_s} s")


class Food(Watch):
    owed_s = warm_s = 0

    def look(self, seconds):
        load, plug, world = self.load, self.load.plug, self.world
        longest_s = load.choices.get("limit", {}).get("longest_off", HOUR)
        # With no gateway to see it, nobody counts what a released plug does by itself.
        is_uncounted = (
            plug.released
            and not world.gateway
            and (plug.shed_for_frequency or world.now - plug.booted_at <= REBOOT_GRACE_S)
        )
        if self.was_powered(seconds):
            self.owed_s = max(min(self.owed_s, longest_s) - 2 * seconds, 0)
        elif not is_uncounted:
            self.owed_s += seconds
        late_s = 2 * world.step_s + (RELEASED_LINGER_S + plug.lag_s if plug.released else 0)
        if self.owed_s > longest_s + late_s:
            since = clock(load.relay.times[-1])
            self.breach("longest off", f"is owed {self.owed_s} s of {longest_s}; off since {since}")

        is_warm = load.degrees > load.safe_c and world.gateway
        self.warm_s = self.warm_s + seconds if is_warm else 0
        if self.warm_s > ALARM_S:
            self.warm_s -= HOUR
            if not world.notices_of(load):
                self.breach("food alarm", f"is at {load.degrees:.1f} °C, and no notice names it")


class Hygiene(Watch):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.hot_at = self.world.now

    def look(self, seconds):
        load, now = self.load, self.world.now
        if load.degrees >= 60 or load.broken or not load.choices.get("hygiene", True):
            self.hot_at = now
        if now - self.hot_at > 7 * DAY:
            self.breach("tank hot weekly", f"has not reached 60 °C since {clock(self.hot_at)}")
        off_s = 0 if load.relay.values[-1] else now - load.relay.times[-1]
        if off_s > DAY + 2 * self.world.step_s and load.choices.get("hygiene", True):
            self.breach("tank power daily", f"has had no power for {off_s} s")


class Frost(Watch):
    def look(self, seconds):
        if self.load.degrees <= 0 and not self.load.broken:
            self.breach("frost", "has let its room freeze")


class Programme(Watch):
    run, noticed_s, missed = None, 0, False

    def look(self, seconds):
        load, world = self.load, self.world
        if self.run is not load.run:
            self.run, self.noticed_s, self.missed = load.run, 0, False
        if not (run := self.run):
            return
        if not world.gateway:
            self.missed = True
        elif drawing(load.watts):
            self.noticed_s += seconds
        if run.started_at is not None and not load.relay.values[-1]:
            if not self.missed or self.noticed_s >= NOTICED_S:
                self.breach("cycle cut", f"lost its power {run.ran_s // MINUTE} min into its run")
            run.finish_by = None
        if run.held_s > max_delay_s(load) + 2 * world.step_s:
            self.breach("max delay", f"has been held for {run.held_s} s")
        left_s = sum(step_s for step_s, _ in run.programme) - run.ran_s
        if run.finish_by is not None and run.held_s and world.now + left_s > run.finish_by:
            self.breach("finish by", f"can no longer be done by {clock(run.finish_by)}")


class Charging(Watch):
    was_paused = False

    def look(self, seconds):
        box, world, now = self.load, self.world, self.world.now
        if box.set_points.values and 0 < (box.set_points.values[-1] or 0) < box.least_w:
            self.breach("least current", f"was sent {box.set_points.values[-1]} W")
        resumed, self.was_paused = self.was_paused and box.watts > 0, box.paused
        if not (box.stops and world.gateway) or box.stops[-1] < world.started_at:
            return
        # It takes up the stop and the start each at a moment of its own.
        rested_s = now - box.stops[-1]
        if resumed and not world.paused and rested_s < CHARGER_REST_S - box.period_s - world.step_s:
            self.breach("charger rest", f"rested for only {rested_s} s")
        if len(box.stops) > MOST_STOPS and now - box.stops[-MOST_STOPS - 1] < DAY:
            self.breach("charger stops", f"has stopped over {MOST_STOPS} times in a day")


_WATCHES = {
    Appliance: Relay,
    ColdStore: Food,
    Tank: Hygiene,
    Room: Frost,
    Machine: Programme,
    Wallbox: Charging,
}


def watches_for(load, world, breach):
    return [
        watch(load, world, breach) for kind, watch in _WATCHES.items() if isinstance(load, kind)
    ]
