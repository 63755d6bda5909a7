"""One zone's cap policy, as the daemon and the simulator both drive it."""

import copy
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache, partial
from threading import Event
from typing import Any

import numpy as np
from pydantic_core import to_jsonable_python
from scipy.optimize import brentq

from gridflock_controller.services.cap.policy import paper, terms
from gridflock_controller.services.cap.policy.feasibility import check_cap
from gridflock_controller.services.cap.policy.feedback import Feedback
from gridflock_controller.services.cap.policy.learner import Learner
from gridflock_controller.services.cap.policy.ledger import (
    Estimate,
    Ledger,
    Signal,
    Surge,
    estimate_surge,
)
from gridflock_controller.services.cap.policy.outlook import CATCH_UP_MIN, Outlook, Plan
from gridflock_controller.services.cap.policy.pacing import Pacing, at_least_a_trickle
from gridflock_controller.services.cap.policy.planner import plan_starts
from gridflock_controller.services.cap.policy.suspects import Suspects
from gridflock_controller.services.cap.policy.terms import (
    Cap,
    Decision,
    Feasibility,
    Measurement,
    Tickets,
)
from gridflock_controller.zones.demand import DAY_MIN, Demand, Prior, cautious_prior, load_of
from gridflock_protocol.cap.reports import STARTS
from gridflock_protocol.messages import Total
from gridflock_runtime.arrays import Floats

STATE_VERSION = 1
#: Homes begin to ask this long before a window, so that the day's surge is known when it opens.
LEAD_MIN = 150
#: A plan is renewed this often while starts are held or soon will be, and else hourly.
REPLAN_MIN = 15
#: With a measured load, each slot steers back to the plan, so that it lasts longer, and the first
#: one waits until the day's surge is known.
_MEASURED_REPLAN_MIN = 30
_MEASURED_PLAN_LEAD_MIN = 45
#: Reports reach the forecast this often, but only daily while a cap governs starts.
RELEARN_MIN = 60

#: A plan, and the revision of the caps and the forecast that it was made for.
Planned = tuple[Plan, int]


class CapPolicy:
    """Call `decide` as each slot begins. It never plans: `planning` hands that work out.

    It reads no clock, and is not safe across threads, but the jobs that it hands out are.
    """

    def __init__(self, prior: Prior | Demand, *, trust_forecast: bool = False) -> None:
        """`trust_forecast` is the paper's ideal case: its policy does not estimate the rate."""
        self._prior = Demand.of_prior(prior) if isinstance(prior, Prior) else prior
        #: The prior and what has been learnt since.
        self.zone = self._prior
        self._trust_forecast = trust_forecast
        self._caps: list[Cap] = []
        self._learner = Learner()
        self._learnt_minute: int | None = None
        self._unlearnt = False
        self._ledger: Ledger | None = None
        self._paper: paper.PaperScheme | None = None
        self._pacing = Pacing(np.zeros(len(self.zone.classes)))
        self._plan: Plan | None = None
        self._revision = 0
        self._feedback, self._suspects = Feedback(), Suspects()
        #: That of the last decision.
        self._estimate: Estimate | None = None
        self._decision: Decision | None = None

    def set_prior(self, prior: Prior) -> None:
        """What was learnt, and what runs and waits, are kept."""
        self._prior = Demand.of_prior(prior)
        self._use(self._learner.zone(self._prior, _fallback()))

    def set_caps(self, caps: Iterable[Cap]) -> None:
        """All of the zone's caps. One that has ended governs until the zone has caught up."""
        ordered = sorted(caps, key=lambda cap: cap.start)
        if ordered != self._caps:
            self._caps, self._plan, self._decision = ordered, None, None
            self._revision += 1

    def learn(self, total: Total, now: float) -> None:
        """Takes a collector's total of one of the tallies in `reports`."""
        self._learner.add(total, now, self.zone)
        self._unlearnt = True
        if total.tally == STARTS.name and self._ledger and self._estimate:
            surge = self._estimate.surge.factor
            if self._suspects.take_starts(total, self.zone, self._ledger, surge):
                self._plan = None
                self._revision += 1
        if self._learnt_minute is None and self._decision:
            self._learnt_minute = int(now // 60)

    def hear(self, measured: Measurement) -> None:
        """The homes' load, as soon as it is known. The next decision takes it into account."""
        self._feedback.hear(measured)

    def checking(
        self, cap: Cap, now: float, unwanted: Event | None = None
    ) -> Callable[[], Feasibility]:
        """A job that says whether the default policy could keep this cap beside the others."""
        return partial(check_cap, *self.grounds(cap, now), unwanted)

    def grounds(self, cap: Cap, now: float) -> tuple[Demand, Cap, list[Cap], Ledger, Surge]:
        """Copies of all that a look ahead at this cap starts from."""
        minute = int(now // 60)
        self._relearn(minute)
        ledger = copy.deepcopy(self._ledger_at(minute))
        ledger.advance(self.zone, minute, 0 * ledger.queue, 0 * ledger.queue, ledger.queue)
        surge = self._counted_surge(ledger)
        if measured := self._feedback.measured(0.0):
            surge = Surge(measured.surge.factor * measured.power, measured.surge.error)
        others = [c for c in self._caps if c != cap and c.end > now and _near(c, cap)]
        first = min(each.start_minute for each in (cap, *others)) - self.lead_min(cap)
        if first > minute:
            ledger, surge = Ledger.uncontrolled(self.zone, first), Surge(1.0, self.zone.rate_error)
        return self.zone, cap, others, ledger, surge

    def planning(self) -> Callable[[], Planned] | None:
        """After `decide`: a job whose result goes to `adopt`, or None if the plan is still good."""
        ledger, estimate, plan, revision = self._ledger, self._estimate, self._plan, self._revision
        caps = self._governing(ledger) if ledger and self._decision else []
        if ledger is None or estimate is None or not caps or caps[0].policy != "default":
            return None
        if estimate.measured and caps[0].start_minute - ledger.minute > _MEASURED_PLAN_LEAD_MIN:
            return None
        if plan is not None and not _is_stale(plan, ledger, caps[0], estimate):
            return None
        coming = [cap for cap in self._caps if cap not in caps and cap.end_minute > ledger.minute]
        caps += [cap for cap in coming if any(_near(cap, other) for other in caps)]
        ahead = self._after_this_slot(ledger, caps[0], estimate.surge)
        estimate = estimate.after(self.zone, ahead, caps[0].slot_min)
        outlook = Outlook(self.zone, caps, ahead, estimate)
        return lambda: (plan_starts(outlook, plan), revision)

    def _after_this_slot(self, ledger: Ledger, cap: Cap, surge: Surge) -> Ledger:
        """The slot is decided already, so a plan begins where it is expected to end."""
        zone, ahead = self.zone, copy.deepcopy(ledger)
        forecast = zone.forecast(ledger.minute, cap.slot_min).sum(axis=1)
        arrivals = surge.factor * forecast
        asked = np.floor(cap.ask_probability * arrivals)
        grants = zone.by_class(self._decision.grants if self._decision else {})
        started = np.minimum(ledger.queue + asked, grants)
        ahead.advance(
            zone, ledger.minute + cap.slot_min, asked, started, ledger.queue + asked - started
        )
        return ahead

    def adopt(self, planned: Planned) -> None:
        plan, revision = planned
        if revision == self._revision:
            self._plan = plan

    def decide(self, now: float, tickets: Tickets) -> Decision | None:
        """None when no cap governs starts: send no signal, and grant every ticket."""
        minute = int(now // 60)
        self._relearn(minute)
        zone, ledger = self.zone, self._ledger_at(minute)
        same_minute = minute <= ledger.minute
        asked, started = zone.by_class(tickets.asked), zone.by_class(tickets.started)
        if ledger is not self._ledger:
            self._feedback.begin_again()
        expected_asks = ledger.advance(zone, minute, asked, started, zone.by_class(tickets.waiting))
        asks, many_wait = sum(tickets.asked.values()), self._suspects.many_wait(minute)
        self._feedback.follow(zone, ledger, asks, expected_asks, many_wait)
        self._ledger = ledger
        self._pacing.credit = np.maximum(self._pacing.credit - started, 0.0)
        if not (caps := self._governing(ledger)):
            ledger.broadcast(None)
            self._paper = self._plan = self._decision = None
            self._suspects = Suspects()
            return None
        if same_minute and self._decision:
            left = {
                c: max(n - tickets.started.get(c, 0), 0) for c, n in self._decision.grants.items()
            }
            self._decision = replace(self._decision, grants=left)
            return self._decision

        cap = caps[0]
        estimate = self._feedback.measured(cap.ask_probability)
        estimate = estimate or Estimate.unmeasured(zone, ledger, self._counted_surge(ledger))
        self._estimate = estimate
        suspected = None
        if cap.policy == "paper":
            self._paper = self._paper or paper.PaperScheme.taking_over(ledger, cap)
            lowest = min(caps, key=lambda each: each.cap_kw)
            running = zone.by_class(tickets.running)
            shares, grants = self._paper.decide(zone, lowest, ledger, running, self._trust_forecast)
        else:
            self._paper = None
            shares, grants, suspected = self._pace(caps, ledger, estimate)
        times = ledger.minute, cap.slot_min, cap.max_delay_min
        ledger.broadcast(Signal(*times, cap.ask_probability, shares, suspected))
        self._decision = self._describe(cap, ledger, estimate, shares, grants)
        return self._decision

    def _pace(
        self, caps: list[Cap], ledger: Ledger, estimate: Estimate
    ) -> tuple[Floats, Floats, Floats | None]:
        """The default policy's p, its grants, and the starts that it suspects, by class."""
        zone, cap, plan, surge = self.zone, caps[0], self._plan, estimate.surge.factor
        if plan and not 0 <= ledger.minute - plan.minute < min(plan.starts.shape[1], 120):
            plan = None
        heard = self._feedback.latest
        suspected = self._suspects.waiting(
            zone, cap, ledger.minute, heard.homes if heard else 0, surge
        )
        shares, grants = self._pacing.decide(
            zone, cap, ledger, estimate, plan, self._caps, suspected
        )
        lowest = min(caps, key=lambda each: each.cap_kw)
        if heard and shares.min() < 1 and heard.kw < heard.share * lowest.cap_kw / 2:
            waiting = ledger.held.sum() + (0.0 if suspected is None else suspected.sum())
            shares = at_least_a_trickle(shares, lowest, surge * float(waiting))
        return shares, grants, suspected

    def _describe(
        self, cap: Cap, ledger: Ledger, estimate: Estimate, shares: Floats, grants: Floats
    ) -> Decision:
        zone, surge = self.zone, estimate.surge
        held = ledger.held.sum(axis=1)
        probabilities = shares.tolist()
        if cap.slot_s < 60:
            fresh = (1 - cap.ask_probability) * zone.forecast(ledger.minute, 1)[:, 0]
            probabilities = list(map(partial(_per_try, 60 / cap.slot_s), shares, held, fresh))
        # The policy knows nothing of a class that is not in the zone, so it holds none of it.
        allowed = dict.fromkeys(_fallback().classes, terms.UNLIMITED)
        allowed.update(zip(zone.classes, map(int, grants), strict=True))
        return Decision(
            cap.slot_s,
            cap.ask_probability,
            dict(zip(zone.classes, probabilities, strict=True)),
            allowed,
            estimate.now_kw,
            float(surge.factor * held.sum() + ledger.queue.sum()),
            surge.factor,
            reuses_tickets=cap.policy == "paper",
            measured=estimate.measured,
        )

    def lead_min(self, cap: Cap) -> int:
        """How long before its window a cap begins to govern starts."""
        if cap.policy == "paper":
            return paper.lead_min(self.zone)
        return max(LEAD_MIN, self.zone.ages)

    def _governing(self, ledger: Ledger) -> list[Cap]:
        """Those with a window to come or open; else the last, while its backlog is let go."""
        minute = ledger.minute
        begun = [cap for cap in self._caps if cap.start_minute - self.lead_min(cap) <= minute]
        if live := [cap for cap in begun if minute < cap.end_minute]:
            return live
        last = max(begun, key=lambda cap: cap.end, default=None)
        if last is None or last.policy == "paper" or minute >= last.end_minute + CATCH_UP_MIN:
            return []
        return [last] if ledger.signal and not self._caught_up(ledger) else []

    def _caught_up(self, ledger: Ledger) -> bool:
        """Nothing waits, and free starts on top of the last batches would make no new peak."""
        if ledger.held.sum() + ledger.queue.sum() > 1e-3:
            return False
        zone, surge = self.zone, self._estimate.surge.factor if self._estimate else 1.0
        carried_kw = zone.carried(surge * ledger.unseen, ledger.ticketed)[1]
        free_kw = surge * load_of(zone.forecast(ledger.minute, zone.ages), zone.mean_kw)
        return bool((carried_kw + free_kw).max() <= 1.001 * surge * zone.ceiling_kw)

    def _ledger_at(self, minute: int) -> Ledger:
        """Starts afresh after a day's gap, or when the clock has been set back."""
        if self._ledger is None or not -30 <= minute - self._ledger.minute <= DAY_MIN:
            return Ledger.uncontrolled(self.zone, minute)
        return self._ledger

    def _counted_surge(self, ledger: Ledger) -> Surge:
        asked = estimate_surge(ledger.asks_seen, ledger.asks_expected, self.zone.rate_error)
        reported = self._learner.surge(60.0 * ledger.minute, self.zone)
        counted = reported if reported and reported.high > asked.high else asked
        return self._feedback.at_least_remembered(counted, ledger.minute)

    def _relearn(self, minute: int) -> None:
        since = DAY_MIN if self._learnt_minute is None else abs(minute - self._learnt_minute)
        governing = self._ledger and self._ledger.signal
        if self._unlearnt and since >= (DAY_MIN if governing else RELEARN_MIN):
            self._learnt_minute, self._unlearnt = minute, False
            self._use(self._learner.zone(self._prior, _fallback()))

    def _use(self, zone: Demand) -> None:
        if self._ledger:
            self._ledger = self._ledger.rebased(self.zone, zone)
        self.zone, self._pacing = zone, Pacing(np.zeros(len(zone.classes)))
        self._paper = self._plan = self._decision = self._estimate = None
        self._feedback.begin_again()
        self._revision += 1

    def to_json(self) -> dict[str, Any]:
        """All but the prior and the caps, which are the caller's to keep, and the plan."""
        return {
            "version": STATE_VERSION,
            "classes": list(self.zone.classes),
            "learner": _to_plain(self._learner),
            "ledger": self._ledger and _to_plain(self._ledger),
            "paper": self._paper and _to_plain(self._paper),
            "credit": self._pacing.credit.tolist(),
            "measured_surge": self._feedback.remembered,
            "suspects": _to_plain(self._suspects),
        }

    @classmethod
    def from_json(cls, prior: Prior, saved: Mapping[str, Any]) -> "CapPolicy":
        if saved["version"] > STATE_VERSION:
            raise ValueError("the cap's state was saved by a later release")
        policy = cls(prior)
        policy._learner = Learner(**_to_arrays(saved["learner"]))
        policy.set_prior(prior)
        policy._feedback = Feedback(saved.get("measured_surge"))
        policy._suspects = Suspects(**saved.get("suspects", {}))
        if saved["ledger"]:
            fields = _to_arrays(saved["ledger"])
            fields["signal"] = fields["signal"] and Signal(**_to_arrays(fields["signal"]))
            ledger = Ledger(**fields)
            policy._ledger = ledger.reordered(saved["classes"], policy.zone)
        if tuple(saved["classes"]) == policy.zone.classes:
            policy._paper = saved["paper"] and paper.PaperScheme(**_to_arrays(saved["paper"]))
            policy._pacing = Pacing(np.array(saved["credit"]))
        return policy


def _to_plain(state: Learner | Ledger | Suspects | paper.PaperScheme) -> dict[str, Any]:
    return dict(to_jsonable_python(state, fallback=lambda array: array.tolist()))


def _to_arrays(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {k: np.array(v, dtype=float) if isinstance(v, list) else v for k, v in fields.items()}


@cache
def _fallback() -> Demand:
    return Demand.of_prior(cautious_prior(0))


def _near(one: Cap, other: Cap) -> bool:
    """Whether catching up after one window can reach into the other."""
    return max(one.start - other.end, other.start - one.end) < 60 * CATCH_UP_MIN


def _is_stale(plan: Plan, ledger: Ledger, cap: Cap, estimate: Estimate) -> bool:
    """Whether the next slot needs a newer plan."""
    age, surge = ledger.minute + cap.slot_min - plan.minute, estimate.surge
    lasts_min = _MEASURED_REPLAN_MIN if estimate.measured else REPLAN_MIN
    if not 0 <= age < min(len(plan.limit_kw), 60):
        return True
    if age < 5:
        return False
    waiting = surge.factor * ledger.held.sum() + ledger.queue.sum()
    drift = abs(surge.high / plan.surge.high - 1)
    if waiting < 1e-3 and not plan.holding[:, age : age + REPLAN_MIN].any():
        return age >= REPLAN_MIN and drift > 0.15
    if ledger.minute >= cap.end_minute:
        return age >= 2 * lasts_min
    return bool(age >= lasts_min or drift > 0.1 or waiting > 2 * plan.backlog[age] + 5)


def _per_try(tries: float, share: float, held: float, fresh: float) -> float:
    """The p for slots shorter than a minute with which `share` of the starts go in the minute."""
    if not 1e-9 < share < 1 - 1e-9 or held + fresh <= 0:
        return float(share)

    def excess(p: float) -> float:
        missed = (1 - p) ** tries
        left = held * missed + fresh * (1 - p) * (1 - missed) / (p * tries)
        return float(1 - left / (held + fresh) - share)

    return float(brentq(excess, share / tries / 2, 1.0)) if share > 1e-6 else share / tries
