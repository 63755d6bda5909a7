"""The three daemons as `init` sets them up: watched, backed up, lost, and restored."""

import asyncio
import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import httpx
import pytest

from gridflock_hil.broker import find_mosquitto
from gridflock_hil.cluster import Postgres
from gridflock_hil.ports import free_port
from gridflock_hil.processes import Process
from tests.support.waiting import until

DEPLOY = Path(__file__).parents[2] / "deploy"
PARTS = ("controller", "collector", "gateway")


def promtool(*words, text=""):
    if shutil.which("promtool") is None:
        pytest.skip("needs the system package prometheus")
    done = subprocess.run(["promtool", *words], input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


class Installation:
    def __init__(self, folder, cli):
        self.folder, self._cli, self.ports = folder, cli, {part: free_port() for part in PARTS}
        self.run("controller", "init", "--port", free_port(), "--api-port", free_port())
        self.run("collector", "init", "--port", free_port(), "--homes-port", free_port())
        self.run("gateway", "init")
        for part, port in self.ports.items():
            file = self.config(part)
            text = (
                file.read_text()
                .replace('log_format = "text"', "")
                .replace("8470", str(free_port()))
            )
            watched = f'[monitoring]\nport = {port}\nlog_format = "json"'
            file.write_text(re.sub(r"\[monitoring]\nport = \d+", watched, text))
        self.processes = {
            part: Process(
                [
                    sys.executable,
                    "-m",
                    "gridflock_tools",
                    part,
                    "run",
                    "--config",
                    self.config(part),
                ],
                folder / f"{part}.log",
            )
            for part in PARTS
        }
        config = self.config("controller").parent / "broker" / "mosquitto.conf"
        self.processes["broker"] = Process([find_mosquitto(), "-c", config], folder / "broker.log")

    def config(self, part):
        return self.folder / ("home" if part == "gateway" else "site") / f"{part}.toml"

    def attempt(self, part, *words):
        return self._cli(
            part, *words, "--json", "--config", self.config(part if part in PARTS else PARTS[0])
        )

    def run(self, *words):
        return self.attempt(*words).json

    async def get(self, part, path):
        async with httpx.AsyncClient(trust_env=False, timeout=60) as client:
            return await client.get(f"http://127.0.0.1:{self.ports[part]}{path}")

    async def health_is(self, status, *parts):
        async def found():
            try:
                return all([(await self.get(p, "/health")).status_code == status for p in parts])
            except httpx.TransportError:
                return False

        await until(found)

    async def start(self, *parts):
        for part in parts:
            self.processes[part].start()
        await self.health_is(200, *(part for part in parts if part in PARTS))

    async def stop(self, *parts):
        await asyncio.gather(*(self.processes[part].stop() for part in parts))


async def test_the_daemons_are_watched_and_a_lost_server_is_restored_under_its_home(tmp_path, cli):
    site = Installation(tmp_path, cli)
    try:
        await site.start("broker", "controller", "collector")
        site.run("gateway", "enrol", site.run("collector", "invite", "number-12")["code"])
        await site.start("gateway")
        cap = site.run(
            "cap", "add", "--cap-kw", 50, "--window", "00:00-23:59", "--day", "2099-01-01"
        )
        site.run("token", "add", "anna")
        for part in PARTS:
            metrics = (await site.get(part, "/metrics")).text
            promtool("check", "metrics", text=metrics)
            assert 'gridflock_healthy{check="broker"} 1.0' in metrics
            assert f'daemon="{part}"' in metrics
            assert "process_resident_memory_bytes" in metrics
            assert "number-12" not in metrics
            entries = map(json.loads, site.processes[part].log.read_text().splitlines())
            assert "connected to the broker at %s" in [entry["event"] for entry in entries]

        backups = {part: tmp_path / f"{part}.zip" for part in PARTS[:2]}
        for part, file in backups.items():
            assert site.run(part, "backup", file)["left_out"] == []
            assert file.stat().st_mode & 0o077 == 0
            assert "exists already" in site.attempt(part, "backup", file).stderr
        assert "another controller" in site.attempt(PARTS[0], "restore", backups[PARTS[0]]).stderr
        assert "replaces nothing" in site.attempt(PARTS[1], "restore", backups[PARTS[1]]).stderr
        with zipfile.ZipFile(backups["controller"]) as zipped:
            assert not [name for name in zipped.namelist() if re.search("offline|homes", name)]

        await site.stop("broker")
        await site.health_is(503, *PARTS)
        await site.stop("controller", "collector")
        shutil.rmtree(tmp_path / "site")
        for part, file in backups.items():
            site.run(part, "restore", file)
        await site.start("broker", "controller", "collector")
        await site.health_is(200, "gateway")
        assert site.run("cap", "list")["caps"] == [cap]
        assert {"name": "anna", "role": "viewer"} in site.run("token", "list")["tokens"]
        assert site.run("collector", "check")["homes"] == 1
    finally:
        await site.stop(*site.processes)

    assert "is not empty" in site.attempt("controller", "restore", backups["controller"]).stderr
    async with Postgres(tmp_path / "postgres.log") as postgres:
        file = site.config("controller")
        file.write_text(file.read_text().replace("controller.db", postgres.url))
        rows = site.run("controller", "restore", backups["controller"])["rows"]
        assert site.run("controller", "backup", tmp_path / "again.zip")["rows"] == rows > 3


def test_a_file_that_is_no_sound_backup_is_refused_and_nothing_is_written(tmp_path, cli):
    def zipped(manifest, *names):
        with zipfile.ZipFile(tmp_path / "made.zip", "w") as made:
            made.writestr("gridflock-backup.json", json.dumps(manifest))
            for name in ("settings.toml", *names):
                made.writestr(name, "not a database, and long enough to be taken for none")
        return (tmp_path / "made.zip").read_bytes()

    ours = {"format": 1, "daemon": "controller"}
    for content, cause in [
        (b"", "damaged, or no backup"),
        (zipped(ours)[:-30], "damaged, or no backup"),
        (zipped([]), "damaged, or no backup"),
        (zipped(ours), "damaged, or no backup"),
        (zipped(ours | {"format": 2}), "later release"),
        (zipped(ours | {"daemon": "collector"}), "not a controller's"),
        (zipped(ours, "files/../../x"), "outside its folder"),
        (zipped(ours, "rows.db"), "not a database"),
    ]:
        (tmp_path / "backup.zip").write_bytes(content)
        config = tmp_path / "new" / "controller.toml"
        refused = cli("controller", "restore", tmp_path / "backup.zip", "--config", config)
        assert (refused.status, cause in refused.stderr) == (2, True), refused.stderr
        assert not config.parent.exists()


def test_the_alert_rules_fire_when_they_should_and_name_only_metrics_that_exist():
    promtool("test", "rules", str(Path(__file__).with_name("alerts_test.yml")))
    sources = [*DEPLOY.parent.glob("gateway/**/vitals.py")]
    sources += DEPLOY.parent.glob("controller/*/daemon.py")
    sources += DEPLOY.parent.glob("lib/*/monitoring.py")
    served = "".join(file.read_text() for file in sources)
    named = set(re.findall(r"gridflock_(\w+)", (DEPLOY / "alerts.yml").read_text()))
    assert len(named) > 15
    assert [name for name in named if f'"{name}"' not in served] == []
