"""Counts the home's movable loads for its operator, and moves them as the broadcasts say. With no
broadcast it follows the home's own tariff, and with no tariff it leaves them alone."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import Any, NamedTuple

from gridflock_gateway.home.arbiter import latest_start
from gridflock_gateway.home.plug import Event, Plug, Request
from gridflock_gateway.home.service import House, Now, Service
from gridflock_gateway.links.plug import Level, Role
from gridflock_gateway.planning import dialects
from gridflock_gateway.planning.devices import Device, HomeBattery, Wallbox
from gridflock_gateway.planning.jobs import Guide, Why
from gridflock_gateway.planning.ledger import KEPT_DAYS, Ledger
from gridflock_gateway.planning.loads import Interruptible, Load, Machine
from gridflock_gateway.planning.options import PlanningOptions, PlugPlanningOptions
from gridflock_gateway.planning.tariff import Interval, Tariff
from gridflock_protocol.messages import Counts, Tally
from gridflock_protocol.planning.cohorts import SLOT_S, Cohort, key_of
from gridflock_protocol.planning.messages import ARRIVALS, FLEET, GRACE_S, Dispatch
from gridflock_protocol.planning.metering import DAY_S, Verdict
from gridflock_protocol.signing import Received
from gridflock_runtime.mqtt import Delivery

#: Each home's slots lag by up to this, so that a fleet never switches in one step.
SPREAD_S = 90.0
#: A request outlasts its slot by this, so that it is renewed without a gap.
OVERLAP_S = 150.0
LONGEST_STEP_S = 300.0
RECOUNT_S, REPEAT_S = 30.0, 300.0
REPORT_SPREAD_S, REPORT_RETRY_S, REPORT_DAYS = 1800.0, 3600.0, 6


def _counts(tally: Tally, loads: Iterable[Counter[Cohort]]) -> Counts:
    units: Counter[str] = Counter()
    for cohorts in loads:
        units.update({key_of(cohort): n for cohort, n in cohorts.items() if n > 0})
    return tally.counts({key: min(n, tally.max_per_home) for key, n in units.items()})


class _Lease(NamedTuple):
    """Both ends lag by the home's own time, whenever the broadcast came and whatever it says."""

    dispatch: Dispatch
    begins: float
    ends: float


class Planning(Service[PlanningOptions, PlugPlanningOptions]):
    name = "planning"
    receives = (Dispatch, Verdict)
    options_model = PlanningOptions
    plug_options_model = PlugPlanningOptions
    journal_rows = KEPT_DAYS

    def __init__(self, house: House) -> None:
        super().__init__(house)
        self._lag_s = house.random.uniform(0, SPREAD_S)
        self._dispatches: dict[int, _Lease] = {}
        self._published: Sequence[Interval] = ()
        self._currency = ""
        self._plugs: dict[str, Machine | Interruptible] = {}
        self._devices: dict[str, Device] = {}
        self._saved_loads: dict[str, Any] = {}
        self._ledger, self._verdicts = Ledger(), dict[int, Verdict]()
        self._last: Now | None = None
        self._sent: Counts | None = None
        #: The operator's limit that devices keep to, the room under it, and when it may rise.
        self._kept_under = math.inf, math.inf, -math.inf
        self._counted_at = self._sent_at = self._report_at = -math.inf

    def publish(self, intervals: Sequence[Interval], currency: str, now: Now) -> None:
        """New prices. Those of the last two days are kept, for the savings."""
        first = intervals[0][0] if intervals else math.inf
        kept = [old for old in self._published if now.wall - 2 * DAY_S < old[1] <= first]
        self._published, self._currency = [*kept, *intervals], currency

    def receive(self, received: Received, now: Now) -> None:
        body = received.body
        if isinstance(body, Verdict) and any(day.day == body.day for day in self._ledger.days):
            self._verdicts = dict(sorted({**self._verdicts, body.day: body}.items())[-KEPT_DAYS:])
        elif isinstance(body, Dispatch) and body.released:
            ends = now.monotonic + self._lag_s
            for slot, lease in self._dispatches.items():
                self._dispatches[slot] = lease._replace(ends=min(lease.ends, ends))
        elif isinstance(body, Dispatch):
            begins = now.monotonic + self._lag_s
            self._dispatches = {n: d for n, d in self._dispatches.items() if d.ends > now.monotonic}
            # The first word on a slot stands, or a second could switch every home at once.
            if abs(body.slot - now.wall // SLOT_S) <= 1:
                self._dispatches.setdefault(
                    body.slot, _Lease(body, begins, begins + received.lease_s)
                )

    def topics(self) -> Iterable[str]:
        return [topic for device in self.options.devices for topic in dialects.state_topics(device)]

    def hear(self, delivery: Delivery, now: Now) -> None:
        self._match_devices()
        for device in self._devices.values():
            if delivery.topic in dialects.state_topics(device.options):
                device.hear(delivery, now.monotonic)

    def observe(self, plug: Plug, event: Event, now: Now) -> None:
        if isinstance(load := self._plugs.get(plug.id), Machine):
            load.observe(event, now.wall - self._lag_s)

    def _match_devices(self) -> None:
        known, self._devices = self._devices, {}
        for options in self.options.devices:
            device = known.pop(options.name, None)
            if device is None or device.options != options:
                kind = Wallbox if options.kind == "wallbox" else HomeBattery
                device = kind(options, self.house.timezone)
                device.restore(self._saved_loads.pop(f"device:{options.name}", {}))
            self._devices[options.name] = device
        self.house.local += [dialects.set_point(gone.options, None) for gone in known.values()]

    def _match_plugs(self) -> None:
        known, self._plugs = self._plugs, {}
        for plug in self.house.plugs.values():
            options = self.plug_options(plug)
            runs_daily = plug.role == Role.INTERRUPTIBLE and options.run > 0
            runs_daily &= plug.id not in self.house.regulated
            movable = runs_daily or plug.role == Role.DEFERRABLE
            if movable and options.shift and not plug.settings.critical:
                kind = Interruptible if runs_daily else Machine
                load = known.get(plug.id)
                if load is None or not isinstance(load, kind):
                    load = kind(plug, self.house.timezone)
                    load.restore(self._saved_loads.pop(f"plug:{plug.id}", {}))
                self._plugs[plug.id] = load

    def _guide(self, now: Now) -> Guide:
        time = now.wall - self._lag_s
        slot, follows = int(time // SLOT_S), self.options.follow_operator
        leased = {
            n: d.dispatch for n, d in self._dispatches.items() if d.begins <= now.monotonic < d.ends
        }
        if follows and slot not in leased and slot - 1 in leased and time % SLOT_S < GRACE_S:
            # The broadcast may only be late, so the last slot goes on a little.
            slot, time = slot - 1, slot * SLOT_S - 1.0
        dispatch = leased.get(slot) if follows else None
        tariff = Tariff(self.options.tariff, self._published, self.house.timezone)
        return Guide(time, dispatch, tariff, self.house.random.random)

    def step(self, now: Now) -> Iterable[Request]:
        self._match_plugs()
        self._match_devices()
        loads: list[Load] = [*self._plugs.values(), *self._devices.values()]
        last, self._last = self._last or now, now
        if not loads and not self._sent:
            return ()
        elapsed_s = min(now.monotonic - last.monotonic, LONGEST_STEP_S)
        if (back_s := last.wall + elapsed_s - now.wall) > 60:
            for load in loads:
                load.set_back(back_s)
        guide = self._guide(now)
        self._ledger.add_savings(last.wall, elapsed_s, loads, guide.tariff)
        steered = guide.dispatch is not None and not self.house.paused
        if day := self._ledger.add(now.wall, elapsed_s, loads, self.house.meter_w, steered):
            self.journal.append(day.model_dump())
            self._report_at = now.monotonic + self.house.random.uniform(0, REPORT_SPREAD_S)
            self.changed = True
        requests = list(self._requests(guide, now, elapsed_s))
        self._set_points(guide, now, elapsed_s)
        self._count(loads, guide, now)
        self._report(now)
        return requests

    def _requests(self, guide: Guide, now: Now, elapsed_s: float) -> Iterator[Request]:
        until = now.monotonic + guide.slot_end - guide.now + OVERLAP_S
        for plug_id, load in self._plugs.items():
            plug = self.house.plugs[plug_id]
            if isinstance(load, Machine):
                if load.step(guide, latest_start(plug, now) - now.monotonic):
                    reason = load.doing or "a later start may be cheaper"
                    yield Request(plug_id, Level.FLEET, False, until, reason)
            elif wish := load.step(guide, self.plug_options(plug), elapsed_s):
                yield Request(plug_id, *wish, until, load.doing)

    def _set_points(self, guide: Guide, now: Now, elapsed_s: float) -> None:
        """The levels are the arbiter's: the household, the home's limit, a deadline, the fleet."""
        house = self.house
        unguided = replace(guide, dispatch=None, tariff=Tariff("", (), house.timezone))
        spare_w = math.inf if house.spare_w is None or house.paused else house.spare_w
        if house.meter_w is not None:
            spare_w += sum(device.measured_w or 0.0 for device in self._devices.values())
        spare_w = spare_w if house.paused else self._rising_late(spare_w, now)
        for device in self._devices.values():
            free = house.paused or (self.options.charge_now and isinstance(device, Wallbox))
            if sent := device.step(unguided if free else guide, now.monotonic, elapsed_s, spare_w):
                house.local.append(sent)
            spare_w -= device.dispatched_w

    def _rising_late(self, spare_w: float, now: Now) -> float:
        """The room that a rise of the operator's limit makes is used after the home's own lag."""
        operator = self.house.operator_limit
        limit_w = operator.watts if operator else math.inf
        kept_w, kept_spare_w, rises_at = self._kept_under
        if limit_w > kept_w and now.monotonic < rises_at:
            return min(spare_w, kept_spare_w)
        self._kept_under = limit_w, spare_w, now.monotonic + self._lag_s
        return spare_w

    def _count(self, loads: Sequence[Load], guide: Guide, now: Now) -> None:
        shares = self.options.follow_operator and not self.house.paused
        for load in loads:
            if load.arrivals and shares:
                self.house.uplink.append(_counts(ARRIVALS, [load.arrivals]))
            self.changed |= bool(load.arrivals)
            load.arrivals = Counter()
        if now.monotonic - self._counted_at < RECOUNT_S or not (shares or self._sent):
            return
        self._counted_at = now.monotonic
        counts = _counts(FLEET, (load.counts(guide) for load in loads if shares))
        if counts != self._sent or now.monotonic - self._sent_at >= REPEAT_S:
            self.house.uplink.append(counts)
            if counts == self._sent:
                self.house.uplink.append(ARRIVALS.counts({}))  # To be one of the crowd.
            self._sent, self._sent_at = counts if shares and loads else None, now.monotonic

    def _report(self, now: Now) -> None:
        if now.monotonic < self._report_at:
            return
        self._report_at = now.monotonic + REPORT_RETRY_S
        for day in self._ledger.days[-REPORT_DAYS:]:
            is_open = now.wall // DAY_S - day.day <= REPORT_DAYS
            if day.steered and is_open and day.day not in self._verdicts:
                self.house.uplink.append(self._ledger.report(day, self.options.share_meter))

    def status(self, now: Now) -> dict[str, Any]:
        guide, currency = self._guide(now), self.options.currency or self._currency
        doing = {name: device.doing for name, device in self._devices.items() if device.doing}
        summary = [f"{name}: {text}." for name, text in doing.items()]
        if guide.source is not Why.FREE and (self._plugs or self._devices):
            summary.insert(0, f"Appliances run {guide.source}, and always in time.")
        figures = {}
        if (price := guide.tariff.at(now.wall)) is not None:
            figures["Price now"] = f"{price:.4g} {currency}/kWh"
        if guide.tariff or self._ledger.saved:
            figures["Saved by waiting"] = f"{self._ledger.saved:,.2f} {currency}".strip()
        verdicts: list[dict[str, Any]] = [
            verdict.model_dump() | {"day": str(date(1970, 1, 1) + timedelta(days=verdict.day))}
            for verdict in self._verdicts.values()
        ]
        for verdict in verdicts[-1:]:
            found = {
                True: "followed",
                False: "did not follow",
                None: "could not be checked against",
            }
            summary.append(f"On {verdict['day']} your home {found[verdict['followed']]} the plan.")
        return {
            "following": guide.source.name.lower(),
            "saved": self._ledger.saved,
            "devices": doing,
            "verdicts": verdicts,
            "summary": summary,
            "figures": figures,
        }

    def save(self, now: Now) -> dict[str, Any]:
        loads = {f"plug:{plug_id}": load.save() for plug_id, load in self._plugs.items()}
        loads |= {f"device:{name}": device.save() for name, device in self._devices.items()}
        return {
            "loads": loads,
            "ledger": self._ledger.save(),
            "verdicts": [verdict.model_dump() for verdict in self._verdicts.values()],
            "published": [list(i) for i in self._published if abs(i[0] - now.wall) < 2 * DAY_S],
        }

    def restore(
        self, saved: Mapping[str, Any], journal: Sequence[Mapping[str, Any]], now: Now
    ) -> None:
        self._saved_loads = dict(saved.get("loads", {}))
        self._ledger.restore(saved.get("ledger", {}), journal)
        self._verdicts = {v["day"]: Verdict.model_validate(v) for v in saved.get("verdicts", [])}
        self._published = [(start, end, price) for start, end, price in saved.get("published", [])]
