"""Regulation as a service of a zone: it takes the signal, closes the loop and keeps the score."""

import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from gridflock_controller.errors import Conflict
from gridflock_controller.services.regulation import documents
from gridflock_controller.services.regulation.documents import Offer, OfferRequest, RegulationView
from gridflock_controller.services.regulation.policy import regulator
from gridflock_controller.services.regulation.policy.score import (
    QUALIFYING_SCORE,
    SAMPLE_S,
    Score,
    score,
)
from gridflock_controller.services.regulation.policy.totals import FleetTotal, Totals, hidden_counts
from gridflock_controller.services.regulation.service import alarms
from gridflock_controller.services.regulation.service.schedule import Booking, Schedule
from gridflock_controller.services.routing import utc
from gridflock_controller.zones.alarms import Alarm
from gridflock_controller.zones.service import Reservation, Service, Zone
from gridflock_protocol.load import LOAD
from gridflock_protocol.messages import Message, Total, decode
from gridflock_protocol.regulation.messages import LEVELS, RegulationSignal
from gridflock_recordings.regulation_signal import Signal
from gridflock_runtime.errors import InputError

_SCORE_EVERY_S = 300.0
#: An offer with no end reserves its kilowatts this far ahead.
_OPEN_END_S = 366 * 86400.0
_PERIODS_KEPT = 8
#: A response counts as measured if it is known to within this share of the offer.
_MOST_DOUBT = 0.25


class _Reading(Message):
    value: documents.SignalValue


_INPUT: TypeAdapter[float | _Reading] = TypeAdapter(documents.SignalValue | _Reading)


class RegulationService(Service):
    name = "regulation"
    settings_model = documents.RegulationSettings
    pools = frozenset({"interruptible", "thermostatic"})
    tallies = (LEVELS,)
    inputs = ("regulation",)

    def __init__(self, zone: Zone, settings: documents.RegulationSettings) -> None:
        super().__init__(zone, settings)
        self._settings = settings
        self._timing = regulator.Timing(settings.period, settings.response_delay, settings.patience)
        self._regulator = regulator.Regulator(self._timing)
        self.schedule = Schedule(self.state, self._planned)
        self._playing: tuple[float, Signal] | None = None
        if recording := self.state.get("recording", documents.Recording):
            self._load(recording)
        self._value, self._value_at = 0.0, -math.inf
        #: By the end of each recent period: what its collectors' crowds kept from going up.
        self._hidden: dict[float, Counter[str]] = {}
        self._broadcasting = False
        #: Target and response in kW, every ten seconds.
        self._samples: deque[tuple[float, float]] = deque(maxlen=round(3600 / SAMPLE_S))
        self._sampled_at = self._scored_at = self._recorded_at = -math.inf

    @property
    def delay_s(self) -> float:
        return self._regulator.delay.measured_s or self._settings.response_delay

    def _planned(self) -> list[tuple[str, Reservation]]:
        services = self.zone.services.values()
        return [(each.name, offer) for each in services for offer in each.planned_offers()]

    def offer(self, request: OfferRequest) -> documents.OfferAnswer:
        offer = self.checked_offer(request)
        now = self.zone.clock.now()
        replaced = [old.id for old in self.schedule.replaced_by(offer, now)]
        offer_id = self.schedule.add(offer, now)
        return documents.OfferAnswer(**dict(self.view()), id=offer_id, replaced=replaced)

    def checked_offer(self, request: OfferRequest) -> Offer:
        """Changes nothing."""
        now = self.zone.clock.now()
        start = max(request.start.timestamp(), now) if request.start else now
        end = request.end.timestamp() if request.end else None
        if end is not None and end <= now:
            raise InputError("that end has passed. Give a later one, or none.")
        if end is not None and end <= start:
            raise InputError("the offer ends before it starts. Give a later end, or none.")
        if not request.force:
            self.require_free(request.capacity_kw, start, end or start + _OPEN_END_S)
        return Offer(capacity_kw=request.capacity_kw, start=start, end=end)

    def set_signal(self, value: float) -> None:
        self._value, self._value_at = value, self.zone.clock.monotonic()

    def on_input(self, name: str, payload: bytes) -> None:
        reading = decode(_INPUT, payload)
        self.set_signal(reading.value if isinstance(reading, _Reading) else reading)

    def play(self, request: documents.RecordingRequest) -> None:
        if not self.schedule.bookings(self.zone.clock.now()):
            raise Conflict("no capacity is on offer, so a signal stands for nothing. Offer some.")
        recording = documents.Recording(start=self.zone.clock.now(), **request.model_dump())
        self.state.put("recording", recording)
        self._load(recording)

    def _load(self, recording: documents.Recording) -> None:
        times_s = np.array(recording.times_s)
        duration_s = float(times_s[-1] + np.median(np.diff(times_s)))
        self._playing = recording.start, Signal(times_s, np.array(recording.values), duration_s)

    def cancel(self, offer_id: str) -> None:
        self.schedule.cancel(offer_id, self.zone.clock.now())
        self._tidy()
        if self._target_kw() is None:
            self._send(None)

    def release(self) -> None:
        self._send(None)
        self._regulator.forgive()
        self.schedule.cancel_all(self.zone.clock.now())
        self._tidy()

    def _tidy(self) -> None:
        now = self.zone.clock.now()
        self.schedule.drop_ended(now)
        if self._playing and not self.schedule.bookings(now):
            self._playing = None
            self.state.delete("recording")

    def _signal(self) -> float | None:
        """A live value comes before a recording."""
        clock = self.zone.clock
        if clock.monotonic() - self._value_at <= self._settings.patience:
            return self._value
        if self._playing is None:
            return None
        start, recorded = self._playing
        value = float(recorded.at(np.array([clock.now() - start]))[0])
        return None if math.isnan(value) else value

    def _target_kw(self) -> float | None:
        signal, offer = self._signal(), self.schedule.in_force(self.zone.clock.now())
        return None if signal is None or offer is None else -signal * offer.capacity_kw

    def on_total(self, total: Total) -> None:
        # Each collector has its own crowd, so a key that one withholds may come from another.
        hidden = hidden_counts(total.counts, total.min_homes)
        self._hidden.setdefault(total.end, Counter()).update(hidden)
        if len(self._hidden) > _PERIODS_KEPT:
            del self._hidden[next(iter(self._hidden))]

    def _level(self) -> Total | None:
        total = self.zone.level(LEVELS)
        if total is None or self.zone.clock.now() - total.end > self._settings.patience:
            return None
        return total

    def totals(self) -> Totals | None:
        if (total := self._level()) is None:
            return None
        counts = Counter(total.counts)
        counts.update(self._hidden.get(total.end, {}))
        totals = Totals.of_counts(total.end, counts, total.min_homes)
        return totals if totals.fleets else None

    async def run(self) -> None:
        clock, period_s = self.zone.clock, self._settings.period
        while True:
            self.step()
            # Collectors close their totals on whole periods, so just after one they are fresh.
            await clock.sleep(period_s - (clock.now() - LEVELS.period_s / 4) % period_s)

    def step(self) -> None:
        now = self.zone.clock.now()
        self._tidy()
        if (target_kw := self._target_kw()) is None:
            self._send(None)
            return
        totals = self.totals()
        self._send(self._regulator.step(now, 1000 * target_kw, totals))
        self._sample(now, target_kw, totals)

    def _send(self, signal: RegulationSignal | None) -> None:
        """When there is no more to say, homes are told so once, and not left to the lease."""
        if signal or self._broadcasting:
            self.zone.broadcast(signal or RegulationSignal(), self._timing.lease_s)
        self._broadcasting = signal is not None

    def _sample(self, now: float, target_kw: float, totals: Totals | None) -> None:
        if not 0 <= now - self._sampled_at <= 3 * max(self._settings.period, SAMPLE_S):
            self._sampled_at = now - SAMPLE_S
        due = int((now - self._sampled_at) // SAMPLE_S)
        if not due:
            return
        self._sampled_at += due * SAMPLE_S
        response_kw = totals.departure_w / 1000 if totals else 0.0
        self._samples += [(target_kw, response_kw)] * due
        offer = self.schedule.in_force(now)
        self.record(target_kw=target_kw)
        if totals and offer and _is_measured(totals, offer) and totals.at != self._recorded_at:
            self._recorded_at = totals.at
            self.record(response_kw=response_kw, charge=totals.charge)
        if abs(now - self._scored_at) >= _SCORE_EVERY_S and (found := self._score()):
            self._scored_at = now
            self.record(score=found.composite)

    def _score(self) -> Score | None:
        return score(*np.array(self._samples).T) if self._samples else None

    def _state(self, totals: Totals | None) -> documents.State:
        now, backoffs = self.zone.clock.now(), self._regulator.backoffs
        if self.schedule.in_force(now) is None:
            return "scheduled" if self.schedule.bookings(now) else "idle"
        if self._signal() is None:
            return "no_signal"
        if totals is None:
            return "no_totals"
        paused = all(backoffs[kind].is_paused(now) for kind in totals.by_kind)
        return "backed_off" if paused else "following"

    def offers(self) -> list[documents.OfferView]:
        now = self.zone.clock.now()
        in_force = self.schedule.in_force(now)
        return [_offer_view(each, each == in_force, now) for each in self.schedule.bookings(now)]

    def view(self) -> RegulationView:
        totals, found, now = self.totals(), self._score(), self.zone.clock.now()
        offer = next(iter(self.schedule.stretches(now)), None)
        retries = [b.retry_at for b in self._regulator.backoffs.values() if b.is_paused(now)]
        retry_at = min(filter(None, retries), default=None)
        return RegulationView(
            state=self._state(totals),
            capacity_kw=offer.capacity_kw if offer else None,
            available_kw=self.capacity_kw(),
            signal=self._signal(),
            target_kw=self._target_kw(),
            response_kw=totals.departure_w / 1000 if totals else None,
            response_doubt_kw=totals.doubt_w / 1000 if totals else None,
            charge=totals.charge if totals else None,
            pumps=_fleet_view(totals.pumps if totals else None),
            heaters=_fleet_view(totals.heaters if totals else None),
            score=documents.ScoreView(composite=found.composite, **asdict(found))
            if found
            else None,
            measured_delay_s=self._regulator.delay.measured_s,
            retry_at=utc(retry_at) if retry_at else None,
            offers=self.offers(),
            warnings=self.warnings(),
        )

    def status(self) -> dict[str, Any]:
        return self.view().model_dump(mode="json")

    def _crowd(self) -> int:
        """The `min_homes` of the collectors that are being heard."""
        heard = self._level()
        if self.zone.level(LEVELS) is None and (load := self.zone.level(LOAD)):
            # A collector sends no total of a tally that has no crowd, but still sends the load.
            heard = load if self.zone.clock.now() - load.end < 1.25 * LOAD.period_s else None
        return heard.min_homes if heard else 1

    def alarms(self) -> Sequence[Alarm]:
        now = self.zone.clock.now()
        found: list[Alarm] = []
        totals, offer = self.totals(), self.schedule.in_force(now)
        if (min_homes := self._crowd()) > 1:
            no_fleet = totals is None and self.schedule.bookings(now)
            if no_fleet or (offer and totals and not _is_measured(totals, offer)):
                found += alarms.small_crowds(totals, min_homes)
        if offer is None:
            return found
        for kind, backoff in self._regulator.backoffs.items():
            if backoff.is_failing and totals and kind in totals.by_kind:
                delay = self._regulator.delay if kind == "heaters" else None
                found.append(alarms.backed_off(kind, backoff, delay, now))
        scored = self._score() if self._state(totals) == "following" else None
        if scored and scored.composite < QUALIFYING_SCORE:
            found.append(alarms.low_score(scored.composite))
        return found

    def capacity_kw(self) -> float | None:
        totals = self.totals()
        return sum(map(regulator.available_w, totals.fleets)) / 1000 if totals else None

    def reservations(self) -> Sequence[Reservation]:
        now = self.zone.clock.now()
        return [
            Reservation(
                id=each.id,
                start=each.start,
                end=each.end if math.isfinite(each.end) else max(each.start, now) + _OPEN_END_S,
                kw=each.capacity_kw,
            )
            for each in self.schedule.stretches(now)
        ]


def _is_measured(totals: Totals, offer: Booking) -> bool:
    return totals.doubt_w <= _MOST_DOUBT * 1000 * offer.capacity_kw


def _offer_view(booking: Booking, in_force: bool, now: float) -> documents.OfferView:
    return documents.OfferView(
        id=booking.id,
        source=booking.source,
        state="active" if in_force else "scheduled" if now < booking.start else "overridden",
        capacity_kw=booking.capacity_kw,
        start=utc(booking.start),
        end=utc(booking.end) if math.isfinite(booking.end) else None,
    )


def _fleet_view(fleet: FleetTotal | None) -> documents.FleetView | None:
    if fleet is None:
        return None
    return documents.FleetView(
        loads=fleet.loads,
        baseline_kw=fleet.baseline_w / 1000,
        response_kw=fleet.departure_w / 1000,
        charge=fleet.charge,
    )
