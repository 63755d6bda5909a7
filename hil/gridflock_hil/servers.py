"""A real controller and collector, each in its own process, on a clock that may run fast."""

import asyncio
import json
import secrets
import sys
from datetime import UTC, datetime
from pathlib import Path

from gridflock_controller.client import ApiClient
from gridflock_controller.site.keys import Keys, make_keys
from gridflock_gateway.settings import OperatorSettings
from gridflock_hil.ports import free_port
from gridflock_hil.processes import Process, Running
from gridflock_runtime.clock import ScaledClock
from gridflock_runtime.errors import InputError
from gridflock_runtime.key_files import write_whole
from gridflock_runtime.mqtt import BrokerSettings


def daemon_process(part: str, config: Path, clock: ScaledClock | None) -> Process:
    """`gridflock PART run`, but for its clock. Beside the settings file lie its log, and the
    file of a `WrongClock` if it is to have one."""
    times = [] if clock is None else [repr(n) for n in (clock.speed, clock.epoch, clock.origin)]
    command = [sys.executable, "-m", f"{__package__}.fast_server", part, str(config), *times]
    return Process(command, config.with_suffix(".log"))


async def start_connected(process: Process) -> None:
    """Start a daemon, and wait until it has reached its broker."""
    links = 2 if "collector" in process.command else 1
    await process.start_until_logged(b"connected to the", links)


def iso_utc(unix_time: float) -> str:
    """As the controller's API takes it."""
    return datetime.fromtimestamp(unix_time, UTC).isoformat()


def _broker_table(broker: BrokerSettings) -> str:
    values = broker.model_dump(mode="json", exclude_none=True)
    if broker.password is not None:
        values["password"] = broker.password.get_secret_value()
    return "[broker]\n" + "".join(f"{name} = {json.dumps(v)}\n" for name, v in values.items())


class Servers(Running):
    """`zone_settings` is TOML that follows the line [zones.home]. Controllers that share the zone
    share `keys` and `database`."""

    def __init__(
        self,
        folder: Path,
        broker: BrokerSettings,
        clock: ScaledClock | None = None,
        *,
        collector_name: str = "street",
        zone_settings: str = "",
        min_homes: int = 1,
        database: str = "controller.db",
        keys: Path | None = None,
    ) -> None:
        self.zone, self.collector_name = "home", collector_name
        self.keys = (keys or folder / "keys").absolute()
        token_file = self.keys / "operator.token"
        if not token_file.exists():
            make_keys(self.keys, self.keys / "root.key")
            write_whole(token_file, secrets.token_hex(24).encode())
        self.public_key = Keys(self.keys).public_key
        self.token = token_file.read_text()
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        self.api = ApiClient(self.url, self.token)
        folder.mkdir(parents=True, exist_ok=True)
        self.config = folder / "controller.toml"
        self.config.write_text(
            f"database = {json.dumps(database)}\nkeys = {json.dumps(str(self.keys))}\n"
            f"{_broker_table(broker)}"
            f"[api]\nport = {port}\ntoken_file = {json.dumps(str(token_file))}\n"
            f"reads_per_s = 1000\nchanges_per_s = 1000\n[zones.home]\n{zone_settings}\n"
        )
        self.collector_config = folder / "collector.toml"
        self.collector_config.write_text(
            f'name = "{collector_name}"\nzone = "home"\nmin_homes = {min_homes}\n'
            f"{_broker_table(broker)}"
        )
        self.controller = daemon_process("controller", self.config, clock)
        self.collector = daemon_process("collector", self.collector_config, clock)

    def operator_of(self, home: str, broker: BrokerSettings) -> OperatorSettings:
        """What a home's gateway needs in order to take part."""
        zone, collector, key = self.zone, self.collector_name, self.public_key
        return OperatorSettings(
            zone=zone, collector=collector, home=home, public_key=key, broker=broker
        )

    def _drives_the_zone(self) -> bool:
        get = self.api.get
        try:
            return bool(get(f"/zones/{self.zone}") and get("/status")["broker_connected"])
        except InputError:
            return False

    async def start_controller(self) -> None:
        """Returns once this or another controller drives the zone."""
        await start_connected(self.controller)
        await self.controller.wait_until(self._drives_the_zone)

    async def start_collector(self) -> None:
        await start_connected(self.collector)

    async def start(self) -> None:
        await asyncio.gather(self.start_controller(), self.start_collector())

    async def stop(self) -> None:
        await asyncio.gather(self.controller.stop(), self.collector.stop())
