"""A real MQTT broker on loopback: Mosquitto where it is installed, else amqtt."""

import asyncio
import getpass
import sys
from pathlib import Path
from typing import Literal

from gridflock_hil.ports import free_port, is_listening
from gridflock_hil.processes import Process, Running, find_program
from gridflock_runtime.mqtt import BrokerSettings


def find_mosquitto() -> str | None:
    return find_program("mosquitto")


class Broker(Running):
    def __init__(self, folder: Path, kind: Literal["mosquitto", "amqtt"] | None = None) -> None:
        mosquitto = find_mosquitto()
        kind = kind or ("mosquitto" if mosquitto else "amqtt")
        self.settings = BrokerSettings(port=free_port())
        port = self.settings.port
        folder.mkdir(parents=True, exist_ok=True)
        if kind == "mosquitto":
            # `user` stops it from changing its user, which would undo its dying with us.
            (folder / "mosquitto.conf").write_text(
                f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
                f"max_queued_messages 10000\nuser {getpass.getuser()}\n"
            )
            command = [mosquitto or "mosquitto", "-c", str(folder / "mosquitto.conf")]
        else:
            command = [sys.executable, "-m", __name__, str(port)]
        self.process = Process(command, folder / "broker.log")

    async def start(self) -> None:
        self.process.start()
        await self.process.wait_until(lambda: is_listening(self.settings.port))

    async def stop(self) -> None:
        await self.process.stop()


async def _serve_amqtt(port: int) -> None:
    from amqtt.broker import Broker as Amqtt

    listener = {"type": "tcp", "bind": f"127.0.0.1:{port}"}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    await Amqtt({"listeners": {"default": listener}, "plugins": plugins}).start()
    await asyncio.Future()


if __name__ == "__main__":
    asyncio.run(_serve_amqtt(int(sys.argv[1])))
