"""What a plug remembers across a restart, and how it takes up from there.

The plug cannot tell how long it was without power. So an open relay stays open only for as long as
the gateway needs to renew the lease, and only across a few restarts. A cold store takes its turn
with power, so its time off need never be written.
"""

from gridflock_plug.core.arbiter import BUDGET_HOURS
from gridflock_plug.core.control import PlugControl
from gridflock_plug.core.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

GRACE_S = 300
MOST_RESTARTS = 3
#: The time held is saved in steps of this, rounded up, so a restart never lengthens a hold.
HELD_STEP_S = 300


class Memory:
    def __init__(self, control: PlugControl) -> None:
        self._control = control
        self._restarts = 0
        self._noted: "tuple[Any, ...] | None" = None

    def has_changed(self, now: float) -> bool:
        """Whether something worth a write to flash has changed since the last call."""
        control = self._control
        if control.relay_closed:
            self._restarts = 0
        noted = (
            control.settings.values(),
            control.relay_closed,
            control.arbiter.override,
            control.arbiter.tripped,
            control.running,
            self._held_s(now),
        )
        changed, self._noted = noted != self._noted, noted
        return changed

    def record(self, now: float) -> "dict[str, Any]":
        control = self._control
        return {
            # An update can roll back to the first release, which takes eight settings and no more.
            "settings": list(control.settings.values()[:-1]),
            "longest_off_s": control.settings.longest_off_s,
            "closed": control.relay_closed,
            "level": control.level,
            "override": control.arbiter.override,
            "tripped": control.arbiter.tripped,
            "switches": list(control.arbiter.switches),
            "running": control.running,
            "gate": None if control.held_since is None else control.gate.id,
            "held_s": self._held_s(now),
            "restarts": self._restarts,
        }

    def restore(self, now: float, record: "dict[str, Any]") -> None:
        control, arbiter = self._control, self._control.arbiter
        control.configure(now, Settings(*(record["settings"] + [record.get("longest_off_s", 0)])))
        longest_off_s = control.settings.longest_off_s
        arbiter.time_off.take_turn(longest_off_s)
        arbiter.override = record["override"]
        arbiter.tripped = record["tripped"]
        arbiter.switches = ([0] * BUDGET_HOURS + record["switches"])[-BUDGET_HOURS:]
        if arbiter.tripped or arbiter.override is False:
            arbiter.closed = False
        elif not (record["closed"] or longest_off_s) and record["restarts"] < MOST_RESTARTS:
            self._restarts = record["restarts"] + 1
            self._stay_open(now, record)
        control.detector.running = record["running"]
        control.tick(now)

    def _stay_open(self, now: float, record: "dict[str, Any]") -> None:
        control = self._control
        if record["gate"] is not None:
            control.gate.offer(now, record["gate"], now + GRACE_S, True, False)
            control.gate.catch(now - record["held_s"])
        elif not control.settings.may_interrupt:
            return
        control.arbiter.closed = False
        control.set_claim(now, record["level"], False, now + GRACE_S)

    def _held_s(self, now: float) -> int:
        since = self._control.held_since
        return 0 if since is None else (int(now - since) // HELD_STEP_S + 1) * HELD_STEP_S
