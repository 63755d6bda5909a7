"""What every command prints and writes: the shared flags, results, progress and CSV files."""

import csv
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

#: The exit status after Ctrl-C.
INTERRUPTED = 130
JsonFlag = Annotated[bool, "--json", "Print one JSON object and nothing else."]
OutOption = Annotated[Path | None, "DIR", "Folder for the CSV, summary.json and report.html."]
SeedOption = Annotated[int, (0, None), "The same seed repeats a run."]


@dataclass(frozen=True)
class Result:
    """What a command returns: `fields` for a program, and `lines` for a person."""

    fields: Mapping[str, Any]
    lines: Iterable[str]
    #: The exit status is then 1.
    failed: bool = False


def _to_json(fields: Mapping[str, Any]) -> str:
    # NumPy's scalars and arrays both have tolist(). NaN is refused because it is not JSON.
    return json.dumps(fields, indent=2, allow_nan=False, default=lambda value: value.tolist())


def print_result(fields: Mapping[str, Any], lines: Iterable[str], as_json: bool) -> None:
    print(_to_json(fields) if as_json else "\n".join(lines))


def write_summary(folder: Path, fields: Mapping[str, Any]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "summary.json").write_text(_to_json(fields) + "\n", encoding="utf-8")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """None becomes an empty field."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal's standard error. Yields a function that takes the fraction done."""
    from rich.console import Console  # Slow to import, and few commands need it.
    from rich.progress import Progress

    with Progress(
        console=Console(stderr=True),
        transient=True,
        disable=not sys.stderr.isatty(),
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda fraction: bar.update(task, completed=fraction)


def setting_lines(values: dict[str, Any], prefix: str = "") -> list[str]:
    lines = []
    for name, value in values.items():
        if isinstance(value, dict):
            lines += setting_lines(value, f"{prefix}{name}.")
        else:
            lines.append(f"{prefix}{name} = {json.dumps(value)}")
    return lines


def printable(text: object) -> str:
    """A name cannot move a terminal's cursor."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
