"""Finds out, with the household watching, whether a machine goes on after its start was held."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from gridflock_gateway.home.service import House, Service
from gridflock_gateway.links.plug import Level
from gridflock_gateway.loads.choices import RUNS_CYCLES
from gridflock_gateway.loads.load import Now, Wish
from gridflock_gateway.loads.machine import Event, Machine
from gridflock_gateway.loads.plug import Plug
from gridflock_runtime.errors import InputError
from gridflock_runtime.settings import Settings

#: Long enough for a machine's electronics to lose their charge, as in a real hold.
HOLD_S = 120.0
PATIENCE_S = 3600.0

Stage = Literal["busy", "ready", "holding", "watching", "resumed", "failed"]
UNDER_WAY = ("busy", "ready", "holding", "watching")
ADVICE: dict[Stage, str] = {
    "busy": "Leave the machine off. The check begins once it has been idle, for up to 30 minutes.",
    "ready": "Start a programme on the machine now.",
    "holding": "The plug has cut the power for two minutes. Do not touch the machine.",
    "watching": "The power is back. Do not touch the machine: it should go on by itself.",
    "resumed": "It draws power again. Check that it runs the programme that you chose.",
    "failed": "It did not go on by itself. Start it again by hand; its starts will not be held.",
}


@dataclass
class _Check:
    stage: Stage
    since: float


class ResumeCheck(Service[Settings]):
    name = "resume_check"

    def __init__(self, house: House) -> None:
        super().__init__(house)
        self._checks: dict[str, _Check] = {}

    def begin(self, plug: Plug, now: Now) -> None:
        if plug.choices.appliance not in RUNS_CYCLES:
            raise InputError("the check is for a washer, dishwasher or dryer. Set its appliance.")
        if self.house.paused or plug.choices.critical or plug.report.level == Level.HOUSEHOLD:
            raise InputError(f"{plug.name} is paused, critical or switched by hand. Undo that.")
        self._checks[plug.id] = _Check("busy", now.monotonic)

    def end(self, plug: Plug) -> None:
        self._checks.pop(plug.id, None)

    def observe(self, machine: Machine, event: Event, now: Now) -> None:
        check = self._checks.get(machine.id)
        if check and event is Event.CAUGHT:
            check.stage, check.since = "holding", now.monotonic
        elif check and event is Event.STARTED and check.stage == "holding":
            check.stage, check.since = "watching", now.monotonic
        elif check and event is Event.FAILED_TO_RESUME:
            check.stage = "failed"

    def step(self, now: Now) -> Iterable[Wish]:
        for plug_id, check in list(self._checks.items()):
            plug = self.house.plugs.get(plug_id)
            if not isinstance(plug, Machine):
                del self._checks[plug_id]
            elif self.house.paused or now.monotonic - check.since > PATIENCE_S:
                self.end(plug)
            elif request := self._advance(plug, check, now.monotonic):
                yield request

    def _advance(self, plug: Machine, check: _Check, now: float) -> Wish | None:
        if check.stage in ("busy", "ready"):
            check.stage = "busy" if plug.gate_id is None else "ready"
        elif check.stage == "watching" and plug.power_w >= plug.settings.start_threshold_w:
            check.stage = "resumed"
        if check.stage not in UNDER_WAY:
            return None
        over = check.stage == "watching" or (
            check.stage == "holding" and now - check.since > HOLD_S
        )
        return Wish(
            plug.id, Level.HOUSEHOLD, over, now + 600, "checking that it can resume", trial=True
        )

    def status(self, now: Now) -> dict[str, Any]:
        checks = self._checks.items()
        return {"checks": {k: {"stage": c.stage, "advice": ADVICE[c.stage]} for k, c in checks}}
