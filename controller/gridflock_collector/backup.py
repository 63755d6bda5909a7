"""Backing up a running collector, and restoring it. Counts and tickets are never on its disk."""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from gridflock_collector.homes import HOMES_FILE, HomeList
from gridflock_collector.settings import CollectorSettings, load_collector_settings
from gridflock_runtime import archive
from gridflock_runtime.certificates import AUTHORITY, REGISTRAR
from gridflock_runtime.errors import InputError
from gridflock_runtime.key_files import write_whole


def _homes(settings: CollectorSettings) -> int:
    return len(HomeList(settings.enrolment).members()) if settings.enrolment else 0


def back_up(config: Path, out: Path) -> tuple[int, list[Path]]:
    """Returns the number of enrolled homes, and the files that are left out."""
    settings = load_collector_settings(config)
    homes, enrolment = _homes(settings), settings.enrolment
    places = list(archive.named_paths(settings.model_copy(update={"enrolment": None})))
    if enrolment is None:
        return homes, archive.pack(out, "collector", config, places, None)
    places += [file for s in (AUTHORITY, REGISTRAR) for file in enrolment.folder.glob(f"{s}.*")]
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, HOMES_FILE)
        with closing(sqlite3.connect(enrolment.folder / HOMES_FILE, timeout=30)) as live:
            live.execute("VACUUM INTO ?", (str(copy),))
        return homes, archive.pack(out, "collector", config, places, copy)


def restore(backup: Path, config: Path) -> tuple[int, list[Path]]:
    """Returns the number of enrolled homes, and the files that were written."""
    with archive.unpacked(backup, "collector") as found:
        written = found.place_files(config)
        settings = load_collector_settings(config)
        if settings.enrolment and found.database.exists():
            homes_file = settings.enrolment.folder / HOMES_FILE
            if homes_file.exists():
                raise InputError(
                    "exists, and `restore` replaces nothing. Stop the collector, and move it away.",
                    file=homes_file,
                )
            write_whole(homes_file, found.database.read_bytes())
            written.append(homes_file)
    return _homes(settings), written
