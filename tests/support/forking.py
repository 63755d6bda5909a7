"""Starts the bench's daemons by forking a process that has imported them already.

Their imports take longer than most of the tests that start them. The demo's daemons, and
`gridflock gateway run`, still start cold.
"""

import gc
import multiprocessing
import os
import runpy
import signal
import sys
import threading

from gridflock_hil.processes import Process

IMPORTED = [
    "gridflock_collector.daemon",
    "gridflock_controller.daemon",
    "gridflock_gateway.__main__",
    "gridflock_gateway.links.zigbee.link",
    "bellows.zigbee.application",
    # A process has one fork server, which the test of 200 kills uses too.
    "tests.support.busy_gateway",
]
FORKED = (
    "gridflock_hil.fast_gateway",
    "gridflock_hil.fast_server",
    "gridflock_tools controller run",
    "gridflock_tools collector run",
)
_start_cold = Process.start


def _run(module, arguments, log, environment, in_session):
    def die_with_the_tests():
        multiprocessing.parent_process().join()
        os.killpg(0, signal.SIGKILL)

    os.setsid()
    in_session.close()
    gc.freeze()
    threading.Thread(target=die_with_the_tests, daemon=True).start()
    with log.open("ab") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = [module, *arguments]
    runpy.run_module(module, run_name="__main__")


class _Child:
    """As much of a `subprocess.Popen` as `Process` uses."""

    def __init__(self, forked):
        self.pid, self.terminate, self.wait = forked.pid, forked.terminate, forked.join
        self._forked = forked

    def poll(self):
        return self._forked.exitcode

    returncode = property(poll)


def start(process):
    """In place of `Process.start`."""
    ours = process.command[:2] == [sys.executable, "-m"]
    if not (ours and " ".join(process.command[2:]).startswith(FORKED)):
        return _start_cold(process)
    process.log.parent.mkdir(parents=True, exist_ok=True)
    process.log.touch()
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(IMPORTED)
    ready, theirs = context.Pipe()
    job = process.command[2], process.command[3:], process.log, dict(os.environ), theirs
    forked = context.Process(target=_run, args=job, daemon=True)
    with ready:
        with theirs:
            forked.start()
        # Until it leads a process group, it cannot be killed as one.
        ready.poll(None)
    process._child = _Child(forked)
    return None
