"""A light plug that also answers to the grid's frequency, and records its events."""

from collections.abc import Callable
from dataclasses import replace

from gridflock_gateway.links.frequency import FrequencyState
from gridflock_gateway.links.plug import Level, PlugOrder, PlugReport
from gridflock_hil.light.plug import LightPlug
from gridflock_plug.frequency.recorder import Recorder
from gridflock_plug.frequency.responder import Responder
from gridflock_plug.frequency.tuning import unpack
from gridflock_plug.frequency.wire import EVENT_ATTRIBUTE

NOMINAL_MHZ, DIP_MHZ = 50_000, 49_500


class GridPlug(LightPlug):
    def __init__(self, plug_id: str, now: float, random: Callable[[], float]) -> None:
        super().__init__(plug_id, now, random)
        self._random = random
        self._answering: tuple[Responder, Recorder] | None = None
        self._state = FrequencyState(has_frequency=True)

    def _random_bits(self, bits: int) -> int:
        return int(self._random() * 2**bits)

    def obey(self, order: PlugOrder) -> None:
        super().obey(order)
        if (wanted := order.frequency) is None:
            return
        if wanted.tuning and self._answering is None:
            ticks_ms = round(1000 * self._clock.seconds)
            responder = Responder(unpack(wanted.tuning), ticks_ms, self._random_bits)
            self._answering = responder, Recorder(responder)
        elif wanted.tuning and self._answering and wanted.tuning != self._state.tuning:
            self._answering[0].tuning = unpack(wanted.tuning)
        self._state = replace(self._state, tuning=wanted.tuning, neighbours=wanted.neighbours)

    def feel(self, start: float, end: float, dips: bool) -> None:
        """The grid between two monotonic times: at 50 Hz, or half a hertz lower."""
        if self._answering is None:
            return
        responder, recorder = self._answering
        # Readings of a calm grid change nothing, and would take most of the bench's time.
        if not (dips or responder.in_event):
            return
        for ticks_ms in range(round(1000 * start), round(1000 * end), 100 if dips else 10_000):
            responder.read(ticks_ms, DIP_MHZ if dips else NOMINAL_MHZ)
            recorder.note_reading(ticks_ms // 1000)
        control, drawn_w = self.control, self.appliance.power_w
        was_closed = control.relay_closed
        control.shed_for_frequency(end, responder.shed)
        if was_closed and not control.relay_closed and control.level == Level.FREQUENCY:
            recorder.note_shedding(round(drawn_w))
        if recorder.finished:
            record = recorder.take(self._random_bits(16))
            self._state = self._state.updated(EVENT_ATTRIBUTE, record, 0.0)

    def report(self, power_w: float) -> PlugReport:
        hertz = NOMINAL_MHZ / 1000
        return replace(super().report(power_w), frequency=self._state, frequency_hz=hertz)
