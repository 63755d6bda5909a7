import contextlib
import multiprocessing
import os
import random
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest

from gridflock_gateway import supervisor
from gridflock_gateway.daemon import Gateway
from gridflock_gateway.links.zigbee import link
from gridflock_gateway.settings import GatewaySettings
from gridflock_runtime.clock import SystemClock
from tests.support import busy_gateway
from tests.support.household import Household
from tests.support.waiting import until


def test_200_kills_lose_no_setting_deadline_or_contract_history(tmp_path):
    context, draws, acknowledged = multiprocessing.get_context("forkserver"), random.Random(1), []
    context.set_forkserver_preload([busy_gateway.__name__])
    for _ in range(201):
        ours, theirs = context.Pipe(duplex=False)
        first = acknowledged[-1] + 2 if acknowledged else 0
        child = context.Process(
            target=busy_gateway.change_until_killed, args=(tmp_path, first, theirs)
        )
        child.start()
        theirs.close()
        name, deadline, limits = ours.recv()
        if acknowledged:
            # The change that was under way may have been stored too, but only whole.
            number = int(name.split()[1])
            assert number - acknowledged[-1] in (0, 1)
            assert deadline == busy_gateway.deadline(number)
            assert set(map(busy_gateway.since, acknowledged[-9:])) <= set(limits)
        acknowledged.append(ours.recv())
        time.sleep(draws.uniform(0, 0.01))
        child.kill()
        child.join()
        assert child.exitcode == -signal.SIGKILL
        with contextlib.suppress(EOFError), ours:
            while True:
                acknowledged.append(ours.recv())


@pytest.mark.parametrize("fault", ["os.abort()", "time.sleep(600)", "sys.exit(75)"])
def test_the_supervisor_restarts_after_a_crash_a_hang_or_a_request(tmp_path, fault):
    gateway = (
        "import os, sys, time; os.write(int(os.environ['GRIDFLOCK_HEARTBEAT_FD']), b'.')\n"
        f"if not os.path.exists('ran'): open('ran', 'w'); {fault}\n"
        "else: print('second life', flush=True); os._exit(0)"
    )
    supervising = (
        "import sys; from gridflock_gateway.supervisor import supervise; "
        "sys.exit(supervise([sys.executable, '-c', sys.argv[1]], silence_s=1))"
    )
    command = [sys.executable, "-c", supervising, gateway]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=100)
    assert (done.returncode, done.stdout) == (0, "second life\n")


async def test_gateway_run_feeds_systemds_watchdog_and_outlives_a_kill(tmp_path, monkeypatch):
    home = Household(tmp_path)
    home.config.write_text(f"[web]\nport = {home.settings.web.port}\n")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0gridflock-test-{os.getpid()}")
        systemd.settimeout(90)
        monkeypatch.setenv("NOTIFY_SOCKET", f"@gridflock-test-{os.getpid()}")
        run = ["gateway", "run", "--config", str(home.config)]
        home.gateway.command = [sys.executable, "-m", "gridflock_tools", *run]
        home.gateway.start()
        try:
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1\nWATCHDOG=1", b"WATCHDOG=1"]
            await home.call("PUT", "paused", body={"paused": True})
            [child] = psutil.Process(home.gateway.pid).children()
            child.kill()
            while not systemd.recv(99).startswith(b"READY=1"):
                pass
            assert (await home.call("GET", "status"))["paused"]
            await home.call("POST", "quit")
            await until(lambda: not home.gateway.running)
        finally:
            await home.__aexit__()


async def test_a_radio_that_hangs_ends_the_gateway_for_its_supervisor(tmp_path, monkeypatch):
    async def never(*_):
        await SystemClock().sleep(600)

    monkeypatch.setattr(link, "open_stack", never)
    monkeypatch.setattr(link, "HUNG_S", 0.5)
    radio = link.ZigbeeLink(os.devnull, tmp_path / "zigbee.db", SystemClock())
    status = await Gateway(GatewaySettings(data=tmp_path), SystemClock(), [radio]).run()
    assert status not in (supervisor.QUIT, supervisor.BAD_SETTINGS)
