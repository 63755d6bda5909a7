"""`gridflock install` into a folder, judged by systemd's own tools."""

import json
import os
import shlex
import shutil
import socket
import subprocess
import tomllib

import pytest

from gridflock_gateway.links.zigbee import ports
from gridflock_hil.ports import free_port

pytestmark = pytest.mark.skipif(
    not shutil.which("systemd-analyze") or os.geteuid() != 0,
    reason="needs the system package systemd, and root",
)
UNITS = "etc/systemd/system"


def judge(unit):
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0 and unit.name not in verified.stderr, verified.stderr
    # Its scale runs from 0 to 100. A service with no hardening gets 96.
    security = ["systemd-analyze", "security", "--offline=true", "--threshold=20", unit]
    assert subprocess.run(security, capture_output=True).returncode == 0
    assert (unit.parent / "multi-user.target.wants" / unit.name).is_symlink()
    return dict(line.split("=", 1) for line in unit.read_text().splitlines() if "=" in line)


def test_the_gateway_gets_a_hardened_unit_a_user_and_its_sticks_lasting_name(
    cli, tmp_path, monkeypatch
):
    (tmp_path / "by-id").mkdir()
    (tmp_path / "by-id/usb-Sonoff").symlink_to(tmp_path / "ttyUSB0")
    monkeypatch.setattr(ports, "STABLE_FOLDERS", [tmp_path / "by-id"])
    assert (
        cli("install", "gateway", "--root", tmp_path, "--stick", tmp_path / "ttyUSB0").status == 0
    )
    unit = judge(tmp_path / UNITS / "gridflock-gateway.service")
    assert (unit["User"], unit["Type"], unit["LogNamespace"]) == (
        "gridflock",
        "notify",
        "gridflock",
    )
    assert "SystemMaxUse" in (tmp_path / "etc/systemd/journald@gridflock.conf").read_text()
    config = tmp_path / "var/lib/gridflock/gateway.toml"
    assert f"gridflock:x:{config.stat().st_uid}:" in (tmp_path / "etc/passwd").read_text()
    assert config.stat().st_uid != 0
    settings = tomllib.loads(config.read_text())
    assert settings["zigbee"]["port"] == str(tmp_path / "by-id/usb-Sonoff") and "wifi" in settings

    config.write_text('timezone = "Asia/Tokyo"\n')
    assert cli("install", "gateway", "--root", tmp_path).status == 0
    assert "Tokyo" in config.read_text()


def test_the_gateways_unit_starts_a_daemon_that_feeds_the_watchdog(cli, tmp_path):
    config = tmp_path / "var/lib/gridflock/gateway.toml"
    config.parent.mkdir(parents=True)
    config.write_text(f"web.port = {free_port()}\n")
    assert cli("install", "gateway", "--root", tmp_path).status == 0
    unit = (tmp_path / UNITS / "gridflock-gateway.service").read_text()
    command = shlex.split(unit.partition("ExecStart=")[2].splitlines()[0])
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0gridflock-{os.getpid()}")
        systemd.settimeout(120)
        environment = {**os.environ, "NOTIFY_SOCKET": f"@gridflock-{os.getpid()}"}
        with subprocess.Popen([*command[:-1], config], env=environment) as gateway:
            try:
                assert systemd.recv(100).startswith(b"READY=1")
                assert systemd.recv(100) == b"WATCHDOG=1"
            finally:
                gateway.terminate()
    assert gateway.returncode == 0


def test_the_controller_and_a_collector_run_as_the_owner_of_their_files(cli, tmp_path):
    folder = tmp_path / 'a 100% "odd" $NAME'
    folder.mkdir()
    configs = {role: folder / f"{role}.toml" for role in ("controller", "collector")}
    assert cli("controller", "init", "--config", configs["controller"]).status == 0
    assert cli("collector", "init", "--config", configs["collector"], "--name", "elm").status == 0
    for role, config in configs.items():
        words = ("install", role, "--config", config, "--root", tmp_path, "--json")
        assert "belongs to root" in cli(*words).stderr
        os.chown(config, 4321, 4321)
        unit = judge(tmp_path / UNITS / json.loads(cli(*words).stdout)["unit"])
        assert unit["User"] == "4321" and unit["InaccessiblePaths"].endswith('$NAME/offline"')
        assert unit["ExecStart"].endswith(f'a 100%% \\"odd\\" $$NAME/{role}.toml"')
    assert "/broker/" in unit["ReadWritePaths"]


def test_a_user_who_is_not_root_is_told_to_use_sudo(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    outcome = cli("install", "gateway", "--root", tmp_path)
    assert outcome.status == 2 and "sudo" in outcome.stderr and not list(tmp_path.iterdir())
