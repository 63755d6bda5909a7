import asyncio
import json
import os
import shutil
import socket
import time
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from gridflock_hil.broker import Broker
from gridflock_hil.homes import FullHome
from gridflock_hil.ports import free_port
from gridflock_runtime.clock import ScaledClock
from gridflock_runtime.key_files import key_pem
from gridflock_tools.deployment import checks
from tests.support.waiting import until


@pytest.fixture
def doctor(cli, tmp_path, monkeypatch):
    """The last finding of each check."""
    monkeypatch.setattr(checks, "_is_synchronised", lambda: False)

    def run(settings=None):
        config = tmp_path / "gateway.toml"
        if settings is not None:
            config.write_text(f"web.port = {free_port()}\n{settings}")
        outcome = cli("doctor", "--config", config, "--json")
        result = json.loads(outcome.stdout)
        assert outcome.status == (0 if result["ok"] else 1)
        assert all(each["fix"] for each in result["checks"] if each["verdict"] != "ok")
        return {each["check"]: SimpleNamespace(**each) for each in result["checks"]}

    return run


async def test_a_working_home_passes_until_its_broker_and_stick_go(doctor, tmp_path):
    clock = ScaledClock(1, time.time(), time.time())
    async with Broker(tmp_path / "broker") as broker:
        home = FullHome(tmp_path, clock, settings={"mqtt": {"port": broker.settings.port}})
        async with home:
            await home.call("POST", "join", body={"seconds": 1})
            found = await asyncio.to_thread(doctor)
            assert {found[name].verdict for name in ("gateway", "stick", "home's broker")} == {"ok"}
            await broker.process.stop()
            home.coordinator.close()

            async def misses_its_stick():
                return "link:ZigbeeLink" in (await home.call("GET", "status"))["notices"]

            await until(misses_its_stick)
            found = await asyncio.to_thread(doctor)
    assert found["stick"].verdict == "failed"
    assert "cannot be reached" in found["home's broker"].detail


def test_a_stopped_gateway_a_missing_stick_and_a_clock_in_the_past_are_named(doctor, tmp_path):
    (tmp_path / "gateway-data").mkdir()
    (database := tmp_path / "gateway-data/home.db").touch()
    os.utime(database, (time.time() + 86400,) * 2)
    found = doctor(f'zigbee.port = "{tmp_path}/ttyUSB0"')
    assert {found[name].verdict for name in ("gateway", "stick", "clock")} == {"failed"}
    assert "Plug it in" in found["stick"].fix and "set-ntp" in found["clock"].fix


def test_a_damaged_database_and_a_full_disk_are_named(doctor, tmp_path, monkeypatch):
    (tmp_path / "gateway-data").mkdir()
    (tmp_path / "gateway-data/home.db").write_bytes(b"not a database" * 100)
    assert "gateway restore" in doctor("")["disk"].fix
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=3e6))
    assert doctor("")["disk"].verdict == "failed" and "Free some" in doctor("")["disk"].fix


@pytest.mark.parametrize(
    ("first_day", "last_day", "own_key", "verdict", "detail"),
    [
        (-10, 80, True, "ok", "valid until"),
        (-85, 5, True, "warning", "expires on"),
        (-95, -5, True, "failed", "expired on"),
        (5, 95, True, "failed", "not valid yet"),
        (-10, 80, False, "failed", "not for its key"),
    ],
)
def test_a_certificate_is_judged(doctor, tmp_path, first_day, last_day, own_key, verdict, detail):
    key, other = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "home")])
    start, end = (datetime.now(UTC) + timedelta(days) for days in (first_day, last_day))
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, start, end)
    pem = builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)
    (tmp_path / "home.crt").write_bytes(pem)
    (tmp_path / "home.key").write_bytes(key_pem(key if own_key else other))
    files = 'ca_file = "home.crt"\ncert_file = "home.crt"\nkey_file = "home.key"'
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        found = doctor(f"[mqtt]\nport = {deaf.getsockname()[1]}\n{files}")["certificate"]
    assert found.verdict == verdict and detail in found.detail
