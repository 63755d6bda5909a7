"""The real gateway daemon, with its store and its link to the broker, over a `Household`."""

import asyncio
from collections import Counter
from dataclasses import replace
from pathlib import Path
from random import Random

from gridflock_gateway.daemon import Gateway
from gridflock_gateway.links.plug import Level, PlugOrder, PlugReport, ReportListener
from gridflock_gateway.loads.choices import PlugChoices
from gridflock_gateway.settings import GatewaySettings, OperatorSettings
from gridflock_hil.faults.cables import Cable
from gridflock_hil.faults.household import CHOICES, MAX_DELAY_S, STEP_S, Household
from gridflock_hil.wrong_clock import WrongClock
from gridflock_plug.core.lease import RETURN_SPREAD_S
from gridflock_protocol.planning.messages import Dispatch
from gridflock_protocol.signing import Received
from gridflock_runtime.clock import Clock

GROUP = "flex"
#: The longest lease that any of the services gives, and the random wait after it.
LEASE_S = Dispatch.max_lease_s + RETURN_SPREAD_S
#: What the gateway has learnt of its room before.
_LEARNT = {"model": [2e6 / 45, 4, 4 + 2000 / 45], "allowance": 9}


class _Radio:
    """A `PlugLink` that hands each order to its plug as soon as it can."""

    problem: str | None = None
    hung = False

    def __init__(self) -> None:
        self.on_report: ReportListener | None = None
        self.undelivered: dict[str, PlugOrder] = {}

    async def run(self, on_report: ReportListener) -> None:
        self.on_report = on_report
        await asyncio.Future()

    def want(self, plug_id: str, order: PlugOrder) -> None:
        self.undelivered[plug_id] = order

    async def permit_join(self, seconds: int, install_code: str | None = None) -> None:
        """Its plugs have all joined."""

    async def switch(self, plug_id: str, on: bool | None) -> None:
        raise ConnectionError("this household switches nothing")

    async def remove(self, plug_id: str) -> None:
        raise ConnectionError("this household removes nothing")


class _WatchedGateway(Gateway):
    heard_at = 0.0

    def _receive(self, received: Received) -> None:
        self.heard_at = self.clock.monotonic()
        super()._receive(received)


class FaultyHome:
    def __init__(
        self, folder: Path, clock: Clock, operator: OperatorSettings, cable: Cable, seed: int
    ) -> None:
        folder.mkdir(parents=True)
        self.name, self.cable = operator.home, cable
        self.clock = WrongClock(clock, folder / "gateway.clock")
        self.household = Household(clock.monotonic(), Random(seed))
        self.household.tell_finish_by = self._tell_finish_by
        self.radio_works = True
        #: The seconds for which each service has been seen at work.
        self.worked_s: Counter[str] = Counter()
        self._settings = GatewaySettings(data=folder, operator=operator)
        self._heard_at = clock.monotonic()
        self._running: tuple[_WatchedGateway, _Radio, asyncio.Task[int]] | None = None

    def boot(self) -> None:
        radio = _Radio()
        gateway = _WatchedGateway(self._settings, self.clock, [radio])
        home = gateway.home
        if not home.house.plugs:
            for name, choices in CHOICES.items():
                home.add_plug(name, PlugChoices.model_validate(choices))
            home.set_options("contract", {"group": GROUP})
            home.plug("heater").restore({"band": _LEARNT, "working_w": 2000}, gateway.now())
            since_s = {"hot": self.clock.monotonic() - self.household.tank_hot_at}
            home.plug("tank").restore({"at": self.clock.now(), "since_s": since_s}, gateway.now())
            home.service("regulation").changed = True
            gateway.apply()
        self._running = gateway, radio, asyncio.create_task(gateway.run())

    def _tell_finish_by(self, name: str, monotonic_s: float) -> bool:
        """Nobody can tell a gateway that is off, or one that shows another time than their own."""
        if self._running is None or self.clock.error_s:
            return False
        gateway, now = self._running[0], self._running[0].now()
        gateway.home.choose(name, {"finish_by": now.wall + monotonic_s - now.monotonic}, now)
        gateway.apply()
        return True

    async def kill(self) -> None:
        """As a power cut would: whatever it has not stored is lost."""
        if self._running is not None:
            (gateway, _, task), self._running = self._running, None
            gateway.store.connection.execute("PRAGMA query_only = ON")
            task.cancel()
            await asyncio.wait([task])

    def catch_up(self) -> None:
        household = self.household
        while household.now + STEP_S <= self.clock.monotonic():
            reports = list(household.step())
            self._exchange(reports)
            restrictions = self.restrictions()
            self.worked_s.update(dict.fromkeys(restrictions, round(STEP_S)))
            if restrictions - {"frequency"}:
                silent_s = household.now - self._heard_at
                household.judge("restricted_after_last_message_s", silent_s, LEASE_S)

    def _exchange(self, reports: list[PlugReport]) -> None:
        if self._running is None:
            return
        gateway, radio, task = self._running
        self._heard_at = max(self._heard_at, gateway.heard_at)
        failures = {k: v for k, v in gateway.home.house.notices.items() if k.startswith("fault:")}
        self.household.crossed |= failures | ({"ended": "its gateway ended"} if task.done() else {})
        if radio.on_report is None:
            return
        for report in reports:
            known = gateway.home.house.plugs.get(report.id)
            if self.radio_works:
                radio.on_report(report)
            elif known and known.report.online and report.at - known.report.at > 120:
                radio.on_report(replace(known.report, online=False))
        while self.radio_works and radio.undelivered:
            name, order = radio.undelivered.popitem()
            if name in self.household.plugs:
                self.household.plugs[name].obey(order)

    def restrictions(self) -> set[str]:
        """The services that have a hand on the home just now."""
        controls = {name: plug.control for name, plug in self.household.plugs.items()}
        off = {name: c.level for name, c in controls.items() if not c.relay_closed}
        found = {
            "cap": off.get("washer") == Level.FLEET,
            "limit": Level.HOME_LIMIT in off.values(),
            "frequency": Level.FREQUENCY in off.values(),
            "held": bool(off.keys() & MAX_DELAY_S.keys()),
        }
        if self._running is not None:
            gateway, now = self._running[0], self._running[0].now()
            service = gateway.home.service
            found["regulation"] = service("regulation").status(now)["following"]
            if "dishwasher" in off:
                found["plan"] = service("planning").status(now)["following"] == "dispatch"
        return {name for name, at_work in found.items() if at_work}
