"""What `controller init` and `collector init` write, running: Mosquitto, collector, controller."""

import asyncio
import re
import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Self

import psutil
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding

from benchmarks.fleet.swarm import Swarm
from gridflock_controller.client import ApiClient
from gridflock_controller.settings import load_controller_settings
from gridflock_controller.site import installation
from gridflock_controller.site.keys import Keys
from gridflock_hil.broker import Broker
from gridflock_hil.ports import free_port, is_listening
from gridflock_hil.processes import Process
from gridflock_hil.servers import daemon_process, start_connected
from gridflock_runtime.certificates import AUTHORITY, Authority
from gridflock_runtime.key_files import key_pem

ZONE, COLLECTOR, HOST = "home", "street", "127.0.0.1"


def cpu_s(processes: Mapping[str, Process]) -> dict[str, float]:
    """To the nanosecond, where /proc/PID/stat counts in hundredths of a second."""
    return {
        name: sum(
            int(task.read_text().split()[0]) / 1e9
            for task in Path(f"/proc/{process.pid}/task").glob("*/schedstat")
        )
        for name, process in processes.items()
    }


def spent_s(processes: Mapping[str, Process], before: Mapping[str, float]) -> dict[str, float]:
    return {name: seconds - before[name] for name, seconds in cpu_s(processes).items()}


def memory_mb(processes: Mapping[str, Process]) -> dict[str, float]:
    return {
        n: round(psutil.Process(p.pid).memory_info().rss / 1e6, 1) for n, p in processes.items()
    }


async def set_generous_cap(api: ApiClient) -> None:
    """So high that every ask can be granted, and so has an answer to wait for."""
    now = datetime.now(UTC)
    window = {"start": now.isoformat(), "end": (now + timedelta(hours=12)).isoformat()}
    cap = {"cap_kw": 1e8, "ask_probability": 1} | window
    await asyncio.to_thread(api.post, f"/zones/{ZONE}/caps", cap)


@dataclass
class Running:
    processes: dict[str, Process]
    public_key: str
    swarm: Swarm


class Site(Running):
    """A secure one has TLS, access rules and a certificate for each home, with no enrolling."""

    def __init__(self, folder: Path, homes: int, secure: bool) -> None:
        controller, collector = folder / "controller.toml", folder / "collector.toml"
        plain = Broker(folder / "plain", "mosquitto")
        self._folder, self._port = folder, plain.settings.port
        installation.init_controller(controller, ZONE, "UTC", HOST, self._port, free_port(), secure)
        settings = load_controller_settings(controller)
        keys, broker, homes_port = Keys(settings.keys), plain.process, self._port
        self._authority: Authority | None = None
        if secure:
            homes_port = free_port()
            installation.init_collector(
                collector, COLLECTOR, ZONE, controller, folder / "offline", HOST, None, homes_port
            )
            broker.command[-1] = str(folder / "broker" / "mosquitto.conf")
            self._authority = Authority.load(folder / f"collector-{COLLECTOR}/homes" / AUTHORITY)
        else:
            installation.init_plain_collector(collector, COLLECTOR, ZONE, settings.broker)
        for config in (controller, collector):
            unused = r"(?ms)^\[(enrolment|monitoring)\].*?(?=^\[|\Z)"
            config.write_text(re.sub(unused, "", config.read_text()))
        with controller.open("a") as more:
            more.write(f"[zones.{ZONE}.admission]\nhomes = {homes}\n")
        self.processes = {
            "broker": broker,
            "collector": daemon_process("collector", collector, None),
            "controller": daemon_process("controller", controller, None),
        }
        self.public_key = keys.public_key
        self.api = ApiClient(settings.api.address, settings.api.read_token())
        self.swarm = Swarm([homes_port], ZONE, COLLECTOR)

    def tls_of(self, home: str) -> ssl.SSLContext | None:
        if self._authority is None:
            return None
        key, file = ec.generate_private_key(ec.SECP256R1()), self._folder / "home.pem"
        certificate = self._authority.certify(home, key.public_key(), timedelta(days=1))
        file.write_bytes(key_pem(key) + certificate.public_bytes(Encoding.PEM))
        context = ssl.create_default_context(cafile=self._folder / "broker/authority.crt")
        context.load_cert_chain(file)
        return context

    async def start_broker(self) -> None:
        self.processes["broker"].start()
        await self.processes["broker"].wait_until(lambda: is_listening(self._port))

    async def __aenter__(self) -> Self:
        await self.start_broker()
        await asyncio.gather(
            *(start_connected(self.processes[n]) for n in ("collector", "controller"))
        )
        controller = self.processes["controller"]
        await controller.wait_until(lambda: b"driving zone" in controller.log.read_bytes())
        return self

    async def __aexit__(self, *_: object) -> None:
        self.swarm.close()
        await asyncio.gather(*(process.stop() for process in self.processes.values()))
