"""Takes the operator's limits, checks them against the contract, and keeps the evidence."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

from pydantic import Field

from gridflock_gateway.home.service import House, Service
from gridflock_gateway.home.supply import LimitWish
from gridflock_gateway.loads.load import Now
from gridflock_protocol.limit.curve import CurveText
from gridflock_protocol.limit.ledger import MAX_STINTS, Breach, Ledger, SignedNotice
from gridflock_protocol.limit.messages import LimitNotice
from gridflock_protocol.limit.owed import J_PER_KWH, energy_owed, in_kwh
from gridflock_protocol.signing import Received
from gridflock_runtime.settings import Name, Settings
from gridflock_runtime.units import format_duration

log = logging.getLogger(__name__)

#: The first breach is kept for good, with the latest ones.
BREACHES_KEPT = 20
#: Of a standing limit's repeats only a few are stored, for the SD card's sake.
STORE_REPEATS_S = 900.0
BREACH_NOTICE_S = 7 * 86_400
_BROKEN = {
    "curve": "allowed you less energy than your contract promises",
    "promise": "lowered your limit before the time it had promised",
}


class ContractOptions(Settings):
    group: Name | None = Field(
        default=None,
        description="The contract group that your operator named. Without one, its limits do not "
        "apply to you.",
    )
    curve: CurveText | None = Field(
        default=None,
        description="The service curve in your contract, like 1kW:2h,3kW:4h,9kW:18h. Without it, "
        "the operator is held to the curve that it announces.",
    )
    obey_in_breach: bool = Field(
        default=False, description="Keep under the operator's limit even if it breaks the contract."
    )


class Contract(Service[ContractOptions]):
    name = "contract"
    receives = (LimitNotice,)
    options_model = ContractOptions
    journal_rows = 2 * MAX_STINTS

    def __init__(self, house: House) -> None:
        super().__init__(house)
        self.breaches: list[Breach] = []
        self._ledger = Ledger()
        self._heard_at: float | None = None
        self._lease_until = self._planned_until = self._stored_at = 0.0
        #: As of the last finding. After a restart, what came later is judged again.
        self._judged_until = 0.0

    @property
    def ledger(self) -> Ledger:
        stints = self._ledger.stints
        if stints and stints[-1].first.notice.group != self.options.group:
            self._ledger = Ledger()
        self._ledger.agreed = self.options.curve
        return self._ledger

    def receive(self, received: Received, now: Now) -> None:
        notice, ledger = received.body, self.ledger
        if not isinstance(notice, LimitNotice) or notice.group != self.options.group:
            return
        signed = SignedNotice(notice, received.issued_at, received.payload.decode())
        before = ledger.stints[-1] if ledger.stints else None
        changed = ledger.add(signed)
        if changed:
            texts = [before.latest.text] if before and before.latest is not before.first else []
            self.journal += [{"notice": text} for text in (*texts, signed.text)]
            if before and before.first.notice.curve != notice.curve:
                log.warning("the operator has changed its service curve to %s", notice.curve)
        elif notice.limit_w is not None and now.monotonic - self._stored_at >= STORE_REPEATS_S:
            self.journal.append({"notice": signed.text})
        if self.journal:
            self._stored_at = now.monotonic
        planned_s = received.lease_s if notice.until is None else notice.until - received.issued_at
        self._heard_at, self._planned_until = now.monotonic, now.monotonic + planned_s
        self._lease_until = now.monotonic + min(received.lease_s, planned_s)
        was_in_arrears = ledger.in_arrears
        for breach in ledger.judge(changed):
            log.warning("%s", self._sentence(breach))
            self.breaches.append(breach)
            del self.breaches[1 : 1 - BREACHES_KEPT]
            self.changed = True
        self.changed |= ledger.in_arrears != was_in_arrears
        if self.changed:
            self._judged_until = ledger.judged_until

    def step(self, now: Now) -> Iterable[LimitWish]:
        ledger, notices = self.ledger, self.house.notices
        limit_w = self._asked_w(now)
        if limit_w is not None and not self.options.obey_in_breach:
            limit_w = None if ledger.in_arrears else max(limit_w, ledger.curve.lowest_w)
        for key in ("contract:breach", "contract:curve"):
            notices.pop(key, None)
        if self.breaches and now.wall - self.breaches[-1].time < BREACH_NOTICE_S:
            notices["contract:breach"] = self._sentence(self.breaches[-1])
        if ledger.stints and (announced := ledger.stints[-1].first.notice.curve) != ledger.curve:
            notices["contract:curve"] = (
                f"Your operator announces the curve {announced}, which is not the one that you "
                "entered. It is held to yours."
            )
        if limit_w is None:
            return ()
        return [LimitWish(limit_w, "the operator's limit of {}", self._planned_until)]

    def _asked_w(self, now: Now) -> float | None:
        stints = self.ledger.stints
        return stints[-1].limit_w if stints and now.monotonic < self._lease_until else None

    def _sentence(self, breach: Breach) -> str:
        moment = datetime.fromtimestamp(breach.time, self.house.timezone)
        return (
            f"On {moment:%Y-%m-%d at %H:%M} your operator {_BROKEN[breach.kind]}. "
            "The signed evidence is kept: `gridflock home evidence` saves it."
        )

    def status(self, now: Now) -> dict[str, Any]:
        ledger, limit_w = self.ledger, self._asked_w(now)
        status: dict[str, Any] = {
            "limit_w": limit_w,
            "until": None if limit_w is None else now.wall + self._planned_until - now.monotonic,
            "in_breach": ledger.in_arrears,
            "breaches": [breach.model_dump(exclude={"evidence"}) for breach in self.breaches],
            "curve": None,
            "guaranteed": None,
        }
        if not ledger.stints:
            waiting = f"Nothing has come yet for the contract group {self.options.group}."
            return status | {"summary": [waiting] if self.options.group else []}

        curve, history, last = ledger.curve, ledger.history(), ledger.stints[-1]
        since_s = max(now.wall - history.now_s, 0.0)
        if self._heard_at is not None:
            since_s = now.monotonic - self._heard_at
            if last.limit_w is not None:
                limited_s = max(min(now.monotonic, self._lease_until) - self._heard_at, 0.0)
                history, since_s = history.then(last.limit_w, limited_s), since_s - limited_s
        owed = energy_owed(curve, history.then(curve.highest_w, since_s))
        summary = ["Your operator sets no limit now."]
        if limit_w is not None:
            end = datetime.fromtimestamp(status["until"], self.house.timezone)
            summary = [f"Your operator's limit is {limit_w / 1000:g} kW until {end:%H:%M}."]
            if ledger.in_arrears and not self.options.obey_in_breach:
                summary.append("It breaks your contract, so it is not obeyed.")
        owed_label = f"Owed in the next {format_duration(curve.period_s)}"
        return status | {
            "curve": str(curve),
            "promised_until": last.promised_until if limit_w is not None else None,
            "guaranteed": in_kwh(owed),
            "summary": summary,
            "figures": {owed_label: f"{owed[-1, 1] / J_PER_KWH:.1f} kWh"},
        }

    def save(self, now: Now) -> dict[str, Any]:
        return {
            "breaches": [breach.model_dump() for breach in self.breaches],
            "in_arrears": self.ledger.in_arrears,
            "judged_until": self._judged_until,
        }

    def restore(
        self, saved: Mapping[str, Any], journal: Sequence[Mapping[str, Any]], now: Now
    ) -> None:
        self.breaches = [Breach.model_validate(breach) for breach in saved.get("breaches", [])]
        ledger = self.ledger
        for entry in journal:
            signed = SignedNotice.unchecked(entry["notice"])
            if signed.notice.group == self.options.group:
                ledger.add(signed)
        ledger.in_arrears = bool(saved.get("in_arrears"))
        ledger.judged_until = self._judged_until = float(saved.get("judged_until", 0.0))
