"""A hot-water tank: heated through each day, and to 60 °C each week, unless that is waived.

Legionella grows between 20 and 45 °C, and dies within minutes at 60 °C.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from gridflock_gateway.loads.load import IDLE_S, Now, Premises, unseen_s
from gridflock_gateway.loads.plug import Plug

HOT_C = 60.0
DAY_S = 86_400.0
#: Each run begins this long after the last one ended, which leaves the weekly one time to heat.
DAILY_S = DAY_S - 600
WEEKLY_S = 6.5 * DAY_S
#: A thermometer counts once it has risen by this while the heater drew.
PROVEN_C = 2.0
#: With a plug that measures no power, its own thermostat is taken to have opened after this long.
UNMEASURED_RUN_S = 8 * 3600.0


class Tank(Plug):
    def __init__(self, plug_id: str, premises: Premises) -> None:
        super().__init__(plug_id, premises)
        #: Since it was last heated through, since it was last hot, and since its sensor said so.
        #: Nothing is known of a new tank, so it is made hot within a day.
        self._since_s = {"full": 0.0, "hot": WEEKLY_S - DAY_S, "seen_hot": WEEKLY_S - DAY_S}
        #: The lowest reading since the heater began to draw. None while it does not.
        self._heated_from_c: float | None = None
        self._closed_s = 0.0

    def _keep_bounds(self, now: Now, elapsed_s: float) -> None:
        since_s, reading_c = self._since_s, self.reading_c
        for name in since_s:
            since_s[name] += elapsed_s if name != "seen_hot" or reading_c is not None else 0.0
        for name in self._reached(elapsed_s):
            self.changed |= since_s[name] >= (DAILY_S if name == "full" else WEEKLY_S)
            since_s[name] = 0.0
        if not (self.choices.hygiene and self.obeys):
            return
        left_s = max(min(DAILY_S - since_s["full"], WEEKLY_S - since_s["hot"]), 0.0)
        self.slack_s = min(self.slack_s, left_s)
        self.latest_on = now.monotonic + left_s + 120 + self.settings.min_off_s
        if since_s["hot"] >= WEEKLY_S:
            self.protect("heating to 60 °C, as it does each week against Legionella")
        elif since_s["full"] >= DAILY_S:
            self.protect("heating through, as it does at least once a day")
        if since_s["seen_hot"] > 7 * DAY_S and reading_c is not None:
            self.notices["alarm:hygiene"] = (
                f"{self.name} does not reach 60 °C by its sensor, so Legionella may grow in it. "
                "Turn its own thermostat up, and check where the sensor lies."
            )

    def _reached(self, elapsed_s: float) -> Iterator[str]:
        report, reading_c, band = self.report, self.reading_c, self.choices.regulation.band
        powered = report.online and self.closed
        self._closed_s = self._closed_s + elapsed_s if powered else 0.0
        if self.drawing:
            before_c = math.inf if self._heated_from_c is None else self._heated_from_c
            self._heated_from_c = min(before_c, math.inf if reading_c is None else reading_c)
        from_c = self._heated_from_c
        if reading_c is not None:
            if reading_c >= HOT_C - 0.5:
                yield "seen_hot"
            if from_c is not None and reading_c - from_c >= PROVEN_C:
                # Its thermostat turns a little before the top of the band.
                if reading_c >= (band.high_c - band.width_c / 4 if band else HOT_C):
                    yield "full"
                # A sensor may read a degree high.
                if reading_c >= HOT_C + 1:
                    yield from ("full", "hot")
        if report.power_w is None and self._closed_s >= UNMEASURED_RUN_S:
            yield from ("full", "hot")
        elif self.idle_s >= IDLE_S:
            # Its own thermostat is open. Only as it opens is the water at its hottest.
            yield from ("full",) if from_c is None else ("full", "hot")
        if not powered or self.idle_s >= IDLE_S:
            self._heated_from_c = None

    def remarks(self) -> Iterator[str]:
        yield from super().remarks()
        band = self.choices.regulation.band
        if not self.choices.hygiene and self.obeys:
            yield "You have waived its weekly heating to 60 °C, so Legionella can grow in it."
        elif band and band.high_c < HOT_C and self.obeys:
            yield "Its band is under 60 °C, so it is heated to that once a week against Legionella."

    def save(self, now: Now) -> dict[str, Any]:
        since_s = {name: round(seconds) for name, seconds in self._since_s.items()}
        return super().save(now) | {"at": round(now.wall), "since_s": since_s}

    def restore(self, saved: Mapping[str, Any], now: Now) -> None:
        super().restore(saved, now)
        for name, seconds in saved.get("since_s", {}).items():
            self._since_s[name] = seconds + unseen_s(saved, now)
        # Or a gateway that keeps restarting would count from the same moment for ever.
        self.changed = True
