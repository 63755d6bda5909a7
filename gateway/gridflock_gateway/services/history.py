"""The home's energy by the quarter of an hour, and its power over the last hour."""

from collections import Counter, deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gridflock_gateway.home.service import House, Service
from gridflock_gateway.loads.load import Now, Wish
from gridflock_runtime.settings import Settings

QUARTER_S = 900
DAYS_KEPT = 400
RECENT_STEP_S = 10
#: The key of the whole home's meter, beside the ids of plugs.
WHOLE_HOME = "home"


class History(Service[Settings]):
    """Its journal has an entry for each quarter: `start` in Unix time, and `wh` by plug."""

    name = "history"
    journal_rows = DAYS_KEPT * 96
    rereads_journal = False

    def __init__(self, house: House) -> None:
        super().__init__(house)
        #: Unix time, the home's watts, and its limit or None.
        self.recent: deque[tuple[int, int, int | None]] = deque(maxlen=3600 // RECENT_STEP_S)
        self._start = 0
        self._wh: Counter[str] = Counter()
        self._watts: dict[str, float] = {}
        self._last: float | None = None

    def step(self, now: Now) -> Iterable[Wish]:
        house = self.house
        hours = 0.0 if self._last is None else (now.monotonic - self._last) / 3600
        self._wh.update({key: watts * hours for key, watts in self._watts.items()})
        self._last = now.monotonic
        self._watts = {p.id: p.power_w for p in house.plugs.values() if p.report.online}
        home_w = sum(self._watts.values())
        if house.supply.meter_w is not None:
            home_w = self._watts[WHOLE_HOME] = house.supply.meter_w
        start = int(now.wall // QUARTER_S * QUARTER_S)
        if start != self._start:
            if self._wh:
                self.journal.append(self.quarter_so_far())
                self.changed = True
            self._start = start
            self._wh.clear()
        if not self.recent or abs(now.wall - self.recent[-1][0]) >= RECENT_STEP_S:
            limit_w = None if house.limit_w is None else round(house.limit_w)
            self.recent.append((int(now.wall), round(home_w), limit_w))
        return ()

    def quarter_so_far(self) -> dict[str, Any]:
        rounded = {key: round(wh, 1) for key, wh in self._wh.items()}
        return {"start": self._start, "wh": {key: wh for key, wh in rounded.items() if wh}}

    def save(self, now: Now) -> dict[str, Any]:
        return self.quarter_so_far()

    def restore(
        self, saved: Mapping[str, Any], journal: Sequence[Mapping[str, Any]], now: Now
    ) -> None:
        self._start, self._wh = saved.get("start", 0), Counter(saved.get("wh", {}))
