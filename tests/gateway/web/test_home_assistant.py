import asyncio
import json
import re

from gridflock_hil.broker import Broker
from gridflock_runtime.drops import Drops
from gridflock_runtime.mqtt import Connection
from tests.support.household import Household
from tests.support.waiting import until


class HomeAssistant:
    """Knows nothing but the discovery prefix, and works each entity through its config."""

    def __init__(self, broker):
        self.heard = {}
        self.connection = Connection(broker, ["#"], self._hear, Drops())

    def _hear(self, delivery):
        self.heard[delivery.topic] = delivery.payload

    def entity(self, component, device, name):
        for topic, payload in self.heard.items():
            if payload and re.fullmatch(rf"homeassistant/{component}/[\w-]+/[\w-]+/config", topic):
                config = json.loads(payload)
                if (config["device"]["name"], config["name"]) == (device, name):
                    return config
        return None

    def state(self, *entity):
        config = self.entity(*entity)
        state = config and self.heard.get(config["state_topic"])
        return state and json.loads(state)[re.search(r"\.(\w+)", config["value_template"])[1]]

    def send(self, payload, *entity):
        self.connection.publish(self.entity(*entity)["command_topic"], payload)


async def test_home_assistant_finds_and_works_the_plugs_the_limit_and_the_pause(tmp_path):
    name = "Pump +/# {{ 7*7 }}"
    async with (
        Broker(tmp_path / "broker") as broker,
        Household(tmp_path, mqtt={"port": broker.settings.port}) as home,
    ):
        pump = home.plug_in(1500)
        await home.pair({pump.id: {"name": name, "role": "interruptible"}})
        assistant = HomeAssistant(broker.settings)
        listening = asyncio.create_task(assistant.connection.run())
        await until(lambda: assistant.state("sensor", name, "Power") == 1500)
        assert not any("Pump" in topic for topic in assistant.heard)

        assistant.send(b"1000", "number", "Gridflock", "Own limit (0 is none)")
        await until(lambda: assistant.state("switch", name, None) == "OFF")
        assert assistant.state("sensor", "Gridflock", "Limit in force") == 1000
        assistant.send(b"nonsense", "switch", name, None)
        assistant.send(b"ON", "switch", name, None)
        await until(lambda: pump.control.relay_closed)
        assistant.send(b"PRESS", "button", name, "Hand back")
        await until(lambda: not pump.control.relay_closed)
        assistant.send(b"ON", "switch", "Gridflock", "Pause everything")
        await until(lambda: pump.control.relay_closed)

        await home.call("DELETE", "plugs", pump.id)
        await until(lambda: assistant.entity("switch", name, None) is None)
        [available] = assistant.entity("sensor", "Gridflock", "Power")["availability"]
        assert assistant.heard[available["topic"]] == b"online"
        home.gateway.kill()
        await until(lambda: assistant.heard[available["topic"]] == b"offline")
        listening.cancel()
        await asyncio.wait([listening])
