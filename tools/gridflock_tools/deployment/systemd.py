"""Puts a service's files in place, with systemd's own tools."""

import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from gridflock_runtime.errors import InputError
from gridflock_runtime.key_files import write_whole
from gridflock_tools.deployment.units import server_files

THIS_MACHINE = Path("/")
_HIDDEN = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")


def under(root: Path, path: Path) -> Path:
    return root / path.relative_to("/")


def check_machine(root: Path, *needed: Path) -> None:
    """`needed` are paths that the service must be able to see."""
    if os.geteuid():
        raise InputError("installing a service needs root. Run this with sudo.")
    if root != THIS_MACHINE:
        return
    if not Path("/run/systemd/system").is_dir():
        raise InputError("this machine does not run systemd. Start the daemon with its `run`.")
    for path in (Path(sys.executable), Path(__file__), *needed):
        if any(each.is_relative_to(place) for each in (path, path.resolve()) for place in _HIDDEN):
            raise InputError(
                "lies in a home or temporary folder, which the service may not see. Install with "
                "deploy/install.sh, and keep settings under /srv.",
                file=path,
            )


def _run(*command: object, fix: str = "Check that systemd is installed whole.") -> None:
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True)
    if done.returncode:
        raise InputError(f"{command[0]} failed: {' '.join(done.stderr.split())} {fix}")


def write_files(root: Path, files: Mapping[Path, str]) -> list[str]:
    for path, text in files.items():
        write_whole(under(root, path), text.encode(), 0o755 if text.startswith("#!") else 0o644)
    return [str(path) for path in files]


def make_user(root: Path, name: str) -> tuple[int, int]:
    """From its file in sysusers.d. Returns its user's and its group's number."""
    _run("systemd-sysusers", f"--root={root.absolute()}", f"{name}.conf")
    rows = [line.split(":") for line in (root / "etc/passwd").read_text().splitlines()]
    return next((int(row[2]), int(row[3])) for row in rows if row[0] == name)


def enable(root: Path, unit: str) -> None:
    _run("systemctl", f"--root={root.absolute()}", "enable", unit)
    if root == THIS_MACHINE:
        _run("systemctl", "daemon-reload")
        _run("systemctl", "restart", unit, fix="See `journalctl --namespace gridflock -n 30`.")


def install_server(
    role: str, unit: str, config: Path, folders: Sequence[Path], root: Path
) -> list[str]:
    """Gives the unit's files. It may write to `folders`, and beside `config`."""
    config = config.resolve()
    writable = sorted({config.parent, *(folder.resolve() for folder in folders)})
    if not all(str(path).isprintable() for path in (config, *writable)):
        raise InputError("a unit cannot name a path with control characters. Rename it.")
    check_machine(root, *writable)
    owner = config.stat().st_uid
    if owner == 0:
        raise InputError(
            "belongs to root, and the service runs as its owner. Make a user with `useradd "
            "--system NAME`, and give it the folder with `chown -R NAME:`.",
            file=config,
        )
    files = write_files(root, server_files(role, unit, config, str(owner), writable))
    enable(root, unit)
    return files
