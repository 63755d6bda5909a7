"""A collector: it hears a neighbourhood's homes by name, and passes on nothing that has one."""

import asyncio
import logging
import math
import random
from collections import OrderedDict
from collections.abc import Container
from functools import lru_cache, partial

from gridflock_collector.meter_reports import MeterReports
from gridflock_collector.noise import Noise
from gridflock_collector.settings import CollectorSettings
from gridflock_collector.sums import Sum
from gridflock_collector.tallies import TALLIES
from gridflock_collector.tickets import Tickets
from gridflock_collector.uplink import Uplink
from gridflock_protocol import topics
from gridflock_protocol.cap.messages import Ask
from gridflock_protocol.frequency.messages import HomeDual
from gridflock_protocol.frequency.sharing import GATHER_S, Round
from gridflock_protocol.inbox import mean_dual, overloaded
from gridflock_protocol.messages import Counts, Tally, decode
from gridflock_protocol.planning.metering import MeterReport
from gridflock_protocol.signing import MAX_CLOCK_SKEW_S
from gridflock_protocol.uplink import FROM_HOME, split_answers
from gridflock_runtime.clock import Clock
from gridflock_runtime.daemon import run_together
from gridflock_runtime.drops import Dropped, Drops
from gridflock_runtime.mqtt import Connection, Delivery
from gridflock_runtime.names import is_name
from gridflock_runtime.rate_limits import RateLimit

log = logging.getLogger(__name__)

MESSAGES_PER_HOME_PER_S = 5.0
MESSAGES_PER_HOME_AT_ONCE = 300
#: In real time. Refusing an ask is quicker than passing it on, and so catches up.
MOST_BEHIND_S = 0.15
#: A home that has been silent this long no longer makes a crowd.
PRESENT_FOR_S = 3600.0


def _noise(settings: CollectorSettings, tally: Tally) -> Noise | None:
    wanted = settings.noise.get(tally.name)
    if wanted is None:
        return None
    bound = wanted.max_per_home or tally.max_per_home
    return Noise(wanted.epsilon, bound, wanted.keys_of(tally), random.SystemRandom())


class Collector:
    def __init__(self, settings: CollectorSettings, clock: Clock) -> None:
        self.settings, self.clock = settings, clock
        self.drops = Drops()
        self.sums = {t.name: Sum(t, settings.min_homes, _noise(settings, t)) for t in TALLIES}
        #: When each home was last heard, the oldest first.
        self.present: OrderedDict[str, float] = OrderedDict()
        self._enrolled: Container[str] | None = None
        self._tickets = Tickets(settings.max_homes)
        self._rate = RateLimit(
            MESSAGES_PER_HOME_PER_S, MESSAGES_PER_HOME_AT_ONCE, settings.max_homes
        )
        self._inbox_of = lru_cache(settings.max_homes)(partial(topics.home_inbox, settings.name))
        self._answers, self._relay = topics.answers(settings.zone), topics.relay(settings.name)
        wanted = [topics.home_outbox(settings.name, None), self._relay]
        # A clean session redelivers nothing, so acknowledging each message would buy nothing.
        self.connection = Connection(settings.broker, wanted, self.on_message, self.drops, qos=0)
        #: Apart, so that a flood from homes cannot delay or crowd out the controller's answers.
        self.answering = Connection(settings.broker, [self._answers], self.on_message, self.drops)
        self.uplink = Uplink(settings, lambda *sent: self.connection.publish(*sent), self.drops)
        self._meter_reports = MeterReports(clock, settings.min_homes, self.tell, self.count)
        self._duals: Round[str] = Round(settings.min_homes)
        self._has_duals = asyncio.Event()

    def admit_only(self, homes: Container[str]) -> None:
        """From now on hear these homes alone, and take any others out of the sums."""
        self._enrolled = homes
        for home in [home for home in self.present if home not in homes]:
            del self.present[home]
            for total in self.sums.values():
                total.forget(home)

    def tell(self, home: str, payload: bytes) -> None:
        if self._enrolled is None or home in self._enrolled:
            self.connection.publish(self._inbox_of(home), payload, qos=0)

    def count(self, home: str, counts: Counts) -> None:
        if counts.tally not in self.sums:
            raise Dropped("unknown_tally")
        self.sums[counts.tally].add(home, counts.counts, self.clock.monotonic())

    def on_message(self, delivery: Delivery) -> None:
        if delivery.retained:
            raise Dropped("retained", "only live messages count")
        if delivery.topic == self._answers:
            for name, signed in split_answers(delivery.payload):
                if not signed:
                    self.uplink.acknowledge(name)
                elif home := self._tickets.holder(name):
                    self.tell(home, signed)
        elif delivery.topic == self._relay:
            self.uplink.relay(delivery.payload)
        else:
            self._hear(topics.subject(delivery.topic), delivery.payload)

    def _hear(self, home: str, payload: bytes) -> None:
        now = self.clock.monotonic()
        if self._enrolled is not None and home not in self._enrolled:
            raise Dropped("not_enrolled")
        if home not in self.present:
            if not is_name(home):
                raise Dropped("malformed", "not a home's name")
            if len(self.present) >= self.settings.max_homes:
                raise Dropped("too_many_homes", "raise max_homes, or add a collector")
        if not self._rate.allows(home, now):
            raise Dropped("too_frequent")
        message = decode(FROM_HOME, payload)
        self.present[home] = now
        self.present.move_to_end(home)
        if isinstance(message, Counts):
            self.count(home, message)
        elif isinstance(message, MeterReport):
            self._meter_reports.hear(home, message)
        elif isinstance(message, HomeDual):
            if self.connection.behind_s > MOST_BEHIND_S:
                raise Dropped("overloaded", "a mean of the dual variable would come too late")
            self._duals.hear(home, message.value)
            self._has_duals.set()
        else:
            if isinstance(message, Ask):
                self._check_ask(home, message)
            self._tickets.admit(home, message, now)
            self.uplink.send_ticket(message)

    def _check_ask(self, home: str, ask: Ask) -> None:
        if len(self.present) < self.settings.min_homes:
            raise Dropped("too_few_homes", "a ticket would point at its home")
        if self.connection.behind_s > MOST_BEHIND_S or not self.uplink.has_room():
            # A ticket that has gone up keeps its place, and is repeated next slot.
            if self._tickets.holder(ask.ticket) is None:
                self.tell(home, overloaded(ask.ticket))
            raise Dropped(
                "overloaded", "asks come faster than they are answered; new ones follow p(t)"
            )

    async def run(self) -> None:
        links = self.connection.run(), self.answering.run()
        closing = map(self._close_periods, self.sums.values())
        chores = self._each_minute(), self._keep_resending(), self._average_duals()
        await run_together(*links, *chores, *closing)

    async def _average_duals(self) -> None:
        while True:
            await self._has_duals.wait()
            await self.clock.sleep(GATHER_S)
            self._has_duals.clear()
            for home, mean in self._duals.close().items():
                self.tell(home, mean_dual(mean))

    async def _close_periods(self, total: Sum) -> None:
        clock, tally = self.clock, total.tally
        period = closed = math.floor(clock.now() / tally.period_s)
        while True:
            # A minute at most, in case the clock is set meanwhile.
            await clock.sleep(min((period + 1) * tally.period_s - clock.now(), 60))
            before, period = period, math.floor(clock.now() / tally.period_s)
            # After the clock is set back a little. A repeat would count as another collector's.
            is_repeat = 0 <= (closed - period) * tally.period_s <= MAX_CLOCK_SKEW_S
            if period > before and not is_repeat:
                closed = period
                totals = total.close(period * tally.period_s, clock.monotonic(), len(self.present))
                self.uplink.end_period(
                    tally, period * tally.period_s, totals, self.present, clock.monotonic()
                )

    async def _each_minute(self) -> None:
        while True:
            await self.clock.sleep(60)
            now = self.clock.monotonic()
            self._tickets.expire(now)
            while self.present and next(iter(self.present.values())) < now - PRESENT_FOR_S:
                self.present.popitem(last=False)
            try:
                self._meter_reports.tick()
            except Exception:
                log.exception("counting the meter reports failed")

    async def _keep_resending(self) -> None:
        while True:
            await asyncio.sleep(0.5)
            await self.connection.ready.wait()
            self.uplink.resend()
