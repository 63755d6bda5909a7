"""Counts the home's movable loads for its operator, and moves them as the broadcasts say. With no
broadcast it follows the home's own tariff, and with no tariff it leaves them alone."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import Any, NamedTuple

from pydantic import Field, field_validator

from gridflock_gateway.home.service import House, Service
from gridflock_gateway.links.plug import Role
from gridflock_gateway.loads.band import BandKeeper
from gridflock_gateway.loads.choices import DeviceList
from gridflock_gateway.loads.device import Charger, Device
from gridflock_gateway.loads.heated_room import HeatedRoom
from gridflock_gateway.loads.load import Load, Now, Wish
from gridflock_gateway.loads.machine import Event, Machine
from gridflock_gateway.loads.plug import Plug
from gridflock_gateway.loads.pump import DailyRun
from gridflock_gateway.loads.tank import Tank
from gridflock_gateway.services.planning.chains import Chain, pairs
from gridflock_gateway.services.planning.heat import HeatMover
from gridflock_gateway.services.planning.jobs import Guide, Why
from gridflock_gateway.services.planning.ledger import KEPT_DAYS, Ledger
from gridflock_gateway.services.planning.movers import BatteryMover, Mover, StartMover, WorkMover
from gridflock_gateway.services.planning.tariff import Interval, Tariff, parse_rates
from gridflock_protocol.messages import Counts, Tally
from gridflock_protocol.planning.cohorts import SLOT_S, Cohort, key_of
from gridflock_protocol.planning.heat import HEAT
from gridflock_protocol.planning.messages import ARRIVALS, FLEET, GRACE_S, Dispatch
from gridflock_protocol.planning.metering import DAY_S, Verdict
from gridflock_protocol.regulation.messages import RegulationSignal
from gridflock_protocol.signing import Received
from gridflock_runtime.settings import Settings

#: Each home's slots lag by up to this, so that a fleet never switches in one step.
SPREAD_S = 90.0
LONGEST_STEP_S = 300.0
RECOUNT_S, REPEAT_S = 30.0, 300.0
REPORT_SPREAD_S, REPORT_RETRY_S, REPORT_DAYS = 1800.0, 3600.0, 6


class _Choices(Settings):
    follow_operator: bool = Field(
        default=True,
        description="Let your operator choose when appliances run, within your limits.",
    )
    tariff: str = Field(
        default="",
        max_length=1000,
        description='Prices of a kWh, like "00:30-04:30=0.09; 0.28". One with no hours holds '
        "at all other times.",
    )
    currency: str = Field(default="", max_length=10, description="Of your tariff, like EUR.")
    charge_now: bool = Field(default=False, description="While this is on, no wallbox waits.")
    share_meter: bool = Field(
        default=False,
        description="If a wallbox has no meter, show your collector the whole home's readings.",
    )

    @field_validator("tariff")
    @classmethod
    def _has_rates(cls, text: str) -> str:
        parse_rates(text)
        return text


class PlanningOptions(DeviceList, _Choices):
    pass


def _mover_for(load: Load) -> type[Mover] | None:
    if isinstance(load, Device):
        return WorkMover if isinstance(load, Charger) else BatteryMover
    if not (isinstance(load, Plug) and load.obeys and load.choices.planning.shift):
        return None
    if isinstance(load.keeper, BandKeeper):
        # Any other may keep food, whatever it has been called.
        return HeatMover if isinstance(load, Tank | HeatedRoom) else None
    if isinstance(load.keeper, DailyRun):
        return WorkMover
    return StartMover if load.role == Role.DEFERRABLE else None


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


class Planning(Service[PlanningOptions]):
    name = "planning"
    receives = (Dispatch, Verdict, RegulationSignal)
    options_model = PlanningOptions
    journal_rows = KEPT_DAYS

    def __init__(self, house: House) -> None:
        super().__init__(house)
        self._lag_s = self.random.uniform(0, SPREAD_S)
        self._dispatches: dict[int, _Lease] = {}
        self._published: Sequence[Interval] = ()
        self._currency = ""
        self._movers: dict[str, Mover] = {}
        self._saved_loads: dict[str, Any] = {}
        #: By the id of the second machine.
        self._chains: dict[str, Chain] = {}
        self._saved_chains: dict[str, Any] = {}
        self._chain_notices: dict[str, str] = {}
        self._regulating_until = self._heat_sent_at = -math.inf
        self._has_sent_heat = False
        self._ledger, self._verdicts = Ledger(), dict[int, Verdict]()
        self._last: Now | None = None
        self._sent: Counts | None = None
        self._counted_at = self._sent_at = self._report_at = -math.inf

    def publish(self, intervals: Sequence[Interval], currency: str, now: Now) -> None:
        """New prices. Those of the last two days are kept, for the savings."""
        first = intervals[0][0] if intervals else math.inf
        kept = [old for old in self._published if now.wall - 2 * DAY_S < old[1] <= first]
        self._published, self._currency = [*kept, *intervals], currency

    def receive(self, received: Received, now: Now) -> None:
        body = received.body
        if isinstance(body, RegulationSignal):
            self._regulating_until = now.monotonic + received.lease_s
        elif isinstance(body, Verdict) and any(day.day == body.day for day in self._ledger.days):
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

    def observe(self, machine: Machine, event: Event, now: Now) -> None:
        if isinstance(mover := self._movers.get(machine.id), StartMover):
            mover.observe(event, now.wall - self._lag_s)

    def _match_loads(self) -> None:
        known, self._movers = self._movers, {}
        for load in self.house.loads:
            if kind := _mover_for(load):
                mover = known.get(load.id)
                if mover is None or mover.load is not load or type(mover) is not kind:
                    mover = kind(load, self._saved_loads.pop(f"plug:{load.id}", {}))
                self._movers[load.id] = mover

    def _match_chains(self, now: Now) -> None:
        house, known = self.house, self._chains
        for key in self._chain_notices:
            house.notices.pop(key, None)
        firsts, self._chain_notices = pairs(house.plugs)
        house.notices |= self._chain_notices
        self._chains, by_machine = {}, {}
        for second, first in firsts.items():
            chain = known.get(second.id)
            if chain is None or (chain.first, chain.second) != (first, second):
                chain = Chain(first, second, self._saved_chains.pop(second.id, ()), now)
            self.changed |= chain.update(now)
            self._chains[second.id] = by_machine[first.id] = by_machine[second.id] = chain
        for key, mover in self._movers.items():
            if isinstance(mover, StartMover):
                mover.chain = by_machine.get(key)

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
        regulating = now.monotonic < self._regulating_until
        return Guide(time, dispatch, tariff, self.random.random, regulating)

    def step(self, now: Now) -> Iterable[Wish]:
        house, options = self.house, self.options
        house.notices.pop("tariff", None)
        if unused := parse_rates(options.tariff).unused:
            house.notices["tariff"] = (
                f"Your tariff's rate {unused[0]} never applies: others hide it."
            )
        self._match_loads()
        self._match_chains(now)
        wishes: list[Wish | None] = [w for c in self._chains.values() for w in c.wishes(now)]
        movers = list(self._movers.values())
        last, self._last = self._last or now, now
        if not (movers or self._sent or self._has_sent_heat):
            return filter(None, wishes)
        elapsed_s, guide = min(now.monotonic - last.monotonic, LONGEST_STEP_S), self._guide(now)
        self._ledger.add_savings(last.wall, elapsed_s, movers, guide.tariff)
        steered = guide.dispatch is not None and not house.paused
        if day := self._ledger.add(now.wall, elapsed_s, movers, house.supply.meter_w, steered):
            self.journal.append(day.model_dump())
            self._report_at = now.monotonic + self.random.uniform(0, REPORT_SPREAD_S)
            self.changed = True
        unguided = replace(guide, dispatch=None, tariff=Tariff("", (), house.timezone))
        for mover in movers:
            free = house.paused or (options.charge_now and isinstance(mover.load, Charger))
            wishes.append(mover.step(unguided if free else guide, now))
        self._count(movers, guide, now)
        self._count_heat(movers, guide, now)
        self._report(now)
        return filter(None, wishes)

    def _count(self, loads: Sequence[Mover], guide: Guide, now: Now) -> None:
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

    def _count_heat(self, loads: Sequence[Mover], guide: Guide, now: Now) -> None:
        if now.monotonic - self._heat_sent_at < HEAT.period_s:
            return
        counts: Counter[str] = Counter()
        for load in loads if self.options.follow_operator and not self.house.paused else ():
            counts.update(load.heat(guide))
        if counts or self._has_sent_heat:
            self.house.uplink.append(HEAT.counts(counts))
        self._heat_sent_at, self._has_sent_heat = now.monotonic, bool(counts)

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
        doing = {name: each.explain() for name, each in self.house.devices.items() if each.winner}
        summary = [f"{name}: {text}." for name, text in doing.items()]
        moved = (guide.dispatch or not isinstance(m, HeatMover) for m in self._movers.values())
        if guide.source is not Why.FREE and any(moved):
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
        loads = {f"plug:{key}": saved for key, m in self._movers.items() if (saved := m.save())}
        return {
            "loads": loads,
            "chains": {key: chain.save(now) for key, chain in self._chains.items()},
            "ledger": self._ledger.save(),
            "verdicts": [verdict.model_dump() for verdict in self._verdicts.values()],
            "published": [list(i) for i in self._published if abs(i[0] - now.wall) < 2 * DAY_S],
        }

    def restore(
        self, saved: Mapping[str, Any], journal: Sequence[Mapping[str, Any]], now: Now
    ) -> None:
        self._saved_loads = dict(saved.get("loads", {}))
        self._saved_chains = dict(saved.get("chains", {}))
        self._ledger.restore(saved.get("ledger", {}), journal)
        self._verdicts = {v["day"]: Verdict.model_validate(v) for v in saved.get("verdicts", [])}
        self._published = [(start, end, price) for start, end, price in saved.get("published", [])]
