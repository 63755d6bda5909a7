"""What commands import, since a Raspberry Pi has only the extra `gateway`, and what they leave."""

import json
import os
import subprocess
import sys

import pytest

from gridflock_protocol.release import load_update_key
from tests.support.checkout import a_checkout, untracked

PROGRAM = """
import contextlib, json, sys
from gridflock_tools.cli import main
for words in json.loads(sys.argv[1]):
    with contextlib.suppress(SystemExit):
        main(words.split())
print(*{name.partition(".")[0] for name in sys.modules})
"""
CONTROLLERS = {"gridflock_controller", "fastapi", "highspy", "httpx", "scipy", "sqlalchemy"}
GATEWAYS = {"aiohttp", "bellows", "serial", "zigpy"}
ONLY_IN_ALL = {"esptool", "gridflock_hil", "matplotlib", "psutil"}


def run(folder, *commands):
    """What they printed, and the packages that they imported."""
    program = [sys.executable, "-c", PROGRAM, json.dumps(commands)]
    done = subprocess.run(program, cwd=folder, capture_output=True, text=True, check=True)
    return done.stdout + done.stderr, set(done.stdout.splitlines()[-1].split())


def test_the_list_of_commands_imports_none_of_them(tmp_path):
    printed, imported = run(tmp_path, "--help", "simulate --help")
    assert "Look at a running gateway" in printed and "heater-capacity" in printed
    assert not imported & {"numpy", "gridflock_gateway", *CONTROLLERS}


def test_a_households_commands_need_nothing_of_the_servers(tmp_path):
    own = ("gateway init --stick /nowhere", "gateway check", "gateway restore none.zip")
    listed = ("home --help", "doctor --help", "install gateway --root . --timezone Mars")
    printed, imported = run(tmp_path, *own, *listed)
    assert "gateway.toml is in order" in printed and "Let new plugs join" in printed
    assert not imported & (CONTROLLERS | ONLY_IN_ALL)


def test_an_operators_commands_need_nothing_of_the_gateways(tmp_path):
    groups = "controller cap limit frequency regulation planning openadr token zones release"
    printed, imported = run(tmp_path, *(f"{group} --help" for group in groups.split()))
    assert printed.count("Usage: gridflock") == 10
    assert not imported & (GATEWAYS | ONLY_IN_ALL)


def test_a_collector_runs_without_the_controller(tmp_path):
    printed, imported = run(tmp_path, "collector run")
    assert "collector.toml" in printed
    assert not imported & {"gridflock_controller", "scipy", *GATEWAYS, *ONLY_IN_ALL}


@pytest.mark.parametrize(("words", "extra"), [("gateway check", "gateway"), ("zones", "all")])
def test_a_missing_package_names_the_extra_that_has_it(words, extra, tmp_path):
    hide = "import sys; sys.modules['pydantic'] = None; import gridflock_tools.cli as c; c.main()"
    command = [sys.executable, "-c", hide, *words.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and f"SOURCE[{extra}]" in done.stderr


def test_what_commands_write_by_default_leaves_a_checkout_clean(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(a_checkout(tmp_path / "checkout"))
    key = ("--update-key", tmp_path / "key.pem")
    load_update_key(key[1], create=True)
    assert cli("firmware", "pack", "--board", "athom-plug-v5", *key).status == 0
    assert cli("bench", "--link", "wifi", "--only", "played back").status == 0
    assert set(os.listdir()) == {".git", ".gitignore", "releases", "bench-results"}
    assert untracked(".") == []
