"""Starts daemons and commands by forking a copy of this process, made before its first test.

Their imports take longer than most of the tests that start them. The demo's daemons, what an
installed unit runs, and `gridflock gateway run`, still start cold.
"""

import contextlib
import gc
import importlib
import logging
import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
import warnings
from functools import cache
from multiprocessing.connection import wait
from pathlib import Path

from gridflock_hil.processes import Process, die_with_parent

IMPORTED = [
    "gridflock_collector.daemon",
    "gridflock_controller.daemon",
    "gridflock_gateway.__main__",
    "gridflock_gateway.links.zigbee.link",
    "bellows.zigbee.application",
]
FORKED = (
    "-m gridflock_hil.fast_gateway",
    "-m gridflock_hil.fast_server",
    "-m gridflock_tools controller run",
    "-m gridflock_tools collector run",
)
PATIENCE_S = 200
_start_cold = Process.start


def _undo_pytest():
    """It would keep to itself what a daemon prints, logs or fails with."""
    sys.stdin = os.fdopen(0, closefd=False)
    sys.stdout, sys.stderr = (os.fdopen(each, "w", 1, closefd=False) for each in (1, 2))
    sys.unraisablehook, threading.excepthook = sys.__unraisablehook__, threading.__excepthook__
    logging.getLogger().handlers.clear()
    warnings.resetwarnings()
    for kind in (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning):
        warnings.simplefilter("ignore", kind)


def _run(line, words, other_version, streams, environment, folder):
    os.setsid()
    die_with_parent()
    # Until it leads a process group, it cannot be killed as one.
    line.send((os.getpid(), None))
    line.close()
    for descriptor, path in enumerate(streams):
        with open(path, "ab" if descriptor else "rb") as stream:
            os.dup2(stream.fileno(), descriptor)
    _undo_pytest()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    if other_version:
        for name in [name for name in sys.modules if name.startswith("gridflock_")]:
            del sys.modules[name]
        os.environ["PYTHONPATH"] = other_version
        sys.path[:0] = other_version.split(os.pathsep)
    option, program, *arguments = words
    sys.argv = [program, *arguments]
    if option == "-c":
        exec(program, {"__name__": "__main__"})
    else:
        runpy.run_module(program, run_name="__main__")


def _serve(line):
    """Until the tests' process has ended."""
    context, children = multiprocessing.get_context("fork"), {}
    try:
        while True:
            for ready in wait([line, *children]):
                if ready is line:
                    job = line.recv()
                    for name in IMPORTED:
                        importlib.import_module(name)
                    gc.freeze()
                    child = context.Process(target=_run, args=(line, *job))
                    child.start()
                    children[child.sentinel] = child
                else:
                    child = children.pop(ready)
                    child.join()
                    line.send((child.pid, child.exitcode))
    except (EOFError, ConnectionError):
        for child in children.values():
            os.killpg(child.pid, signal.SIGKILL)


class _Server:
    def __init__(self):
        self._line, theirs = multiprocessing.Pipe()
        self._turn = threading.Lock()
        self._exit_statuses = {}
        if os.fork() == 0:
            try:
                self._line.close()
                os.setsid()
                _serve(theirs)
            except BaseException:
                traceback.print_exc()
            finally:
                os._exit(0)
        theirs.close()

    def _hear(self):
        """The id of a child that has started, or None for one that has ended."""
        pid, status = self._line.recv()
        self._exit_statuses[pid] = status
        return pid if status is None else None

    def fork(self, command, *streams):
        with self._turn:
            self._line.send((*_take_apart(command), streams, dict(os.environ), Path.cwd()))
            while not (pid := self._hear()):
                pass
        return _Child(pid)

    def exit_status(self, pid):
        with self._turn:
            while self._line.poll():
                self._hear()
            return self._exit_statuses[pid]


#: Called before the first test, so that the copy holds no test's files, locks or patches.
server = cache(_Server)


class _Child:
    """As much of a `subprocess.Popen` as `Process` uses."""

    def __init__(self, pid):
        self.pid = pid

    def poll(self):
        return server().exit_status(self.pid)

    returncode = property(poll)

    def terminate(self):
        with contextlib.suppress(ProcessLookupError):
            os.kill(self.pid, signal.SIGTERM)

    def wait(self):
        give_up_at = time.monotonic() + PATIENCE_S
        while self.poll() is None:
            if time.monotonic() > give_up_at:
                os.killpg(self.pid, signal.SIGKILL)
            time.sleep(0.01)
        return self.returncode


def _take_apart(command):
    """The words after Python's name, if any, and the PYTHONPATH of another version, if any."""
    match command:
        case ["env", path, sys.executable, *words] if path.startswith("PYTHONPATH="):
            return [word for word in words if word != "-P"], path.removeprefix("PYTHONPATH=")
        case [sys.executable, *words]:
            return words, None
    return [], None


def start(process):
    """In place of `Process.start`."""
    words, other_version = _take_apart(process.command)
    if not (other_version or " ".join(words).startswith(FORKED)):
        return _start_cold(process)
    process.log.parent.mkdir(parents=True, exist_ok=True)
    process.log.touch()
    process._child = server().fork(process.command, os.devnull, process.log, process.log)
    return None


def run(command, stdin=""):
    """As `subprocess.run` with its output captured as text, for Python with -m or -c."""
    command = list(map(str, command))
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "stdout"), Path(folder, "stderr")
        Path(folder, "stdin").write_text(stdin)
        status = server().fork(command, Path(folder, "stdin"), *outputs).wait()
        return subprocess.CompletedProcess(command, status, *(p.read_text() for p in outputs))
