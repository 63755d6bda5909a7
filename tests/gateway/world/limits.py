"""The home's limit and its fuse on each phase, judged from what it truly draws."""

import math
from itertools import product

from tests.gateway.world.appliances import PHASES, Appliance, ColdStore, Machine, Room, Tank
from tests.gateway.world.bounds import (
    COMPRESSOR_REST_S,
    MOST_STOPS,
    budget,
    least_s,
    max_delay_s,
    moves_since,
)
from tests.gateway.world.devices import VOLTS, Battery
from tests.gateway.world.trace import DAY, HOUR, MINUTE, Trace, drawing, off

#: Over a limit by less than this is not over.
TOLERANCE_W = 50
#: What a gateway may take to decide, once it has heard.
DECIDING_S = 30
#: A plug counts its budget in 25 whole hours, and a reboot can add one.
BUDGET_SPAN_S = 26 * HOUR
#: A machine that has been still for less than this may only be soaking.
LONGEST_SOAK_S = 2.5 * HOUR
#: No gateway knows a programme's length beforehand, so it may allow this much for one.
LONGEST_PROGRAMME_S = 5 * HOUR
#: A hold is stored in steps of five minutes, so a reboot can shorten it by that.
HELD_STEP_S = 5 * MINUTE
#: The manual's assumption for a machine that has not been seen yet.
USUAL_HEATER_W = 2200


def is_switched(appliance):
    return appliance.choices["role"] != "metered" and not appliance.choices.get("critical")


def _is_on(load, where):
    return where == "all" or load.phase in (where, "all")


def _is_taking_its_turn(appliance):
    """The plug itself keeps a cold store on."""
    control = appliance.plug.control
    longest_s = control.settings.longest_off_s
    return longest_s and control.arbiter.time_off.left_s(longest_s) < COMPRESSOR_REST_S


class Limits:
    def __init__(self, world, breach):
        self.world, self._breach = world, breach
        #: The last change that was not the gateway's doing, or that it could not see.
        self._disturbed_at = 0
        self._limits_w, self._over, self._unmanaged_w = {}, {}, 0
        #: Of each load at the last step: its watts, and what would explain a change in them.
        self._before = {}
        self._shed_for_frequency = set()
        #: What could go and still draws, by limit: since when, and for how many rounds of shedding.
        self._suspects = {}
        self._protected = {}
        self._judged_run = {}
        #: What the limit leaves beside all that nobody can move.
        self._room_w = Trace()

    @property
    def round_s(self):
        """How long it may take from a change to the end of one round of shedding."""
        world, meter = self.world, self.world.meter
        plugs_s = [each.plug.period_s + each.plug.lag_s for each in world.appliances]
        # A device must first be heard, and then takes up its set point a period later.
        devices_s = [2 * device.period_s for device in world.devices]
        meter_s = meter.period_s + meter.lag_s if meter else 0
        return meter_s + max(plugs_s + devices_s, default=0) + DECIDING_S + 2 * world.step_s

    def look(self):
        world = self.world
        limits_w, drawn_w = self._limits_now(), self._drawn_now()
        over = {
            where: f"{drawn_w[where]:.0f} W of {limit_w:.0f} W on {where}"
            for where, limit_w in limits_w.items()
            if drawn_w[where] > limit_w + TOLERANCE_W
        }
        raised = self._follow_changes()
        is_blind = self._is_blind()
        if is_blind or limits_w != self._limits_w:
            self._disturbed_at = world.now
        if over and not is_blind:
            self._check_raises(raised, over)
            self._check_shedding(over)
        else:
            self._suspects.clear()
        self._check_starts(math.inf if is_blind else limits_w.get("all", math.inf) - drawn_w["all"])
        self._limits_w, self._over = limits_w, over

    def _limits_now(self):
        world, options = self.world, self.world.options.get("limit", {})
        fuse_w = (options.get("fuse_amps") or 0) * VOLTS
        totals_w = (options.get("limit"), world.operator.limit_w, fuse_w * options.get("phases", 1))
        limits_w = {"all": min(filter(None, totals_w))} if any(totals_w) else {}
        if fuse_w and options.get("meter_phases"):
            limits_w |= dict.fromkeys(PHASES, fuse_w)
        return limits_w

    def _drawn_now(self):
        world = self.world
        drawn_w = dict(zip(PHASES, world.phases_w, strict=True), all=sum(world.phases_w))
        if not world.meter:
            # The household's own guess then stands for all that has no plug.
            guess_w = world.options.get("limit", {}).get("other_load", 0)
            drawn_w["all"] += guess_w - sum(load.watts for load in world.unmanaged)
        return drawn_w

    def _is_blind(self):
        world = self.world
        return (
            not world.gateway
            or world.paused
            or world.now - world.started_at < DECIDING_S
            or (world.meter and world.meter.silent)
            or any(each.plug.unheard for each in world.appliances)
        )

    def _is_steady(self):
        return self.world.now - self._disturbed_at > self.round_s

    def _follow_changes(self):
        """The loads that draw more by the gateway's doing. Other changes disturb the home."""
        world, raised = self.world, []
        unmanaged_w = [load.watts for load in world.unmanaged]
        disturbed, self._unmanaged_w = unmanaged_w != self._unmanaged_w, unmanaged_w
        for load in world.appliances:
            closed = load.relay.values[-1]
            watts, was_closed = self._before.get(load, (0, True))
            self._before[load] = load.watts, closed
            if load.plug.shed_for_frequency:
                self._shed_for_frequency.add(load)
            if load.watts != watts:
                by_itself = load in self._shed_for_frequency or load.plug.booted_at == world.now
                # A programme decides what a machine draws, and when.
                if closed == was_closed or by_itself or isinstance(load, Machine):
                    disturbed = True
                elif load.watts > watts:
                    raised.append(load)
            if closed and not load.plug.shed_for_frequency:
                self._shed_for_frequency.discard(load)
        for load in world.devices:
            # A car that comes or is full, or a battery that is full or empty, is no order.
            own = load.can_move
            watts, was_own = self._before.get(load, (0, own))
            self._before[load] = load.watts, own
            # A discharge that ends only uncovers what the home drew already.
            if own != was_own or watts < load.watts <= 0:
                disturbed = True
            elif load.watts > watts:
                raised.append(load)
        if disturbed:
            self._disturbed_at = world.now
        return raised

    def _check_raises(self, raised, over):
        if not raised or not self._is_steady():
            return
        if any(isinstance(load, Appliance) and self._had_to_come_on(load) for load in raised):
            self._disturbed_at = self.world.now
            return
        for where in over.keys() - self._over.keys():
            for load in raised:
                if _is_on(load, where):
                    self._breach("overshoot", load.name, f"took a steady home to {over[where]}")

    def _had_to_come_on(self, load):
        if _is_taking_its_turn(load):
            return True
        # Only by trying can a gateway learn what a load draws.
        heard_s = load.plug.period_s + load.plug.lag_s
        is_known = load.power.longest(drawing, self.world.started_at + DECIDING_S) > heard_s + 10
        return not is_known or self.world.status_of(load).get("protected")

    def _check_shedding(self, over):
        world, suspects = self.world, {}
        for load, where in product((*world.appliances, *world.devices), over):
            if not _is_on(load, where) or not drawing(load.watts) or not self._could_go(load):
                continue
            since, rounds = self._suspects.get((load, where), (world.now, 0))
            if world.now - since > self.round_s:
                excused = isinstance(load, Appliance) and self._is_protected(
                    load, world.now - since
                )
                since, rounds = world.now, 0 if excused else rounds + 1
            if rounds >= 2:
                rule = "limit" if where == "all" else "fuse"
                text = f"still draws {load.watts:.0f} W, with the home at {over[where]}"
                self._breach(rule, load.name, f"{text} for over {2 * self.round_s} s")
            suspects[load, where] = since, rounds
        self._suspects = suspects

    def _could_go(self, load):
        now = self.world.now
        if isinstance(load, Battery):
            return True
        if not isinstance(load, Appliance):
            return len(load.stops) < MOST_STOPS or now - load.stops[-MOST_STOPS] > DAY
        on_s = now - max(load.relay.times[-1], load.plug.booted_at)
        return (
            is_switched(load)
            and not isinstance(load, Machine)
            and on_s >= least_s(load, "min_on")
            and moves_since(load, now - BUDGET_SPAN_S) + 2 <= budget(load)
        )

    def _is_protected(self, load, seconds):
        """It runs for a bound of its own, and the world agrees that it may have to."""
        if not (_is_taking_its_turn(load) or self.world.status_of(load).get("protected")):
            return False
        now, spells = self.world.now, self._protected.setdefault(load, [])
        # The same seconds may be over the limit and over a fuse.
        spells.append((max(now - seconds, spells[-1][1] if spells else 0), now))
        today_s = sum(end - start for start, end in spells if end > now - DAY)
        if not self._may_need_power(load, today_s):
            self._breach("protected", load.name, "runs over the limit for a bound that is far off")
        return True

    def _may_need_power(self, load, protected_today_s):
        now, started_at = self.world.now, self.world.started_at
        reading_c = load.sensor and load.sensor.reading_c
        if isinstance(load, ColdStore):
            return (
                load.relay.seconds(off, now - 4 * HOUR) > 0
                or now - max(started_at, load.plug.booted_at) < 2 * HOUR
                or max(load.degrees, load.degrees if reading_c is None else reading_c)
                > load.safe_c - 2
            )
        if isinstance(load, Tank) and load.choices.get("hygiene", True):
            # Its own thermostat stood open a while ago, with the gateway there to see it.
            powered = load.relay.spells(bool, max(now - 6 * HOUR, started_at))
            was_hot = any(load.power.longest(off, *spell) > 30 * MINUTE for spell in powered)
            return not was_hot and protected_today_s < 12 * HOUR
        if isinstance(load, Room):
            is_cold = min(load.degrees, load.degrees if reading_c is None else reading_c) < 12
            was_kept_off = load.relay.seconds(off, now - 12 * HOUR) > 2 * HOUR
            is_unknown = started_at and now - started_at < 4 * HOUR
            return is_cold or ((was_kept_off or is_unknown) and protected_today_s < 12 * HOUR)
        return False

    def _check_starts(self, room_w):
        """A start waits until its heater fits beside all that cannot make room for it."""
        world = self.world
        machines = [load for load in world.appliances if isinstance(load, Machine)]
        if not machines:
            return
        movable = [load for load in world.appliances if is_switched(load) or load in machines]
        room_w += sum(max(load.watts, 0) for load in (*movable, *world.devices))
        self._room_w.note(world.now, room_w)
        for machine in machines:
            run = machine.run
            if not run or run.started_at is None or self._judged_run.get(machine) is run:
                continue
            self._judged_run[machine] = run
            most_w = self._room_w.max(run.started_at - self.round_s - MINUTE)
            heater_w = max(watts for _, watts in run.programme)
            if 0.9 * min(heater_w, USUAL_HEATER_W) > most_w and self._could_wait(machine):
                text = f"started its {heater_w} W heater's run with room for {most_w:.0f} W"
                self._breach("start", machine.name, text)

    def _could_wait(self, machine):
        run, now, started_at = machine.run, self.world.now, self.world.started_at
        earlier = machine.runs[:-1]
        return (
            is_switched(machine)
            and run.held_s < max_delay_s(machine) - HELD_STEP_S - 2 * self.world.step_s
            and (run.finish_by is None or run.finish_by - now > LONGEST_PROGRAMME_S)
            # A gateway that has just started cannot tell an idle machine from a soaking one.
            and not (started_at and run.pressed_at - started_at < LONGEST_SOAK_S)
            and not (earlier and run.pressed_at - earlier[-1].done_at < LONGEST_SOAK_S)
            and machine.plug.booted_at < run.pressed_at - MINUTE
            and moves_since(machine, now - BUDGET_SPAN_S) + 2 <= budget(machine)
        )
