"""Keeps the home's own broker up to date, on a connection whose last will marks it offline."""

import asyncio
import json
import logging
import math
from typing import Any

from gridflock_gateway.daemon import Gateway, NotStored
from gridflock_gateway.services.reports import ReportOptions, Reports
from gridflock_gateway.web.home_assistant import entities
from gridflock_runtime.drops import Dropped
from gridflock_runtime.errors import InputError
from gridflock_runtime.mqtt import BrokerSettings, Connection, Delivery

log = logging.getLogger(__name__)

MAX_WAITING_COMMANDS = 200
_SWITCH_WORDS = {"ON": True, "OFF": False}


class Bridge:
    def __init__(self, gateway: Gateway, broker: BrokerSettings) -> None:
        self._gateway = gateway
        self._root = f"gridflock-home/{gateway.id}"
        self._status_topic = f"{self._root}/status"
        #: What the broker retains of ours, as far as we know.
        self._published: dict[str, bytes] = {}
        self._due = asyncio.Event()
        self._commands: asyncio.Queue[tuple[str, str, str]] = asyncio.Queue(MAX_WAITING_COMMANDS)
        will = Delivery(self._status_topic, b"offline", retained=True)
        self._connection = Connection(broker, (), self._hear, gateway.drops, self._repeat, will)

    @property
    def _options(self) -> ReportOptions:
        options: ReportOptions = self._gateway.home.service(Reports.name).options
        return options

    async def run(self) -> None:
        connected = asyncio.create_task(self._connection.run())
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._keep_publishing())
                tasks.create_task(self._obey())
        finally:
            # A clean goodbye sends no will.
            self._connection.publish(self._status_topic, b"offline", retain=True)
            connected.cancel()
            await asyncio.wait([connected])

    def _repeat(self) -> None:
        self._published = dict.fromkeys(self._published, b"?")
        self._due.set()

    async def _keep_publishing(self) -> None:
        gateway, shown, next_at = self._gateway, None, -math.inf
        while True:
            house, options = gateway.home.house, self._options
            self._connection.listen_to(
                [f"{self._root}/+/set/+", f"{options.discovery_prefix}/status"]
            )
            outline = [house.paused, house.limit_w, set(house.notices), options] + [
                (plug.report.online, plug.report.relay_closed, plug.report.level, plug.choices)
                for plug in house.plugs.values()
            ]
            if self._due.is_set() or outline != shown or gateway.clock.monotonic() >= next_at:
                self._due.clear()
                shown, next_at = outline, gateway.clock.monotonic() + options.period
                self._publish(self._wanted())
            await asyncio.sleep(0.5)

    def _publish(self, wanted: dict[str, Any]) -> None:
        payloads = {
            topic: (value if isinstance(value, str) else json.dumps(value)).encode()
            for topic, value in wanted.items()
        }
        # An empty retained message removes an entity.
        for topic, payload in (dict.fromkeys(self._published, b"") | payloads).items():
            if self._published.get(topic) != payload:
                if not self._connection.publish(topic, payload, retain=True):
                    return
                self._published[topic] = payload
            if not payload:
                del self._published[topic]

    def _wanted(self) -> dict[str, Any]:
        gateway, prefix = self._gateway, self._options.discovery_prefix
        status, node = gateway.status(), f"gridflock_{gateway.id}"
        limit, contract = status["services"]["limit"], status["services"]["contract"]
        wanted: dict[str, Any] = {self._status_topic: "online"}

        def add(
            name: str, device: dict[str, Any], found: list[entities.Entity], state: dict[str, Any]
        ) -> None:
            topic, unique = f"{self._root}/{name}", f"{node}_{name}"
            availability = [{"topic": self._status_topic}]
            if "online" in state:
                availability.append({"topic": topic, "value_template": "{{ value_json.online }}"})
            shared = {
                "device": {"identifiers": [unique], **device},
                "origin": {"name": "Gridflock", "sw_version": status["version"]},
                "availability": availability,
                "availability_mode": "all",
            }
            wanted[topic] = state
            for entity in found:
                place = f"{prefix}/{entity[0]}/{node}/{name}_{entity[1]}/config"
                wanted[place] = entities.config(entity, unique, topic, shared)

        owed = contract.get("guaranteed")
        home = {
            "power_w": limit.get("power_w"),
            "limit_w": limit.get("limit_w"),
            "own_limit_w": gateway.home.service("limit").options.limit or 0,
            "owed_kwh": owed[-1][1] if owed else None,
            "paused": entities.on_off(status["paused"]),
            "problem": entities.on_off(status["notices"]),
        }
        add("home", {"name": "Gridflock"}, entities.HOME_ENTITIES, home)
        for plug in status["plugs"]:
            device = {"name": plug["name"], "model": plug["model"], "via_device": f"{node}_home"}
            found = list(entities.entities_of(plug))
            add(entities.slug(plug["id"]), device, found, entities.plug_state(plug))
        return wanted

    def _hear(self, delivery: Delivery) -> None:
        if not delivery.topic.startswith(f"{self._root}/"):
            if delivery.payload == b"online":
                self._repeat()
            return
        if delivery.retained:
            raise Dropped("retained", "an old command from the home's broker")
        if not self._options.accept_commands:
            raise Dropped("refused", "reports.accept_commands is off")
        name, _, key = delivery.topic.split("/")[-3:]
        try:
            self._commands.put_nowait((name, key, delivery.payload[:32].decode(errors="replace")))
        except asyncio.QueueFull:
            raise Dropped("overloaded", "too many commands from the home's broker") from None

    async def _obey(self) -> None:
        while True:
            try:
                await self._carry_out(*await self._commands.get())
            except (InputError, LookupError, ConnectionError, NotStored) as error:
                self._gateway.drops.record(Dropped("failed_command", repr(error)[:200]))
            self._repeat()

    async def _carry_out(self, name: str, key: str, word: str) -> None:
        gateway, home = self._gateway, self._gateway.home
        if (name, key) == ("home", "paused"):
            home.pause(_SWITCH_WORDS[word.upper()])
        elif (name, key) == ("home", "own_limit_w"):
            home.set_options("limit", {"limit": None if word in ("0", "0.0") else f"{word} W"})
        else:
            plug_id = {entities.slug(known): known for known in home.house.plugs}[name]
            if key == "priority":
                home.choose(plug_id, {"priority": word}, gateway.now())
            elif key == "relay":
                await gateway.switch(plug_id, _SWITCH_WORDS[word.upper()])
            else:
                await gateway.switch(plug_id, {"run_now": True, "hand_back": None}[key])
        gateway.apply()
