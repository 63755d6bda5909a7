"""The seam between the home's logic and its radios: what a plug says, and what it is asked.

Times named `until` or `at` are on the gateway's monotonic clock.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Protocol

from gridflock_gateway.links.frequency import Dual, FrequencyOrder, FrequencyState

log = logging.getLogger(__name__)


class Role(IntEnum):
    """What the system may do to an appliance. The numbers are the firmware's."""

    METERED = 0
    DEFERRABLE = 1
    INTERRUPTIBLE = 2
    THERMOSTATIC = 3
    RATE_CONTROLLED = 4


class Level(IntEnum):
    """Who decides a relay; the highest wins. The numbers are the firmware's."""

    NORMAL = 0
    FLEET = 1
    SERVICE_BOUND = 2
    HOME_LIMIT = 3
    FREQUENCY = 4
    APPLIANCE = 5
    HOUSEHOLD = 6
    PROTECTION = 7


@dataclass(frozen=True)
class PlugSettings:
    """What a plug keeps in its own flash, and obeys with no gateway."""

    role: Role = Role.METERED
    critical: bool = False
    start_threshold_w: int = 30
    max_delay_s: int = 3 * 3600
    min_on_s: int = 0
    min_off_s: int = 0
    daily_switch_budget: int = 100
    #: Place in line when load must go, from 0 (first to be shed) to 100 (last).
    priority: int = 50
    #: A cold store's longest time without power, from all causes together; 0 for no bound.
    longest_off_s: int = 0


@dataclass(frozen=True)
class StartGate:
    """Hold the next start of an idle deferrable appliance, at most until `until`.

    Taking the gate away releases the start. An id holds one start only; the same id with a
    later `until` renews the lease.
    """

    id: int
    until: float


@dataclass(frozen=True)
class Claim:
    """A lease on the relay of an appliance that may be interrupted."""

    level: Level
    closed: bool
    until: float


@dataclass(frozen=True)
class PlugOrder:
    """The whole wanted state of a plug. A link repairs any difference from it."""

    settings: PlugSettings = field(default_factory=PlugSettings)
    gate: StartGate | None = None
    claim: Claim | None = None
    #: None leaves the plug with what it has.
    frequency: FrequencyOrder | None = None


@dataclass(frozen=True)
class PlugReport:
    """The whole known state of a plug or sensor, given again whenever a part of it changes."""

    #: Stable across rejoins: the IEEE address of a Zigbee device.
    id: str
    at: float
    online: bool = True
    model: str = ""
    #: Runs our firmware, so it ends leases and holds by itself.
    holds_leases: bool = True
    has_timed_off: bool = False
    #: The device itself enforces `longest_off_s`, whatever becomes of the gateway.
    keeps_longest_off: bool = False
    power_w: float | None = None
    energy_wh: float | None = None
    voltage_v: float | None = None
    frequency_hz: float | None = None
    temperature_c: float | None = None
    #: None for a device with no relay.
    relay_closed: bool | None = None
    #: The winner in the plug's arbiter.
    level: Level = Level.NORMAL
    #: When the start that is being held was caught; None if none is held.
    held_since: float | None = None
    #: The id of the last gate that caught a start, or that came too late for one.
    spent_gate_id: int | None = None
    #: Power flows although the relay was told to open.
    relay_stuck: bool = False
    #: Sentences for the household: what is wrong with this plug, or left at risk by it.
    warnings: tuple[str, ...] = ()
    #: None for a device that has no frequency response.
    frequency: FrequencyState | None = None
    #: Why a device that has joined is of no use, in a few words. It then is not `online`.
    problem: str | None = None

    @property
    def dual(self) -> Dual | None:
        return self.frequency.dual if self.frequency else None


ReportListener = Callable[[PlugReport], None]


def guarded(listener: ReportListener) -> ReportListener:
    """A fault in the home's logic must not take a link down."""

    def listen(report: PlugReport) -> None:
        try:
            listener(report)
        except Exception:
            log.exception("a report of plug %s could not be used", report.id)

    return listen


class PlugLink(Protocol):
    """One way of reaching plugs."""

    #: Why it is down, in words for the household.
    problem: str | None

    @property
    def hung(self) -> bool:
        """It has waited on its device for longer than any of its time-outs allows."""

    async def run(self, on_report: ReportListener) -> None:
        """Keep the link up, reconnecting as needed, until cancelled."""

    def want(self, plug_id: str, order: PlugOrder) -> None:
        """Set the wanted state. Cheap, never blocks, and may be called again with no change."""

    async def permit_join(self, seconds: int, install_code: str | None = None) -> None: ...

    async def switch(self, plug_id: str, on: bool | None) -> None:
        """The household switches a plug, as its button would; None hands it back."""

    async def remove(self, plug_id: str) -> None:
        """Forget a device, which must be paired again to come back."""
