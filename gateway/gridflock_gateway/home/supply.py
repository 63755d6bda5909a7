"""What the home draws, in all and on each phase, and the room that its limits leave.

Powers are arrays over channels: the whole home first, and then each phase if it has several.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridflock_gateway.home.phases import PhaseFinder
from gridflock_gateway.links.meter import MeterLink, MeterSettings
from gridflock_gateway.loads.choices import Phase
from gridflock_gateway.loads.device import Device
from gridflock_gateway.loads.load import Load
from gridflock_runtime.mqtt import Delivery

Powers = NDArray[np.float64]

# A reading may show the home as it was this long ago, or what a plug has yet to report.
METER_LAG_S = 12.0
PLUG_LAG_S = 5.0
SLOWEST_PLUG_S = 65.0
#: A meter that shows the very same value after the loads have moved by this much is stuck.
SURELY_SEEN_W = 500.0
WARN_AFTER_S = 30.0


class LimitWish(NamedTuple):
    watts: float
    #: Completes "to keep under …", with {} for the power.
    name: str
    #: On the monotonic clock.
    until: float = math.inf
    each_phase: bool = False


NO_LIMIT = LimitWish(math.inf, "")


def kw(watts: float) -> str:
    return f"{round(watts / 1000, 2):g} kW"


def fit_w(room_w: Powers, share: Powers) -> float:
    """How much a load could add, of which each channel would carry its share."""
    parts = zip(room_w.tolist(), share.tolist(), strict=True)
    return min(float(room / part) for room, part in parts if part)


@dataclass
class Headroom:
    """The meter and the loads do not report at the same moments, so the room is a range."""

    limits: list[LimitWish]
    least_w: Powers
    most_w: Powers

    def tightest(self, room_w: Powers, share: Powers) -> LimitWish:
        channels = (n for n, part in enumerate(share) if part)
        return self.limits[min(channels, key=lambda n: room_w[n] / share[n])]


class _Channel:
    """One of the meter's readings, and from it what is drawn outside the loads."""

    def __init__(self, surely_seen_w: float) -> None:
        self._surely_seen_w = surely_seen_w
        self._watts: float | None = None
        self.read_at = self._changed_at = -math.inf
        #: From each time on, the least and the most that the loads drew.
        self._loads: deque[tuple[float, float, float]] = deque()
        self._around_reading = self._around_change = (0.0, 0.0)
        self._contradicted_at = math.inf

    def read(self, now: float, watts: float | None) -> None:
        if watts != self._watts:
            self._changed_at, self._contradicted_at = now, math.inf
        self._watts, self.read_at = watts, now
        self._around_reading = (
            min((low_w for _, low_w, _ in self._loads), default=math.inf),
            max((high_w for _, _, high_w in self._loads), default=-math.inf),
        )

    def rest_w(
        self, now: float, low_w: float, high_w: float, lag_s: float, timeout_s: float
    ) -> tuple[float, float] | None:
        """The least and the most that the rest of the home draws. None if the meter is stale."""
        if not self._loads or self._loads[-1][1:] != (low_w, high_w):
            self._loads.append((now, low_w, high_w))
        while len(self._loads) > 1 and self._loads[1][0] < now - METER_LAG_S:
            self._loads.popleft()
        (least_w, most_w), age_s = self._around_reading, now - self.read_at
        # Room is given away with more care than it is taken back.
        if age_s <= lag_s or least_w > most_w:
            least_w, most_w = min(least_w, low_w), max(most_w, high_w)
        if now - self._changed_at <= lag_s:
            self._around_change = least_w, most_w
        if age_s <= SLOWEST_PLUG_S:
            least_w = min(least_w, low_w)
        self._around_reading = least_w, most_w
        lowest_w, highest_w = self._around_change
        if max(lowest_w - high_w, low_w - highest_w) > self._surely_seen_w:
            self._contradicted_at = min(self._contradicted_at, now)
        elif now - self._contradicted_at <= timeout_s:
            self._contradicted_at = math.inf
        if self._watts is None or now - min(self.read_at, self._contradicted_at) > timeout_s:
            return None
        return self._watts - most_w, self._watts - least_w


@cache
def _share(phase: Phase | None, phases: int, measured: bool) -> Powers:
    parts = [1 / phases] * phases
    if phase and phase != "all" and int(phase[1]) <= phases:
        parts = [float(n == int(phase[1])) for n in range(1, phases + 1)]
    elif phase != "all" and measured:
        parts = [1.0] * phases  # Until it is learnt, it may be on any of them.
    return np.array([1.0, *parts] if phases > 1 else [1.0])


class Supply:
    def __init__(self) -> None:
        self.meter = MeterLink(MeterSettings())
        #: What the whole home draws, as far as is known.
        self.power_w = 0.0
        self.metered = self.phases_metered = False
        #: It has a meter, which has had no time to be heard yet.
        self.is_waiting = False
        #: How late a load's report may be, after the meter has shown what it drew.
        self.lag_s = PLUG_LAG_S
        self.notices: dict[str, str] = {}
        # A load that may be on any phase need not move a given one, so only the sum can be stuck.
        self._channels = [_Channel(SURELY_SEEN_W), *(_Channel(math.inf) for _ in range(3))]
        self._rest_w = [(0.0, 0.0)]
        self._finder = PhaseFinder()
        self._missing_since = math.inf

    @property
    def meter_w(self) -> float | None:
        return self.power_w if self.metered else None

    def configure(self, settings: MeterSettings) -> None:
        self.meter = MeterLink(settings)

    def hear(self, delivery: Delivery, now: float) -> None:
        # The broker keeps a retained reading long after the meter has died.
        if delivery.topic in self.meter.topics and not delivery.retained:
            readings = self.meter.read(delivery)
            for channel, watts in readings.items():
                self._channels[channel].read(now, watts)
            self._finder.read(now, readings, self.meter.settings.phases)

    def share(self, load: Load) -> Powers:
        """How much of what the load draws each channel carries."""
        return _share(load.phase, self.meter.settings.phases, self.phases_metered)

    def update(self, now: float, loads: Sequence[Load]) -> None:
        settings, rests = self.meter.settings, []
        if self.meter.topics:
            periods_s = (load.link.period_s + 2 for load in loads if isinstance(load, Device))
            self.lag_s = max([PLUG_LAG_S, *periods_s])
            rests = [self._read(now, 0, loads)]
            if settings.phases > 1 and self._channels[1].read_at > -math.inf:
                rests += [self._read(now, n, loads) for n in range(1, settings.phases + 1)]
                self._finder.watch(now, loads)
        total = rests[0] if rests else None
        self.metered, self.phases_metered = bool(total), len(rests) > 1 and all(rests)
        least_w, most_w = total or (settings.other_load, settings.other_load)
        evenly = least_w / settings.phases, most_w / settings.phases
        self._rest_w = [(least_w, most_w)]
        if self.phases_metered:
            self._rest_w += filter(None, rests[1:])
        elif settings.phases > 1:
            self._rest_w += [evenly] * settings.phases
        self.power_w = sum(load.draw_w for load in loads) + (least_w + most_w) / 2
        self._warn(now)

    def _read(self, now: float, channel: int, loads: Sequence[Load]) -> tuple[float, float] | None:
        settings, low_w, high_w = self.meter.settings, 0.0, 0.0
        for load in loads:
            if load.draw_w or load.maybe_more_w:
                part = float(_share(load.phase, settings.phases, True)[channel]) if channel else 1
                low_w += part * (load.draw_w - load.maybe_less_w)
                high_w += part * (load.draw_w + load.maybe_more_w)
        timeout_s = settings.meter_timeout
        return self._channels[channel].rest_w(now, low_w, high_w, self.lag_s, timeout_s)

    def _warn(self, now: float) -> None:
        settings, self.notices = self.meter.settings, {}
        whole = self.metered and (
            self.phases_metered or not settings.meter_phases or settings.phases == 1
        )
        missing = bool(self.meter.topics) and not whole
        self._missing_since = min(self._missing_since, now) if missing else math.inf
        missing_s = now - self._missing_since
        never_read = self._channels[0].read_at == -math.inf
        self.is_waiting = missing and never_read and missing_s < settings.meter_timeout
        if missing_s >= WARN_AFTER_S and not self.is_waiting:
            self.notices["limit:meter"] = (
                f"The meter gives no fresh readings of {settings.meter_phases}. Until it does, the "
                "phases are taken to share the load evenly."
                if self.metered
                else f"The meter on {', '.join(sorted(self.meter.topics))} gives no fresh "
                "readings. Until it does, all that is not behind a plug is taken to draw "
                f"{kw(settings.other_load)}."
            )
        elif settings.meter_field and not self.meter.topics:
            self.notices["limit:meter"] = "The meter is not read: it has no meter_topic."

    def headroom(self, wishes: Iterable[LimitWish], loads: Sequence[Load]) -> Headroom:
        limits = _lowest(tuple(wishes), self.meter.settings.phases)
        left_w = np.array([limit.watts for limit in limits])
        if drawing := [load for load in loads if load.draw_w]:
            left_w -= np.dot([load.draw_w for load in drawing], list(map(self.share, drawing)))
        least_w, most_w = np.array(self._rest_w).T
        return Headroom(limits, left_w - most_w, left_w - least_w)


@lru_cache(maxsize=1)
def _lowest(wishes: tuple[LimitWish, ...], phases: int) -> list[LimitWish]:
    """The limit of each channel."""
    limits = [NO_LIMIT] * (1 + phases if phases > 1 else 1)
    for watts, name, until, each_phase in wishes:
        total_w = watts * (phases if each_phase else 1)
        limits[0] = min(limits[0], LimitWish(total_w, name.format(kw(total_w)), until))
        for n in range(1, len(limits)) if each_phase else ():
            limits[n] = min(limits[n], LimitWish(watts, name.format(f"{kw(watts)} on L{n}"), until))
    return limits
