"""Keeps the home under the lowest of its limits."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from gridflock_gateway.cycles.spikes import IMPOSSIBLE_W
from gridflock_gateway.home.choices import KEEPS_FOOD, RUNS_CYCLES
from gridflock_gateway.home.plug import Plug, Request
from gridflock_gateway.home.service import House, Now, Service
from gridflock_gateway.limit.food import TimeOff
from gridflock_gateway.limit.meter import Meter, parse_power_w
from gridflock_gateway.limit.options import LimitOptions, PlugLimitOptions
from gridflock_gateway.limit.shedding import CALM_S, IDLE_W, Shedder, Switchable
from gridflock_gateway.limit.starts import StartQueue, is_under_way, peak_ahead_w
from gridflock_gateway.limit.tariff import TariffWindow
from gridflock_gateway.links.plug import Level, Role
from gridflock_runtime.mqtt import Delivery
from gridflock_runtime.units import format_duration

#: A plug that cannot be reached is taken to draw what it last did, for this long.
UNREACHABLE_S = 600.0
WARN_AFTER_S = 30.0


class Bound(NamedTuple):
    watts: float
    #: Completes "to keep under …".
    name: str
    #: On the monotonic clock.
    until: float = math.inf


@dataclass
class _Relay:
    closed: bool | None = None
    moved_at: float = -math.inf
    working_w: float = 0.0
    saved_w: float = 0.0
    time_off: TimeOff = field(default_factory=TimeOff)


def _kw(watts: float) -> str:
    return f"{round(watts / 1000, 2):g} kW"


class Limit(Service[LimitOptions, PlugLimitOptions]):
    name = "limit"
    options_model = LimitOptions
    plug_options_model = PlugLimitOptions

    def __init__(self, house: House) -> None:
        super().__init__(house)
        self._meter, self._tariff = Meter(), TariffWindow()
        self._shedder, self._starts = Shedder(house.random), StartQueue(house.random)
        self._relays: dict[str, _Relay] = {}
        self._bound = Bound(math.inf, "")
        self._power_w = 0.0
        self._metered = False
        self._meter_missing_since = self._over_since = math.inf

    def topics(self) -> Iterable[str]:
        return filter(None, [self.options.meter_topic])

    def hear(self, delivery: Delivery, now: Now) -> None:
        # The broker keeps a retained reading long after the meter has died.
        if not delivery.retained:
            self._meter.read(now.monotonic, parse_power_w(delivery.payload, self.options))

    def step(self, now: Now) -> Iterable[Request]:
        plugs = list(self.house.plugs.values())
        drawn_w = {plug.id: self._follow(plug, now.monotonic) for plug in plugs}
        plugs_w = sum(drawn_w.values())
        least_w, most_w = self._rest_of_home_w(now.monotonic, plugs_w)
        self._power_w = plugs_w + (least_w + most_w) / 2
        self.house.meter_w = self._power_w if self._metered else None
        bound = self._bound = min(self._bounds(now))
        spare_w = bound.watts - plugs_w - most_w
        self.house.spare_w = spare_w if bound.watts < math.inf else None
        self.house.limit_w = bound.watts if bound.watts < math.inf else None

        self.house.overdue = {plug.id for plug in plugs if self._is_overdue(plug, now.monotonic)}
        switchable = filter(_may_be_shed, plugs) if bound.name or self._shedder.shed else ()
        loads = [self._view(plug, drawn_w[plug.id], now.monotonic) for plug in switchable]
        fixed_w = plugs_w - sum(load.watts for load in loads)
        self._shedder.step(now.monotonic, bound.watts, (fixed_w + least_w, fixed_w + most_w), loads)
        self._warn(now.monotonic, drawn_w, plugs_w + least_w, loads)

        until = bound.until + 2 * CALM_S
        requests = []
        for plug_id, shed in self._shedder.shed.items():
            reason = "about to come back"
            if bound.name:
                reason = f"off to keep under {bound.name}; it needs {_kw(shed.needs_w)}"
            requests.append(Request(plug_id, Level.HOME_LIMIT, False, until, reason))
            relay = self._relays[plug_id]
            self.changed |= abs(relay.working_w - relay.saved_w) > max(relay.saved_w / 2, 200)
        waiting = list(self._waiting_machines(spare_w, drawn_w, loads))
        for plug, peak_w, room_w in self._starts.holds(now.monotonic, waiting):
            reason = "about to start"
            if peak_w > room_w:
                reason = f"it needs {_kw(peak_w)}, and {bound.name} leaves {_kw(max(room_w, 0))}"
            requests.append(Request(plug.id, Level.HOME_LIMIT, False, until, reason))
        return requests

    def _follow(self, plug: Plug, now: float) -> float:
        """Notes what its relay and its appliance do, and returns what it draws."""
        report = plug.report
        if (relay := self._relays.get(plug.id)) is None:
            relay = self._relays[plug.id] = _Relay()
        if report.relay_closed is not None and report.relay_closed != relay.closed:
            # Our own firmware knows how long it has been so, and keeps to its minimum times.
            if relay.closed is not None or not report.holds_leases:
                relay.moved_at = now
            relay.closed = report.relay_closed
        if report.relay_closed is False or not (report.online or now - report.at < UNREACHABLE_S):
            return 0.0
        if plug.power_w > IMPOSSIBLE_W and plug.role != Role.RATE_CONTROLLED:
            return relay.working_w
        if plug.power_w > IDLE_W and plug.id not in self._shedder.shed:
            relay.working_w = plug.power_w
        return plug.power_w

    def _is_overdue(self, plug: Plug, now: float) -> bool:
        if plug.choices.appliance not in KEEPS_FOOD:
            return False
        report, time_off = plug.report, self._relays[plug.id].time_off
        # A minimum off time prolongs a shed, and hides its level.
        waits = report.relay_closed is False and report.level in (Level.FREQUENCY, Level.APPLIANCE)
        kept_off = waits or plug.id in self._shedder.shed
        time_off.count(now, kept_off, self.plug_options(plug).longest_off)
        return time_off.overdue

    def _view(self, plug: Plug, watts: float, now: float) -> Switchable:
        relay, options = self._relays[plug.id], self.plug_options(plug)
        closed = plug.report.relay_closed is not False
        least_s = plug.settings.min_on_s if closed else plug.settings.min_off_s
        refuses = closed and (plug.report.level == Level.APPLIANCE or not plug.report.online)
        return Switchable(
            id=plug.id,
            name=plug.name,
            priority=plug.settings.priority,
            watts=watts,
            needs_w=options.power or relay.working_w,
            closed=closed,
            may_move=now - relay.moved_at >= least_s and not refuses,
            longest_off_s=options.longest_off,
            must_run=plug.id in self.house.overdue,
        )

    def _rest_of_home_w(self, now: float, plugs_w: float) -> tuple[float, float]:
        options = self.options
        rest_w = options.meter_topic and self._meter.rest_w(now, plugs_w, options.meter_timeout)
        self._metered = bool(rest_w)
        missing = options.meter_topic and not rest_w
        self._meter_missing_since = min(self._meter_missing_since, now) if missing else math.inf
        return rest_w or (options.other_load, options.other_load)

    def _bounds(self, now: Now) -> Iterator[Bound]:
        options = self.options
        yield Bound(math.inf, "")
        if operator := self.house.operator_limit:
            name = f"the operator's limit of {_kw(operator.watts)}"
            yield Bound(operator.watts, name, operator.planned_until)
        if options.limit:
            yield Bound(options.limit, f"your limit of {_kw(options.limit)}")
        if options.fuse_amps:
            watts = float(options.fuse_amps * options.phases * options.volts)
            yield Bound(watts, f"your main fuse of {_kw(watts)}")
        if limit_w := options.tariff_limit:
            offset = datetime.fromtimestamp(now.wall, self.house.timezone).utcoffset()
            local_s = now.wall + (offset.total_seconds() if offset else 0.0)
            watts = self._tariff.allowed_w(local_s, self._power_w, limit_w, options.tariff_window)
            yield Bound(watts, f"your tariff's mean of {_kw(limit_w)}")

    def _waiting_machines(
        self, spare_w: float, drawn_w: Mapping[str, float], loads: Sequence[Switchable]
    ) -> Iterator[tuple[Plug, float, float]]:
        idle = []
        for plug in self.house.plugs.values():
            if plug.choices.appliance in RUNS_CYCLES:
                peak_w = peak_ahead_w(plug, self.plug_options(plug).power)
                if is_under_way(plug):
                    spare_w -= max(peak_w - drawn_w[plug.id], 0.0)
                elif plug.role == Role.DEFERRABLE:
                    idle.append((plug, peak_w))
        spare_w -= sum(self._shedder.booked_w(load) - load.watts for load in loads)
        for plug, peak_w in idle:
            lower = [load for load in loads if load.priority < plug.settings.priority]
            yielding_w = sum(self._shedder.booked_w(load) for load in lower if load.may_move)
            yield plug, peak_w, spare_w + yielding_w + drawn_w[plug.id]

    def _warn(
        self, now: float, drawn_w: Mapping[str, float], total_w: float, loads: Sequence[Switchable]
    ) -> None:
        bound, warnings = self._bound, {}
        over = total_w > bound.watts and not self.house.paused
        self._over_since = min(self._over_since, now) if over else math.inf
        theirs = [
            plug
            for plug in self.house.plugs.values()
            if _is_the_households(plug) and drawn_w[plug.id] > IDLE_W
        ]
        if (theirs_w := sum(drawn_w[plug.id] for plug in theirs)) > bound.watts:
            warnings["limit:household"] = (
                f"What you have switched on or marked critical draws {_kw(theirs_w)}, which is "
                f"more than {bound.name}: {', '.join(plug.name for plug in theirs)}. "
                "Switch something off, or hand it back."
            )
        elif now - self._over_since >= WARN_AFTER_S:
            warnings["limit:over"] = (
                f"The home draws {_kw(total_w)}, which is too much for {bound.name}, and nothing "
                "more may be switched off now."
            )
        if now - self._meter_missing_since >= WARN_AFTER_S:
            warnings["limit:meter"] = (
                f"The meter on {self.options.meter_topic} gives no fresh readings. Until it does, "
                f"all that is not behind a plug is taken to draw {_kw(self.options.other_load)}."
            )
        for load in loads:
            shed = self._shedder.shed.get(load.id)
            if shed and now - shed.since > load.longest_off_s + 4 * CALM_S and not load.closed:
                warnings[f"limit:off:{load.id}"] = (
                    f"{load.name} has been off for over {format_duration(load.longest_off_s)}: "
                    f"there is no room for its {_kw(shed.needs_w)}. You can switch it on yourself."
                )
        notices = self.house.notices
        for key in [key for key in notices if key.startswith("limit:") and key not in warnings]:
            del notices[key]
        notices |= warnings

    def status(self, now: Now) -> dict[str, Any]:
        bound, drawer = self._bound, "The home draws" if self._metered else "The plugs draw"
        summary = f"{drawer} {_kw(self._power_w)}, and keep{'s' * self._metered} to {bound.name}."
        return {
            "limit_w": round(bound.watts) if bound.name else None,
            "limit_name": bound.name or None,
            "power_w": round(self._power_w),
            "metered": self._metered,
            "shed": list(self._shedder.shed),
            "summary": [summary] if bound.name else [],
        }

    def save(self, now: Now) -> dict[str, Any]:
        self._relays = {key: r for key, r in self._relays.items() if key in self.house.plugs}
        for relay in self._relays.values():
            relay.saved_w = round(relay.working_w, -1)
        return {"working_w": {key: relay.saved_w for key, relay in self._relays.items()}}

    def restore(
        self, saved: Mapping[str, Any], journal: Sequence[Mapping[str, Any]], now: Now
    ) -> None:
        for plug_id, watts in saved.get("working_w", {}).items():
            self._relays[plug_id] = _Relay(working_w=float(watts), saved_w=float(watts))


def _is_the_households(plug: Plug) -> bool:
    return plug.settings.critical or plug.report.level == Level.HOUSEHOLD


def _may_be_shed(plug: Plug) -> bool:
    switched = plug.role not in (Role.METERED, Role.DEFERRABLE)
    return switched and not _is_the_households(plug) and plug.report.level != Level.PROTECTION
