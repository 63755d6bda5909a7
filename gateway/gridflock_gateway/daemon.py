"""The gateway: it joins the home's logic to its radios, its brokers and its disk."""

import asyncio
import contextlib
import logging
import random
import secrets
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, cast
from zoneinfo import ZoneInfo

from gridflock_gateway import supervisor
from gridflock_gateway.enrolment import keep_renewing
from gridflock_gateway.home.home import Home
from gridflock_gateway.home.service import House
from gridflock_gateway.links.plug import PlugLink, PlugReport
from gridflock_gateway.loads.load import Now
from gridflock_gateway.operator_link import OperatorLink
from gridflock_gateway.price_feed import feed_prices
from gridflock_gateway.services import SERVICES
from gridflock_gateway.settings import GatewaySettings
from gridflock_gateway.store.keeping import has_urgent_changes, load_home, save_home
from gridflock_gateway.store.store import Store
from gridflock_protocol.signing import Received
from gridflock_runtime.clock import Clock
from gridflock_runtime.drops import Drops
from gridflock_runtime.errors import InputError
from gridflock_runtime.mqtt import Connection, Delivery

if TYPE_CHECKING:
    from gridflock_gateway.links.zigbee.link import ZigbeeLink

log = logging.getLogger(__name__)

STEP_S = 1.0
#: Real time, so that a bench's fast clock does not make the gateway spin.
LEAST_REST_S = 0.05
CHECKPOINT_S = 900.0
SENT_MESSAGES_KEPT = 10_000
#: Both allow for 50 plugs that are switched at once, on a slow Zigbee network.
SWITCH_PATIENCE_S, PARTING_S = 60, 45

Part = Callable[[], Awaitable[None]]


class NotStored(Exception):
    """A change is in force, but the disk would not take it."""


class Gateway:
    def __init__(self, settings: GatewaySettings, clock: Clock, links: Sequence[PlugLink]) -> None:
        self.settings, self.clock, self.links = settings, clock, links
        # Not by its class, which a home without Zigbee never imports.
        sticks = (cast("ZigbeeLink", link) for link in links if hasattr(link, "other_network"))
        self.stick = next(sticks, None)
        self.drops = Drops()
        self.store = Store(settings.database_file)
        #: Tells this gateway from another in the home's own network. No operator learns it.
        self.id = self._stored_id()
        house = House(random.SystemRandom(), ZoneInfo(settings.timezone))
        self.home = Home(house, SERVICES, self.now())
        load_home(self.store, self.home, self.now())
        if self.store.opening_notice:
            house.notices["stored:database"] = self.store.opening_notice
        self._link_of: dict[str, PlugLink] = {}
        self._due = asyncio.Event()
        self._checkpoint_at = clock.monotonic() + CHECKPOINT_S
        self._exit: asyncio.Future[int] = asyncio.get_running_loop().create_future()
        self.operator = self.local = None
        if settings.operator:
            kinds = [kind for service in SERVICES for kind in service.receives]
            newest = self.store.get("newest", settings.operator.public_key, {})
            self.operator = OperatorLink(
                settings.operator, kinds, newest, clock, self.drops, self._receive
            )
        if settings.mqtt:
            self.local = Connection(settings.mqtt, self.home.topics(), self._hear, self.drops)

    def _stored_id(self) -> str:
        with contextlib.suppress(ValueError):
            if stored := self.store.get("home", "id"):
                return str(stored)
        self.store.put("home", "id", fresh := secrets.token_hex(4))
        self.store.commit()
        return fresh

    def now(self) -> Now:
        return Now(self.clock.now(), self.clock.monotonic())

    async def run(self, other_parts: Mapping[str, Part] | None = None) -> int:
        """Until it is cancelled or told to `end`. Returns the status for its supervisor."""
        parts: dict[str, Part] = {"the home's logic": self._keep_stepping, **(other_parts or {})}
        for link in self.links:
            parts[type(link).__name__] = partial(link.run, partial(self._report, link))
        if self.operator:
            parts["the operator's broker"] = self.operator.connection.run
        if (operator := self.settings.operator) and operator.renewal:
            parts["renewal"] = partial(keep_renewing, operator.renewal, operator.broker)
        if self.local:
            parts["the home's broker"] = self.local.run
        if source := self.settings.prices:
            parts["the prices"] = partial(feed_prices, source, self.home, self.clock, self.now)
        tasks = [asyncio.create_task(self._watch(name, part)) for name, part in parts.items()]
        try:
            return await self._exit
        finally:
            for task in tasks:
                task.cancel()
            for _ in range(PARTING_S // 5):
                if not (await asyncio.wait(tasks, timeout=5))[1]:
                    break
                with contextlib.suppress(BrokenPipeError):
                    supervisor.beat()
            self._save(everything=True)
            self.store.close()

    def end(self, status: int) -> None:
        if not self._exit.done():
            self._exit.set_result(status)

    async def _watch(self, name: str, part: Part) -> None:
        """No part may end. If one does, the supervisor starts everything afresh."""
        try:
            await part()
        except InputError as error:
            log.error("%s", error)
            self.end(supervisor.BAD_SETTINGS)
        except Exception:
            log.exception("%s has failed", name)
        self.end(1)

    async def _keep_stepping(self) -> None:
        async def keep_time() -> None:
            while True:
                await asyncio.gather(self.clock.sleep(STEP_S), asyncio.sleep(LEAST_REST_S))
                self._due.set()

        timer = asyncio.create_task(keep_time())
        try:
            while True:
                self._due.clear()
                self.step()
                if any(link.hung for link in self.links):
                    raise TimeoutError("the radio has stopped answering")
                supervisor.beat()
                await self._due.wait()
        finally:
            timer.cancel()

    def step(self) -> None:
        now, house = self.now(), self.home.house
        orders = self.home.step(now)
        for each in self.links:
            house.notices.pop(key := f"link:{type(each).__name__}", None)
            if each.problem:
                house.notices[key] = each.problem
        house.notices.pop("channel", None)
        if self.stick and self.stick.warning:
            house.notices["channel"] = self.stick.warning
        house.notices.pop("broker", None)
        if not self.local and self.home.topics():
            house.notices["broker"] = (
                "Your meter and devices cannot be heard: the gateway's settings have no [mqtt]."
            )
        if now.monotonic >= self._checkpoint_at:
            self._checkpoint_at = now.monotonic + CHECKPOINT_S
            self._save(everything=True)
        elif has_urgent_changes(self.home):
            self._save()
        for plug_id, order in orders.items():
            if link := self._link_of.get(plug_id):
                link.want(plug_id, order)
        for message in house.uplink:
            if self.operator and self.operator.send(message):
                entry = {"time": round(now.wall), "message": message.model_dump(mode="json")}
                self.store.append("sent", entry, SENT_MESSAGES_KEPT)
        if self.local:
            self.local.listen_to(self.home.topics())
            for topic, payload, retained in house.local:
                self.local.publish(topic, payload, retain=retained)
        house.uplink.clear()
        house.local.clear()

    def _save(self, everything: bool = False) -> bool:
        if self.operator and self.settings.operator:
            self.store.put(
                "newest", self.settings.operator.public_key, self.operator.verifier.newest
            )
        stored = save_home(self.store, self.home, self.now(), everything)
        if self.store.failure:
            self.home.house.notices["disk"] = self.store.failure
        else:
            self.home.house.notices.pop("disk", None)
        return stored

    def apply(self) -> None:
        """Call after each change of the household's: it is on the disk when this returns."""
        self.step()
        if not self._save():
            raise NotStored(self.store.failure)

    def _report(self, link: PlugLink, report: PlugReport) -> None:
        plug = self.home.house.plugs.get(report.id)
        known = plug.report if plug else None
        if not known or known.held_since != report.held_since or known.dual != report.dual:
            self._due.set()
        if self._link_of.get(report.id) is not link:
            self._link_of[report.id] = link
            if plug and plug.order:
                link.want(report.id, plug.order)
        self.home.report(report, self.now())

    def _receive(self, received: Received) -> None:
        self.home.receive(received, self.now())
        self._due.set()

    def _hear(self, delivery: Delivery) -> None:
        self.home.hear(delivery, self.now())
        self._due.set()

    def link_of(self, plug_id: str) -> PlugLink:
        name = self.home.plug(plug_id).name
        if plug_id not in self._link_of:
            raise InputError(f"{name} is not reachable. Check that it is plugged in.")
        return self._link_of[plug_id]

    async def switch(self, plug_id: str, on: bool | None) -> None:
        """As the plug's button would; None hands it back. Raises `ConnectionError`."""
        try:
            async with asyncio.timeout(SWITCH_PATIENCE_S):
                await self.link_of(plug_id).switch(plug_id, on)
        except TimeoutError:
            raise ConnectionError("the plug did not answer.") from None

    async def remove(self, plug_id: str) -> None:
        """Its appliance is left running, and the plug must be paired again to come back."""
        plug = self.home.plug(plug_id)
        self.home.choose(plug_id, {"role": "metered"}, self.now())
        self.apply()
        if plug.report.online and plug.report.relay_closed is False:
            await self.switch(plug_id, True)
        known = self._link_of.get(plug_id)
        for link in [known] if known else self.links:
            await link.remove(plug_id)
        self._link_of.pop(plug_id, None)
        self.home.forget(plug_id)
        self.apply()

    def status(self) -> dict[str, Any]:
        operator = self.settings.operator
        other = self.stick.other_network if self.stick else None
        return {
            "version": version("gridflock"),
            "id": self.id,
            "timezone": self.settings.timezone,
            "home": operator and operator.home,
            "operator_connected": self.operator and self.operator.connection.ready.is_set(),
            "other_network": other and {"id": other.id, **asdict(other)},
            "dropped": dict(self.drops.by_cause),
            **self.home.status(self.now()),
        }
