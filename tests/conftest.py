import fcntl
import gc
import inspect
import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from gridflock_hil.processes import Process
from gridflock_tools.cli import main
from tests.support import forking

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

TESTS = Path(__file__).parent
SHARED = TESTS.resolve().parents[1] / "shared"

FIRST, WAITING, OTHER, ALONE, BESIDE = range(5)
LONGEST = ("system/", "tools/commands/test_bench.py")
#: These read no clock, so they run on whatever a test that is marked `alone` leaves over.
ONLY_COMPUTING = (
    "gateway/home/",
    "gateway/loads/",
    "gateway/world/",
    "tools/simulators/",
    "tools/commands/replay/",
    "tools/commands/simulate/",
    "tools/commands/test_plan.py",
)


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings. Tests that use it are left out where it is absent."""
    return SHARED


@pytest.fixture(scope="session", autouse=True)
def forked_daemons():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Process, "start", forking.start)
        yield


@pytest.hookimpl(wrapper=True)
def pytest_runtestloop(session):
    if session.items:
        forking.server()
    return (yield)


def _stage(item):
    """Of the tests on a real clock, the longest go first."""
    path = item.path.relative_to(TESTS).as_posix()
    if item.get_closest_marker("alone"):
        return ALONE
    if path.startswith(ONLY_COMPUTING):
        return BESIDE
    if path.startswith(LONGEST):
        return FIRST
    return WAITING if inspect.iscoroutinefunction(item.obj) else OTHER


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    # Each full collection of garbage would walk through all that was imported, and stall a bench.
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_collection_modifyitems(config, items):
    # A worker that took a long one last would be left alone with it.
    items.sort(key=lambda item: (_stage(item), item.path.name != "test_targets.py"))
    # Those that compute are spread among those that wait, or the cores would idle at first.
    waiting = [item for item in items if _stage(item) <= WAITING]
    other = [item for item in items if _stage(item) == OTHER]
    places = {item: n / len(group) for group in (waiting, other) for n, item in enumerate(group)}
    items.sort(key=lambda item: places.get(item, 1))
    if not SHARED.is_dir():
        absent = [item for item in items if "shared" in item.fixturenames]
        config.hook.pytest_deselected(items=absent)
        items[:] = [item for item in items if "shared" not in item.fixturenames]


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_protocol(item):
    if _stage(item) == BESIDE:
        # These come last, since only root could take this back.
        os.nice(max(10 - os.nice(0), 0))
        return (yield)
    # First, so that the wait for the lock does not count towards the test's timeout.
    with Path(__file__).open() as machine:
        fcntl.flock(machine, fcntl.LOCK_EX if item.get_closest_marker("alone") else fcntl.LOCK_SH)
        try:
            return (yield)
        finally:
            fcntl.flock(machine, fcntl.LOCK_UN)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    forbidden = os.environ.get("GRIDFLOCK_NO_SKIPS") and not item.get_closest_marker("physical")
    if report.skipped and forbidden:
        report.outcome = "failed"
        report.longrepr = f"CI allows no skip: {report.longrepr}"
    return report


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str

    @property
    def json(self):
        assert self.status == 0, self.stderr
        return json.loads(self.stdout)


@pytest.fixture
def cli(capsys):
    """Runs `gridflock ARGS` in this process."""

    def run(*arguments):
        capsys.readouterr()
        status = 0
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code or 0
        return Outcome(status, *capsys.readouterr())

    return run
