"""A fridge or a freezer: never long without power, whatever its thermometer or any service says."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from gridflock_gateway.links.plug import Level
from gridflock_gateway.loads.band import BandKeeper
from gridflock_gateway.loads.choices import KEEPS_FOOD, PlugChoices
from gridflock_gateway.loads.load import Now, Premises, Wish
from gridflock_gateway.loads.plug import Plug
from gridflock_plug.core.time_off import TimeOff
from gridflock_runtime.units import format_duration

#: The gateway ends the time off this early, for a lease that lingers and an order that is late.
EARLY_S = 90
#: An open door or a defrosting warms the air for less than this.
WARM_FOR_S = 900.0
#: Food that was too warm is cooled this far under what is safe.
RECOVERED_C = 2.0
#: Drawing nothing for this long is a fault: even in a cold cellar it runs more often.
DEAD_S = 3 * 3600.0
#: So is this long while its thermometer asks for cooling.
DEAD_WHILE_WARM_S = 3600.0
#: More than its light or its electronics draw.
COMPRESSOR_W = 20.0
#: A thermometer that lies in it rises by this much without power, and falls as much with it.
FOLLOWS_C = 0.5
MOST_STRIKES = 2


class ColdStore(Plug):
    def __init__(self, plug_id: str, premises: Premises) -> None:
        super().__init__(plug_id, premises)
        self._time_off = TimeOff()
        self._warm_s = self._dead_s = self._off_s = 0.0
        self._recovering = False
        #: Turns that its thermometer neither asked for nor showed.
        self._strikes = 0
        self._coldest_c = math.inf
        self._turn_began_c: float | None = None

    @property
    def must_stay_on(self) -> bool:
        return True

    @property
    def obeys(self) -> bool:
        """Never on a plug that would stay off if the gateway died."""
        return super().obeys and (self.report.holds_leases or self.report.has_timed_off)

    def remarks(self) -> Iterator[str]:
        yield from super().remarks()
        if super().obeys and not self.obeys:
            yield "It is never switched off, because its plug cannot come back on by itself."

    def configure(self, choices: PlugChoices) -> None:
        if choices is not self.choices:
            self._strikes = 0
        super().configure(choices)

    def _keep_bounds(self, now: Now, elapsed_s: float) -> None:
        report, time_off = self.report, self._time_off
        longest_s = self.settings.longest_off_s - EARLY_S
        # The report of an open relay may be late or lost, so the order counts too.
        told_off = self.order is not None and self.order.claim is not None
        off = not (report.online and self.closed) or (told_off and report.level < Level.APPLIANCE)
        was_overdue = time_off.overdue
        time_off.count(elapsed_s, off, longest_s)
        left_s = time_off.left_s(longest_s)
        self.slack_s, self.latest_on = min(self.slack_s, left_s), now.monotonic + left_s
        # A minimum time may keep it off after that: a rest that began with power lost elsewhere.
        if time_off.overdue and not self.closed:
            self.latest_on += self.settings.min_off_s
        self._off_s = 0.0 if self.closed else self._off_s + elapsed_s
        self._judge_thermometer(was_overdue)
        self._watch_food(elapsed_s)
        if self._recovering:
            self.protect("on, because its food is too warm")
        elif time_off.overdue or (not off and left_s < self.settings.min_off_s):
            self.protect("on, to make up for its time without power")

    def _judge_thermometer(self, was_overdue: bool) -> None:
        """One that lies somewhere colder would leave it its turns only, which may be too little."""
        keeper, band, reading_c = self.keeper, self.choices.regulation.band, self.reading_c
        if not isinstance(keeper, BandKeeper) or band is None or reading_c is None:
            return
        strikes, overdue = self._strikes, self._time_off.overdue
        if reading_c >= band.high_c:
            self._strikes = 0
        elif overdue and not was_overdue and not keeper.on:
            self._turn_began_c = reading_c
        elif was_overdue and not overdue:
            if (began_c := self._turn_began_c) is not None:
                followed = began_c - max(self._coldest_c, reading_c) >= FOLLOWS_C
                self._strikes = max(strikes - 1, 0) if followed else strikes + 1
            self._turn_began_c, self._coldest_c = None, reading_c
        if not overdue:
            self._coldest_c = min(self._coldest_c, reading_c)
        self.changed |= self._strikes != strikes
        keeper.doubted = self._strikes >= MOST_STRIKES
        if keeper.doubted:
            self.notices["sensor"] = (
                f"{self.name} is left to its own thermostat: its sensor reads {reading_c:.1f} °C "
                "whether it runs or not. Check that the sensor lies in it, and choose it again."
            )

    def _watch_food(self, elapsed_s: float) -> None:
        reading_c, safe_c, report = self.reading_c, KEEPS_FOOD[self.choices.appliance], self.report
        too_warm = reading_c is not None and reading_c > safe_c
        self._warm_s = self._warm_s + elapsed_s if too_warm else 0.0
        if self._warm_s >= WARM_FOR_S:
            self._recovering = True
            self.notices["alarm:warm"] = (
                f"{self.name} is too warm: {reading_c:.1f} °C, where food needs {safe_c:g} °C or "
                "less. Check its door, its own thermostat and the food."
            )
        elif reading_c is None or reading_c <= safe_c - RECOVERED_C:
            self._recovering = False

        if report.online and self.closed and report.power_w is not None:
            self._dead_s = 0.0 if report.power_w >= COMPRESSOR_W else self._dead_s + elapsed_s
        band = self.choices.regulation.band
        wanted_c = min(band.high_c + RECOVERED_C, safe_c) if band else safe_c
        asked = reading_c is not None and reading_c > wanted_c
        if self._dead_s >= (DEAD_WHILE_WARM_S if asked else DEAD_S):
            self.notices["alarm:compressor"] = (
                f"{self.name} has power, but its compressor has drawn nothing for over "
                f"{int(self._dead_s // 3600)} h. Check that it is plugged in and switched on."
            )

    def _lost_power(self) -> str | None:
        longest_s = self.settings.longest_off_s
        # Not for a wish of ours, and not for its compressor's rest.
        unasked = self.choices.role == "metered" and self.report.level != Level.APPLIANCE
        if self.report.online and self._off_s > (0 if unasked else longest_s):
            late = f"is off, and must not be for over {format_duration(longest_s)}. Switch it on."
            return super()._lost_power() or late
        return super()._lost_power()

    def follow(self, winner: Wish | None, now: Now) -> None:
        super().follow(winner, now)
        # A plug that does not keep the bound itself is never left with a lease that outlasts it.
        winner = self.winner
        if winner and not winner.on and self.latest_on is not None:
            self.winner = replace(winner, until=min(winner.until, self.latest_on))

    def save(self, now: Now) -> dict[str, Any]:
        return super().save(now) | {"strikes": self._strikes, "dead_s": self._dead_s // 600 * 600}

    def restore(self, saved: Mapping[str, Any], now: Now) -> None:
        super().restore(saved, now)
        self._strikes, self._dead_s = saved.get("strikes", 0), saved.get("dead_s", 0.0)
        # Nothing says how long it was off while the gateway was, so it has a turn.
        self._time_off.take_turn(self.settings.longest_off_s - EARLY_S)
