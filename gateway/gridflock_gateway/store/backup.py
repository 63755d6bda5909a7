"""A gateway in one zip file: its settings, its database, its keys and its Zigbee network."""

import fcntl
import io
import json
import os
import shutil
import sqlite3
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path, PurePosixPath

from gridflock_gateway.links.zigbee.backup import back_up_network, restore_network
from gridflock_gateway.settings import GatewaySettings
from gridflock_gateway.store.database import connect
from gridflock_runtime.errors import InputError
from gridflock_runtime.key_files import write_whole
from gridflock_runtime.settings import load_settings

FORMAT = 1
MAX_BYTES = 512 * 2**20
MAX_FILES = 2000
_MANIFEST, _SETTINGS, _DATA = "gridflock-backup.json", "gateway.toml", "data"


@contextmanager
def sole_use(data: Path) -> Iterator[None]:
    """No two gateways, and no gateway and a restore, may work on one folder."""
    data.mkdir(mode=0o700, parents=True, exist_ok=True)
    # The folder itself is locked, since a full disk would take no lock file.
    folder = os.open(data, os.O_RDONLY)
    try:
        try:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError("a gateway is running on it. Stop that first.", file=data) from None
        yield
    finally:
        os.close(folder)


def back_up(config: Path) -> bytes:
    """Safe while the gateway runs."""
    settings = load_settings(config, GatewaySettings)
    if not settings.database_file.exists():
        raise InputError("the gateway has never run, so there is nothing to back up.", file=config)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_MANIFEST, json.dumps({"format": FORMAT}))
        archive.writestr(_SETTINGS, config.read_bytes())
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "home.db")
            try:
                with closing(sqlite3.connect(settings.database_file)) as live:
                    live.execute("VACUUM INTO ?", (str(copy),))
            except sqlite3.Error as error:
                raise InputError(
                    f"cannot be copied: {error}.", file=settings.database_file
                ) from None
            archive.write(copy, f"{_DATA}/home.db")
        if network := back_up_network(settings.data / "zigbee.db"):
            archive.writestr(f"{_DATA}/zigbee.db", network)
        for path in sorted(settings.data.rglob("*")):
            top = path.relative_to(settings.data).parts[0]
            skipped = top.startswith((".", "home.db", "zigbee.db"))
            if path.is_file() and not skipped:
                archive.writestr(f"{_DATA}/{path.relative_to(settings.data)}", path.read_bytes())
    return packed.getvalue()


def _unpack(backup: Path, into: Path) -> None:
    try:
        with zipfile.ZipFile(backup) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if len(members) > MAX_FILES or sum(m.file_size for m in members) > MAX_BYTES:
                raise InputError(f"holds over {MAX_FILES} files or 512 MiB.", file=backup)
            if json.loads(archive.read(_MANIFEST))["format"] > FORMAT:
                raise InputError("was made by a later Gridflock. Upgrade this one.", file=backup)
            for member in members:
                path = PurePosixPath(member.filename)
                if path.is_absolute() or ".." in path.parts:
                    raise ValueError("a path leads outside it")
                write_whole(into / path, archive.read(member))
        for needed in (_SETTINGS, f"{_DATA}/home.db"):
            if not (into / needed).is_file():
                raise ValueError(f"{needed} is missing")
        connect(into / _DATA / "home.db").close()
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        sqlite3.Error,
        EOFError,
        LookupError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(
            f"is not a whole Gridflock backup ({error}). Nothing was changed.", file=backup
        ) from None


def restore(backup: Path, config: Path) -> Path | None:
    """An existing settings file stays. Returns the folder that keeps the data it replaced."""
    with tempfile.TemporaryDirectory() as folder:
        unpacked = Path(folder)
        _unpack(backup, unpacked)
        network = unpacked / _DATA / "zigbee.db"
        if network.exists():
            restore_network(network.read_bytes(), network)
        if not config.exists():
            write_whole(config, (unpacked / _SETTINGS).read_bytes())
        data = load_settings(config, GatewaySettings).data
        with sole_use(data):
            # Inside the folder, because a service's user may write nowhere else.
            fresh = Path(tempfile.mkdtemp(prefix=".restoring-", dir=data))
            shutil.copytree(unpacked / _DATA, fresh, dirs_exist_ok=True)
            old = [p for p in data.iterdir() if not p.name.startswith(".")]
            aside = Path(tempfile.mkdtemp(prefix=".before-restore-", dir=data)) if old else None
            for path in old:
                path.rename(Path(aside or data, path.name))
            for path in list(fresh.iterdir()):
                path.rename(data / path.name)
            fresh.rmdir()
    return aside
