"""Regulation as a service of a zone: it takes the signal, closes the loop and keeps the score."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from gridflock_controller.errors import Conflict
from gridflock_controller.services.regulation import documents
from gridflock_controller.services.regulation.documents import Offer, OfferRequest, RegulationView
from gridflock_controller.services.regulation.policy import regulator
from gridflock_controller.services.regulation.policy.score import SAMPLE_S, Score, score
from gridflock_controller.services.regulation.policy.totals import FleetTotal, Totals
from gridflock_controller.zones.service import Reservation, Service, Zone
from gridflock_protocol.messages import Message, decode
from gridflock_protocol.regulation.messages import LEVELS, RegulationSignal
from gridflock_recordings.regulation_signal import Signal
from gridflock_runtime.errors import InputError

_SHORTEST_LEASE_S = 30.0
_SCORE_EVERY_S = 300.0
#: An offer with no end reserves its kilowatts this far ahead.
_OPEN_END_S = 366 * 86400.0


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
        timing = regulator.Timing(settings.period, settings.response_delay, settings.patience)
        self._regulator = regulator.Regulator(timing)
        self._offer = self.state.get("offer", Offer)
        self._playing: tuple[float, Signal] | None = None
        if recording := self.state.get("recording", documents.Recording):
            self._load(recording)
        self._value, self._value_at = 0.0, -math.inf
        self._broadcasting = False
        #: Target and response in kW, every ten seconds.
        self._samples: deque[tuple[float, float]] = deque(maxlen=round(3600 / SAMPLE_S))
        self._sampled_at = self._scored_at = -math.inf

    def offer(self, request: OfferRequest) -> None:
        self._offer = self.checked_offer(request)
        self.state.put("offer", self._offer)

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
        if self._offer is None:
            raise Conflict("no capacity is on offer, so a signal stands for nothing. Offer some.")
        recording = documents.Recording(start=self.zone.clock.now(), **request.model_dump())
        self.state.put("recording", recording)
        self._load(recording)

    def _load(self, recording: documents.Recording) -> None:
        times_s = np.array(recording.times_s)
        duration_s = float(times_s[-1] + np.median(np.diff(times_s)))
        self._playing = recording.start, Signal(times_s, np.array(recording.values), duration_s)

    def release(self) -> None:
        self._offer = self._playing = None
        self.state.delete("offer")
        self.state.delete("recording")
        self._send(None)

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
        signal, offer = self._signal(), self._offer
        if signal is None or offer is None or self.zone.clock.now() < offer.start:
            return None
        return -signal * offer.capacity_kw

    def totals(self) -> Totals | None:
        total = self.zone.level(LEVELS)
        if total is None or self.zone.clock.now() - total.end > self._settings.patience:
            return None
        totals = Totals.of_counts(total.end, total.counts)
        return totals if totals.fleets else None

    async def run(self) -> None:
        clock, period_s = self.zone.clock, self._settings.period
        while True:
            self.step()
            # Collectors close their totals on whole periods, so just after one they are fresh.
            await clock.sleep(period_s - (clock.now() - LEVELS.period_s / 4) % period_s)

    def step(self) -> None:
        now = self.zone.clock.now()
        if self._offer and self._offer.end is not None and now >= self._offer.end:
            self.release()
        if (target_kw := self._target_kw()) is None:
            self._send(None)
            return
        totals = self.totals()
        self._send(self._regulator.step(now, 1000 * target_kw, totals))
        self._sample(now, target_kw, totals)

    def _send(self, signal: RegulationSignal | None) -> None:
        """When there is no more to say, homes are told so once, and not left to the lease."""
        if signal or self._broadcasting:
            lease_s = max(3 * self._settings.period, _SHORTEST_LEASE_S)
            self.zone.broadcast(signal or RegulationSignal(), lease_s)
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
        charge = totals.charge if totals else math.nan
        self.record(target_kw=target_kw, response_kw=response_kw, charge=charge)
        if abs(now - self._scored_at) >= _SCORE_EVERY_S and (found := self._score()):
            self._scored_at = now
            self.record(score=found.composite)

    def _score(self) -> Score | None:
        return score(*np.array(self._samples).T) if self._samples else None

    def view(self) -> RegulationView:
        totals, target_kw, found = self.totals(), self._target_kw(), self._score()
        state: documents.State = (
            "no_signal" if target_kw is None else "following" if totals else "no_totals"
        )
        if self._offer and self.zone.clock.now() < self._offer.start:
            state = "scheduled"
        return RegulationView(
            state=state if self._offer else "idle",
            capacity_kw=self._offer.capacity_kw if self._offer else None,
            available_kw=self.capacity_kw(),
            signal=self._signal(),
            target_kw=target_kw,
            response_kw=totals.departure_w / 1000 if totals else None,
            charge=totals.charge if totals else None,
            pumps=_fleet_view(totals.pumps if totals else None),
            heaters=_fleet_view(totals.heaters if totals else None),
            score=documents.ScoreView(composite=found.composite, **asdict(found))
            if found
            else None,
        )

    def status(self) -> dict[str, Any]:
        return self.view().model_dump(mode="json")

    def capacity_kw(self) -> float | None:
        totals = self.totals()
        return sum(map(regulator.available_w, totals.fleets)) / 1000 if totals else None

    def reservations(self) -> Sequence[Reservation]:
        if (offer := self._offer) is None:
            return ()
        end = offer.end or max(offer.start, self.zone.clock.now()) + _OPEN_END_S
        return [Reservation(id="offer", start=offer.start, end=end, kw=offer.capacity_kw)]


def _fleet_view(fleet: FleetTotal | None) -> documents.FleetView | None:
    if fleet is None:
        return None
    return documents.FleetView(
        loads=fleet.loads,
        baseline_kw=fleet.baseline_w / 1000,
        response_kw=fleet.departure_w / 1000,
        charge=fleet.charge,
    )
