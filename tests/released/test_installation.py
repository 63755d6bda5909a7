"""An installation that the release set up, with TLS and enrolled homes, is upgraded in place.

The release makes it afresh each time, since certificates expire.
"""

import asyncio
import json
import re
import shutil
import socket
import ssl
import tempfile
import tomllib
from pathlib import Path

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from tests.released import bench
from tests.released.compare import lost
from tests.released.versions import RELEASED, ROOT, TODAY

PARTS = ("controller", "collector", "gateway")
MEMBERSHIP = "zone collector home public_key broker_host broker_port certificate broker_authority"
COLLECTOR_METRICS = "collector_homes collector_min_homes collector_max_homes unacknowledged_batches"
#: Served only while something is going on, which no test here sets up.
OCCASIONAL_METRICS = """
    held_back_total home_watts zone_load_watts cap_watts capped_load_watts
    capacity_watts free_watts starts_waiting regulation_offer_watts regulation_target_watts
    regulation_response_watts regulation_score purchase_watts dispatched_watts openadr_connected
"""


def as_its_unit_runs(version, part, config):
    return version.python("-P", "-m", "gridflock_tools", part, "run", "--config", config)


class Site:
    def __init__(self, folder):
        self.folder = folder
        self.monitoring = {part: bench.free_port() for part in PARTS}
        self.enrolment_port = bench.free_port()

    def config(self, part):
        return self.folder / ("site" if part in PARTS[:2] else part) / f"{part}.toml"

    def command(self, part, *words, home=None):
        return [part, *words, "--config", self.config(home or part)]

    def set_up(self):
        """Returns the codes of three homes."""
        port, homes = bench.free_port, ("gateway", "revoked", "late")
        printed = RELEASED.gridflock(
            self.command("controller", "init", "--port", port(), "--api-port", port()),
            self.command(
                "collector", "init", "--port", self.enrolment_port, "--homes-port", port()
            ),
            *(
                self.command("gateway", "init", "--stick", self.folder / "no-stick", home=home)
                for home in homes
            ),
            *(self.command("collector", "invite", home) for home in homes),
        )
        for part, monitoring_port in self.monitoring.items():
            text = self.config(part).read_text().replace('log_format = "text"', "")
            watched = f'[monitoring]\nport = {monitoring_port}\nlog_format = "json"'
            text = re.sub(r"\[monitoring]\nport = \d+", watched, text)
            self.config(part).write_text(text.replace("port = 8470", f"port = {port()}"))
        return {each["home"]: each["code"] for each in printed[-len(homes) :]}

    async def renew(self):
        """As a released gateway asks."""
        config = self.config("gateway")
        key_file = (
            config.parent / tomllib.loads(config.read_text())["operator"]["broker"]["key_file"]
        )
        key = serialization.load_pem_private_key(key_file.read_bytes(), None)
        request = x509.CertificateSigningRequestBuilder(x509.Name([])).sign(key, hashes.SHA256())
        body = {"request": request.public_bytes(serialization.Encoding.PEM).decode(), "secret": ""}
        [authority] = self.folder.glob("site/collector-*/homes/authority.crt")
        trust = ssl.create_default_context(cafile=authority)
        trust.check_hostname = False  # A gateway knows its collector by certificate, not by name.
        trust.verify_flags &= ~ssl.VERIFY_X509_STRICT
        async with httpx.AsyncClient(verify=trust, trust_env=False, timeout=90) as client:
            answer = await client.post(f"https://127.0.0.1:{self.enrolment_port}/renew", json=body)
        return answer.raise_for_status().json()


async def test_the_released_units_run_todays_daemons_on_what_the_release_set_up(tmp_path, cli):
    if not bench.find_mosquitto():
        pytest.skip("needs the system package mosquitto")
    site, backup = Site(tmp_path), tmp_path / "collector.zip"
    codes = site.set_up()
    async with bench.Bench(tmp_path, None) as the_bench:
        broker_config = tmp_path / "site" / "broker" / "mosquitto.conf"
        the_bench.process([bench.find_mosquitto(), "-c", broker_config], "broker")
        command = as_its_unit_runs(RELEASED, "collector", site.config("collector"))
        old = the_bench.process(command, "released-collector")
        await old.wait_until(lambda: bench.is_listening(site.enrolment_port))
        *_, homes, checked = RELEASED.gridflock(
            site.command("gateway", "enrol", codes["gateway"]),
            site.command("gateway", "enrol", codes["revoked"], home="revoked"),
            site.command("collector", "revoke", "revoked"),
            site.command("collector", "backup", backup),
            site.command("collector", "homes"),
            site.command("collector", "check"),
        )
        await old.stop()
        assert [home["state"] for home in homes["homes"]] == ["enrolled", "invited", "revoked"]

        def today(*words):
            return cli(*site.command(*words), "--json").json

        assert lost(homes, today("collector", "homes")) == []
        site.config("collector").unlink()
        shutil.rmtree(tmp_path / "site" / "collector-neighbourhood")
        today("collector", "restore", backup)
        assert lost(homes, today("collector", "homes")) == []
        assert lost(checked, today("collector", "check")) == []

        # The gateway's unit is of Type=notify. A socket's path must be short.
        systemd = the_bench.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        address = Path(the_bench.enter_context(tempfile.TemporaryDirectory()), "notify")
        systemd.bind(str(address))
        systemd.settimeout(bench.PATIENCE_S)
        daemons = {}
        for part in PARTS:
            command = as_its_unit_runs(TODAY, part, site.config(part))
            daemons[part] = the_bench.process(["env", f"NOTIFY_SOCKET={address}", *command], part)
        assert b"READY=1" in await asyncio.to_thread(systemd.recv, 100)
        for part, port in site.monitoring.items():
            assert (await bench.healthy(daemons[part], port))["checks"]["broker"]
            served = await bench.metrics(port)
            assert served["gridflock_certificate_expiry_timestamp_seconds"] == {"use": True}
        served = await bench.metrics(site.monitoring["collector"])
        assert [n for n in COLLECTOR_METRICS.split() if f"gridflock_{n}" not in served] == []

        entries = map(json.loads, daemons["controller"].log.read_text().splitlines())
        [driving] = [entry for entry in entries if entry["event"] == "driving zone %s"]
        assert driving.keys() >= {"time", "level", "message", "values"}
        assert driving["logger"] == "gridflock_controller.controller"

        await daemons["collector"].wait_until(lambda: bench.is_listening(site.enrolment_port))
        membership = await site.renew()
        assert membership.keys() >= set(MEMBERSHIP.split())
        assert membership["home"] == "gateway"
        [joined] = RELEASED.gridflock(site.command("gateway", "enrol", codes["late"], home="late"))
        assert joined["home"] == "late"

        assert cli("home", "quit", "--config", site.config("gateway")).status == 0
        await bench.eventually(lambda: not daemons["gateway"].running)


def test_the_metrics_that_come_and_go_are_still_named_in_the_source():
    source = "".join(path.read_text() for path in ROOT.glob("[!.]*/gridflock_*/**/*.py"))
    assert [name for name in OCCASIONAL_METRICS.split() if f'"{name}"' not in source] == []
