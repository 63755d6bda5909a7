"""Daemons and plugs of either version on the emulated bench.

Only this file imports the bench, so only it changes when the bench's modules move.
"""

import asyncio
import contextlib
import json
import time
import zipfile

import httpx
from littlefs import LittleFS, LittleFSError
from prometheus_client.parser import text_string_to_metric_families

from gridflock_controller.client import ApiClient
from gridflock_gateway.web.client import GatewayClient
from gridflock_hil.air.coordinator import Coordinator
from gridflock_hil.air.light_plug import LightPlug
from gridflock_hil.air.medium import Medium
from gridflock_hil.air.retail import TemperatureSensor
from gridflock_hil.air.xbee import XBee
from gridflock_hil.broker import Broker, find_mosquitto
from gridflock_hil.mains.plug import EmulatedPlug
from gridflock_hil.ports import free_port, is_listening
from gridflock_hil.processes import Process
from gridflock_runtime.clock import ScaledClock
from tests.released.versions import DATA, RELEASED, TODAY

__all__ = [
    "LightPlug",
    "Process",
    "TemperatureSensor",
    "find_mosquitto",
    "free_port",
    "is_listening",
]

#: Each takes the settings file and the clock's three numbers. The release's row never changes.
_LAUNCHERS = {
    RELEASED: {"gateway": "gridflock_hil.fast_gateway", "servers": "gridflock_hil.servers"},
    TODAY: {"gateway": "gridflock_hil.fast_gateway", "servers": "gridflock_hil.fast_server"},
}
#: The release runs this, so its names never change either.
_FLASH_THE_RELEASE = """
import asyncio, json, pathlib, sys
from gridflock_hil.mains.plug import EmulatedPlug
from gridflock_runtime.clock import SystemClock
from gridflock_protocol.release import load_update_key, public_update_key

for xbee, port, folder, key in json.loads(sys.argv[1]):
    key = key and public_update_key(load_update_key(pathlib.Path(key), create=True))
    options = {"wifi_port": port, "config": {"update_key": key}}
    asyncio.run(EmulatedPlug(xbee, SystemClock(), pathlib.Path(folder), **options).install())
"""
PATIENCE_S = 120


def clock_at(speed, epoch=None):
    return ScaledClock(speed, epoch or time.time(), time.time())


async def eventually(ask, accept=bool):
    """The first answer of a plain or async function that is accepted."""
    give_up_at = time.monotonic() + PATIENCE_S
    while True:
        answer = ask()
        answer = await answer if asyncio.iscoroutine(answer) else answer
        if accept(answer):
            return answer
        assert time.monotonic() < give_up_at, f"it stays at {answer}"
        await asyncio.sleep(0.1)


def toml(values, table=""):
    tables = {name: value for name, value in values.items() if isinstance(value, dict)}
    lines = [f"[{table[1:]}]"] if table else []
    lines += [f"{name} = {json.dumps(v)}" for name, v in values.items() if name not in tables]
    return "\n".join([*lines, *(toml(v, f"{table}.{name}") for name, v in tables.items())])


def unpack(name, folder, prefix=""):
    with zipfile.ZipFile(DATA / name) as archive:
        archive.extractall(folder, [n for n in archive.namelist() if n.startswith(prefix)])


def http_client(port, **options):
    url = f"http://127.0.0.1:{port}"
    return httpx.AsyncClient(base_url=url, trust_env=False, verify=False, timeout=90, **options)


def files_on(plug):
    """The JSON files at the top of its flash; none if it was read in the midst of a write."""
    with contextlib.suppress(LittleFSError, OSError, ValueError):
        if plug.flash.is_dir():
            return {path.name: json.loads(path.read_bytes()) for path in plug.flash.glob("*.json")}
        image = plug.flash.read_bytes()
        disk = LittleFS(block_size=4096, block_count=len(image) // 4096, mount=False)
        disk.context.buffer = bytearray(image)
        disk.mount()
        found = {}
        for name in (name for name in disk.listdir("/") if name.endswith(".json")):
            with disk.open(name, "rb") as file:
                found[name] = json.loads(file.read())
        return found
    return {}


class Bench(contextlib.AsyncExitStack):
    """Whatever is started on it is stopped with it."""

    def __init__(self, folder, clock):
        super().__init__()
        self.folder, self.clock = folder, clock

    async def broker(self):
        """Its table in a settings file."""
        broker = await self.enter_async_context(Broker(self.folder / "broker"))
        return {"port": broker.settings.port}

    def process(self, command, name):
        process = Process(command, self.folder / f"{name}.log")
        self.push_async_callback(process.stop)
        process.start()
        return process

    def plug(self, name, xbee=None, wifi_port=None, **options):
        plug = EmulatedPlug(
            xbee and xbee.path, self.clock, self.folder / name, wifi_port=wifi_port, **options
        )
        self.push_async_callback(plug.stop)
        plug.id = xbee.id if xbee else plug.wifi_id
        plug.link = (xbee and str(xbee.path), wifi_port)
        return plug

    async def flash(self, version, plugs, update_key=None):
        if version is RELEASED:
            key = update_key and str(update_key)
            wanted = [(*plug.link, str(plug.log.parent), key) for plug in plugs]
            await asyncio.to_thread(RELEASED.output, "-c", _FLASH_THE_RELEASE, json.dumps(wanted))
            assert all(plug.flash.exists() for plug in plugs)
        for plug in plugs:
            await plug.install()


class Daemon:
    def __init__(self, bench, part, folder, settings):
        self.bench, self.part, self.config = bench, part, folder / f"{part}.toml"
        self.monitoring_port = free_port()
        folder.mkdir(parents=True, exist_ok=True)
        self.config.write_text(toml(settings | {"monitoring": {"port": self.monitoring_port}}))

    async def start(self, version):
        clock, launchers = self.bench.clock, _LAUNCHERS[version]
        words = (
            [launchers["gateway"]] if self.part == "gateway" else [launchers["servers"], self.part]
        )
        command = version.python("-m", *words, self.config, clock.speed, clock.epoch, clock.origin)
        self.process = self.bench.process(command, f"{version}-{self.part}")
        await healthy(self.process, self.monitoring_port)
        if port := getattr(self, "port", None):
            await self.process.wait_until(lambda: is_listening(port))

    async def gridflock(self, version, *commands):
        lines = [[*words, "--config", self.config] for words in commands]
        return await asyncio.to_thread(version.gridflock, *lines)


async def healthy(process, port):
    await process.wait_until(lambda: is_listening(port))
    async with http_client(port) as client:

        async def health():
            return (await client.get("/health")).json()

        return await eventually(health, lambda found: found["healthy"])


async def metrics(port):
    """Each of Gridflock's own, with the names of its labels."""
    async with http_client(port) as client:
        families = text_string_to_metric_families((await client.get("/metrics")).text)
    samples = [sample for family in families for sample in family.samples]
    return {s.name: dict.fromkeys(s.labels, True) for s in samples if "gridflock_" in s.name}


class Controller(Daemon):
    def __init__(self, bench, broker, **zone):
        self.port = free_port()
        api = {"port": self.port, "reads_per_s": 1000, "changes_per_s": 1000}
        settings = {"broker": broker, "api": api, "zones": {"north": zone}}
        super().__init__(bench, "controller", bench.folder / "site", settings)

    @property
    def token(self):
        return self.config.with_name("operator.token").read_text().strip()

    async def call(self, method, path, *body, token=None):
        client = ApiClient(f"http://127.0.0.1:{self.port}", token or self.token)
        return await asyncio.to_thread(getattr(client, method.lower()), path, *body)


class Collector(Daemon):
    def __init__(self, bench, broker):
        settings = {"name": "elm-street", "zone": "north", "min_homes": 1, "broker": broker}
        super().__init__(bench, "collector", bench.folder / "site", settings)


class Gateway(Daemon):
    """With a stick of its own, and Wi-Fi."""

    def __init__(self, bench, **settings):
        self.medium = Medium()
        self.stick = Coordinator(self.medium)
        bench.callback(lambda: [station.close() for station in list(self.medium.stations)])
        self.port, self.wifi_port = free_port(), free_port()
        links = {
            "zigbee": {"port": str(self.stick.path)},
            "wifi": {"host": "127.0.0.1", "port": self.wifi_port},
            "web": {"port": self.port},
        }
        super().__init__(bench, "gateway", bench.folder / "home", links | settings)

    @staticmethod
    def operator(broker, public_key):
        names = {"zone": "north", "collector": "elm-street", "home": "number-12"}
        return names | {"public_key": public_key, "broker": broker}

    @property
    def token(self):
        return (self.config.parent / "gateway-data" / "api-token").read_text().strip()

    def http(self):
        return http_client(self.port, headers={"Authorization": f"Bearer {self.token}"})

    async def call(self, method, *path, body=None):
        client = GatewayClient(f"http://127.0.0.1:{self.port}", self.token)
        return await asyncio.to_thread(client.call, method, *path, body=body)

    async def shows(self, device, **fields):
        """The plug's status, once it has these values."""

        async def status():
            plugs = (await self.call("GET", "status"))["plugs"]
            return next((plug for plug in plugs if plug["id"] == device.id), {})

        return await eventually(status, lambda plug: plug and fields.items() <= plug.items())

    def zigbee_plug(self, name, **options):
        xbee = XBee(self.medium, 0x0013A200_00000000 + len(self.medium.stations))
        return self.bench.plug(name, xbee, **options)

    def wifi_plug(self, name, **options):
        return self.bench.plug(name, wifi_port=self.wifi_port, **options)

    async def pair(self, *devices):
        await eventually(lambda: self.stick.network)
        await self.call("POST", "join", body={"seconds": 254})
        for device in devices:
            if isinstance(device, EmulatedPlug):
                if device.link[1]:
                    await self.call("POST", "join", body={"install_code": device.wifi_install_code})
                await device.start()
        for device in devices:
            await self.shows(device, online=True)
