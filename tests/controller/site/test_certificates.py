"""Certificates that have ended, have not begun or end soon, on real Mosquitto."""

import asyncio
import contextlib
import json
import sys
from datetime import UTC, datetime, timedelta

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding

from gridflock_controller.settings import load_controller_settings
from gridflock_hil.broker import find_mosquitto
from gridflock_hil.ports import free_port, is_listening
from gridflock_hil.processes import Process
from gridflock_runtime.certificates import Authority, read_certificate
from gridflock_runtime.drops import Drops
from gridflock_runtime.mqtt import Connection
from tests.support.waiting import until

OWN, BROKERS, AUTHORITYS = "keys/controller.crt", "broker/broker.crt", "keys/authority.crt"
EXPIRED, TOO_EARLY, ENDING = (-90, -1), (2, 90), (-90, 5.5)


class Site:
    """A controller's folder. The collector and the gateway are elsewhere, and see no broker.crt."""

    def __init__(self, folder, cli):
        self.folder, self.cli, self.port = folder, cli, free_port()
        self.monitoring_port = free_port()
        self.configs = {"controller": folder / "controller.toml"}
        ports = ["--port", self.port, "--api-port", free_port()]
        assert cli("controller", "init", *ports, "--config", self.configs["controller"]).status == 0
        text = self.configs["controller"].read_text()
        watched = f"port = {self.monitoring_port}"
        self.configs["controller"].write_text(text.replace("port = 9700", watched))
        self.settings = load_controller_settings(self.configs["controller"]).broker
        link = self.settings.model_dump(mode="json", exclude_none=True)
        table = "".join(f"{name} = {json.dumps(value)}\n" for name, value in link.items())
        (folder / "far").mkdir()
        for part, head in {
            "collector": f'name = "elm"\nzone = "main"\n[monitoring]\n{watched}\n[broker]',
            "gateway": f"web.port = {free_port()}\n[mqtt]",
        }.items():
            self.configs[part] = folder / "far" / f"{part}.toml"
            self.configs[part].write_text(f"{head}\n{table}")
        command = [find_mosquitto(), "-c", folder / "broker/mosquitto.conf"]
        self.broker = Process(command, folder / "broker.log")

    def redate(self, file, days):
        old, path = read_certificate(self.folder / file), self.folder / file
        start, end = (datetime.now(UTC) + timedelta(each) for each in days)
        new = x509.CertificateBuilder(
            old.issuer, old.subject, old.public_key(), 7, start, end, list(old.extensions)
        )
        key = Authority.load(self.folder / "offline/authority").key
        path.write_bytes(new.sign(key, hashes.SHA256()).public_bytes(Encoding.PEM))

    async def start_broker(self):
        self.broker.start()
        await self.broker.wait_until(lambda: is_listening(self.port))

    def check(self, part):
        return self.cli(part, "check", "--config", self.configs[part])

    @contextlib.asynccontextmanager
    async def connecting(self, settings=None):
        connection = Connection(settings or self.settings, [], lambda _: None, Drops())
        task = asyncio.create_task(connection.run())
        yield connection
        task.cancel()
        await asyncio.wait([task])


@pytest.fixture
async def site(tmp_path, cli):
    if find_mosquitto() is None:
        pytest.skip("needs the system package mosquitto")
    site = Site(tmp_path, cli)
    yield site
    await site.broker.stop()


@pytest.mark.parametrize(
    ("file", "days", "words"),
    [
        (BROKERS, EXPIRED, ["broker", "has expired", "certify broker"]),
        (BROKERS, TOO_EARLY, ["broker", "is not valid", "clock"]),
        (OWN, EXPIRED, ["controller.crt has expired", "controller certify"]),
        (OWN, TOO_EARLY, ["controller.crt is not valid until", "clock"]),
        (AUTHORITYS, EXPIRED, ["authority.crt has expired", "whoever runs the broker"]),
    ],
)
async def test_check_and_the_log_name_the_cause_and_the_fix(site, caplog, file, days, words):
    site.redate(file, days)
    await site.start_broker()
    for part in site.configs:
        refused = site.check(part)
        assert refused.status == 2 and all(word in refused.stderr for word in words), refused.stderr
    async with site.connecting():
        await until(lambda: "no broker" in caplog.text)
    assert all(word in caplog.text for word in words) and "was lost" not in caplog.text


async def test_a_broker_that_refuses_our_certificate_is_quoted(site, caplog):
    stranger = Authority.create(site.folder / "other", "Other")
    stranger.write_identity(site.folder / "keys/controller", "controller")
    await site.start_broker()
    async with site.connecting():
        await until(lambda: "does not know the authority of our own certificate" in caplog.text)


async def test_check_reads_the_brokers_file_and_says_when_a_restart_is_all_it_takes(site):
    assert "so its certificate was not checked" in site.check("collector").stdout
    site.redate(BROKERS, EXPIRED)
    assert "broker.crt has expired" in site.check("controller").stderr
    await site.start_broker()
    doctor = await asyncio.to_thread(site.cli, "doctor", "--config", site.configs["gateway"])
    assert "failed   broker's certificate" in doctor.stdout and "expired on" in doctor.stdout
    site.redate(BROKERS, ENDING)
    assert "holds a good one, so restart the broker" in site.check("controller").stderr
    await site.broker.stop()
    await site.start_broker()
    for part in site.configs:
        warned = site.check(part)
        assert (warned.status, "expires in 5 days" in warned.stdout) == (0, True)


@pytest.mark.parametrize("part", ["controller", "collector"])
async def test_a_daemons_health_and_metrics_name_the_brokers_certificate(site, part):
    site.redate(BROKERS, EXPIRED)
    await site.start_broker()
    command = [sys.executable, "-m", "gridflock_tools", part, "run", "--config", site.configs[part]]
    daemon = Process(command, site.folder / "daemon.log")
    address = f"http://127.0.0.1:{site.monitoring_port}"

    async def noticed():
        with contextlib.suppress(httpx.TransportError):
            health = (await client.get("/health")).json()
            return not health["checks"]["certificates"] and health

    daemon.start()
    try:
        async with httpx.AsyncClient(base_url=address, trust_env=False, timeout=60) as client:
            health = await until(noticed)
            served = (await client.get("/metrics")).text
    finally:
        await daemon.stop()
    assert any("has expired" in each and "certify broker" in each for each in health["problems"])
    for use, file in {"broker_server": BROKERS, "authority": AUTHORITYS}.items():
        line = next(line for line in served.splitlines() if f'use="{use}"' in line)
        ends = read_certificate(site.folder / file).not_valid_after_utc.timestamp()
        assert float(line.split()[-1]) == ends
