"""The two versions of Gridflock that these tests run: the release, and this checkout."""

import io
import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path

import pytest

from gridflock_tools.cli import main
from tests.support import forking

COMMIT = "3f9cad423e437292c646cb9b876c7cdb60c5e49a"
ROOT = Path(__file__).parents[2]
DATA = Path(__file__).with_name("data")

_FOLDERS = ("controller", "firmware", "gateway", "hil", "protocol", "recordings", "tools")
_WHERE = (
    "import importlib.util, sys\n"
    "for name in sys.argv[1:]: print(importlib.util.find_spec(name).origin)"
)
_COMMANDS = (
    "import json, sys\n"
    "from gridflock_tools.cli import main\n"
    "for words in json.loads(sys.argv[1]):\n"
    "    try: main(words)\n"
    "    except SystemExit as stop:\n"
    "        if stop.code: raise\n"
    "    print(end='\\0')"
)


def _unpack(folder):
    git = ["git", "-C", ROOT]
    if not shutil.which("git") or _run([*git, "cat-file", "-e", COMMIT], check=False).returncode:
        pytest.skip(f"needs the git history, back to the release {COMMIT[:7]}")
    with tempfile.TemporaryDirectory() as scratch:
        tar, fresh = Path(scratch, "release.tar"), Path(scratch, "release")
        fresh.mkdir(mode=0o700)
        _run([*git, "archive", "--output", tar, COMMIT, *_FOLDERS])
        _run(["tar", "-xf", tar, "-C", fresh])
        _run([sys.executable, "-m", "compileall", "-q", "-d", folder, fresh])
        try:
            fresh.rename(folder)
        except OSError:
            if not folder.is_dir():  # Otherwise another worker was first.
                raise


@cache
def _released_python():
    folder = Path(tempfile.gettempdir(), f"gridflock-{COMMIT[:7]}-{os.getuid()}")
    if not folder.is_dir():
        _unpack(folder)
    assert folder.lstat().st_uid == os.getuid(), f"{folder} is another user's"
    path = os.pathsep.join(str(folder / name) for name in _FOLDERS)
    python = ["env", f"PYTHONPATH={path}", sys.executable, "-P"]
    packages = sorted(folder.glob("*/gridflock_*/__init__.py"))
    found = _output([*python, "-c", _WHERE, *(each.parent.name for each in packages)])
    assert len(packages) == len(_FOLDERS), f"{folder} is not whole. Delete it."
    assert found.splitlines() == list(map(str, packages)), "this is not the released code"
    return python


def _run(command, check=True):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=200)
    assert not (check and done.returncode), done.stdout + done.stderr
    return done


def _output(python):
    done = forking.run(python)
    assert not done.returncode, done.stdout + done.stderr
    return done.stdout


def _lines(commands):
    return [[*map(str, words), "--json"] for words in commands]


class Released:
    def __repr__(self):
        return "released"

    def python(self, *words):
        """A command line that imports this version's packages."""
        return [*_released_python(), *map(str, words)]

    def output(self, *words):
        return _output(self.python(*words))

    def gridflock(self, *commands):
        """The JSON of each command. They share a process, since importing takes longest."""
        printed = self.output("-c", _COMMANDS, json.dumps(_lines(commands)))
        return [json.loads(text) for text in printed.split("\0")[:-1]]


class Today:
    def __repr__(self):
        return "today"

    def python(self, *words):
        return [sys.executable, *map(str, words)]

    def gridflock(self, *commands):
        printed = []
        for words in _lines(commands):
            with redirect_stdout(io.StringIO()) as text:
                try:
                    main(words)
                except SystemExit as stop:
                    assert not stop.code, f"gridflock {' '.join(words)} ended with {stop.code}"
            printed.append(json.loads(text.getvalue()))
        return printed


RELEASED, TODAY = Released(), Today()
