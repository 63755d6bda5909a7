"""Drives the cap's policy: a decision each slot, answers at once, plans on the side."""

import asyncio
import logging
import math
import secrets
import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import BaseModel

from gridflock_controller.errors import Conflict, NotFound
from gridflock_controller.services.cap.documents import CapRequest, CapSettings, CapView, KeptCap
from gridflock_controller.services.cap.policy.decisions import CapPolicy
from gridflock_controller.services.cap.policy.ledger import SIGNAL_LASTS_SLOTS
from gridflock_controller.services.cap.policy.terms import Cap, Decision, Feasibility, Measurement
from gridflock_controller.services.cap.service import alarms
from gridflock_controller.services.cap.service.assessments import Assessor, Checks
from gridflock_controller.services.cap.service.load_totals import LoadTotals
from gridflock_controller.services.cap.tickets import Answer, Patience, TicketBook
from gridflock_controller.zones.alarms import Alarm
from gridflock_controller.zones.demand import Homes, Prior, cautious_prior
from gridflock_controller.zones.levels import LASTS_S
from gridflock_controller.zones.load import MOST_HOMES, kw_of
from gridflock_controller.zones.service import Reservation, Service, Zone
from gridflock_protocol.cap import reports
from gridflock_protocol.cap.messages import Answers, Ask, StartSignal, TicketUpdate
from gridflock_protocol.load import LOAD
from gridflock_protocol.messages import Total
from gridflock_runtime.daemon import run_together
from gridflock_runtime.errors import InputError

log = logging.getLogger(__name__)

MAX_OPEN_CAPS = 500
ENDED_CAPS_KEPT = 1000
#: A home notices the end of a cycle up to half an hour late.
_RETURN_DELAY_S = 1800.0
#: A ticket's home repeats it each slot; this allows for a few that are lost or late.
_SILENT_SLOTS = 10
_MOST_STARTS_PER_DAY = 2


class _Memory(BaseModel):
    policy: dict[str, Any]
    #: The size for which the forecast was guessed, while the operator has given none.
    homes: int
    #: The slot, counted from 1970, of the last decision, and what it was.
    slot: int | None
    decision: Decision | None
    homes_by_hour: dict[int, int] = {}


class CapService(Service):
    #: As settings, status and stored data spell it.
    name = "admission"
    settings_model = CapSettings
    pools = frozenset({"deferrable"})
    tallies = (*reports.TALLIES, LOAD)

    def __init__(self, zone: Zone, settings: CapSettings) -> None:
        super().__init__(zone, settings)
        self.settings = settings
        self.prior = self.state.get("prior", Prior)
        memory = self.state.get("memory", _Memory)
        self._homes = settings.homes or (memory.homes if memory else 0)
        prior = self.prior or cautious_prior(self._homes)
        self.policy = CapPolicy.from_json(prior, memory.policy) if memory else CapPolicy(prior)
        self._slot = memory.slot if memory else None
        self._decision = memory.decision if memory else None
        self._caps = self.state.all("cap/", KeptCap)
        self._book = TicketBook(self.state, settings.max_waiting, zone.clock.now())
        self._decided = asyncio.Event()
        self._load = LoadTotals(memory.homes_by_hour if memory else {}, self._stated_homes())
        self._measured: deque[Measurement] = deque(maxlen=alarms.OVER_FOR_MIN)
        self._started_at = zone.clock.monotonic()
        self._releases, self._collectors = 0, zone.load.collectors
        self.checks = Checks()
        self._assessor = Assessor(zone, self._caps, self._checking)

    async def run(self) -> None:
        await run_together(self._each_slot(), self._keep_planning(), self._assessor.run())

    async def _each_slot(self) -> None:
        clock, slot_s = self.zone.clock, self.settings.slot
        # After a restart within a slot, its decision stands: its grants are not given twice.
        if self._decision and self._slot == clock.now() // slot_s:
            self._signal(self._decision)
        while True:
            self._hear_load()
            if self._slot != clock.now() // slot_s:
                self._decide()
            await clock.sleep(min(slot_s - clock.now() % slot_s, 60))

    async def _keep_planning(self) -> None:
        while True:
            await self._decided.wait()
            self._decided.clear()
            try:
                if job := self.policy.planning():
                    self.policy.adopt(await asyncio.to_thread(job))
            except Exception:
                log.exception("zone %s: no plan; the cap is kept slot by slot", self.zone.name)
                await self.zone.clock.sleep(300)

    def _hear_load(self, patient: bool = True) -> None:
        if self.zone.load.collectors < self._collectors:
            # The zone has been recounted: those homes have gone for good.
            self._load.homes_by_hour = {}
        self._collectors = self.zone.load.collectors
        for measured in self._load.settle(self.zone.clock.now(), patient):
            self.policy.hear(measured)
            self._measured.append(measured)
            if self._decision and measured.share >= MOST_HOMES and self.zone.level(LOAD):
                end = 60.0 * (measured.minute + 1)
                self.zone.history.record_at(end, self.name, load_kw=measured.known_kw)

    def _decide(self) -> None:
        now, slot_s = self.zone.clock.now(), self.settings.slot
        self._follow_size()
        self._tell_policy(now)
        patience = Patience(
            max(_SILENT_SLOTS * slot_s, 600), 60 * self.policy.zone.ages + _RETURN_DELAY_S
        )
        before, self._slot = self._decision, int(now // slot_s)
        self._decision = decision = self.policy.decide(now, self._book.end_slot(now, patience))
        for ticket in self._book.begin_slot(decision, now, patience):
            self._answer(ticket, "granted")
        if decision or before:
            self._signal(decision)
            self._remember()
            self._record(now, decision)
        if bool(decision) != bool(before):
            change = "a cap now governs starts" if decision else "starts are free again"
            log.info("zone %s: %s", self.zone.name, change)
        self._decided.set()

    def _signal(self, decision: Decision | None) -> None:
        slot_s, q = self.settings.slot, decision.ask_probability if decision else 0.0
        by_class = decision.start_probability if decision else {}
        chances = {appliance: min(max(p, 0.0), 1.0) for appliance, p in by_class.items()}
        signal = StartSignal(slot_s=slot_s, ask_probability=q, start_probability=chances)
        self.zone.broadcast(signal, SIGNAL_LASTS_SLOTS * slot_s)

    def _record(self, now: float, decision: Decision | None) -> None:
        self.record(waiting=self._book.waiting, running=self._book.running)
        self.record(cap_kw=self._cap_kw(now))
        if decision:
            self.record(
                start_probability=min(decision.start_probability.values(), default=1.0),
                expected_kw=decision.expected_kw,
                expected_waiting=decision.expected_waiting,
                surge=decision.surge,
            )

    def _remember(self) -> None:
        policy = self.policy.to_json()
        memory = _Memory(
            policy=policy,
            homes=self._homes,
            slot=self._slot,
            decision=self._decision,
            homes_by_hour=self._load.homes_by_hour,
        )
        self.state.put("memory", memory)

    def _follow_size(self) -> None:
        """Without a forecast from the operator, guess one from how many homes there are."""
        load = self.zone.level(LOAD)
        if self.prior or self.settings.homes or load is None:
            return
        # Fewer homes heard under a cap is more likely a fault than less load.
        shrunk = load.homes < 0.7 * self._homes and self._decision is None
        if load.homes > 1.1 * self._homes or shrunk:
            self._homes = load.homes
            self.policy.set_prior(cautious_prior(self._homes))
            self._remember()

    def _tell_policy(self, now: float) -> None:
        self.policy.set_caps(
            kept.terms.model_copy(update={"slot_s": self.settings.slot})
            for kept in self._caps.values()
            if kept.concerns_policy(now)
        )

    def _caps_changed(self) -> None:
        """A running slot keeps its decision, unless that would go on holding for no cap."""
        now = self.zone.clock.now()
        self._tell_policy(now)
        self._assessor.caps_changed()
        if self._decision is None or not any(c.concerns_policy(now) for c in self._caps.values()):
            self._decide()

    def _answer(self, ticket: str, answer: Answer) -> None:
        body = Answers(granted=[ticket]) if answer == "granted" else Answers(refused=[ticket])
        self.zone.answer(ticket, body, Answers.max_lease_s)

    def on_tickets(self, asks: Sequence[Ask], updates: Sequence[TicketUpdate]) -> None:
        now = self.zone.clock.now()
        for ask in asks:
            if answer := self._book.ask(ask, now):
                self._answer(ask.ticket, answer)
        for update in updates:
            self._book.update(update, now)
        self._book.store()

    def on_total(self, total: Total) -> None:
        now = self.zone.clock.now()
        if total.tally == LOAD.name:
            self._load.add(total, now)
            self._hear_load()
            return
        if total.tally == reports.STARTS.name:
            self._load.add_starts(total, now)
        self.policy.learn(total, now)
        if total.counts:
            self._remember()

    def _stated_homes(self) -> int:
        """In the settings, or the fewest that could make the starts of the operator's forecast."""
        classes = self.prior.classes.values() if self.prior else ()
        starts_per_day = 24 * sum(float(np.mean(each.starts_per_hour)) for each in classes)
        return self.settings.homes or int(starts_per_day / _MOST_STARTS_PER_DAY)

    def set_prior(self, prior: Prior) -> None:
        self.policy.set_prior(prior)
        self.prior = prior
        self._load.least_homes = self._stated_homes()
        self.state.put("prior", prior)
        self._remember()

    async def check(self, request: CapRequest) -> Feasibility:
        """Whether the cap could be kept beside the others. Changes nothing."""
        return await self.checks.run(partial(self._checking, self._terms(request)))

    def _terms(self, request: CapRequest) -> Cap:
        terms = request.terms(self.settings)
        if terms.end <= self.zone.clock.now():
            raise InputError("the window has already ended. Give one that ends in the future.")
        return terms

    def _checking(self, terms: Cap, unwanted: threading.Event) -> Callable[[], Feasibility]:
        self._follow_size()
        job = self.policy.checking(terms, self.zone.clock.now(), unwanted)
        if self.prior:
            return job
        basis = (
            f"This rests on a cautious guess for {self._homes} homes, and on their reports."
            if self._homes
            else "No homes have reported yet, so this says little."
        )

        def with_basis() -> Feasibility:
            found = job()
            return replace(found, message=f"{found.message} {basis}")

        return with_basis

    async def add_cap(self, request: CapRequest) -> CapView:
        """With its feasibility, if that is soon known. Raises `Conflict` if a release voids it."""
        name, releases = self.store_cap(request), self._releases
        await self._assessor.wait_for(name)
        if releases != self._releases and self.cap(name).state == "cancelled":
            raise Conflict(
                f"the zone was released while cap {name} was being assessed, which cancelled it. "
                "Add it again if it is still wanted."
            )
        return self.cap(name)

    def store_cap(self, request: CapRequest) -> str:
        """It is in force at once, and assessed afterwards. Returns its id.

        A cap that cannot be kept is accepted, and kept as nearly as households allow.
        """
        terms, now = self._terms(request), self.zone.clock.now()
        self._follow_size()
        self._hear_load(patient=False)
        name = request.id or secrets.token_hex(4)
        others = sum(kept.is_open(now) for other, kept in self._caps.items() if other != name)
        if others >= MAX_OPEN_CAPS:
            raise Conflict(f"the zone already has {MAX_OPEN_CAPS} caps to come. Cancel some.")
        shed_kw = self._shed_kw(terms)
        if not request.force:
            self.require_room(terms)
        self._caps[name] = KeptCap(terms=terms, feasibility=None, shed_kw=shed_kw)
        ended = sorted((c.terms.end, n) for n, c in self._caps.items() if not c.is_open(now))
        for _, old in ended[:-ENDED_CAPS_KEPT]:
            del self._caps[old]
        log.info("zone %s: cap %s accepted", self.zone.name, name)
        self._caps_changed()
        return name

    def _shed_kw(self, terms: Cap) -> float:
        return max(self._uncontrolled_kw(terms.start, terms.end) - terms.cap_kw, 0.0)

    def require_room(self, terms: Cap) -> None:
        """Load that the cap takes away is load that other services can no longer deliver."""
        if self._shed_kw(terms):
            advice = "more than the cap leaves. Cancel that, or force the cap."
            self.require_unpromised(terms.cap_kw, terms.start, terms.end, advice)

    def cancel_cap(self, name: str) -> CapView:
        self.cap(name)
        self._caps[name] = self._caps[name].after_cancelling(self.zone.clock.now(), gently=True)
        self._caps_changed()
        return self.cap(name)

    def release(self) -> None:
        for name, kept in self._caps.items():
            self._caps[name] = kept.after_cancelling(self.zone.clock.now(), gently=False)
        self._releases += 1
        self._assessor.caps_changed()
        self._decide()

    def cap(self, name: str) -> CapView:
        if name not in self._caps:
            raise NotFound(f"there is no cap {name[:64]}. `gridflock cap list` shows them.")
        view = self._caps[name].view(name, self.zone.clock.now())
        return view.model_copy(update={"delivery": self.zone.delivery()})

    def caps(self) -> list[CapView]:
        return sorted(map(self.cap, self._caps), key=lambda view: view.start)

    def _open_caps(self) -> dict[str, KeptCap]:
        now = self.zone.clock.now()
        return {name: kept for name, kept in self._caps.items() if kept.is_open(now)}

    def _cap_kw(self, now: float) -> float | None:
        open_now = (c.terms for c in self._caps.values() if c.is_open(now))
        return min((terms.cap_kw for terms in open_now if terms.start <= now), default=None)

    def _load_kw(self) -> float | None:
        """None if it is out of date, or was kept back because so few machines draw."""
        load_kw = kw_of(self.zone.level(LOAD), "deferrable")
        return load_kw and max(load_kw, 0.0)

    def _uncontrolled_kw(self, start: float, end: float) -> float:
        minutes = np.arange(int(start // 60), math.floor(end / 60) + 1)
        return float(self.policy.zone.uncontrolled_kw.take(minutes % 1440).max())

    def homes(self) -> Homes | None:
        load = self.zone.level(LOAD)
        count = self.settings.homes or (load and load.homes)
        if not count:
            return None
        fixed_kw = load.counts.get("metered", 0) / 1000 / max(load.homes, 1) if load else 0.0
        prior = self.prior or cautious_prior(count)
        return Homes(count, self.policy.zone, prior, self.settings.max_delay, fixed_kw)

    def capacity_kw(self) -> float | None:
        """The load that holding every start would take away, as running cycles end."""
        if self.zone.level(LOAD) is None:
            return None
        load_kw, now = self._load_kw() or 0.0, self.zone.clock.now()
        return max(load_kw, self._uncontrolled_kw(now, now)) if self._decision else load_kw

    def alarms(self) -> list[Alarm]:
        clock, open_caps = self.zone.clock, self._open_caps()
        now, found = clock.now(), alarms.infeasible(open_caps)
        in_force = [kept.terms for kept in open_caps.values() if kept.terms.start <= now]
        if newest := self._load.newest(now):
            found += alarms.exceeded(in_force, list(self._measured))
        # After a restart, the first totals take a minute or two.
        if open_caps and self._decision and clock.monotonic() - self._started_at > LASTS_S:
            found += alarms.blind(newest, self._load.zone_homes(now))
        return found

    def reservations(self) -> list[Reservation]:
        return [
            Reservation(
                id=name,
                start=kept.terms.start,
                end=kept.terms.end,
                kw=kept.shed_kw,
                ceiling_kw=kept.terms.cap_kw,
            )
            for name, kept in self._open_caps().items()
        ]

    def status(self) -> dict[str, Any]:
        book, load, now = self._book, self.zone.level(LOAD), self.zone.clock.now()
        return {
            "cap_kw": self._cap_kw(now),
            "load_kw": self._load_kw(),
            "load_age_s": load and max(now - load.end, 0.0),
            "decision": self._decision and asdict(self._decision),
            "waiting": book.waiting,
            "running": book.running,
            "refused": book.refused,
            "expired": book.expired,
        }
